"""Fit a chain to a calibration record."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibration.fitting.decimation import coarse_problem
from calibration.fitting.excitation import Steps
from calibration.fitting.extra_poles_and_zeros import fit_further_roots
from calibration.fitting.fit_diagnostics import FAILING, NOISY, NOTICEABLE
from calibration.fitting.free_parameters import Variables, variables_of
from calibration.fitting.input_alignment import FEWEST_SAMPLES, align_input, input_filter
from calibration.fitting.least_squares_problem import BandFilter, Problem
from calibration.fitting.options import FitOptions
from calibration.fitting.recorded_input import problem_with_input
from calibration.fitting.residual_steps import exclude_minor_steps
from calibration.fitting.result import FitResult, step_edges
from calibration.fitting.result_assembly import build_result
from calibration.fitting.robust_fit import solve_without_saturation
from calibration.fitting.step_fit import fit_steps
from calibration.fitting.tap_fit import fit_taps
from calibration.quality import disturbances
from calibration.quality.excluded_intervals import LEAD, SetAside, fill_gaps, mask_of, true_spans
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Subject
from instrument_sim.errors import InputError, located
from instrument_sim.network import iso_time
from stepdata.record import Record, require_unit, unit_mismatch

#: A fit that leaves a misfit is repeated up to this multiple of the corner frequency.
_ABOVE_CORNER = 10
#: A second fit is clearly better if it leaves at most this share of what the first does.
_CLEARLY_BETTER = 0.7
#: A failed fit found no step at all if it explains less than this share of the record's energy.
_LEAST_EXPLAINED = 0.64
#: The steps of one calibration seldom differ in size by more than this factor.
UNLIKE_SIZE = 4


def fit(record: Record, model: Chain, *, input: Record | None = None, **given: Any) -> FitResult:
    """Fit parameters of `model` to `record`; the options are those of `FitOptions`.

    Without the recorded `input`, the steps or taps are found in the record. No starting values
    are needed for the sensor. The work is limited; a fit that reaches the limit has not converged.
    """
    options = FitOptions(**given)
    if input is not None and options.drive == "tap":
        raise InputError("a tap has no recorded input. Leave out the input or the tap drive.")
    if input is None and (options.feedthrough or options.tilt):
        raise InputError("feed-through and tilt are fractions of the input. Give the input.")
    variables = variables_of(model, options)
    with located(record.source):
        begin, end = (0, record.duration) if options.window is None else options.window
        if begin >= record.duration or end <= 0:
            dated = f"from {iso_time(record.time)}" if record.time else "and has no date"
            raise InputError(
                f"the window lies outside the record, which lasts {record.duration:g} s {dated}. "
                "Give it in seconds after the first sample."
            )
        part = record if options.window is None else record.cut(begin, end)
        part, drive = (part, None) if input is None else align_input(part, input)
        problem = _screen(part, part.start - record.start, variables, options)
        if input is None or drive is None:
            result = _fit_without_input(problem, model, options)
        else:
            result = _fit_with_input(problem, drive, input, model, options)
    if mismatch := unit_mismatch(record, model):
        # Periods and dampings do not depend on the unit; an absolute gain does.
        if any(f"{stage.name}.{stage.SCALE}" in result.parameters for stage in model.stages):
            require_unit(record, model)
        doubt = f"{mismatch}. The fit holds only if no response was removed from the record."
        result = replace(result, warnings=(doubt, *result.warnings))
    return replace(result, _subject=Subject(record.source, record.emulated, record.unit))


def _screen(part: Record, offset: float, variables: Variables, options: FitOptions) -> Problem:
    """Set up the fit of this part of the record, excluding its gaps, clipping and spikes."""
    missing = np.isnan(part.samples)
    if (count := np.count_nonzero(~missing)) < FEWEST_SAMPLES:
        raise InputError(
            f"too few samples are left to fit: {count}, where {FEWEST_SAMPLES} are needed. Check "
            "the record and the window."
        )
    data = fill_gaps(part.samples, missing)
    low, high = (0, 0) if options.band is None else options.band
    if not np.ptp(data):
        raise InputError(
            "no step found: the record is constant. Check the channel and the time span."
        )
    if low >= (nyquist := part.rate / 2):
        raise InputError(f"the band lies above the Nyquist frequency, {nyquist:g} Hz. Lower it.")
    spikes = disturbances.find_spikes(data)
    flaws = {"gap": missing, "clipped": disturbances.clipped_samples(part.samples, variables.path)}
    flawed = [SetAside(*span, flaw) for flaw in flaws for span in true_spans(flaws[flaw])]
    return Problem(
        data=fill_gaps(data, mask_of(spikes, len(data))),
        rate=part.rate,
        variables=variables,
        forcing=Steps(len(data), part.rate),
        offset=offset,
        aside=(*flawed, *spikes),
        trend=int(options.trend),
        band=BandFilter(float(low), float(high), options.band_order) if low or high else None,
    )


def _fit_without_input(problem: Problem, model: Chain, options: FitOptions) -> FitResult:
    """Return the first fit of steps or taps that explains the record, or else a failed one."""
    tones, quiet = disturbances.remove_hum(problem.data, problem.used, problem.rate)
    codes = disturbances.find_time_code(quiet, problem.rate) if options.drive == "voltage" else []
    problem, failed = replace(problem, hum=tones, aside=(*problem.aside, *codes)), None
    quiet = fill_gaps(quiet, mask_of(codes, len(quiet)))
    for solution in (fit_taps if options.drive == "tap" else fit_steps)(problem, quiet):
        if solution.converged or not failed:
            if (result := build_result(solution, model, options, None)).converged:
                doubts = _first_step_warnings(result, problem, quiet, options)
                return replace(result, warnings=(*result.warnings, *doubts))
            failed = failed or result
    if failed and failed.steps[-1].onset > problem.offset + 1 / problem.rate:
        fitted = failed.traces.data[failed.traces.used]
        explained = np.var(fitted) * len(fitted) * (1 - failed.relative_rms**2)
        if explained > _LEAST_EXPLAINED * problem.energy_of(problem.data):
            return failed
    raise InputError(
        f"no {'tap' if options.drive == 'tap' else 'step'} found: nothing in the record looks like "
        f"the response of {problem.variables.path.name} to a {options.drive} drive. Check the "
        "drive, the model and the time span, or give the recorded input. For steps on a table or "
        "slow tilts, use seiscal generator."
    )


def _first_step_warnings(
    result: FitResult, problem: Problem, quiet: Floats, options: FitOptions
) -> list[str]:
    """Warn if the step that sets the gain may not be the calibration's first."""
    onset, (begin, end) = result.steps[0].onset, step_edges(result)[:2]
    first = (onset - problem.offset) * problem.rate
    largest = max(abs(step.height) for step in result.steps)
    before = quiet[problem.used & (np.arange(len(quiet)) < first - LEAD)]
    moved = len(before) and UNLIKE_SIZE * np.ptp(before) > np.ptp(result.traces.model[begin:end])
    gaps = [span for span in problem.aside if span.reason == "gap" and span.begin <= first]
    hidden = first < 1 or any(first <= gap.end + gap.length for gap in gaps)
    if hidden and options.drive != "tap":
        return [
            "the first step's onset may lie in a gap or before the record. The gain may then be "
            "that of a later step or swing."
        ]
    if not options.step or not (moved or largest > UNLIKE_SIZE):
        return []
    larger = f"a later step is {largest:.2g} times as large"
    doubt = "the record has large motion before it" if moved else larger
    return [
        f"the stated height was given to the step at {onset:.6g} s, but {doubt}. If it is another "
        "step's, the absolute gain is wrong; choose that step with --window."
    ]


