"""Measure the records of many events as a batch, on any executor."""

import hashlib
import json
import os
import pickle
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

import pandas as pd

from calibration.batch import event_records
from calibration.batch.event_records import READING, Meter, Share, Waveforms, records_of, sources_of
from calibration.batch.executor import ExecutorLike, as_workers, batch_results
from calibration.batch.file_stamps import absolute_address
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch, Network
from stepdata.formats.bulletins.origin import Origin
from stepdata.formats.bulletins.picks import Picks
from stepdata.input_descriptions import intake, record_read_as
from stepdata.model_loading import as_network
from stepdata.overwrite_guard import track_reads
from stepdata.readings import as_origins, read_origins

T = TypeVar("T")

_EVENTS_PER_TASK = 20
#: A note on a response: its file, its channel, and what is said of a stage.
_NOTE = re.compile(r"(.*:)([\w-]*\.[\w-]+\.[\w-]*\.\w+)(, stage .*)")


class Inputs:
    """The waveforms, the network and the origins of a batch, each from files or from objects.

    If the network is in files, `inventories` are names by which any process can load it, and
    `state` is their checksum. `source` names the origins' file, if they have one.
    """

    def __init__(self, records: Any, network: Any, origins: Any, date_order: str | None) -> None:
        sources = sources_of(records)
        parts = network if isinstance(network, list | tuple) else [network]
        given = {}
        if all(isinstance(part, str | os.PathLike) for part in parts):
            given = {absolute_address(os.fspath(part)): part for part in parts}
        self.inventories = tuple(given)
        with intake() as read_as, track_reads() as reads:
            self.network = as_network(self.inventories or network)
        self.state = hashlib.sha256(json.dumps(reads).encode()).hexdigest()
        self.origins = origins_of(origins, date_order)
        self.source = os.fspath(origins) if isinstance(origins, str | os.PathLike) else ""
        for name, facts in read_as.items():  # restated under the names that the user gave
            record_read_as(given.get(name, name), **facts)
        self.waveforms = Waveforms(sources, self.network)
        self.in_files = bool(given) and all(isinstance(source, str) for source in sources)


def origins_of(given: Any, date_order: str | None) -> list[Origin]:
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        return read_origins(given, date_order=date_order)
    return as_origins(given)


