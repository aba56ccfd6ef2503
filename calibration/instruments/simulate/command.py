"""The command `seiscal simulate`, which emulates the records of instruments."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command, run_provenance
from calibration.cli.options import BandOption, Changes, Models, Time, output

if TYPE_CHECKING:
    from calibration.report.view import View


@dataclass
class DriveOptions:
    step_volts: Annotated[
        float | None, Option(metavar="U", help="A voltage step after the sensor.")
    ] = None
    protocol: Annotated[
        Literal["sed1983"] | None, Option(help="The whole SED step test, with U1 = --step-volts.")
    ] = None
    coil_step: Annotated[
        float | None, Option(metavar="M/S²", help="An acceleration step in the calibration coil.")
    ] = None
    sine: Annotated[float | None, Option(metavar="HZ", help="A sine of --amplitude.")] = None
    sweep: Annotated[
        str | None, Option(metavar="HZ,HZ", help="A logarithmic sweep of --amplitude.")
    ] = None
    random_binary: Annotated[
        float | None, Option(metavar="BITS/S", help="A random binary signal of --amplitude.")
    ] = None
    amplitude: Annotated[float | None, Option(help="In V, or in m/s² with --drive coil.")] = None
    drive: Annotated[
        Literal["voltage", "coil"], Option(help="Where a sine, sweep or random signal enters.")
    ] = "voltage"
    ground: Annotated[
        str | None,
        Option(metavar="FILE", help="Replay this record: its vertical, or FILE:CHANNEL."),
    ] = None
    inventory: Annotated[
        str | None, Option(metavar="FILE", help="The response of the --ground record.")
    ] = None
    band: BandOption = None
    duration: Annotated[float, Option(metavar="S", help="The length of a test signal.")] = 60.0
    onset: Annotated[
        float | None, Option(metavar="S", help="A step's time. Default: a tenth of the record.")
    ] = None


@dataclass
class FaultOptions:
    noise: Annotated[float, Option(help="White noise at the recorder: rms in its unit.")] = 0.0
    sensor_noise: Annotated[float, Option(help="White ground acceleration, in (m/s²)/√Hz.")] = 0.0
    hum: Annotated[float, Option(help="Hum, as a fraction of full scale.")] = 0.0
    hum_frequency: Annotated[float, Option(metavar="HZ", help="The hum's frequency.")] = 10.0
    glitch: Annotated[float, Option(help="A switch glitch, as a fraction of the step.")] = 0.0
    line_noise: Annotated[
        float, Option(help="Noise on the telephone line, as a fraction of the carrier.")
    ] = 0.0
    crosstalk: Annotated[float, Option(help="A foreign carrier, relative to the station's.")] = 0.0
    dropouts: Annotated[float, Option(help="Half-second losses of the carrier, per hour.")] = 0.0


@command(Heading.INSTRUMENTS)
def simulate(
    models: Models,
    signal: DriveOptions,
    flaws: FaultOptions,
    link: Annotated[
        Literal["baseband", "carrier"], Option(help="How the FM link is modelled.")
    ] = "baseband",
    rate: Annotated[
        float | None, Option(help="Samples per second. Default: the recorder's.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of all random numbers.")] = 0,
    changes: Changes = None,
    time: Time = None,
    output_: Annotated[Path | None, output("The record: .mseed, .sac, .gse2, .csv or .h5.")] = None,
    film: Annotated[Path | None, output("A picture of the Develocorder film.", "--film")] = None,
    readings: Annotated[
        Path | None, output("The readings that an analyst would take.", "--readings")
    ] = None,
) -> "View":
    """Emulate what stations would have recorded.

    Example: seiscal simulate sed1983:SIE:adc --step-volts 0.00011 --protocol sed1983 -o sie.mseed
    """
    from calibration.instruments.simulate import api
    from calibration.report.notebook import view_of
    from stepdata.record_files import write_records

    options: dict[str, Any] = vars(signal) | vars(flaws)
    options["sweep"] = parsing.pair("--sweep", signal.sweep)
    options["band"] = parsing.pair("--band", signal.band)
    options["parameters"] = parsing.values("--set", changes)
    options["time"] = parsing.moment("--time", time)
    result = api.simulate(models, link=link, rate=rate, seed=seed, **options)
    if film:
        result.write_film(film)
    if output_:
        write_records(output_, result.records, provenance=run_provenance())
    if readings:
        from stepdata.formats.tables.table_files import write_table

        write_table(readings, result.readings)
    return view_of(result)
