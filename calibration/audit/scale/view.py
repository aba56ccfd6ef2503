"""Present a fitted magnitude scale as a summary and tables."""

from calibration.audit.scale.attenuation import ScaleFit
from calibration.audit.scale.figure import scale_figure
from calibration.report.view import Grid, View, counted, lazy_figure


def scale_fit_view(fit: ScaleFit) -> View:
    keys = ("coefficients", "corrections", "scatter", "scatter_before", "gamma", "q", "events")
    title = f"Station corrections, added to {fit.scale.magnitude_type}"
    tables = [Grid(title, ["station", "correction"], list(fit.corrections.items()))]
    if coefficients := list(fit.coefficients.items()):
        curve = Grid("−log A0 (distances in km)", ["coefficient", "value"], coefficients)
        airy = Grid("Equivalent Airy law beyond 60 km", ["γ (1/km)", "Q"], [(fit.gamma, fit.q)])
        tables = [curve, airy, *tables]
    kept = f"The curve of {fit._kept} is kept, and these corrections replace any that it had."
    return View(
        title=f"Magnitude scale from {fit._subject.source}",
        verdict=f"Fitted to {counted(len(fit.points), 'reading')} of "
        f"{counted(len(fit.events), 'event')}; the corrections cut the scatter from "
        f"{fit.scatter_before:.3f} to {fit.scatter:.3f}.",
        data={key: getattr(fit, key) for key in (*keys, "covariance")},
        tables=tables,
        notes=[kept] if fit._kept else [],
        warnings=fit.warnings,
        figures={"The fitted attenuation and station corrections.": lazy_figure(scale_figure, fit)},
        emulated=fit._subject.emulated,
    )
