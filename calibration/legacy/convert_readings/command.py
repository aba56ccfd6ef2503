"""Define the command-line options of `seiscal reading` and `seiscal wa`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from calibration.cli.command_runner import Heading, command
from calibration.cli.options import (
    SCALE_HELP,
    ConversionMethod,
    ConversionSettings,
    ReadingsInput,
    Time,
    Variant,
    output,
)

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.LEGACY)
def reading(
    amplitude: Annotated[
        float, Argument(help="Zero to peak, in the model's unit (mm or counts), or in --unit.")
    ],
    period: Annotated[float | None, Option(metavar="S", help="The period of the swing.")] = None,
    model: Annotated[
        str | None,
        Option(
            "--model",
            metavar="MODEL",
            help="The instrument: a preset (wwssn-sp:50000, sed1983:SIE:adc) or a file.",
        ),
    ] = None,
    unit: Annotated[
        str | None, Option(help="Without a model: nm, um, nm/s, wa-mm, or s for a duration.")
    ] = None,
    peak_to_peak: Annotated[
        bool, Option("--peak-to-peak", help="The amplitude is peak to peak; halve it.")
    ] = False,
    scale: Annotated[str | None, Option("--scale", metavar="SCALE", help=SCALE_HELP)] = None,
    distance: Annotated[
        float | None,
        Option(metavar="KM", help="Epicentral if --depth is given; else of the scale's own kind."),
    ] = None,
    degrees: Annotated[
        float | None, Option(metavar="DEG", help="The epicentral distance, in degrees.")
    ] = None,
    depth: Annotated[float | None, Option(metavar="KM", help="The earthquake's depth.")] = None,
    component: Annotated[str | None, Option(help="Z, or H, N or E.")] = None,
    time: Time = None,
    variant: Annotated[
        Literal["wood-anderson", "wood-anderson-2080", "wood-anderson-1984"] | None,
        Option(help="Damping 0.8, 0.7 or 0.78. Default: the scale's, or the first."),
    ] = None,
    conversion: ConversionMethod = "sine",
    conversion_settings: ConversionSettings = None,
) -> "View":
    """Convert one reading to ground motion and a magnitude.

    Example: seiscal reading 12 --period 1 --model wwssn-sp:50000 --scale mb --degrees 45 --depth 33
    """
    from calibration.legacy.convert_readings.api import convert_reading
    from calibration.legacy.convert_readings.view import reading_view

    result = convert_reading(
        amplitude,
        model,
        period=period,
        unit=unit,
        peak_to_peak=peak_to_peak,
        scale=scale,
        distance_km=distance,
        degrees=degrees,
        depth_km=depth,
        component=component,
        time=time,
        variant=variant,
        conversion=conversion,
        conversion_settings=conversion_settings,
    )
    return reading_view(result)


@command(Heading.LEGACY, figure=False)
def wa(
    given: ReadingsInput,
    variant: Variant = "wood-anderson",
    default_period: Annotated[
        float, Option(metavar="S", help="For readings without a period.")
    ] = 0.3,
    output_: Annotated[Path | None, output("The table, with wa_mm and ground_um added.")] = None,
) -> "View":
    """Convert film and count readings to Wood-Anderson amplitudes.

    Example: seiscal wa readings.csv --network sed1983 -o converted.csv
    """
    from calibration.legacy.convert_readings.api import convert
    from calibration.legacy.convert_readings.view import conversion_view
    from stepdata.formats.tables.table_files import write_table

    result = convert(
        given.readings, variant=variant, default_period=default_period, **given.keywords()
    )
    if output_:
        write_table(output_, result.rows)
    return conversion_view(result, written=output_ is not None)