@dataclass(eq=False)
class Setup:
    """Gives each thread its own meter, and keeps that for the thread's further tasks.

    The fields are what a journal compares. Another process loads the `inventories` once, or
    without those is sent the network.
    """

    build: InitVar[Callable[..., Meter]]
    network: InitVar[Network | None]
    arguments: Sequence[Any]
    inventories: tuple[str, ...]
    state: str

    def __post_init__(self, build: Callable[..., Meter], network: Network | None) -> None:
        self._build, self._network, self._thread = build, network, threading.local()
        self._token = uuid.uuid4().hex
        _SETUPS[self._token] = self

    def meter(self) -> Meter:
        if not hasattr(self._thread, "meter"):
            with READING:
                self._network = self._network or as_network(self.inventories)
            self._thread.meter = self._build(self._network, *self.arguments)
        meter: Meter = self._thread.meter
        return meter

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_setup, (self._token, self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        network = None
        if self._network and not self.inventories:
            epochs = tuple(map(_picklable_epoch, self._network.epochs))
            network = replace(self._network, epochs=epochs)
        return pickle.dumps((self._build, network, self.arguments, self.inventories, self.state))


#: The setups in use. A forked worker finds its parent's here, with the network already loaded.
_SETUPS: WeakValueDictionary[str, Setup] = WeakValueDictionary()


@lru_cache(maxsize=1)
def _unpickle_setup(token: str, pickled: bytes) -> Setup:
    return _SETUPS.get(token) or Setup(*pickle.loads(pickled))


def _picklable_epoch(epoch: Epoch) -> Epoch:
    """Return the epoch with its chain built, since the function that builds it seldom pickles."""
    built: Chain | InputError
    try:
        built = epoch.chain
    except InputError as error:
        built = error
    return replace(epoch, build=partial(_chain_or_raise, built), origin=None)


def _chain_or_raise(built: Chain | InputError) -> Chain:
    if isinstance(built, InputError):
        raise InputError(built.message, *built.options)
    return built


@dataclass(frozen=True)
class Task:
    """One unit of work: some events at some stations. `first` is the first event's number."""

    setup: Setup
    first: int
    events: list[Origin]
    shares: list[Share]
    picks: Picks


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A task's measurements, `found` for each event; or its `error` and the `options` at fault."""

    found: list[list[T]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    options: list[Any] = field(default_factory=list)


@dataclass
class Measured(Generic[T]):
    """A batch's measurements, `found` with the number of each one's event, and its `warnings`.

    `unread` has the error of each unreadable file, and `failed` that of each task that was
    refused, with the number of its first event.
    """

    found: list[tuple[int, T]]
    warnings: list[str]
    unread: list[InputError]
    failed: list[tuple[int, InputError]]

    @property
    def problems(self) -> list[InputError]:
        errors = [*self.unread, *(error for _, error in self.failed)]
        return list({error.message: error for error in errors}.values())

    @property
    def remarks(self) -> list[str]:
        """Return the messages of all errors, followed by the warnings."""
        return [*(error.message for error in self.problems), *self.warnings]

    def raise_cause(self) -> None:
        """Raise the first error or warning, if there is one, to say why nothing was measured."""
        if causes := [*self.problems, *map(InputError, self.warnings)]:
            raise causes[0]


@contextmanager
def measure_in_batch(
    inputs: Inputs,
    meter: Callable[..., Meter],
    arguments: Sequence[Any],
    kind: type[T],
    executor: ExecutorLike,
    *,
    picks: Picks | None = None,
    by_event: bool = False,
    useful: Callable[[T], object] = bool,
) -> Iterator[Measured[T]]:
    """Give the block the values of type `kind` that `meter(network, *arguments)` measures.

    A task is one station and some events, or with `by_event` one event at all stations. If the
    block refuses and nothing found is `useful`, the journal beside a command's output is removed.
    """
    if as_workers(executor).journal and not inputs.in_files:
        raise InputError(
            "a journal cannot tell whether objects in memory have changed. Give the records and "
            "the network as files, or leave out the journal."
        )
    setup = Setup(meter, inputs.network, arguments, inputs.inventories, inputs.state)
    tasks = list(_tasks(inputs, setup, picks or {}, by_event=by_event))

    def is_empty(outcome: Outcome[T]) -> bool:
        return not any(useful(value) for values in outcome.found for value in values)

    outcome_type = Outcome[kind]  # type: ignore[valid-type]
    with batch_results(_measure_events, tasks, outcome_type, executor, is_empty) as outcomes:
        event_records.forget_files()
        warnings = _merge_repeats(text for outcome in outcomes for text in outcome.warnings)
        measured = Measured[T]([], warnings, inputs.waveforms.problems, [])
        for task, outcome in zip(tasks, outcomes, strict=True):
            for number, values in enumerate(outcome.found, task.first):
                measured.found += [(number, each) for each in values]
            if outcome.error:
                options = (Option(*each) for each in outcome.options)
                measured.failed.append((task.first, InputError(outcome.error, *options)))
        yield measured


def _tasks(inputs: Inputs, setup: Setup, picks: Picks, *, by_event: bool) -> Iterator[Task]:
    size = 1 if by_event else _EVENTS_PER_TASK
    for first in range(0, len(inputs.origins), size):
        events = [replace(each, amplitudes=[]) for each in inputs.origins[first : first + size]]
        shares = list(inputs.waveforms.shares(events, setup.meter()))
        for group in [shares] if by_event else ([share] for share in shares):
            yield Task(setup, first, events, group, _picks_at(group, events, picks))


def _picks_at(shares: Sequence[Share], events: Sequence[Origin], picks: Picks) -> Picks:
    codes = {share.station.upper().rpartition(".")[2] for share in shares}
    selected = {}
    for origin in events:
        picked = picks.get(origin.event, {})
        selected[origin.event] = {s: picked[s] for s in picked if s.rpartition(".")[2] in codes}
    return selected


def _measure_events(task: Task) -> Outcome[Any]:
    try:
        meter = task.setup.meter()
        meter.warnings.clear()
        found = [
            list(meter.measure(records, origin, task.picks[origin.event]))
            for origin, records in records_of(task.shares, task.events, meter)
        ]
    except InputError as error:
        return Outcome(error=error.message, options=list(error.options))
    return Outcome(found, list(meter.warnings))


def _merge_repeats(warnings: Iterable[str]) -> list[str]:
    """Merge a warning that repeats for several channels of a file into one, with their number.

    >>> _merge_repeats(f"n.xml:GR.BFO..HH{c}, stage 2: is odd." for c in "ZNEZ")
    ['n.xml:GR.BFO..HHZ, stage 2: is odd. This applies to 3 channels in all.']
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    for text in dict.fromkeys(warnings):
        match = _NOTE.fullmatch(text)
        groups.setdefault(match.group(1, 3) if match else (text,), []).append(text)
    return [
        f"{texts[0]} This applies to {len(texts)} channels in all." if len(texts) > 1 else texts[0]
        for texts in groups.values()
    ]
