"""The components of one sensor among the records of a command, each with its input and model."""

from collections.abc import Sequence
from dataclasses import dataclass

from calibration.jobs.fits import FitJob
from calibration.jobs.summaries import FitSummary, file_summary
from calibration.station.runs.fits import RunsResult
from instrument_sim.errors import InputError
from stepdata.archive import is_archive
from stepdata.files import is_file, split_address
from stepdata.formats.waveforms.traces import waveform_format
from stepdata.intake import intake
from stepdata.models import find_epoch
from stepdata.record import Record
from stepdata.recordfile import read_records

_MOST_COMPONENTS = 3
#: Seconds. Components are often calibrated in turn, for hours each; records further apart than
#: this are a history.
_ONE_VISIT = 7 * 86400.0


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A job with what it found. `step` is the height of a voltage step, if that drove it."""

    job: FitJob
    found: RunsResult
    summary: FitSummary
    step: float | None = None

    @classmethod
    def of(cls, job: FitJob) -> "Calibrated":
        found = job.run()
        stepped = job.options.get("drive") == "voltage" and job.input is None
        step = job.options.get("step") if stepped else None
        return cls(job, found, file_summary(job, found), step)

    @classmethod
    def each(cls, jobs: Sequence[FitJob]) -> list["Calibrated"]:
        """A record that the fit refuses, as of a dead component, does not stop the others."""
        fits, refusals = [], []
        for job in jobs:
            try:
                fits.append(cls.of(job))
            except InputError as error:
                refusals.append(error)
                found = RunsResult(
                    (), (), None, (*job.model.notes, error.message), _record=job.record
                )
                fits.append(cls(job, found, file_summary(job, found)))
        if len(refusals) == len(jobs):
            raise refusals[0]
        return fits


def _channels(name: str) -> dict[str, Record]:
    """By address; none unless it is a readable waveform file. The fit says what is wrong."""
    file = split_address(name)[0]
    try:
        if not is_file(file) or is_archive(file) or not waveform_format(file):
            return {}
        with intake():  # the fit reads them again, and says how
            records = read_records(name)
    except InputError:
        return {}
    return {name: records[0]} if len(records) == 1 else {f"{file}:{r.id}": r for r in records}


def _are_components(records: Sequence[Record]) -> bool:
    ids, starts = {record.id for record in records}, [record.start for record in records]
    return (
        1 < len(records) == len(ids) <= _MOST_COMPONENTS
        and len({code[:-1] for code in ids}) == 1
        and max(starts) - min(starts) <= _ONE_VISIT
    )


def components_of(names: Sequence[str], inputs: Sequence[str]) -> dict[str, Record]:
    """By address, if the records are two or three components of one sensor; else empty.

    A channel of a single file that is named as an input is no component.
    """
    if len(names) > _MOST_COMPONENTS:
        return {}
    found = [_channels(name) for name in names]
    if len(names) > 1 and any(len(each) != 1 for each in found):
        return {}
    channels = {address: record for each in found for address, record in each.items()}
    if len(names) == 1 and len(channels) > 1:
        drives = {record.id for name in inputs for record in _channels(name).values()}
        channels = {address: r for address, r in channels.items() if r.id not in drives}
    return channels if _are_components(list(channels.values())) else {}


def inputs_for(components: dict[str, Record], inputs: Sequence[str], named: int) -> list[str]:
    """One for all, or one each: in order for `named` records, else by the code's last letter."""
    if len(inputs) in (0, named) and named > 1:
        return list(inputs)
    channels = {address: r for name in inputs for address, r in _channels(name).items()}
    if len(inputs) <= 1 and len(channels) <= 1:
        return list(inputs)
    letters = {address: record.id[-1:] for address, record in channels.items()}
    wanted = {address: record.id[-1:] for address, record in components.items()}
    return _paired("--input", wanted, letters)


def models_for(components: dict[str, Record], models: Sequence[str], named: int) -> list[str]:
    """One for all, or one each: in order for `named` records, else by the channel's code."""
    if len(models) in (0, 1, named):
        return list(models)
    record = next(iter(components.values()))
    with intake():
        codes = {m: find_epoch(m, time=record.time).recorder.rpartition(".")[2] for m in models}
    wanted = {address: each.id.rpartition(".")[2] for address, each in components.items()}
    return _paired("--model", wanted, codes)


def _paired(option: str, wanted: dict[str, str], offered: dict[str, str]) -> list[str]:
    paired = []
    for address, key in wanted.items():
        matches = [name for name, own in offered.items() if own == key]
        if len(matches) != 1:
            raise InputError(
                f"{address}: the channel codes do not show which {option} is its own. Name each "
                f"record as FILE:CHANNEL, and give one {option} for each, in the same order."
            )
        paired += matches
    return paired
