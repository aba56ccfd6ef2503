"""Write the results of fits as a model file or as corrected station metadata."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from calibration.fitting.result import FitResult
from calibration.sensor.fit.run_fits import FitJob, RunsResult
from calibration.sensor.verdict.measured_response import absolute_gain
from calibration.sensor.verdict.metadata_check import compare_with_stated
from calibration.sensor.verdict.metadata_files import is_inventory
from calibration.sensor.verdict.stored_verdict import Verdict, remaining_disagreement
from calibration.statistics.estimate import Z95
from instrument_sim.argument_checks import is_a
from instrument_sim.chain import Chain, Covariance, as_chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network, iso_time
from instrument_sim.stages.pass_band_gain import with_generator_kept
from stepdata.formats.responses.channel_comments import write_commented
from stepdata.formats.responses.inventory_reader import repair_inventory, response_format
from stepdata.formats.responses.nominal_response import is_other_channel
from stepdata.input_descriptions import intake
from stepdata.model_loading import as_network, write_model
from stepdata.record import Record


def counted_fits(found: RunsResult) -> list[FitResult]:
    """Return the fits of the runs that were combined, or the result itself if none was."""
    fits = [run.result for run in found.runs if run.combined and run.result]
    return fits or ([found.result] if found.result else [])


def chain_to_write(
    result: FitResult, stated: Chain, verdict: str | None
) -> tuple[Chain, list[str]]:
    """Return the chain that replaces `stated`, and a sentence on the values that stay as stated.

    This is the fitted chain, unless the `verdict` on the metadata is "pass". Then a parameter
    keeps its stated value if that lies within its 95 % interval.
    """
    if verdict != "pass":
        return result.chain, []
    values, kept = _values_to_write(result, stated)
    if not kept:
        return result.chain, []
    note = (
        "the metadata pass, so the stated value is kept where the fit differs from it by no more "
        f"than its 95 % uncertainty: {', '.join(kept)}."
    )
    changed = [name for name in values if name not in kept]
    written = result.chain.parameters | values  # with the values that the user fixed
    # A gain that was not measured stays as stated, even if the fit began from other metadata.
    gains = {f"{stage.name}.{stage.SCALE}" for stage in stated.stages}
    shape = {name: old for name, old in stated.parameters.items() if name not in gains}
    if not changed and all(written.get(name, old) == old for name, old in shape.items()):
        return stated, [note]
    try:
        chain = result.chain.with_parameters(values)
    except InputError:  # The linear estimate has left the range of a parameter.
        chain = None
    if chain is None or _fits_worse(result, chain, stated):
        return stated, [
            "the metadata pass, and all stated values are kept. The fit differs from the stated "
            f"{', '.join(kept)} by no more than its 95 % uncertainty, and changing only the other "
            "parameters would fit the record worse."
        ]
    if changed:
        note += f" With that, the best estimate is written for {', '.join(changed)}."
    return replace(chain, covariance=_covariance_to_write(result, changed)), [note]


def _values_to_write(result: FitResult, stated: Chain) -> tuple[dict[str, float], list[str]]:
    """Return a value for each fitted parameter of the chain, and the names that stay as stated.

    Correlated parameters make up for each other, so stated and fitted values cannot simply be
    mixed. The other parameters move to their least-squares estimate given those that are kept,
    which is the conditional mean of a normal distribution. One that thereby comes within its
    uncertainty of the stated value is kept too.
    """
    names, known = list(result.parameters), stated.parameters
    fitted = np.array([each.value for each in result.parameters.values()])
    std = np.array([each.std for each in result.parameters.values()])
    old = np.array([known.get(name, np.nan) for name in names])
    determined = np.isfinite(std) & (std > 0)
    correlation = np.nan_to_num(result.correlation, posinf=0, neginf=0)
    values, kept = fitted.copy(), np.zeros(len(names), dtype=bool)
    # The comparison is negated so that a parameter of unknown uncertainty is kept.
    while (close := np.isfinite(old) & ~kept & ~(np.abs(values - old) > Z95 * std)).any():
        kept |= close
        held = kept & determined
        # The copies of a repeated root make the matrix singular.
        inverse = np.linalg.pinv(correlation[np.ix_(held, held)], 1e-10, hermitian=True)
        pull = inverse @ ((old - fitted)[held] / std[held])
        for n in np.flatnonzero(determined):
            values[n] = fitted[n] + std[n] * (correlation[n, held] @ pull)
        values[kept] = old[kept]
    rows = {name: n for n, name in enumerate(names) if name in result.chain.parameters}
    to_write = {name: float(values[n]) for name, n in rows.items()}
    return to_write, [name for name, n in rows.items() if kept[n]]


def _fits_worse(result: FitResult, chain: Chain, stated: Chain) -> bool:
    """Check whether `chain` fits the measured response worse than `stated`, by weighted squares.

    Each may have its own delay and, unless the fit measured the gain, its own gain.
    """
    check = compare_with_stated(result, stated)
    curve = check.response[check.judged]
    frequencies, weights = curve.frequencies, 1 / curve.std

    def misfit(model: Chain) -> float:
        ratio = curve.ratio * stated.response(frequencies) / model.response(frequencies)
        residual = weights * np.log(ratio)
        nuisances = [1j * weights * frequencies]
        if not absolute_gain(result, stated):
            nuisances.append(weights + 0j)
        for column in nuisances:
            residual -= column * np.vdot(column, residual).real / np.vdot(column, column).real
        return float(np.linalg.norm(residual))

    return len(frequencies) > 0 and misfit(chain) > misfit(stated)


def _covariance_to_write(result: FitResult, changed: Sequence[str]) -> Covariance | None:
    """Return the covariance of the changed roots only, so that others keep their stated errors.

    A pair of roots moves if its period or its damping does, and its errors come from both. A
    measured gain remains, because the writers tell by the covariance that it was measured.
    """

    def root(name: str) -> str:
        return name.removesuffix("period").removesuffix("damping")

    if (covariance := result.chain.covariance) is None:
        return None
    wanted = {*map(root, changed), absolute_gain(result, result.chain)}
    rows = [n for n, name in enumerate(covariance.names) if root(name) in wanted]
    matrix = tuple(tuple(covariance.matrix[n][m] for m in rows) for n in rows)
    return Covariance(tuple(covariance.names[n] for n in rows), matrix) if rows else None


def calibration_comment(fits: Sequence[FitResult], record: Record | None) -> str:
    """Return the comment for a channel that these fits of the `record` correct."""
    emulated = record.emulated if record else fits[0]._subject.emulated
    source = "an emulated record" if emulated else "a record"
    if record is None:
        return f"Calibrated with seiscal from {source} whose date was not given."
    if record.time is None:
        return f"Calibrated with seiscal from {source} that has no date."
    # A long file may start on a day before the calibration.
    start = record.time + min(float(each.traces.times[0]) for each in fits)
    return f"Calibrated with seiscal from {source} of {iso_time(start)[:10]} (UTC)."


def is_nominal(metadata: Network, record: Record) -> bool:
    """Check whether the metadata are generic: one channel, with other codes than the record's."""
    channels = {(epoch.station, epoch.recorder) for epoch in metadata.epochs}
    return len(channels) == 1 and is_other_channel(metadata.epochs[0], record)


