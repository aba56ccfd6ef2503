"""Moment tensors from files: a task is one event with all its stations."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from calibration.amplitudes.sensors import is_wanted
from calibration.jobs.events import Share, Wanted, records_of, shares_of, stated_network
from calibration.jobs.greens import cached_greens
from calibration.jobs.meters import LatestMeter
from calibration.jobs.stamps import absolute, stamps
from calibration.moment.tensor.event import Request, from_counts, from_displacement, reach_of
from calibration.moment.tensor.prepared import COLUMNS, prepared_seismograms
from calibration.moment.tensor.result import MomentTensor, MomentTensors, Unsolved
from calibration.moment.tensor.settings import TensorOptions
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.files import PathLike
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.tables.delimited import read_table
from stepdata.formats.waveforms.greensac import greens_depths, read_greens
from stepdata.greens import Greens
from stepdata.models import load_network
from stepdata.record import Record
from stepdata.velocities import VelocityModel


@dataclass(frozen=True, kw_only=True)
class Functions:
    """Supplies Green's functions: of a `model`, kept in an `archive`; or from a SAC `folder`."""

    model: VelocityModel | None = None
    archive: str | None = None
    folder: str | None = None
    unit: str = "cm"
    filtered: tuple[float, float] | None = None
    depths_km: Sequence[float] = ()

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
                "--greens-filtered describes SAC files. Give --greens too.",
                "greens_filtered",
                "greens",
            )

    def __call__(self, request: Request) -> list[Greens]:
        if self.model is None:
            assert self.folder is not None
            return [
                read_greens(
                    self.folder, request.stations, depth, unit=self.unit, filtered=self.filtered
                )
                for depth in request.depths or greens_depths(self.folder)
            ]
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
        cited = f". {source}" * (Path(source).stem not in ("", self.model.name))
        return [replace(each, source=each.source + cited) for each in sets]


@dataclass(frozen=True, kw_only=True)
class TensorTask:
    """`state` is a checksum of the inventories' files, and `functions_state` of SAC functions'."""

    origin: Origin
    shares: list[Share]
    inventories: tuple[str, ...]
    state: str
    functions: Functions
    functions_state: str
    options: TensorOptions


@dataclass(frozen=True)
class TensorOutcome:
    """The `tensor`, or why it is `unsolved`; or the task's `error`."""

    tensor: MomentTensor | None = None
    unsolved: Unsolved | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


_LATEST = LatestMeter[Network]()


def tensor_tasks(
    sources: Sequence[str],
    inventories: Sequence[str],
    origins: Sequence[Origin],
    functions: Functions,
    options: TensorOptions,
) -> tuple[list[TensorTask], list[str]]:
    """The tasks, and a message for each file that cannot be read. A folder is an SDS archive."""
    network, names, state = stated_network(inventories)
    _LATEST.keep((names, state), network)
    shares, problems = shares_of(sources, origins, _wanted(network, origins, options), size=1)
    by_event: dict[int, list[Share]] = {}
    for share in shares:
        by_event.setdefault(share.first, []).append(share)
    functions = replace(functions, folder=functions.folder and absolute(functions.folder))
    held = stamps(map(str, sorted(Path(functions.folder).glob("*.*")))) if functions.folder else []
    state_of_functions = hashlib.sha256(str(held).encode()).hexdigest()
    tasks = [
        TensorTask(
            origin=replace(origin, amplitudes=[]),
            shares=by_event.get(index, []),
            inventories=names,
            state=state,
            functions=functions,
            functions_state=state_of_functions,
            options=options,
        )
        for index, origin in enumerate(origins)
    ]
    return tasks, problems


def run_tensor_task(task: TensorTask) -> TensorOutcome:
    network = _LATEST.of((task.inventories, task.state), lambda: load_network(*task.inventories))
    wanted = _wanted(network, [task.origin], task.options)
    records = [r for share in task.shares for _, own in records_of(share, wanted) for r in own]
    found = from_counts(task.origin, records, network, task.functions, task.options)
    if isinstance(found, Unsolved):
        return TensorOutcome(unsolved=found, warnings=list(wanted.warnings))
    return TensorOutcome(tensor=found, warnings=list(wanted.warnings))


def gathered(
    origins: Sequence[Origin], outcomes: Sequence[TensorOutcome], problems: Iterable[str]
) -> MomentTensors:
    notes = [*problems, *(text for outcome in outcomes for text in outcome.warnings)]
    tensors = tuple(outcome.tensor for outcome in outcomes if outcome.tensor)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if not tensors and (errors or notes):
        raise InputError([*errors, *notes][0])
    unsolved = tuple(
        outcome.unsolved or Unsolved(origin.event, outcome.error)
        for origin, outcome in zip(origins, outcomes, strict=True)
        if not outcome.tensor
    )
    return MomentTensors(tensors, unsolved, tuple(dict.fromkeys(notes)))


def prepared_tensor(
    records: Sequence[Record],
    setup: PathLike,
    unit: str | None,
    origins: Sequence[Origin],
    functions: Functions,
    options: TensorOptions,
) -> MomentTensors:
    """Of displacement that is filtered and rotated; `setup` is the table of its windows."""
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
    tensor = from_displacement(origin, seismograms, options.band, functions, options)
    emulated = any(record.emulated for record in records)
    notes = [*table.notes, *options.unmatched(table.labels("station").values)]
    tensor = replace(tensor, rejected=tuple(rejected), emulated=emulated)
    return MomentTensors((tensor,), warnings=tuple(notes))


def _wanted(network: Network, origins: Sequence[Origin], options: TensorOptions) -> Wanted:
    before, after = reach_of(origins, options)
    patterns = options.channels
    return Wanted(
        network=network,
        before=before,
        after=after,
        takes=lambda recorder: is_wanted(recorder, patterns),
    )
