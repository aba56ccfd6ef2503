"""The command that runs the demo."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from calibration.cli.command_runner import Heading, command, run_provenance

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.START, figure=False)
def demo(
    out: Annotated[
        Path,
        Option(
            "-o",
            "--output",
            "--out",
            metavar="DIR",
            help="Where the report, the figures and the input files go.",
        ),
    ] = Path("demo-output"),
) -> "View":
    """Walk the whole job on an emulated Swiss network of 1983.

    Example: seiscal demo -o demo-output
    """
    from calibration.report.notebook import view_of
    from calibration.studies.demo.api import run_demo

    return view_of(run_demo(out, provenance=run_provenance()))
