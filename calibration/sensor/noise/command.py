"""The command `seiscal noise`, which measures noise spectra and self-noise."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import RECORD_HELP

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.SIDE_BY_SIDE)
def noise(
    records: Annotated[list[str], Argument(help=RECORD_HELP)],
    inventory: Annotated[
        list[str],
        Option(
            metavar="FILE",
            help="Response files that cover the channels; or nominal responses, one for all or "
            "one for each record. Repeat the option for several.",
        ),
    ],
    band: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The means' band, in Hz. Default: 30 to 100 s.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="START,END", help="The seconds to use, after the first sample.")
    ] = None,
) -> "View":
    """Measure noise spectra, and self-noise from three sensors.

    Example: seiscal noise a.mseed b.mseed c.mseed --inventory station.xml
    """
    from calibration.sensor.noise.api import measure_noise
    from calibration.sensor.noise.view import noise_view

    hertz, seconds = parsing.pair("--band", band), parsing.pair("--window", window)
    return noise_view(measure_noise(records, inventory, band=hertz, window=seconds))
