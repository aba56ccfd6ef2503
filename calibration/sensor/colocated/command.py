"""The command `seiscal colocated`, which compares a sensor with a reference beside it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import RECORD_HELP, BandOption, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.SIDE_BY_SIDE)
def colocated(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    reference: Annotated[str, Option(metavar="FILE", help="The record of the trusted sensor.")],
    inventory: Annotated[
        list[str],
        Option(
            metavar="FILE...",
            help="Response files that cover both channels; or nominal responses, one "
            "for both or the record's and then the reference's. With --model, or as a lone GSE "
            "file, only the reference's.",
        ),
    ],
    more: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    band: BandOption = None,
    window: Annotated[
        str | None, Option(metavar="START,END", help="The seconds to use, after the first sample.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(min=0, help="Fail if the response is off by more than this fraction.")
    ] = None,
    model: Annotated[
        str | None,
        Option(
            "--model",
            metavar="MODEL",
            help="The sensor has no metadata: fit its poles and gain in this form, such as sensor.",
        ),
    ] = None,
    free: Annotated[
        str | None, Option(metavar="NAME,…", help="Parameters to fit. Default: the corner.")
    ] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,…", help="Hold parameters.")
    ] = None,
    output_: Annotated[
        Path | None, output("The fitted sensor's metadata (.xml, .resp, .sacpz) or model (.toml).")
    ] = None,
) -> "View":
    """Compare a sensor with a reference beside it.

    With --model, the poles and gain of a sensor that has no metadata are fitted.

    Example: seiscal colocated test.mseed --reference ref.mseed --inventory station.xml
    """
    from calibration.sensor.colocated.api import compare_sensors
    from calibration.sensor.colocated.relative_calibration import RelativeCalibration
    from calibration.sensor.colocated.view import sensors_view

    result = compare_sensors(
        record,
        reference,
        [*inventory, *(more or ())],
        model=model or None,
        free=None if free is None else parsing.names(free),
        fixed=parsing.values("--fix", fix),
        band=parsing.pair("--band", band),
        window=parsing.pair("--window", window),
        tolerance=tolerance,
    )
    remarks = []
    if output_:
        if not isinstance(result, RelativeCalibration):
            raise InputError(
                "-o is for a sensor that is fitted. Give --model, such as --model sensor, and no "
                "--tolerance."
            )
        failed = [f"{output_} is not written, because the fit failed."]
        remarks = result.write_model(output_) if result.converged else failed
    return replace(sensors_view(result), warnings=[*result.warnings, *remarks])