def _fit_with_input(
    problem: Problem, drive: Floats, input: Record, model: Chain, options: FitOptions
) -> FitResult:
    pairs = problem.variables.pairs()
    shape = input_filter(problem.variables.path.stages, problem.rate, len(drive), input)

    def solve_and_report(posed: Problem) -> FitResult:
        solution = exclude_minor_steps(solve_without_saturation(posed), posed.onsets)
        return build_result(fit_further_roots(solution), model, options, input.unit)

    posed = problem_with_input(problem, drive, shape, options)
    # What a model misses of the low frequencies it misses of the whole, and that is quickly seen.
    if coarse := coarse_problem(posed):
        result = solve_and_report(coarse)
        if result.relative_rms > NOISY and result.misfit > FAILING:
            return result
        problem.budget.renew(1 / 3)  # a right model needs few iterations from here
    result = solve_and_report(posed)
    # A fit that began from a lag may have locked on to the wrong swing, so try again from none.
    if result.relative_rms > FAILING and posed.theta[-1] and not problem.budget.exhausted:
        other = solve_and_report(problem_with_input(problem, drive, shape, options, lagging=False))
        better = other.relative_rms < _CLEARLY_BETTER * result.relative_rms
        result = other if other.converged and (better or not result.converged) else result
    if problem.band or result.misfit < NOTICEABLE or not pairs:
        return result
    # Far above a corner, a broad-band drive meets effects that the model may lack.
    high = _ABOVE_CORNER / min(abs(result.parameters[period].value) for period, _ in pairs)
    if high > problem.rate / 4 or (result.steps and result.relative_rms > NOISY):
        return result
    problem.budget.renew()
    confined = replace(problem, band=BandFilter(0, high, options.band_order))
    narrow = solve_and_report(problem_with_input(confined, drive, shape, options))
    if not narrow.converged or narrow.misfit > _CLEARLY_BETTER * result.misfit:
        return result
    note = (
        f"the fit is confined to below {high:.3g} Hz, a decade above the corner; over the whole "
        f"band {result.misfit:.1%} is unexplained. --band sets another limit."
    )
    return replace(narrow, confined=True, warnings=(*narrow.warnings, note))
