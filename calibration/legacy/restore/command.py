"""Define the command-line options of `seiscal restore`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command, run_provenance
from calibration.cli.options import (
    MODEL_HELP,
    RECORD_HELP,
    SampleColumn,
    TableRate,
    Time,
    TimeColumn,
    output,
)

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.LEGACY)
def restore(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    model: Annotated[
        str, Option("--model", metavar="MODEL", help=f"What made the record. {MODEL_HELP}")
    ],
    to: Annotated[
        str,
        Option(
            metavar="TARGET",
            help="wood-anderson (mm), displacement (m), velocity (m/s), acceleration (m/s²), or "
            "any model.",
        ),
    ] = "wood-anderson",
    output_: Annotated[Path | None, output("The record: .mseed, .sac, .gse2, .csv or .h5.")] = None,
    band: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="In Hz. Default: what noise and quantisation allow."),
    ] = None,
    keep_clipped: Annotated[
        bool,
        Option("--keep-clipped", help="Write the wrong values that clipping gives, not a gap."),
    ] = False,
    window: Annotated[
        str | None,
        Option(metavar="BEGIN,END", help="Restore only these seconds after the first sample."),
    ] = None,
    column: SampleColumn = None,
    rate: TableRate = None,
    time_column: TimeColumn = None,
    time: Time = None,
) -> "View":
    """Turn a record into ground motion or another instrument's.

    Example: seiscal restore sie.mseed --model sed1983:SIE:adc --to wood-anderson -o wa.mseed
    """
    from calibration.legacy.restore import api
    from calibration.legacy.restore.view import restoration_view

    result = api.restore(
        record,
        model,
        to=to,
        band=parsing.pair("--band", band),
        keep_clipped=keep_clipped,
        window=parsing.pair("--window", window),
        column=column,
        rate=rate,
        time_column=time_column,
        time=parsing.moment("--time", time),
    )
    view, note = restoration_view(result), "-o FILE writes the record."
    if output_:
        result.write(output_, provenance=run_provenance())
        note = f"Written to {output_}, in {view.data['unit']}."
    return replace(view, notes=[*view.notes, note])
