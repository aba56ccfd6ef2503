"""Describe and export models, emulate what they record, and list an archive."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from calibration.coercion import band_of
from calibration.instruments.response.view import (
    archive_view,
    export_view,
    records_view,
    response_view,
)
from calibration.instruments.simulate.figure import film_figure
from calibration.report.figure_style import save_figure
from calibration.report.public_function import public
from calibration.report.view import View, drawn
from instrument_sim import limits
from instrument_sim.arguments import require_options, wrong
from instrument_sim.arrays import floats_of
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.emulation import drives
from instrument_sim.emulation.drives import Drive
from instrument_sim.emulation.faults import Faults
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch
from instrument_sim.stages.base import Stage
from instrument_sim.stages.systems import is_system
from stepdata.archive import EXTENSIONS, Archive
from stepdata.dates import TimeLike, as_time
from stepdata.files import PathLike
from stepdata.models import (
    ModelLike,
    export_model,
    find_epoch,
    load_model,
    whole_book,
    whole_network,
    write_model,
)
from stepdata.record import Record
from stepdata.recordfile import RecordLike, as_record, as_records
from stepdata.seismographs import with_doubts

if TYPE_CHECKING:
    import pandas as pd

ModelsLike: TypeAlias = "ModelLike | Sequence[ModelLike]"
#: The unit of a test signal, by the place where it enters.
_DRIVE_UNITS = {"voltage": "V", "coil": "m/s^2"}


@dataclass(frozen=True, eq=False)
class Report(Shown):
    """A listing or a study, as its command shows it."""

    _view: View

    @property
    def data(self) -> dict[str, Any]:
        """The values, under the keys of the command's JSON."""
        return self._view.data

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the input, and what an export could not hold."""
        return tuple(self._view.warnings)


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


def report_view(report: Report) -> View:
    return report._view


def simulation_view(result: Simulation) -> View:
    return records_view(result.records, result._notes, result.warnings)


@public(report_view)
def describe_response(
    models: ModelsLike,
    *,
    freq: float | Sequence[float] | None = None,
    periods: float | Sequence[float] | None = None,
    per: str = "m",
    symbolic: bool = False,
    inverse: bool = False,
    electronics: bool = False,
    parameters: Mapping[str, float] | None = None,
    time: "TimeLike | None" = None,
    export: PathLike | None = None,
    format: str | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> Report:
    """List the response of one model or several, or check a whole station book.

    The response is given at `freq` (Hz) or at `periods` (s), `per` m, m/s or m/s^2. `symbolic`
    adds the transfer function, and `inverse` the functions r1 and r2. `electronics` leaves out
    the sensor, `parameters` changes values, and `time` picks the epoch.

    `export` writes the model or a whole network, in the `format` of `write_model`. An archive
    (.h5) is added to, and stores the `provenance`.

    >>> round(describe_response("wwssn-sp:50000", periods=1).data["magnification"][0])
    50000
    """
    given, frequencies = _listed(models), _frequencies(freq, periods)
    if export and len(given) > 1:
        raise InputError(
            "--output writes one model or one network. Name only one.",
            Option("export", flag="--output"),
        )
    whole = len(given) == 1 and not (parameters or electronics) and time is None
    if whole and export and (network := whole_network(given[0])):
        return Report(export_view(network, export, *export_model(export, network, format=format)))
    if whole and not (export or symbolic or inverse) and (book := whole_book(given[0])):
        from calibration.instruments.response.station_book_view import book_view

        return Report(book_view(book, [1 / frequency for frequency in frequencies or ()]))
    epochs = [_epoch(model, time, parameters, electronics=electronics) for model in given]
    view = response_view(
        [epoch.chain for epoch in epochs],
        frequencies,
        per=per,
        symbolic=symbolic,
        inverse=inverse,
        by_period=periods is not None,
    )
    if export and Path(export).suffix.lower() in EXTENSIONS:
        Archive(export).add([epochs[0].chain], provenance=provenance)
    elif export:
        losses = write_model(export, epochs[0], format=format)
        view = replace(view, warnings=[*view.warnings, *losses])
    return Report(view)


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


@public(report_view)
def list_archive(file: PathLike | Archive) -> Report:
    """List the records, models, fits and Green's functions in an HDF5 archive."""
    archive = file if isinstance(file, Archive) else Archive(file)
    return Report(archive_view(archive.path, archive.contents()))


def _listed(models: Any) -> list[Any]:
    """The models, one by one. A list of stages is one model, as it is for `load_model`."""
    if not isinstance(models, list | tuple):
        return [models]
    is_one = all(isinstance(each, Stage) or is_system(each) for each in models)
    return [models] if is_one else list(models)


def _epoch(
    model: Any, time: Any, parameters: Mapping[str, float] | None, *, electronics: bool = False
) -> Epoch:
    """The model's epoch at `time`, with its `parameters` changed. A bare chain has no station."""
    epoch = find_epoch(model, time=None if time is None else as_time(time))
    chain = epoch.chain
    try:
        chain = with_doubts(chain.with_parameters(parameters)) if parameters else chain
    except InputError as error:
        raise InputError(f"--set: {error.message}", Option("parameters", flag="--set")) from None
    return replace(epoch, build=lambda: chain.after_sensor() if electronics else chain)


def _frequencies(freq: Any, periods: Any) -> list[float] | None:
    if freq is not None and periods is not None:
        raise InputError(
            "--freq and --periods say the same thing. Give one of them.", "freq", "periods"
        )
    if periods is not None:
        seconds = floats_of(periods, "periods").ravel().tolist()
        if not seconds or not all(limits.SMALLEST <= period < math.inf for period in seconds):
            raise InputError("--periods: periods must be above 0 s.", "periods")
        return [1 / period for period in seconds]
    if freq is None:
        return None
    hertz: list[float] = floats_of(freq, "freq").ravel().tolist()
    if not hertz or not all(0 < frequency < math.inf for frequency in hertz):
        raise InputError("--freq: frequencies must be above 0 Hz.", "freq")
    return hertz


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
