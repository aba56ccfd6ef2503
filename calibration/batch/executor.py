"""Run many tasks here, on several processes or on a Dask cluster, and resume after a break."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from calibration.batch.journal import Journal, journal_beside
from calibration.batch.serialization import as_typed, digest_of
from calibration.progress import report_progress
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.overwrite_guard import Reads, check_outputs, note_read, once_written, track_reads

T = TypeVar("T")
#: An executor, and a check that raises if waiting for it has become pointless.
_Pool: TypeAlias = tuple[Executor, Callable[[], None]]

_MOST_JOBS, _POOL_RESTARTS = 1024, 3
#: How long a cluster that has lost all its workers may take to bring one back.
_DESERTED_S = 300.0
#: Just under the largest block from which glibc learns how much freed memory to keep.
_KEPT_BYTES = 30 * 2**20


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Says where the tasks of a batch run, and where finished results are kept.

    Give one of three: `jobs`, a number of processes on this machine; `scheduler`, the address of a
    Dask cluster; or `executor`, any `concurrent.futures.Executor`. With a `journal` file, a batch
    that was interrupted resumes where it stopped.
    """

    jobs: int = 1
    scheduler: str | None = None
    executor: Executor | None = None
    journal: PathLike | None = None
    #: Without a journal, a command keeps one beside this output until that is written.
    _output: Path | None = None

    def __post_init__(self) -> None:
        chosen = (self.jobs > 1) + bool(self.scheduler) + bool(self.executor)
        if not 1 <= self.jobs <= _MOST_JOBS or chosen > 1:
            message = f"give --jobs from 1 to {_MOST_JOBS}, or a scheduler, but not both."
            raise InputError(message, "jobs")


#: What the keyword `executor` of a public function takes. None means this process.
ExecutorLike: TypeAlias = Workers | Executor | None


def as_workers(executor: ExecutorLike) -> Workers:
    return executor if isinstance(executor, Workers) else Workers(executor=executor)


@contextmanager
def batch_results(
    function: Callable[[Any], T],
    tasks: Sequence[Any],
    kind: type[T],
    executor: ExecutorLike,
    empty: Callable[[T], bool] = lambda result: False,
) -> Iterator[list[T]]:
    """Run the tasks, and give their results to the block. `kind` has a field `error` for a refusal.

    The journal beside a command's output is removed once that is written. It is also removed if
    the block refuses results that are all errors or `empty`, since nothing is worth resuming.
    """
    check_outputs()
    workers = as_workers(executor)
    beside = None if workers.journal else workers._output
    with journal_beside(beside, tasks) if beside else closing(Journal(workers.journal)) as journal:
        results = _run_batch(function, tasks, kind, workers, journal)
        try:
            yield results
        except InputError:
            if beside and all(getattr(each, "error", "") or empty(each) for each in results):
                journal.discard()
            raise
    if beside:
        # Queued once more, so that it also follows the outputs that are written after the block.
        once_written(lambda: once_written(journal.discard))


def _run_batch(
    function: Callable[[Any], T],
    tasks: Sequence[Any],
    kind: type[T],
    workers: Workers,
    journal: Journal,
) -> list[T]:
    """Return each task's result, in order. Bad input gives a result with only its `error`.

    Results go into the `journal` as they arrive. Those already there are not computed again,
    unless a file that they read has changed.
    """
    name = function.__name__
    keys = [digest_of([name, task]) if journal.path else str(n) for n, task in enumerate(tasks)]
    results: dict[str, T] = {}

    def accept(key: str, result: T | str, reads: Reads) -> None:
        results[key] = as_typed(kind, {"error": result}) if isinstance(result, str) else result
        for file in reads:
            note_read(file)
        check_outputs()

    for key in keys:
        if entry := journal.recall(key, kind):
            accept(key, *entry)
    for _ in range(_POOL_RESTARTS):
        waiting = {key: task for key, task in zip(keys, tasks, strict=True) if key not in results}
        try:
            with _open_executor(workers, len(waiting)) as pool:
                for key, result, reads in _results_as_completed(pool, function, waiting):
                    accept(key, result, reads)
                    journal.keep(key, results[key], reads)
                    report_progress(f"{len(results)} of {len(tasks)} tasks are done")
            return [results[key] for key in keys]
        except BrokenExecutor:
            continue  # a worker was killed; a new pool takes over what is left
    raise InputError(
        "worker processes keep dying, perhaps for lack of memory. Run again with fewer jobs; "
        "finished work is kept."
    )


class _InProcessExecutor(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def _results_as_completed(
    pool: _Pool, function: Callable[[Any], Any], tasks: dict[str, Any]
) -> Iterator[tuple[str, Any, Reads]]:
    executor, check_alive = pool
    finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def next_result() -> Any:
        while True:
            try:
                return finished.get(timeout=1).result()
            except Empty:
                check_alive()

    running = 0
    for key, task in tasks.items():
        executor.submit(_run_task, function, key, task).add_done_callback(finished.put)
        running += 1
        while not finished.empty() or running > 1000:
            running -= 1
            yield next_result()
    for _ in range(running):
        yield next_result()


@cache
def _thread_limiter() -> Any:
    """Return the means to hold BLAS to one thread: more would sum in a machine's own order."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc reuses smaller ones instead of mapping new ones.

    Workers would otherwise spend a fifth of their time in page faults.
    """
    bytes(_KEPT_BYTES)


def _run_task(function: Callable[[Any], Any], key: str, task: Any) -> tuple[str, Any, Reads]:
    """Return the key, the task's result or else the message of its refusal, and what it read."""
    _keep_freed_memory()
    with track_reads() as reads, _thread_limiter().limit(limits=1):
        try:
            return key, function(task), reads
        except InputError as error:
            return key, error.message, reads


def _exit_with_parent() -> None:
    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _open_cluster(scheduler: str) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

        client = Client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install seiscal with the extra "cluster".', "scheduler"
        ) from None
    except (OSError, ValueError):
        raise InputError(
            f"{scheduler}: no Dask scheduler answers. Check the address, as in tcp://host:8786."
        ) from None
    last_seen: float | None = None  # a cluster may take any time to start its first worker

    def check_alive() -> None:
        nonlocal last_seen
        if client.status != "running":
            raise BrokenExecutor
        if client.nthreads():
            last_seen = time.monotonic()
        elif last_seen and time.monotonic() - last_seen > _DESERTED_S:
            raise InputError(
                f"{scheduler}: has lost all its workers. Start some and run again; finished work "
                "is kept."
            )

    try:
        with client:
            check_alive()
            yield client.get_executor(pure=False), check_alive
    except (KilledWorker, CancelledError, CommClosedError) as error:
        raise BrokenExecutor from error


@contextmanager
def _open_executor(workers: Workers, tasks: int) -> Iterator[_Pool]:
    if workers.executor:
        # Threads share the limit, so a task that ends must not lift it for the others.
        with _thread_limiter().limit(limits=1):
            yield workers.executor, lambda: None
    elif workers.scheduler and tasks:
        with _open_cluster(workers.scheduler) as pool_and_check:
            yield pool_and_check
    elif (jobs := min(workers.jobs, tasks)) > 1:
        # Forking saves each worker the imports, but is safe only while there is one thread.
        forkable = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if forkable else "spawn")
        pool = ProcessPoolExecutor(jobs, context, initializer=_exit_with_parent)
        try:
            yield pool, lambda: None
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield _InProcessExecutor(), lambda: None
