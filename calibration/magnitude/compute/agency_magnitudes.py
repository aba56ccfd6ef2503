"""The magnitudes that a bulletin gives itself, set beside ours."""

import numpy as np
import pandas as pd

from calibration.magnitude.compute.observations import Observations
from calibration.magnitude.scales.scale import Scale
from calibration.readings.flags import Flag
from instrument_sim.arrays import Mask

#: Regional scales and station corrections rarely account for more.
LARGE_DIFFERENCE = 0.5


def beside_agency(
    seen: Observations, scale: Scale, events: pd.DataFrame, counted: Mask
) -> pd.DataFrame:
    """`events` with agency_ml and difference, where the readings have them; warns of large ones.

    An event without the agency's magnitude gets the median of the agency's station magnitudes.
    """
    marks, table = seen.marks, seen.marks.table
    if "type" in table and scale.is_local and not scale.components.get("Z", 1):
        doubled = table.labels("type").map(lambda kind: kind.casefold() == "mlv", bool)
        if np.any(doubled & counted) and "MLv" in table.read_as:
            marks.warnings.append(
                f"MLv doubles a vertical amplitude to stand for the horizontals, and {scale.name} "
                "has no term for verticals: its magnitudes come out 0.30 lower for that alone."
            )
    if "agency_ml" not in table and "agency_station_ml" not in table:
        return events
    if scale.quantity == "duration" and "duration_s" in table:
        return events  # the table's agency_ml is of its amplitudes
    whole, own = (table.try_numbers(name)[0] for name in ("agency_ml", "agency_station_ml"))
    theirs = pd.Series(np.nan, index=events.index)
    for values, rows in (
        (whole, counted),
        (own, marks.usable),
        (whole, ~marks.has(Flag.OTHER_TYPE)),
    ):
        theirs = theirs.fillna(pd.Series(values[rows]).groupby(seen.events.codes[rows]).median())
    if theirs.isna().all():
        return events
    events = events.assign(agency_ml=theirs, difference=events["ml"] - theirs)
    far = events[events["difference"].abs() > LARGE_DIFFERENCE]
    if len(far):
        worst = far.loc[far["difference"].abs().idxmax()]
        shared = f" So do {len(far) - 1} more of {len(events)} events." * (len(far) > 1)
        marks.warnings.append(
            f"event {worst['event']:.80} differs from the agency's magnitude by "
            f"{worst['difference']:+.2f} ({worst['ml']:.2f} against {worst['agency_ml']:.2f})."
            f"{shared} Check that the scale is the agency's, and the amplitudes' unit (--unit)."
        )
    return events
