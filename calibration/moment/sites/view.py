"""The tables and sentences that report site amplifications and their ML corrections."""

import numpy as np

from calibration.moment.sites.figure import amplifications_figure, corrections_figure
from calibration.moment.sites.site_terms import SiteTerms
from calibration.report.view import Fixed, Grid, View, counted, lazy_figure
from calibration.statistics.estimate import Estimate

#: The table shows so many of the octaves that were measured; files and JSON hold all frequencies.
_OCTAVES = 8
#: More records that were not used are only counted.
_LISTED = 12


def sites_view(result: SiteTerms) -> View:
    curves, settings = result.curves.curves, result._settings
    corrections = result.corrections.set_index("station")
    rows, factors = [], []
    octaves = np.log2(result.amplifications["frequency"].to_numpy())
    first, last = np.ceil(octaves.min() - 0.01), np.floor(octaves.max() + 0.01)
    shown_hz = 2 ** np.arange(first, last + 1)[-_OCTAVES:]
    for station, points in result.amplifications.groupby("station", sort=False):
        curve, ml = curves[str(station).upper()], None
        low, high = curve.frequencies[[0, -1]].tolist()
        if station in corrections.index:
            ml = Estimate(*corrections.loc[station, ["correction", "error"]].tolist())
        rows.append((station, int(points["count"].max()), f"{low:.2g} to {high:.3g}", ml))
        inside = [0.99 * low <= f <= 1.01 * high for f in shown_hz]
        shown = np.where(inside, curve.at(shown_hz), np.nan)
        factors.append((station, *(Fixed(value, 2) for value in shown.tolist())))
    rejected = result.rejected
    if len(rejected) > _LISTED:
        rejected = rejected.groupby("reason", sort=False).size().reset_index(name="records")
    keys = ("relative_to", "events", "amplifications", "corrections", "left_out", "rejected")
    amplifications = lazy_figure(amplifications_figure, result)
    ml_terms = lazy_figure(corrections_figure, result)
    return View(
        title=f"Site terms from {result._subject.source}",
        verdict=f"{counted(len(rows), 'station')} from {counted(result.events, 'event')}, "
        f"relative to {result.relative_to}.",
        ok=result._complete,
        data={key: getattr(result, key) for key in keys},
        tables=[
            Grid("", ["station", "events", "band (Hz)", "add to ML"], rows),
            Grid("Amplification", ["station", *(f"{f:g} Hz" for f in shown_hz)], factors),
            Grid.of("Stations left out", result.left_out),
            Grid.of("Records not used", rejected),
        ],
        notes=[
            f"The corrections hold for an earthquake with a corner at {settings.corner_hz:g} Hz "
            f"and t* of {settings.t_star_s:g} s; their errors include other scenarios.",
            "Errors are widened for few events, so that 1.96 of them make a 95 % interval.",
            "A wrong gain in the metadata cannot be told from amplification.",
        ],
        warnings=result.warnings,
        figures={
            "Amplification against frequency, with 95 % intervals.": amplifications,
            "The corrections that are added to ML, with 95 % intervals.": ml_terms,
        },
        emulated=result._subject.emulated,
    )
