"""Emulate the records that instruments would write for a test signal or a ground motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from calibration.argument_coercion import band_of
from calibration.instruments.model_selection import ModelsLike, list_models, load_epoch
from calibration.instruments.simulate.figure import film_figure, records_figure
from calibration.report.figure_style import save_figure
from calibration.report.public_function import public
from calibration.report.view import Grid, View, counted, lazy_figure
from instrument_sim.argument_checks import require_options, wrong_argument
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.emulation import drives
from instrument_sim.emulation.drives import Drive
from instrument_sim.emulation.faults import Faults
from instrument_sim.errors import InputError, Option
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.model_loading import ModelLike, load_model
from stepdata.record import Record
from stepdata.record_files import RecordLike, as_record, as_records

if TYPE_CHECKING:
    import pandas as pd

#: The unit of a test signal, by the place where it enters.
_DRIVE_UNITS = {"voltage": "V", "coil": "m/s^2"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Shown):
    """The result of `simulate`: emulated `records`, one for each model, for `write_records`."""

    records: list[Record]
    warnings: tuple[str, ...]
    _chains: list[Chain]
    _notes: list[str]

    @property
    def readings(self) -> "pd.DataFrame":
        """Return the readings that an analyst would take from the records, for `write_table`."""
        from stepdata.emulated_records import analyst_readings

        return analyst_readings(self.records, self._chains)

    def write_film(self, path: PathLike) -> None:
        """Write a picture of the Develocorder film, as .png, .pdf or .svg."""
        if any(record.unit != "mm" for record in self.records):
            raise InputError("a film needs models that end in mm. Use the recorder develocorder.")
        save_figure(path, lazy_figure(film_figure, self.records), emulated=True)


def simulation_view(result: Simulation) -> View:
    records, keys = result.records, ("source", "samples", "rate", "peak", "unit")
    rows = [
        (r.source, len(r.samples), r.rate, abs(r.samples).max().item(), r.unit) for r in records
    ]
    return View(
        title="Emulation",
        verdict=f"{counted(len(records), 'record')} of {records[0].duration:g} s.",
        data={"records": [dict(zip(keys, row, strict=True)) for row in rows]},
        tables=[Grid("", ["record", "samples", "samples/s", "peak", "unit"], rows)],
        notes=result._notes,
        warnings=result.warnings,
        figures={"The emulated records.": lazy_figure(records_figure, records[:12])},
        emulated=True,
    )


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
    from stepdata.emulated_records import emulated_record

    require_options(simulate, options, Faults)
    epochs = [load_epoch(model, time, parameters) for model in list_models(models)]
    steps = {"step_volts": step_volts, "coil_step": coil_step}
    others = {"sine": sine, "sweep": sweep, "random_binary": random_binary, "ground": ground}
    _require_one_drive(drive, steps | others, protocol)
    start, notes, warnings = 0.0, list[str](), list[str]()
    if ground is not None:
        drive, start, notes, warnings = _replay(ground, inventory, band)
    elif protocol and step_volts is not None:
        drive = drives.sed_step_test(step_volts)
    elif step_volts is not None:
        drive = drives.step(step_volts, unit="V", duration=duration, onset=onset)
    elif coil_step is not None:
        drive = drives.step(coil_step, unit="m/s^2", duration=duration, onset=onset)
    elif isinstance(drive, str):
        if amplitude is None:
            raise InputError("this drive has no size. Give --amplitude.", "amplitude")
        common: dict[str, Any] = {"unit": _DRIVE_UNITS[drive], "duration": duration}
        ends: tuple[Any, ...] = (sine, sine) if sweep is None else tuple(sweep)
        if len(ends) != 2:
            raise wrong_argument("sweep", ends, "(from, to) in Hz")
        if random_binary is None:
            drive = drives.sweep(amplitude, *ends, **common)
        else:
            drive = drives.random_binary(amplitude, random_binary, seed=seed, **common)
    faults = replace(faults or Faults(), **options)
    emulate = partial(emulated_record, faults=faults, link=link, rate=rate, start=start)
    records = []
    for number, epoch in enumerate(epochs):
        station = epoch.station.split(".")[-1] or "MODEL"
        records.append(emulate(epoch.chain, drive, seed=seed + number, station=station))
    chains = [epoch.chain for epoch in epochs]
    warnings += [note for chain in chains for note in chain.notes]
    return Simulation(records=records, warnings=tuple(warnings), _chains=chains, _notes=notes)


def _require_one_drive(drive: Drive | str, kinds: Mapping[str, Any], protocol: str | None) -> None:
    if isinstance(drive, str) and drive not in _DRIVE_UNITS:
        raise wrong_argument("drive", drive, '"voltage", "coil" or a drive, such as step(1e-4)')
    if protocol not in (None, "sed1983"):
        raise wrong_argument("protocol", protocol, '"sed1983"')
    count = sum(value is not None for value in kinds.values())
    if count != (1 if isinstance(drive, str) else 0) or (protocol and kinds["step_volts"] is None):
        flags = ", ".join(Option(kind).on_command_line for kind in kinds)
        flags = flags if isinstance(drive, str) else f"a ready one, {flags}"
        message = f"give exactly one drive: {flags}. --protocol goes with --step-volts."
        raise InputError(message, "protocol", *kinds)


def _replay(ground: Any, inventory: Any, band: Any) -> tuple[Drive, float, list[str], list[str]]:
    """Return a record's ground motion, its start time, a note on its band, and warnings."""
    from calibration.signals.response_removal import DEFAULT_BAND, ground_motion, usable_band

    if inventory is None:
        message = "--ground needs the record's response. Give --inventory."
        raise InputError(message, "ground", "inventory")
    verticals = [record for record in as_records(ground, "ground") if record.id.endswith("Z")]
    record = verticals[0] if len(verticals) == 1 else as_record(ground, "ground")
    model = load_model(inventory, record=record)
    low, high = usable_band(band_of(band) or DEFAULT_BAND, record.rate)
    note = f"{record.id or record.source} is replayed from {low:g} to {high:g} Hz."
    drive = ground_motion(record, model, band=(low, high))
    return drive, record.start, [note], [*model.notes, *record.notes]
