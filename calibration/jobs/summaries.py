"""What is kept of a fit: all but its traces, in values that a journal or an archive can hold."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.fitting.result import Exclusion, FitResult, Step
from calibration.jobs.fits import FitJob, FitTask, job_of
from calibration.jobs.plain import as_plain
from calibration.jobs.verdicts import Verdict, joint_verdict
from calibration.station.metadata import check_metadata
from calibration.station.plausibility import input_doubts
from calibration.station.runs.fits import RunFit, RunsResult, strongest_run
from calibration.statistics.estimate import Estimate
from instrument_sim import modelfile
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from instrument_sim.stages.generator import with_generator_kept
from stepdata.archive import StoredFit
from stepdata.intake import ReadAs, intake
from stepdata.record import Announcement


@dataclass(frozen=True)
class Tone:
    """Hum that was removed; `amplitude` is in the record's unit."""

    frequency_hz: float
    amplitude: float


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    """The fields are the JSON keys; their defaults stand for a record with no fit.

    `fitted` is the document of the fitted model's file. `judged` is there if the model came from
    metadata, and `runs` if the record holds several calibrations.
    """

    parameters: dict[str, Estimate] = field(default_factory=dict)
    relative_rms: float | None = None
    converged: bool = False
    warnings: tuple[str, ...] = ()
    misfit: float | None = None
    correlation: list[list[float]] = field(default_factory=list)
    covariance: list[list[float]] = field(default_factory=list)
    poles: list[list[float]] = field(default_factory=list)
    zeros: list[list[float]] = field(default_factory=list)
    band: tuple[float, float] | None = None
    noise_std: dict[str, float] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    scatter: dict[str, float] = field(default_factory=dict)
    fitted_span: list[float] | None = None
    set_aside: tuple[Exclusion, ...] = ()
    hum: tuple[Tone, ...] = ()
    id: str = ""
    time: str | None = None
    emulated: bool = False
    fitted: Any = None
    judged: Verdict | None = None
    announced: tuple[Announcement, ...] = ()
    runs: tuple["RunSummary", ...] = ()

    def as_json(self) -> dict[str, Any]:
        """With the verdict's keys among its own, and without those that do not apply."""
        data: dict[str, Any] = as_plain(replace(self, fitted=None, runs=()))
        data["runs"] = [run.as_json() for run in self.runs]
        verdict = {k: value for k, value in (data.pop("judged") or {}).items() if value is not None}
        optional = ("fitted", "announced", "runs")
        return {k: value for k, value in data.items() if value or k not in optional} | verdict

    def stored(self, job: FitJob) -> StoredFit:
        """For an archive."""
        return StoredFit(
            record=job.record,
            input=job.input,
            model=job.model,
            fitted=with_generator_kept(
                job.model, modelfile.chain_from(self.fitted, job.model.name)
            ),
            options=job.options,
            result={key: value for key, value in self.as_json().items() if key != "covariance"},
            covariance=np.array(self.covariance, dtype=float),
        )


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """Run number `run` of a record, from `begin` to `end` seconds after its first sample."""

    run: int
    kind: str
    begin: float
    end: float
    found_by: str
    combined: bool
    frequency_hz: float | None
    fit: FitSummary

    def as_json(self) -> dict[str, Any]:
        head = {k: value for k, value in vars(self).items() if k != "fit" and value is not None}
        return head | self.fit.as_json()


@dataclass(frozen=True)
class FitOutcome:
    """Of one task of a batch: its `summary`, or the `error` that refused it."""

    summary: FitSummary | None = None
    error: str = ""
    read_as: ReadAs = field(default_factory=dict)


def run_fit_task(task: FitTask) -> FitOutcome:
    with intake() as read_as:
        try:
            job = job_of(task)
            return FitOutcome(file_summary(job, job.run()), read_as=read_as)
        except InputError as error:
            return FitOutcome(error=error.message, read_as=read_as)


def _doubts(job: FitJob, result: FitResult | None) -> list[str]:
    return input_doubts(job.record, job.input, result, job.options.get("coil_constant"))


def _unfitted(job: FitJob) -> FitSummary:
    return FitSummary(
        warnings=(*job.model.notes, *_doubts(job, None)),
        id=job.record.id,
        time=iso_time(job.record.time or math.nan) or None,
        emulated=job.record.emulated,
        fitted=modelfile.document_of(job.model),
    )


def summary_of(job: FitJob, result: FitResult) -> FitSummary:
    judged = None
    if job.metadata:
        check = check_metadata(
            result, job.model, tolerance=job.tolerance, curve_tolerance=job.curve_tolerance
        )
        judged = Verdict.of(check)
    return replace(
        _unfitted(job),
        parameters=result.parameters,
        relative_rms=result.relative_rms,
        converged=result.converged,
        warnings=(*job.model.notes, *result.warnings, *_doubts(job, result)),
        misfit=result.misfit,
        correlation=result.correlation.tolist(),
        covariance=result.covariance.tolist(),
        poles=[[pole.real, pole.imag] for pole in result.chain.poles.tolist()],
        zeros=[[zero.real, zero.imag] for zero in result.chain.zeros.tolist()],
        band=result.band,
        noise_std=result.noise_std,
        steps=result.steps,
        scatter=result.scatter,
        fitted_span=result.traces.times[[0, -1]].tolist(),
        set_aside=result.set_aside,
        hum=tuple(Tone(*each) for each in result.hum.items()),
        fitted=modelfile.document_of(result.chain),
        judged=judged,
    )


def file_summary(job: FitJob, found: RunsResult) -> FitSummary:
    """As `summary_of`; a file of several calibrations also has `runs`, and their joint verdict."""
    alone = replace(job, metadata=None) if found.several else job
    summary = summary_of(alone, found.result) if found.result else _unfitted(job)
    summary = replace(
        summary,
        warnings=found.warnings,
        announced=job.record.announced or (job.input.announced if job.input else ()),
    )
    if not found.several:
        return summary
    runs = tuple(_run_summary(job, number, each) for number, each in enumerate(found.runs, 1))
    spans = [run.fit.fitted_span for run in runs if run.combined and run.fit.fitted_span]

    def counts(run: RunSummary) -> bool:
        """A fit that failed can still refute the metadata, but only if no run is sound."""
        return run.combined or not spans

    verdicts = {run.run: run.fit.judged for run in runs if run.fit.judged and counts(run)}
    return replace(
        summary,
        fitted_span=[spans[0][0], spans[-1][1]] if spans else summary.fitted_span,
        judged=joint_verdict(verdicts, strongest_run(found)) if job.metadata else None,
        runs=runs,
    )


def _run_summary(job: FitJob, number: int, each: RunFit) -> RunSummary:
    run, start = each.run, job.record.time
    if each.result:
        fit = summary_of(job, each.result)
        if each.reason and each.result.converged:
            fit = replace(fit, warnings=(f"{each.reason}, so it is left out.", *fit.warnings))
    else:
        fit = replace(_unfitted(job), warnings=(each.reason,))
    return RunSummary(
        run=number,
        kind="tap" if run.kind == "step" and job.options.get("drive") == "tap" else run.kind,
        begin=run.begin,
        end=run.end,
        found_by=run.found_by,
        combined=each.combined,
        frequency_hz=run.frequency if run.kind == "sine" else None,
        fit=replace(fit, time=None if start is None else iso_time(start + run.begin), fitted=None),
    )
