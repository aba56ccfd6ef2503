"""The fit on 2000 emulated textbook calibrations, and on other kernels of the linear algebra."""

import os
import platform
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from unittest import mock

import numpy as np

from benchmarks.measure import Outcome
from benchmarks.textbook import KINDS, Calibration, calibration
from calibration import fit
from instrument_sim import InputError

#: An answer has changed if a value moves by more than this share of its standard deviation.
SAME_ANSWER = 0.1


@dataclass(frozen=True)
class Trial:
    """`errors` are the fitted minus the true values, in standard deviations."""

    kind: str
    converged: bool = False
    every_step: bool = False
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def solved(self) -> bool:
        return self.converged and self.every_step

    @property
    def confidently_wrong(self) -> bool:
        return self.converged and any(abs(error) > 5 for error in self.errors.values())

    def agrees_with(self, other: "Trial") -> bool:
        if (self.converged, self.every_step) != (other.converged, other.every_step):
            return False
        return not self.converged or all(
            abs(error - other.errors[name]) <= SAME_ANSWER for name, error in self.errors.items()
        )


def trial_of(case: Calibration) -> Trial:
    """The fit gets the record, the kind of drive and a nominal model, as a user's would."""
    try:
        result = fit(case.record, case.model, input=case.input, **case.options)
    except InputError:
        return Trial(case.kind)
    onsets = np.array([step.onset for step in result.steps])
    every_step = len(onsets) == len(case.onsets) and np.allclose(
        onsets, case.onsets, rtol=0, atol=case.onset_tolerance
    )
    found = {name: result.parameters.get(name) for name in case.truth}
    errors = {name: (e.value - case.truth[name]) / e.std for name, e in found.items() if e}
    return Trial(case.kind, result.converged and len(errors) == len(found), every_step, errors)


def trial(seed: int) -> Trial:
    return trial_of(calibration(seed))


def trials(seeds: Sequence[int], kernel: str | None = None) -> list[Trial]:
    """In new processes, because OpenBLAS chooses its kernel when it is loaded."""
    with (
        mock.patch.dict(os.environ, {"OPENBLAS_CORETYPE": kernel} if kernel else {}),
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
    ):
        return list(pool.map(trial, seeds, chunksize=20))


def coverage(study: Sequence[Trial]) -> float:
    """The share of the 95 % intervals of converged fits that hold the truth."""
    errors = [error for each in study if each.converged for error in each.errors.values()]
    return float(np.mean(np.abs(errors) <= 1.96))


def kernels() -> list[str]:
    """The OpenBLAS kernels to compare: those that this processor can run."""
    from numpy._core._multiarray_umath import __cpu_features__ as features

    needs = {"Sandybridge": "AVX", "Haswell": "AVX2", "SkylakeX": "AVX512_SKX"}
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return []
    return [kernel for kernel, feature in needs.items() if features.get(feature)]


def outcomes(count: int = 2000) -> Iterator[Outcome]:
    names = kernels()
    study, *others = (trials(range(count), kernel) for kernel in names or [None])
    solved = 100 * np.mean([each.solved for each in study])
    yield Outcome("converged with every step found, %", solved, low=99.5)
    wrong = sum(each.confidently_wrong for each in study)
    yield Outcome("converged, but over five standard deviations off", wrong, high=0)
    yield Outcome("95 % intervals that hold the truth, %", 100 * coverage(study), 92, 98)
    for kind in dict.fromkeys(KINDS):
        own = [each for each in study if each.kind == kind]
        detail = f"{sum(each.solved for each in own)} of {len(own)} solved"
        yield Outcome(f"the same, {kind} alone", 100 * coverage(own), 92, 98, detail)
    if others:
        pairs = zip(study, *others, strict=True)
        changed = sum(not all(map(first.agrees_with, rest)) for first, *rest in pairs)
        detail = ", ".join(names)
        yield Outcome("answers that change with the kernel", changed, high=2, detail=detail)
