"""Summaries of fits without their traces, in plain values that a journal or an archive can hold."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.batch.serialization import as_plain
from calibration.fitting.result import Exclusion, FitResult, Step
from calibration.sensor.fit.run_fits import FitJob, RunFit, RunsResult, strongest_run
from calibration.sensor.verdict.metadata_check import compare_with_stated
from calibration.sensor.verdict.response_ratio import worst_of
from calibration.sensor.verdict.stored_verdict import Verdict, joint_verdict
from calibration.statistics.estimate import Estimate
from instrument_sim import model_file
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from instrument_sim.stages.pass_band_gain import with_generator_kept
from stepdata.archive import StoredFit
from stepdata.input_descriptions import ReadAs
from stepdata.record import Announcement

#: The keywords `tolerance` and `curve_tolerance` of `check_metadata`. None asks for no verdict.
Tolerances = Mapping[str, Any] | None
_NOT_IN_JSON = ("fitted", "judged", "error", "error_options", "read_as")


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    """The values of one record's fit, named as in the JSON. The defaults stand for no fit.

    `fitted` is the document of the fitted model's file. `judged` is there if the model came from
    metadata, and `runs` if the record holds several calibrations. A task of a batch also
    reports how it read its inputs, or the `error` that refused it and the options that this names.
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
    hum: tuple[dict[str, float], ...] = ()
    id: str = ""
    time: str | None = None
    emulated: bool = False
    fitted: Any = None
    judged: Verdict | None = None
    announced: tuple[Announcement, ...] = ()
    runs: tuple["RunSummary", ...] = ()
    error: str = ""
    error_options: tuple[Any, ...] = ()
    read_as: ReadAs = field(default_factory=dict)

    @property
    def state(self) -> str:
        """The verdict on the metadata, or else "fitted" or "failed"."""
        if self.judged is None:
            return "fitted" if self.converged else "failed"
        return self.judged.verdict if self.converged else worst_of(self.judged.verdict, "undecided")

    @property
    def remarks(self) -> list[str]:
        """The warnings, preceded by the verdict's hints and, unless it is a pass, its reason."""
        if self.error:
            return [self.error]
        if not (judged := self.judged):
            return list(self.warnings)
        reason = [] if judged.verdict == "pass" else [f"{judged.reason}."]
        return [*reason, *judged.hints, *self.warnings]

    def as_json(self) -> dict[str, Any]:
        """Return the fit and its verdict as one flat dict, without keys that do not apply."""
        if self.error:
            return {"converged": False, "error": self.error}
        data = {key: value for key, value in vars(self).items() if key not in _NOT_IN_JSON}
        data = as_plain(data | {"runs": [run.as_json() for run in self.runs]})
        data = {k: value for k, value in data.items() if value or k not in ("announced", "runs")}
        return data | (self.judged.as_json() if self.judged else {})

    def stored(self, job: FitJob) -> StoredFit:
        """Return the fit as an archive entry. Without a fit, the model stands for its result."""
        document = self.fitted or model_file.document_of(job.model)
        excluded = {"exclude_runs": job.exclude_runs} if job.exclude_runs else {}
        return StoredFit(
            record=job.record,
            input=job.input,
            model=job.model,
            fitted=with_generator_kept(job.model, model_file.chain_from(document, job.model.name)),
            options=as_plain(job.options | excluded),
            result={key: value for key, value in self.as_json().items() if key != "covariance"},
            covariance=np.array(self.covariance, dtype=float),
        )


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """The summary of run number `run`, from `begin` to `end` seconds after the first sample."""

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


def values_of(result: FitResult) -> FitSummary:
    """Summarise a fit without the facts of its record and without a verdict."""
    fitted = None
    with suppress(InputError):  # No file holds a custom stage, which only an archive needs to know.
        fitted = model_file.document_of(result.chain)
    return FitSummary(
        parameters=result.parameters,
        relative_rms=result.relative_rms,
        converged=result.converged,
        warnings=result.warnings,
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
        hum=tuple({"frequency_hz": f, "amplitude": size} for f, size in result.hum.items()),
        emulated=result._subject.emulated,
        fitted=fitted,
    )


def summary_of(job: FitJob, result: FitResult | None, tolerances: Tolerances = None) -> FitSummary:
    """Summarise a fit with the facts of its record, and its verdict on any stated metadata."""
    judged = None
    if result and job.epoch and tolerances:
        judged = Verdict.of(compare_with_stated(result, job.model, **tolerances))
    return replace(
        values_of(result) if result else FitSummary(),
        warnings=job.warnings_on(result, result.warnings if result else ()),
        id=job.record.id,
        time=iso_time(job.record.time or math.nan) or None,
        emulated=job.record.emulated,
        judged=judged,
    )


def file_summary(found: RunsResult, tolerances: Tolerances = None) -> FitSummary:
    """Summarise a record's fit; one of several runs also gets `runs` and their joint verdict."""
    job = found._job
    summary = replace(
        summary_of(job, found.result, None if found.several else tolerances),
        warnings=found.warnings,
        announced=job.record.announced or (job.input.announced if job.input else ()),
    )
    if not found.several:
        return summary
    runs = tuple(_run_summary(job, n, each, tolerances) for n, each in enumerate(found.runs, 1))
    spans = [run.fit.fitted_span for run in runs if run.combined and run.fit.fitted_span]
    # A fit that failed can still refute the metadata, but only if no run has converged.
    verdicts = {r.run: r.fit.judged for r in runs if r.fit.judged and (r.combined or not spans)}
    return replace(
        summary,
        fitted_span=[spans[0][0], spans[-1][1]] if spans else summary.fitted_span,
        judged=joint_verdict(verdicts, strongest_run(found)) if job.epoch and tolerances else None,
        runs=runs,
    )


def _run_summary(job: FitJob, number: int, each: RunFit, tolerances: Tolerances) -> RunSummary:
    run, start = each.run, job.record.time
    fit = summary_of(job, each.result, tolerances)
    if each.result is None:
        fit = replace(fit, warnings=(each.reason,))
    elif each.reason and each.result.converged:
        fit = replace(fit, warnings=(f"{each.reason}, so it is left out.", *fit.warnings))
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
