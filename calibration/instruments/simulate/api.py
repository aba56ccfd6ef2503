"""The public functions for emulated records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from calibration.coercion import band_of
from calibration.instruments.models import ModelsLike, _epoch, _listed
from calibration.instruments.simulate.figure import film_figure
from calibration.instruments.simulate.view import records_view
from calibration.report.figure_style import save_figure
from calibration.report.public_function import public
from calibration.report.view import View, drawn
from instrument_sim.arguments import require_options, wrong
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.emulation import drives
from instrument_sim.emulation.drives import Drive
from instrument_sim.emulation.faults import Faults
from instrument_sim.errors import InputError, Option
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.models import (
    ModelLike,
    load_model,
)
from stepdata.record import Record
from stepdata.recordfile import RecordLike, as_record, as_records

if TYPE_CHECKING:
    import pandas as pd

#: The unit of a test signal, by the place where it enters.
_DRIVE_UNITS = {"voltage": "V", "coil": "m/s^2"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Shown):
    """The emulated `records`, one for each model. `write_records` saves them."""

    records: list[Record]
    warnings: tuple[str, ...]
    _chains: list[Chain]
    _notes: list[str]

    @property
    def readings(self) -> "pd.DataFrame":
        """The readings that an analyst would take from the records. `write_table` saves them."""
        from stepdata.emulated import analyst_readings

        return analyst_readings(self.records, self._chains)

    def write_film(self, path: PathLike) -> None:
        """Write a picture of the Develocorder film, as .png, .pdf or .svg."""
        if any(record.unit != "mm" for record in self.records):
            raise InputError("a film needs models that end in mm. Use the recorder develocorder.")
        save_figure(path, drawn(film_figure, self.records), emulated=True)


def simulation_view(result: Simulation) -> View:
    return records_view(result.records, result._notes, result.warnings)


@public(simulation_view)
def simulate(
    models: ModelsLike,
    drive: Drive | str = "voltage",
    *,
    step_volts: float | None = None,
    protocol: str | None = None,
    coil_step: float | None = None,
    sine: float | None = None,
    sweep: Sequence[float] | None = None,
    random_binary: float | None = None,
    amplitude: float | None = None,
    ground: "RecordLike | None" = None,
    inventory: "ModelLike | None" = None,
    band: Sequence[float] | None = None,
    duration: float = 60.0,
    onset: float | None = None,
    faults: Faults | None = None,
    link: str = "baseband",
    rate: float | None = None,
    seed: int = 0,
    parameters: Mapping[str, float] | None = None,
    time: "TimeLike | None" = None,
    **options: float,
) -> Simulation:
    """Emulate what one model or several would have recorded.

    Give a ready `drive`, such as `instrument_sim.step` makes, or exactly one of these:

    - `step_volts` (V) or `coil_step` (m/s²), at `onset` s. With `protocol="sed1983"`, `step_volts`
      is U1 of the whole SED step test.
    - `sine` (Hz), `sweep` (from, to in Hz) or `random_binary` (bits/s), of `amplitude`. `drive`
      then says where it enters: as a "voltage" (V) or through the "coil" (m/s²).
    - `ground`, a record to replay within `band` (Hz), whose response is `inventory`. Of several
      components, the vertical is taken.

    A test signal lasts `duration` s. The `options` are the fields of `Faults`, such as `noise`.
    `link`, `rate` and `seed` are those of `emulate`; each further model takes the next seed.
    `parameters` changes the models' values, and `time` picks their epoch.

    >>> simulate("sed1983:SIE:adc", step_volts=1e-4, noise=5).records[0].id
    'SY.SIE..SHZ'
    """
    from stepdata.emulated import emulated_record

    require_options(simulate, options, Faults)
    epochs = [_epoch(model, time, parameters) for model in _listed(models)]
    signals = {
        "step_volts": step_volts,
        "coil_step": coil_step,
        "sine": sine,
        "sweep": sweep,
        "random_binary": random_binary,
    }
    _require_one_drive(drive, signals | {"ground": ground}, protocol)
    start = 0.0
    notes: list[str] = []
    warnings: list[str] = []
    if ground is not None:
        drive, start, notes, warnings = _replayed(ground, inventory, band)
    elif protocol and step_volts is not None:
        drive = drives.sed_step_test(step_volts)
    elif step_volts is not None:
        drive = drives.step(step_volts, unit="V", duration=duration, onset=onset)
    elif coil_step is not None:
        drive = drives.step(coil_step, unit="m/s^2", duration=duration, onset=onset)
    elif isinstance(drive, str):
        ends = (sine, sine) if sweep is None else tuple(sweep)
        drive = _lasting_signal(drive, amplitude, ends, random_binary, duration, seed)
    faults = replace(faults or Faults(), **options)
    records = [
        emulated_record(
            epoch.chain,
            drive,
            faults=faults,
            link=link,
            rate=rate,
            seed=seed + number,
            station=epoch.station.split(".")[-1] or "MODEL",
            start=start,
        )
        for number, epoch in enumerate(epochs)
    ]
    chains = [epoch.chain for epoch in epochs]
    warnings += [note for chain in chains for note in chain.notes]
    return Simulation(records=records, warnings=tuple(warnings), _chains=chains, _notes=notes)


def _require_one_drive(drive: Drive | str, kinds: Mapping[str, Any], protocol: str | None) -> None:
    if isinstance(drive, str) and drive not in _DRIVE_UNITS:
        raise wrong("drive", drive, '"voltage", "coil" or a drive, such as step(1e-4)')
    if protocol not in (None, "sed1983"):
        raise wrong("protocol", protocol, '"sed1983"')
    count = sum(value is not None for value in kinds.values())
    if count != (1 if isinstance(drive, str) else 0) or (protocol and kinds["step_volts"] is None):
        flags = ", ".join(Option(kind).on_command_line for kind in kinds)
        flags = flags if isinstance(drive, str) else f"a ready one, {flags}"
        raise InputError(
            f"give exactly one drive: {flags}. --protocol goes with --step-volts.",
            "protocol",
            *kinds,
        )


def _lasting_signal(
    entry: str,
    amplitude: float | None,
    ends: tuple[Any, ...],
    bit_rate: float | None,
    duration: float,
    seed: int,
) -> Drive:
    """A random binary signal if it has a `bit_rate`, and else a sweep between its `ends` (Hz)."""
    if amplitude is None:
        raise InputError("this drive has no size. Give --amplitude.", "amplitude")
    unit = _DRIVE_UNITS[entry]
    if bit_rate is not None:
        return drives.random_binary(amplitude, bit_rate, unit=unit, duration=duration, seed=seed)
    if len(ends) != 2:
        raise wrong("sweep", ends, "(from, to) in Hz")
    return drives.sweep(amplitude, *ends, unit=unit, duration=duration)


def _replayed(ground: Any, inventory: Any, band: Any) -> tuple[Drive, float, list[str], list[str]]:
    """The ground motion of a record, the time of its start, a note on its band, and warnings."""
    from calibration.signals.response_removal import DEFAULT_BAND, ground_motion, usable_band

    if inventory is None:
        raise InputError(
            "--ground needs the record's response. Give --inventory.", "ground", "inventory"
        )
    verticals = [record for record in as_records(ground, "ground") if record.id.endswith("Z")]
    record = verticals[0] if len(verticals) == 1 else as_record(ground, "ground")
    model = load_model(inventory, record=record)
    low, high = usable_band(band_of(band) or DEFAULT_BAND, record.rate)
    note = f"{record.id or record.source} is replayed from {low:g} to {high:g} Hz."
    drive = ground_motion(record, model, band=(low, high))
    return drive, record.start, [note], [*model.notes, *record.notes]
