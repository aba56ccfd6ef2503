"""One fit from files: a record and a model, a CALEX job, or a fit stored in an archive."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from calibration.jobs.metadatafiles import metadata_format
from calibration.jobs.stamps import absolute, stamps
from calibration.station.runs.fits import RunsResult, fit_runs
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch
from stepdata.archive import Archive, is_archive
from stepdata.files import split_address
from stepdata.formats.waveforms.calex import read_calex
from stepdata.intake import ReadAs, taken
from stepdata.models import find_epoch
from stepdata.record import Announcement, NoSuchClock, Record
from stepdata.recordfile import read_record


@dataclass(frozen=True, eq=False)
class FitJob:
    """`metadata` is the response file and epoch that the model came from, if it came from one."""

    record: Record
    input: Record | None
    model: Chain
    options: dict[str, Any]
    metadata: tuple[str, Epoch] | None
    tolerance: float
    curve_tolerance: float | None

    def run(self) -> RunsResult:
        return fit_runs(self.record, self.model, input=self.input, **self.options)


@dataclass(frozen=True, kw_only=True)
class FitTask:
    """A fit by the names of its files. `options` are the keywords of `fit` that were given.

    `stamps` tell a journal when a file has changed.
    """

    record: str
    input: str | None
    model: str | None
    options: dict[str, Any]
    tolerance: float
    curve_tolerance: float | None = None
    column: str | None = None
    rate: float | None = None
    time_column: str | None = None
    time: float | None = None
    stamps: Sequence[Sequence[int]] = ()

    @property
    def files(self) -> list[str]:
        return [name for name in (self.record, self.input, self.model) if name]

    def portable(self) -> "FitTask":
        """For a worker that runs in another folder, and for a journal."""
        return replace(
            self,
            record=absolute(self.record),
            input=self.input and absolute(self.input),
            model=self.model and absolute(self.model),
            stamps=stamps(self.files),
        )

    def restate(self, read_as: ReadAs) -> None:
        """State here how a worker read the inputs, under the names that the user gave."""
        given = {absolute(name): name for name in self.files}
        for name, facts in read_as.items():
            taken(given.get(name, name.removeprefix(os.getcwd() + os.sep)), **facts)


def job_of(task: FitTask) -> FitJob:
    name, options = task.record, task.options
    file, item = split_address(name)
    limits = task.tolerance, task.curve_tolerance
    if task.model is None:
        if file.lower().endswith(".par"):
            calex = read_calex(file)
            return FitJob(
                calex.record, calex.input, calex.model, calex.options | options, None, *limits
            )
        if not is_archive(file):
            raise InputError(
                f"{name}: no model is named. Give --model, such as --model sensor.",
                Option("model", "sensor"),
                "model",
            )
        stored = Archive(file).fit(item)
        announced = tuple(Announcement(**each) for each in stored.result.get("announced", ()))
        record = replace(stored.record, announced=announced)
        return FitJob(
            record, stored.input, stored.model, {**stored.options, **options}, None, *limits
        )
    record, input = _records(task)
    epoch = find_epoch(task.model, time=task.time, record=record)
    metadata = (split_address(task.model)[0], epoch) if metadata_format(task.model) else None
    return FitJob(record, input, epoch.chain, options, metadata, *limits)


def _records(task: FitTask) -> tuple[Record, Record | None]:
    """The record and its input. The column named as the clock need be in only one of them."""
    files = [(task.record, task.column), *([(task.input, None)] if task.input else [])]
    records, lacking = [], []
    for name, column in files:
        read = partial(read_record, name, column=column, rate=task.rate)
        try:
            records.append(read(time_column=task.time_column))
        except NoSuchClock as error:
            lacking.append(error)
            if len(lacking) == len(files):
                raise lacking[0] from None
            records.append(read())
    if lacking and not all("clock" in record.read_as for record in records):
        raise lacking[0]
    return records[0], records[1] if task.input else None
