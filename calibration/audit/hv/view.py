"""Present the ratios of horizontal to vertical amplitudes as a summary and tables."""

from calibration.audit.hv.figure import hv_figure
from calibration.audit.hv.ratio import HvRatio
from calibration.report.view import Grid, View, cell, counted, lazy_figure


def hv_view(result: HvRatio) -> View:
    return View(
        title=f"H/V of {result._subject.source}",
        verdict=f"H/V = {result.mean:.2f} ± {result.std:.2f} from "
        f"{counted(len(result.ratios), 'record')}; the magnitude term is {cell(result.term)}.",
        data={
            "mean": result.mean,
            "std": result.std,
            "count": len(result.ratios),
            "term": result.term,
            "stations": result.stations,
        },
        tables=[Grid.of("", result.stations, decimals=2)],
        warnings=result.warnings,
        figures={"The distribution of H/V.": lazy_figure(hv_figure, result)},
        emulated=result._subject.emulated,
    )
