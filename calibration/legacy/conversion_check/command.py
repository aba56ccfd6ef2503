"""Define the command-line options of `seiscal replay`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import MODEL_HELP, ConversionSettings, DateOrder, Time, Variant, output

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.LEGACY)
def replay(
    waveforms: Annotated[
        list[str], Argument(metavar="WAVEFORMS...", help="Modern records of local earthquakes.")
    ],
    model: Annotated[str, Option("--model", metavar="MODEL", help=f"Old instrument. {MODEL_HELP}")],
    inventory: Annotated[
        list[str] | None, Option(metavar="FILE", help="The modern responses and coordinates.")
    ] = None,
    unit: Annotated[
        Literal["m", "m/s", "m/s^2"] | None,
        Option(help="The records are ground motion already, in this unit."),
    ] = None,
    events: Annotated[
        str | None, Option(metavar="FILE", help="Origins. Without them, each file is one event.")
    ] = None,
    distances: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of event (a file's stem), channel and distance_km."),
    ] = None,
    band: Annotated[
        str | None,
        Option(
            metavar="LOW,HIGH",
            help="Hz within which the response is removed; by default 0.1 to 0.375 of the rate.",
        ),
    ] = None,
    period_step: Annotated[float, Option(metavar="S", help="Periods are read to this.")] = 0.01,
    variant: Variant = "wood-anderson",
    conversion_settings: ConversionSettings = None,
    time: Time = None,
    date_order: DateOrder = None,
    output_: Annotated[
        Path | None, output("The adjusted settings (.toml), for --conversion-settings.")
    ] = None,
    traces_output: Annotated[
        Path | None, output("A table of the traces.", "--traces-output")
    ] = None,
) -> "View":
    """Check and adjust the conversion on modern records.

    Example: seiscal replay quake.mseed --unit m/s --model sed1983:SIE:adc -o region.toml
    """
    from calibration.legacy.conversion_check import api
    from calibration.legacy.conversion_check.view import replay_view
    from stepdata.formats.tables.table_files import write_table

    result = api.replay(
        waveforms,
        model,
        variant=variant,
        period_step=period_step,
        network=inventory or None,
        unit=unit,
        origins=events or None,
        distances=distances or None,
        band=parsing.pair("--band", band),
        conversion_settings=conversion_settings,
        time=parsing.moment("--time", time or None),
        date_order=date_order,
    )
    view = replay_view(result)
    if output_:
        result.write(output_)
        if not result.adjusted_rms < result.summary["rms"].iloc[1]:
            advice = (
                f"{output_} is written, but is not shown to help on events left out. Use "
                "--conversion broadband without it, or replay more events."
            )
            view = replace(view, warnings=(*view.warnings, advice))
    if traces_output:
        traces = result.traces
        write_table(traces_output, traces.assign(emulated=1) if view.emulated else traces)
    return view
