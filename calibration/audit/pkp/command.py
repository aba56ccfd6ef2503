"""Define the command-line options of `seiscal pkp`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput, output

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def pkp(
    given: ReadingsInput,
    method: Annotated[
        Literal["robust", "paper"], Option(help="paper: mean percentage deviations, as in 1984.")
    ] = "robust",
    floor_mm: Annotated[
        float, Option(help="Film readings under this are unreliable or were left out.")
    ] = 5.0,
    threshold: Annotated[float, Option(help="Flag constant offsets beyond this factor.")] = 1.5,
    output_: Annotated[
        Path | None, output("Corrected station epochs, for --gains of wa and ml.")
    ] = None,
) -> "View":
    """Test the documented gains on teleseisms; date their changes.

    Example: seiscal pkp teleseisms.csv --network sed1983 -o gains.csv
    """
    from calibration.audit.pkp.api import check_gains
    from calibration.audit.pkp.view import audit_view

    audit = check_gains(
        given.readings, method=method, floor_mm=floor_mm, threshold=threshold, **given.keywords()
    )
    if output_:
        audit.write_gains(output_)
    return audit_view(audit)
