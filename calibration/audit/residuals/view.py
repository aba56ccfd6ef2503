"""Present station magnitude residuals as a summary and tables."""

from calibration.audit.residuals.figure import residuals_figure
from calibration.audit.residuals.residuals import Residuals
from calibration.report.view import Grid, View, lazy_figure, public_fields
from stepdata.physical_ranges import KM_PER_DEGREE


def residuals_view(result: Residuals) -> View:
    titles = {
        "stations": "By station",
        "regions": "By source region, beyond the station's own correction",
        "distances": "By distance",
        "errors": "Error by magnitude",
        "times": "Over time",
    }
    shown = {key: getattr(result, key) for key in titles}
    if result._in_degrees:
        ends = {f"{end}_km": f"{end}_deg" for end in ("from", "to")}
        degrees = {km: (result.distances[km] / KM_PER_DEGREE).round().astype(int) for km in ends}
        shown["distances"] = result.distances.assign(**degrees).rename(columns=ends)
    caption = "Residuals by station, distance, magnitude and time."
    return View(
        title=f"Station residuals of {result._subject.source}",
        verdict="These corrections change the events' mean scatter from "
        f"{result.scatter_before:.3f} to {result.scatter_after:.3f}.",
        data=public_fields(result),
        tables=[Grid.of(title, shown[key], decimals=2) for key, title in titles.items()],
        notes=["A correction adds to those that the scale or the readings already make."],
        warnings=result._warnings,
        figures={caption: lazy_figure(residuals_figure, result)},
        emulated=result._subject.emulated,
    )