def _has_nominal_model(job: FitJob) -> bool:
    if job.epoch is None or job.metadata is None:
        return job.epoch is None or not job.epoch.origin or is_other_channel(job.epoch, job.record)
    with intake():  # The job has already said how the file was read.
        return is_nominal(as_network(job.metadata), job.record)


def _require_correctable(path: Path, jobs: Sequence[FitJob]) -> None:
    """Refuse components that share one channel's own metadata. They may share a nominal model."""
    epochs = [str(job.epoch) for job in jobs]
    for job, epoch in zip(jobs, epochs, strict=True):
        if epochs.count(epoch) > 1 and not _has_nominal_model(job):
            raise InputError(
                f"{path}: several fits start from {epoch}, which can hold only one. Give metadata "
                "that has each record's channel, or a nominal response that has none of them."
            )


def write_fitted(
    path: Path, fits: Sequence[RunsResult], verdicts: Sequence[Verdict | None]
) -> tuple[list[list[str]], list[str]]:
    """Write the fitted model or metadata, and return warnings for each fit and for the file."""
    _require_correctable(path, [found._job for found in fits])
    changes, remarks = [], []
    for found, judged in zip(fits, verdicts, strict=True):
        job, result = found._job, found.result
        if result is None or not result.converged:
            notes = [f"{path} does not correct this channel, because its fit failed."]
        else:
            chain, kept = chain_to_write(result, job.model, judged.verdict if judged else None)
            changes.append((job, chain, calibration_comment(counted_fits(found), job.record)))
            notes = [f"{path}: {note}" for note in kept]
            limit = judged.curve_tolerance if judged else None
            if remark := remaining_disagreement(counted_fits(found), chain, limit):
                notes.append(f"{path} {remark}")
        remarks.append(notes)
    if not changes:
        return [[] for _ in fits], [f"{path} is not written, because the fit failed."]
    if path.suffix.lower() == ".xml":
        return remarks, _write_stationxml(path, changes)
    job, chain, comment = changes[0]
    chain = with_generator_kept(job.model, chain)
    model = replace(job.epoch, build=lambda: chain) if job.epoch else chain
    return remarks, write_commented(path, partial(write_model, model=model), comment)


def _write_stationxml(path: Path, changes: Sequence[tuple[FitJob, Chain, str]]) -> list[str]:
    from stepdata.formats.responses.response_correction import Correction, write_all_corrected

    corrections = []
    with TemporaryDirectory() as scratch:
        for job, chain, comment in changes:
            epoch = job.epoch or Epoch(station="", recorder="", build=partial(as_chain, job.model))
            if _has_nominal_model(job):
                corrections.append(Correction(None, epoch, chain, comment, job.record))
            else:
                file = _inventory_file(job.metadata, Path(scratch))
                corrections.append(Correction(file, epoch, chain, comment))
        return write_all_corrected(path, corrections)


def _inventory_file(metadata: object, scratch: Path) -> str | None:
    """Return the inventory file to correct, or None. An Inventory is first saved in `scratch`."""
    if is_a(metadata, "obspy", "Inventory"):
        file = str(scratch / f"{id(metadata)}.xml")
        repair_inventory(metadata).write(file, format="STATIONXML")
        return file
    is_correctable = isinstance(metadata, str) and is_inventory(response_format(metadata))
    return str(metadata) if is_correctable else None
