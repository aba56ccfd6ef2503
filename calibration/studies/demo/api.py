"""The two studies that come with seiscal: the demo, and the papers' figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibration.instruments.response.api import Report, report_view
from calibration.report.figure_style import save_figure
from calibration.report.html_page import write_page
from calibration.report.public_function import public
from calibration.studies.demo.view import FIGURES, demo_view
from calibration.studies.demo.walkthrough import work_through
from calibration.studies.reproduce.arithmetic import arithmetic
from calibration.studies.reproduce.claims import reproduce as computed_claims
from calibration.studies.reproduce.view import claims_view
from stepdata.files import PathLike
from stepdata.provenance import provenance as provenance_of


@public(report_view)
def run_demo(
    output: PathLike = "demo-output", *, provenance: Mapping[str, Any] | None = None
) -> Report:
    """Walk the whole job on an emulated Swiss network of 1983.

    The input files, the figures and report.html go into the folder `output`. The report states
    the `provenance`, by default seiscal's version and the time.
    """
    folder = Path(output)
    view = demo_view(work_through(folder))
    figures = [(draw, part.emulated) for part in view.parts for draw in part.figures.values()]
    for name, (draw, emulated) in zip(FIGURES, figures, strict=True):
        save_figure(folder / f"{name}.png", draw, emulated)
    write_page(
        folder / "report.html", view, provenance or provenance_of(options={"output": str(folder)})
    )
    return Report(view)


@public(report_view)
def reproduce() -> Report:
    """Recompute the figures of the papers behind seiscal, and list them beside the printed ones."""
    return Report(claims_view(computed_claims(), arithmetic()))
