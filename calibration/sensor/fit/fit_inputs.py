"""Read what a fit needs: a record and a model, a CALEX job, or a fit stored in an archive."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from calibration.argument_coercion import window_in
from calibration.batch.file_stamps import absolute_address, stamps
from calibration.sensor.fit.run_fits import FitJob
from calibration.sensor.verdict.metadata_files import metadata_format
from instrument_sim.argument_checks import is_a, wrong_argument
from instrument_sim.chain import as_chain
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch, Network
from stepdata.archive import Archive, is_archive
from stepdata.dates import as_time
from stepdata.files import split_address
from stepdata.formats.waveforms.calex_parameter_file import read_calex
from stepdata.input_descriptions import ReadAs, record_read_as
from stepdata.model_loading import find_epoch, load_model
from stepdata.record import Announcement, NoSuchClock, Record
from stepdata.record_files import as_record, read_record


@dataclass
class FitTask:
    """A request for a fit, whose record, model and input are objects or names of unread files.

    `options` are the other keywords of `fit`. `stamps` tell a journal when a file has changed.
    """

    record: Any
    model: Any
    input: Any
    options: dict[str, Any]
    column: str | None
    rate: float | None
    time_column: str | None
    time: Any
    stamps: Sequence[Sequence[int]] = ()

    def __post_init__(self) -> None:
        self.record, self.model, self.input = map(as_name, (self.record, self.model, self.input))
        self.time = None if self.time is None else as_time(self.time)

    @property
    def files(self) -> list[str]:
        return [name for name in (self.record, self.input, self.model) if isinstance(name, str)]

    @property
    def name(self) -> str:
        return self.record if isinstance(self.record, str) else self.record.source

    def read(self) -> FitJob:
        """Read the inputs. The task's options override those of a CALEX job or a stored fit."""
        job = _stored_job(self.record) if self.model is None else _new_job(self)
        options = job.options | self.options
        if "window" in self.options:
            options["window"] = window_in(job.record, options["window"])
        exclude_runs = options.pop("exclude_runs", ())
        return replace(job, options=options, exclude_runs=exclude_runs)

    def read_again(self) -> FitJob:
        if stamps(self.files) != self.stamps:
            raise InputError(f"{', '.join(self.files)}: changed since the fit. Fit again.")
        return self.read()

    def portable(self) -> "FitTask":
        """Return a copy with absolute paths and file stamps, for a worker or a journal."""
        record, input, model = (
            absolute_address(each) if isinstance(each, str) else each
            for each in (self.record, self.input, self.model)
        )
        return replace(self, record=record, input=input, model=model, stamps=stamps(self.files))

    def report_read_as(self, read_as: ReadAs) -> None:
        """Report how a worker read the inputs, under the file names that the user gave."""
        given = {absolute_address(name): name for name in self.files}
        for name, facts in read_as.items():
            record_read_as(given.get(name, name.removeprefix(os.getcwd() + os.sep)), **facts)


def as_name(given: Any) -> Any:
    """Return a path as a string, and anything else unchanged."""
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _stored_job(name: Any) -> FitJob:
    if not isinstance(name, str):
        raise wrong_argument("model", None, 'a model, such as "sensor"')
    file, item = split_address(name)
    if file.lower().endswith(".par"):
        calex = read_calex(file)
        return FitJob(calex.record, calex.input, calex.model, calex.options)
    if not is_archive(file):
        raise InputError(
            f"{name}: no model is named. Give --model, such as --model sensor.",
            Option("model", "sensor"),
            "model",
        )
    stored = Archive(file).fit(item)
    announced = tuple(Announcement(**each) for each in stored.result.get("announced", ()))
    record = replace(stored.record, announced=announced)
    return FitJob(record, stored.input, stored.model, dict(stored.options))


def _new_job(task: FitTask) -> FitJob:
    record, input = _read_records(task)
    model = task.model
    if isinstance(model, str | Network | Epoch) or is_a(model, "obspy", "Inventory"):
        epoch = find_epoch(model, time=task.time, record=record)
        is_stated = bool(metadata_format(model) if isinstance(model, str) else epoch.origin)
        source = split_address(model)[0] if isinstance(model, str) else model
    else:
        chain = load_model(model)
        epoch = Epoch(station="", recorder="", build=lambda: chain)
        is_stated, source = is_a(model, "obspy", "Response", "Channel", "Trace", "Stream"), None
    job = FitJob(record, input, epoch.chain, {})
    if not is_stated:
        return job
    epoch = replace(epoch, build=partial(as_chain, job.model))  # so that results can be pickled
    return replace(job, epoch=epoch, metadata=None if isinstance(source, Epoch) else source)


def _read_records(task: FitTask) -> tuple[Record, Record | None]:
    """Read the record and its input. The named time column need be in only one of them."""
    sources = {"record": (task.record, task.column)}
    if task.input is not None:
        sources["input"] = task.input, None
    records, lacking = [], []
    for name, (given, column) in sources.items():
        source = given if isinstance(given, str) else as_record(given, name)
        read = partial(read_record, source, column=column, rate=task.rate)
        try:
            records.append(read(time_column=task.time_column))
        except NoSuchClock as error:
            lacking.append(error)
            if len(lacking) == len(sources):
                raise lacking[0] from None
            records.append(read())
    if lacking and not all("clock" in record.read_as for record in records):
        raise lacking[0]
    return records[0], None if task.input is None else records[1]
