"""The command `seiscal response`, which shows, plots and exports instrument responses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Context, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command, run_provenance
from calibration.cli.options import Changes, Models, Time, output

if TYPE_CHECKING:
    from calibration.report.view import View


_FREQ_HELP = "Frequencies. Without them, a seismograph is listed by period."
_EXPORT_HELP = "Write the model, or a whole network; .h5 adds it to an archive."
_PERIODS_HELP = "Periods in place of frequencies; the plot is then the magnification curve."


def _none_if_default(context: Context, value: str) -> str | None:
    source = context.get_parameter_source("freq")
    return None if source and source.name == "DEFAULT" else value


@command(Heading.INSTRUMENTS)
def response(
    models: Models,
    freq: Annotated[
        str | None, Option(metavar="HZ,…", help=_FREQ_HELP, callback=_none_if_default)
    ] = "0.1,0.2,0.5,1,2,3,5,10,20",
    per: Annotated[
        Literal["m", "m/s", "m/s^2"], Option(help="The ground motion that the response refers to.")
    ] = "m",
    symbolic: Annotated[
        bool, Option("--symbolic", help="Show the transfer function as text and LaTeX.")
    ] = False,
    inverse: Annotated[
        bool,
        Option("--inverse", help="Show r1 (to ground) and r2 (to Wood-Anderson), and plot them."),
    ] = False,
    electronics: Annotated[
        bool, Option("--electronics", help="Leave out the sensor: the response per volt.")
    ] = False,
    changes: Changes = None,
    time: Time = None,
    export: Annotated[Path | None, output(_EXPORT_HELP, "-o", "--output", "--export")] = None,
    format: Annotated[
        Literal["stationxml", "resp", "sacpz", "toml"] | None,
        Option(help="The export's format. Default: from its extension."),
    ] = None,
    periods: Annotated[
        str | None, Option("--periods", "--period", metavar="S,…", help=_PERIODS_HELP)
    ] = None,
) -> "View":
    """Show, plot or export responses; check a station book.

    Example: seiscal response sed1983:SIE:develocorder sed1983:DIX:develocorder --plot bode.png
    """
    from calibration.instruments.response.api import describe_response
    from calibration.report.notebook import view_of

    report = describe_response(
        models,
        freq=None if freq is None else parsing.numbers("--freq", freq),
        periods=None if periods is None else parsing.numbers("--periods", periods),
        per=per,
        symbolic=symbolic,
        inverse=inverse,
        electronics=electronics,
        parameters=parsing.values("--set", changes),
        time=parsing.moment("--time", time),
        export=export,
        format=format,
        provenance=run_provenance() if export else None,
    )
    return view_of(report)
