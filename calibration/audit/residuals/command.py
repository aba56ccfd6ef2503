"""Define the command-line options of `seiscal residuals`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput, ScaleName, output

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def residuals(
    given: ReadingsInput,
    scale: ScaleName,
    rule: Annotated[
        Literal["kradolfer", "deichmann"],
        Option(
            help="4 or more stations and means; or ML 2 or more, 7 or more stations and medians."
        ),
    ] = "kradolfer",
    interval: Annotated[
        Literal["year", "quarter", "month"], Option(help="The time step of the table over time.")
    ] = "year",
    output_: Annotated[
        Path | None, output("The station corrections, which a scale file can name.")
    ] = None,
) -> "View":
    """Show magnitude residuals by station, time and distance.

    Example: seiscal residuals readings.csv --network sed1983 --scale sed-sp --interval month
    """
    from calibration.audit.residuals.api import station_residuals
    from calibration.audit.residuals.view import residuals_view
    from stepdata.formats.tables.table_files import write_table

    result = station_residuals(
        given.readings, scale=scale, rule=rule, interval=interval, **given.keywords()
    )
    if output_:
        write_table(output_, result.stations)
    return residuals_view(result)
