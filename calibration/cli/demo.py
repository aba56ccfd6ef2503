"""The demo command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from calibration.cli.command import run_provenance

if TYPE_CHECKING:
    from calibration.report.view import View


def demo(
    out: Annotated[
        Path, Option(metavar="DIR", help="Where the report, the figures and the input files go.")
    ] = Path("demo-output"),
) -> "View":
    """Walk the whole job on an emulated Swiss network of 1983, and on one real record.

    Example: seiscal demo --out demo-output
    """
    from calibration.report.demo import run_demo

    return run_demo(out, run_provenance())
