"""From records to ground motion and amplitudes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

from calibration.amplitudes import ground
from calibration.amplitudes.replay import Motion, Replay
from calibration.amplitudes.replay import replay as replayed
from calibration.amplitudes.restoration import restoring
from calibration.amplitudes.settings import Conversion
from calibration.api.given import band_of, noted
from calibration.report.public import public
from calibration.report.views.amplitudes import replay_view
from calibration.report.views.restoration import restored_view
from instrument_sim.arguments import checked, wrong
from instrument_sim.emulation.drives import SampledDrive
from stepdata.intake import warn
from stepdata.models import ModelLike, load_model
from stepdata.recordfile import RecordLike, as_record


@public(restored_view)
def restore(
    record: RecordLike,
    model: ModelLike,
    *,
    to: ModelLike = "wood-anderson",
    band: Sequence[float] | None = None,
    keep_clipped: bool = False,
) -> restoring.Restoration:
    """The `record` that `model` made, as `to` shows the same ground motion, at the same rate.

    `to` is "displacement" (m), "velocity" (m/s), "acceleration" (m/s^2), or anything that
    `load_model` takes. `band` (Hz) is by default what the record's noise and quantisation allow.
    What gaps and clipping spoil is NaN; `keep_clipped` keeps the wrong values of the latter.

    >>> import obspy
    >>> trace = restore(obspy.read()[0], obspy.read_inventory(), to="velocity").to_obspy()
    >>> trace.id, trace.stats.unit
    ('BW.RJOB..EHZ', 'm/s')
    """
    if to is None or isinstance(to, Mapping | Real):
        raise wrong("to", to, '"displacement", "velocity", "acceleration" or a model')
    record = as_record(record)
    model = load_model(model, record=record)
    result = restoring.restore(
        record,
        model,
        to=to if isinstance(to, str) else load_model(to, time=record.time),
        band=band_of(band),
        keep_clipped=keep_clipped,
    )
    return noted(result, model, record)


@checked
def ground_motion(
    record: RecordLike, model: ModelLike, *, band: Sequence[float] = (0.05, math.inf)
) -> SampledDrive:
    """The ground velocity (m/s) behind a record, within `band` (Hz), as a drive to emulate."""
    record = as_record(record)
    chain = load_model(model, record=record)
    warn([*chain.notes, *record.notes])
    return ground.ground_motion(record, chain, band=band_of(band) or band)


@public(replay_view)
def replay(
    motions: Iterable[Motion | SampledDrive],
    chain: ModelLike,
    *,
    conversion: str | Conversion = "broadband",
    variant: str = "wood-anderson",
    period_step: float = 0.01,
    default_period: float = 0.3,
) -> Replay:
    """Read each motion through `chain`, convert the reading, and compare with the true peak.

    `ground_motion` makes a motion from a record; a `Motion` adds its event and distance. The chain
    neither saturates nor rounds here. Periods are read to `period_step` seconds, and
    `default_period` (s) stands in for a reading without one. Errors are in magnitude units.
    """
    return replayed(
        (Motion(each) if isinstance(each, SampledDrive) else each for each in motions),
        load_model(chain),
        conversion=conversion,
        variant=variant,
        period_step=period_step,
        default_period=default_period,
    )
