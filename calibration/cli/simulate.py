"""The command that emulates: simulate."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from calibration.cli import parsing
from calibration.cli.command import run_provenance
from calibration.cli.models import Changes, Models, epoch_of
from calibration.cli.options import BandOption, Time, output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View
    from instrument_sim.emulation.drives import Drive


@dataclass
class DriveOptions:
    step_volts: Annotated[
        float | None, Option(metavar="U", help="A voltage step after the sensor.")
    ] = None
    protocol: Annotated[
        Literal["sed1983"] | None, Option(help="The whole SED step test, with U1 = --step-volts.")
    ] = None
    coil_step: Annotated[
        float | None,
        Option(metavar="M/S²", help="A step in the calibration coil, as acceleration."),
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
    duration: Annotated[float, Option(metavar="S", help="Of a test signal.")] = 60.0
    onset: Annotated[
        float | None, Option(metavar="S", help="Of a step. Default: after a tenth of the record.")
    ] = None

    def built(self, seed: int) -> tuple["Drive", float, tuple[str, ...]]:
        """The drive, the time at which it starts, and remarks on it."""
        from instrument_sim.emulation import drives

        kinds = ("step_volts", "coil_step", "sine", "sweep", "random_binary", "ground")
        if sum(getattr(self, kind) is not None for kind in kinds) != 1 or (
            self.protocol and self.step_volts is None
        ):
            names = ", ".join("--" + kind.replace("_", "-") for kind in kinds)
            raise InputError(f"give exactly one drive: {names}. --protocol goes with --step-volts.")
        if self.ground is not None:
            return self._replayed(self.ground)
        drive: Drive
        if self.step_volts is not None and self.protocol:
            drive = drives.sed_step_test(self.step_volts)
        elif (height := self.coil_step if self.step_volts is None else self.step_volts) is not None:
            drive = drives.step(
                height,
                unit="m/s^2" if self.step_volts is None else "V",
                duration=self.duration,
                onset=self.onset,
            )
        elif self.amplitude is None:
            raise InputError("this drive has no size. Give --amplitude.")
        else:
            unit = "V" if self.drive == "voltage" else "m/s^2"
            if self.random_binary is not None:
                drive = drives.random_binary(
                    self.amplitude, self.random_binary, unit=unit, duration=self.duration, seed=seed
                )
            else:
                ends = parsing.pair("--sweep", self.sweep) or (self.sine or 0.0,) * 2
                drive = drives.sweep(self.amplitude, *ends, unit=unit, duration=self.duration)
        return drive, 0.0, ()

    def _replayed(self, address: str) -> tuple["Drive", float, tuple[str, ...]]:
        from calibration.amplitudes.ground import DEFAULT_BAND, ground_motion, usable_band
        from stepdata.models import load_model
        from stepdata.recordfile import read_record, read_records

        if self.inventory is None:
            raise InputError("--ground needs the record's response. Give --inventory.")
        verticals = [record for record in read_records(address) if record.id.endswith("Z")]
        record = verticals[0] if len(verticals) == 1 else read_record(address)
        model = load_model(self.inventory, record=record)
        band = usable_band(parsing.pair("--band", self.band) or DEFAULT_BAND, record.rate)
        remark = f"{record.id or record.source} is replayed from {band[0]:g} to {band[1]:g} Hz."
        return ground_motion(record, model, band=band), record.start, (remark, *model.notes)


@dataclass
class FaultOptions:
    noise: Annotated[float, Option(help="White noise at the recorder: rms in its unit.")] = 0.0
    sensor_noise: Annotated[float, Option(help="White ground acceleration, in (m/s²)/√Hz.")] = 0.0
    hum: Annotated[float, Option(help="Hum, as a fraction of full scale.")] = 0.0
    hum_frequency: Annotated[float, Option(metavar="HZ", help="Of the hum.")] = 10.0
    glitch: Annotated[float, Option(help="A switch glitch, as a fraction of the step.")] = 0.0
    line_noise: Annotated[
        float, Option(help="Noise on the telephone line, as a fraction of the carrier.")
    ] = 0.0
    crosstalk: Annotated[float, Option(help="A foreign carrier, as a fraction of the own.")] = 0.0
    dropouts: Annotated[float, Option(help="Half-second losses of the carrier, per hour.")] = 0.0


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
    seed: Annotated[int, Option(min=0, help="Of all randomness.")] = 0,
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
    from calibration.report.view import drawn
    from calibration.report.views.instruments import records_view
    from instrument_sim.emulation.faults import Faults
    from stepdata.emulated import analyst_readings, emulated_record
    from stepdata.recordfile import write_records

    epochs = [epoch_of(model, time, changes) for model in models]
    chains = [epoch.chain for epoch in epochs]
    if film and any(chain.output_unit != "mm" for chain in chains):
        raise InputError("--film needs models that end in mm. Use the recorder develocorder.")
    drive, start, remarks = signal.built(seed)
    faults = Faults(**vars(flaws))
    records = [
        emulated_record(
            e.chain,
            drive,
            faults=faults,
            link=link,
            rate=rate,
            seed=seed + n,
            station=e.station.split(".")[-1],
            start=start,
        )
        for n, e in enumerate(epochs)
    ]
    if film:
        from calibration.report.figures.records import film_figure
        from calibration.report.figures.style import save_figure

        save_figure(film, drawn(film_figure, records), emulated=True)
    if output_:
        write_records(output_, records, provenance=run_provenance())
    if readings:
        from stepdata.formats.tables.delimited import write_table

        write_table(readings, analyst_readings(records, chains))
    return records_view(
        records, remarks[:1], [*remarks[1:], *(note for chain in chains for note in chain.notes)]
    )
