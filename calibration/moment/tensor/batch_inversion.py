"""Run the moment tensor inversion over all events, and supply it with Green's functions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from calibration.batch.event_measurements import Inputs, measure_in_batch
from calibration.batch.executor import ExecutorLike
from calibration.batch.file_stamps import absolute_address, stamps
from calibration.moment.greens.cache import cached_greens
from calibration.moment.tensor.event_inversion import Request, invert_counts, invert_displacement
from calibration.moment.tensor.prepared_seismograms import COLUMNS, prepared_seismograms
from calibration.moment.tensor.preprocessing import RINGING
from calibration.moment.tensor.result import MomentTensor, MomentTensors, Unsolved
from calibration.moment.tensor.settings import TensorOptions
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.files import PathLike
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import PickTimes
from stepdata.formats.tables.table_files import read_table
from stepdata.formats.waveforms.greens_sac_files import greens_depths, read_greens
from stepdata.greens_functions import Greens
from stepdata.record import Record
from stepdata.velocities import VelocityModel


@dataclass(frozen=True, kw_only=True)
class GreensSource:
    """Supplies Green's functions, computed from a velocity `model` or read from a SAC `folder`.

    An `archive` caches computed ones. `stamps` tell a journal when the folder's files change.
    """

    model: VelocityModel | None = None
    archive: str | None = None
    folder: str | None = None
    unit: str = "cm"
    filtered: tuple[float, float] | None = None
    depths_km: Sequence[float] = ()
    stamps: Sequence[list[int]] = ()

    def __post_init__(self) -> None:
        if (self.model is None) == (self.folder is None):
            raise InputError(
                "give either --velocity-model (a table, or central-alps) or --greens (a folder of "
                "SAC files).",
                "velocity_model",
                "greens",
            )
        if self.filtered and self.folder is None:
            raise InputError(
                "--greens-filtered is for SAC files. Give --greens.", "greens_filtered", "greens"
            )

    def __call__(self, request: Request) -> list[Greens]:
        if self.model is None:
            assert self.folder is not None
            read = partial(read_greens, unit=self.unit, filtered=self.filtered)
            depths = request.depths or greens_depths(self.folder)
            return [read(self.folder, request.stations, depth) for depth in depths]
        sets = cached_greens(
            Path(self.archive) if self.archive else None,
            self.model,
            list(request.stations.values()),
            request.depths or [1000 * depth for depth in self.depths_km],
            interval=request.interval,
            samples=request.samples,
            highest=request.highest,
        )
        source = self.model.source  # a citation, or only the name of the user's file
        cited = "" if Path(source).stem in ("", self.model.name) else f". {source}"
        return [replace(each, source=each.source + cited) for each in sets]


@dataclass(frozen=True)
class Attempt:
    """The outcome of one event's inversion: its `tensor`, or why it is `unsolved`."""

    tensor: MomentTensor | None = None
    unsolved: Unsolved | None = None


@dataclass
class TensorMeter:
    """Inverts each event of a batch for its moment tensor, from raw records at all stations."""

    network: Network
    functions: GreensSource
    options: TensorOptions
    warnings: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.channels = self.options.channels

    def reach(self, origins: Sequence[Origin]) -> tuple[float, float]:
        """Return the seconds of record that are needed before and after any of these origins."""
        options, settings = self.options, self.options.settings
        band = min((options.band or settings.band(origin.magnitude) for origin in origins), key=min)
        margin = RINGING / band[0] + max(map(abs, options.shifts.values()), default=0.0)
        return margin, settings.window(settings.distances_km[1], band) + 2 * margin

    def span(self, origin: Origin, station: str, recorder: str) -> tuple[float, float]:
        before, after = self.reach([origin])
        return origin.time - before, origin.time + after

    def measure(
        self, records: Sequence[Record], origin: Origin, picks: Mapping[str, PickTimes]
    ) -> list[Attempt]:
        outcome = invert_counts(origin, records, self.network, self.functions, self.options)
        return [Attempt(unsolved=outcome) if isinstance(outcome, Unsolved) else Attempt(outcome)]


def invert_events(
    inputs: Inputs, functions: GreensSource, options: TensorOptions, executor: ExecutorLike
) -> MomentTensors:
    if functions.folder:
        folder = absolute_address(functions.folder)
        files = map(str, sorted(Path(folder).glob("*.*")))
        functions = replace(functions, folder=folder, stamps=stamps(files))
    with measure_in_batch(
        inputs,
        TensorMeter,
        (functions, options),
        Attempt,
        executor,
        by_event=True,
        useful=lambda each: each.tensor,
    ) as measured:
        tensors = tuple(each.tensor for _, each in measured.found if each.tensor)
        if not tensors:
            measured.raise_cause()
        unsolved = {number: each.unsolved for number, each in measured.found if each.unsolved}
        for number, error in measured.failed:
            unsolved[number] = Unsolved(inputs.origins[number].event, error.message)
        in_order = tuple(unsolved[number] for number in sorted(unsolved))
        warnings = (*(error.message for error in measured.unread), *measured.warnings)
        return MomentTensors(tensors, in_order, warnings, _complete=not measured.unread)


def invert_prepared(
    records: Sequence[Record],
    setup: PathLike,
    unit: str | None,
    origins: Sequence[Origin],
    functions: GreensSource,
    options: TensorOptions,
) -> MomentTensors:
    """Invert displacement that is already filtered and rotated; `setup` is its table of windows."""
    if options.band is None:
        raise InputError(
            "the band of the prepared records is not known. Give it as --band, or as "
            "--greens-filtered if the functions have it too.",
            "band",
            "greens_filtered",
        )
    if options.shifts:
        raise InputError(
            "with --prepared, the table's first_sample gives the shifts. Set it there.", "prepared"
        )
    if len(origins) > 1:
        raise InputError(f"prepared records are of one event, and {len(origins)} are given.")
    origin = origins[0] if origins else Origin(event="prepared", time=math.nan)
    table = read_table(setup, COLUMNS, numeric=COLUMNS[1:])
    seismograms, rejected = prepared_seismograms(records, table, unit, origin.time, options)
    if not seismograms:
        reason = "no record can be used. Check the table and the selection."
        return MomentTensors((), (Unsolved(origin.event, reason, tuple(rejected)),))
    tensor = invert_displacement(origin, seismograms, options.band, functions, options)
    emulated = any(record.emulated for record in records)
    notes = [*table.notes, *options.unmatched(table.labels("station").values)]
    tensor = replace(tensor, rejected=tuple(rejected), emulated=emulated)
    return MomentTensors((tensor,), warnings=tuple(notes))
