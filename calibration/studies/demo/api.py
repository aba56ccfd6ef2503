"""The public function that runs the demo and writes its report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibration.report.figure_style import save_figure
from calibration.report.html_page import write_page
from calibration.report.public_function import public
from calibration.report.report_only_result import Report, report_view
from calibration.studies.demo.view import FIGURES, demo_view
from calibration.studies.demo.walkthrough import run_steps
from stepdata.files import PathLike
from stepdata.provenance import provenance as provenance_of


@public(report_view)
def run_demo(
    output: PathLike = "demo-output", *, provenance: Mapping[str, Any] | None = None
) -> Report:
    """Demonstrate calibration, conversion and magnitudes on an emulated Swiss network of 1983.

    The input files, the figures and report.html go into the folder `output`. The report states
    the `provenance`, by default seiscal's version and the time.
    """
    folder = Path(output)
    view = demo_view(run_steps(folder))
    figures = [(draw, part.emulated) for part in view.parts for draw in part.figures.values()]
    for name, (draw, emulated) in zip(FIGURES, figures, strict=True):
        save_figure(folder / f"{name}.png", draw, emulated)
    write_page(
        folder / "report.html", view, provenance or provenance_of(options={"output": str(folder)})
    )
    return Report(view)
