"""Measure the amplitude ratio and the phase of a record against its input during a steady sine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.fitting.input_alignment import sync_input
from calibration.fitting.result import Exclusion
from calibration.quality.excluded_intervals import fill_gaps, true_spans
from calibration.sensor.runs.run_finder import find_runs, range_of
from calibration.sensor.runs.sine_detection import Sine, find_sine
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Complexes, Floats, Mask
from instrument_sim.errors import InputError
from stepdata.record import Record

#: The sine is cut into at most so many blocks of whole cycles, of which so many must agree.
_BLOCKS, _FEWEST = 24, 3
#: A block holds at least so many samples of the slower record, and this share of them is no gap.
_SAMPLES, _WHOLE = 24, 0.9
#: Harmonics up to this one are fitted, below this share of the rate.
_HARMONICS, _HIGHEST = 5, 0.45
#: A block of so many cycles can tell a curved drift from the sine.
_CURVED = 3
#: A block is set aside if it departs by so many times the usual scatter, and by this fraction.
_OUTLYING, _NEGLIGIBLE = 5, 2e-4
#: No ratio is stated more finely than this fraction: time stamps and rates are rounded.
_FINEST = 1e-5
#: Neighbouring cycles within this fraction (and a sample) of each other are of one sine.
_SAME_CYCLE = 0.03
#: The input has crossed its level once it is this share of its usual size beyond, and this
#: share of its whole range, which hum between the sines does not reach.
_CROSSED, _FAINT = 0.3, 0.02


@dataclass(frozen=True, kw_only=True)
class SineRatio:
    """The amplitude `ratio` and `phase` lead (°) of a record to its input at `frequency` (Hz).

    `phase` is None for a table that has none. `distortion` is the amplitude of the harmonics that
    the record has, over that of its sine. `begin`, `end` and `set_aside` are in seconds after the
    first sample of `source`; they are NaN for a row of a table.
    """

    frequency: float
    ratio: Estimate
    phase: Estimate | None
    source: str
    distortion: float = math.nan
    begin: float = math.nan
    end: float = math.nan
    set_aside: tuple[Exclusion, ...] = ()


def sine_rows(sines: Sequence[SineRatio]) -> list[dict[str, Any]]:
    """Return a row of plain numbers for each measured sine, for JSON and tables."""
    return [
        {
            "frequency_hz": each.frequency,
            "ratio": each.ratio.value,
            "ratio_std": each.ratio.std,
            "phase_deg": each.phase.value if each.phase else math.nan,
            "phase_std_deg": each.phase.std if each.phase else math.nan,
            "distortion": each.distortion,
            "begin": each.begin,
            "end": each.end,
            "source": each.source,
        }
        for each in sines
    ]


def find_sines(record: Record, input: Record) -> list[Sine]:
    """Return the sines in the recorded input, timed in seconds after the record's first sample."""
    input = sync_input(input, record)
    lead = input.start - record.start
    if not -input.duration < lead < record.duration:
        raise InputError(
            f"{record.source} and {input.source} do not overlap in time. Check the files and "
            "their order."
        )
    sines = [
        Sine(run.frequency, run.begin, run.end)
        for run in find_runs(record, input)
        if run.frequency and run.kind == "sine"
    ]
    edges = [0.0, *(edge for sine in sines for edge in (sine.begin, sine.end)), record.duration]
    faintest = _FAINT * range_of(input.samples)
    for begin, end in zip(edges[::2], edges[1::2], strict=True):
        sines += _adjoining_sines(input.cut(begin - lead, end - lead), record.start, faintest)
    return sorted(sines, key=lambda sine: sine.begin)


def sine_ratio(record: Record, input: Record, sine: Sine) -> SineRatio:
    """Measure ratio and phase during one sine. Record and input may differ in start and rate."""
    input = sync_input(input, record)
    lead, f = input.start - record.start, sine.frequency
    begin, end = max(sine.begin, lead, 0), min(sine.end, lead + input.duration, record.duration)
    place = f"the sine of {f:.4g} Hz from {begin:.6g} s"
    slower = min(record.rate, input.rate)
    if f > _HIGHEST * slower:
        raise InputError(f"{place} is too fast for {slower:g} samples/s. Record it faster.")
    cycles = max(math.ceil((end - begin) * f / _BLOCKS), math.ceil(_SAMPLES * f / slower))
    edges = np.arange(begin, end + 1 / slower, cycles / f)
    if len(edges) <= _FEWEST:
        raise InputError(f"{place} is too short. Drive more cycles.")
    middles = (edges[1:] + edges[:-1]) / 2
    drive = _phasors(input, edges - lead, f, lead)[:, 0]
    if (known := np.isfinite(drive)).sum() >= _FEWEST:
        slips = np.angle(drive[known][1:] * drive[known][:-1].conj()) / np.diff(middles[known])
        f += float(np.median(slips)) / math.tau
    output, drive = _phasors(record, edges, f, 0.0), _phasors(input, edges - lead, f, lead)[:, 0]
    with np.errstate(all="ignore"):
        ratios = output[:, 0] / drive
    whole = np.isfinite(ratios)
    kept = _steady_blocks(ratios, whole)
    if kept.sum() < _FEWEST or not ratios[kept].any():
        raise InputError(f"{place} has no steady answer. Drive it for longer, or more strongly.")
    mean = complex(ratios[kept].mean())
    std = max(_standard_error(ratios[kept] / mean), _FINEST)
    settling = np.arange(len(kept)) < np.argmax(kept)
    reasons = {"gap": ~whole, "settling": whole & settling, "disturbed": whole & ~kept & ~settling}
    aside = [
        Exclusion(float(edges[first]), float(edges[last]), reason)
        for reason, mask in reasons.items()
        for first, last in true_spans(mask)
    ]
    tones = np.abs(output[kept].mean(axis=0))
    return SineRatio(
        frequency=f,
        ratio=Estimate(abs(mean), abs(mean) * std),
        phase=Estimate(float(np.angle(mean, deg=True)), math.degrees(std)),
        source=record.source,
        distortion=float(np.linalg.norm(tones[1:]) / tones[0]),
        begin=float(edges[0]),
        end=float(edges[-1]),
        set_aside=tuple(sorted(aside, key=lambda each: each.begin)),
    )


def _adjoining_sines(input: Record, origin: float, faintest: float) -> list[Sine]:
    """Find sines that follow each other without a pause, by the lengths of their cycles."""
    missing = np.isnan(input.samples)
    if np.count_nonzero(~missing) < _SAMPLES:
        return []
    samples = fill_gaps(input.samples, missing)
    level = samples - np.median(samples)
    beyond = np.flatnonzero(np.abs(level) > max(_CROSSED * np.median(np.abs(level)), faintest))
    rises = beyond[1:][np.diff((level[beyond] > 0).astype(int)) > 0]
    lengths = np.diff(rises)
    sines = []
    for first, last in true_spans(np.abs(np.diff(lengths)) <= _SAME_CYCLE * lengths[1:] + 1):
        begin, end = rises[first], rises[last + 1]
        if last - first >= _FEWEST and (sine := find_sine(samples[begin:end], input.rate)):
            lead = input.start - origin + begin / input.rate
            sines.append(Sine(sine.frequency, lead + sine.begin, lead + sine.end))
    return sines


def _phasors(record: Record, edges: Floats, frequency: float, lead: float) -> Complexes:
    """Return each block's complex amplitudes of the sine and its harmonics, or NaN for a gap."""
    orders = np.arange(1, _HARMONICS + 1)
    orders = orders[(orders == 1) | (orders * frequency < _HIGHEST * record.rate)]
    degree = 1 + (round((edges[1] - edges[0]) * frequency) >= _CURVED)
    bounds = np.clip(np.ceil(edges * record.rate).astype(int), 0, len(record.samples))
    rows = np.full((len(edges) - 1, len(orders)), np.nan, dtype=complex)
    for row, first, last in zip(rows, bounds, bounds[1:], strict=False):
        samples = record.samples[first:last]
        present = np.isfinite(samples)
        if present.sum() <= _WHOLE * len(samples):
            continue
        times = np.arange(first, last) / record.rate + lead
        angles = math.tau * frequency * np.outer(times, orders)
        drift = np.vander(np.linspace(-1, 1, len(samples)), degree + 1)
        basis = np.hstack([np.cos(angles), -np.sin(angles), drift])
        weights = np.linalg.lstsq(basis[present], samples[present])[0]
        row[:] = weights[: len(orders)] + 1j * weights[len(orders) : 2 * len(orders)]
    return rows


def _steady_blocks(ratios: Complexes, whole: Mask) -> Mask:
    """Mark the blocks that agree with the later half, when the switch-on transient is over."""
    if whole.sum() < _FEWEST:
        return whole
    late = ratios[whole][min(whole.sum() // 2, whole.sum() - _FEWEST) :]
    centre = complex(np.median(late.real), np.median(late.imag))
    scatter = np.median(np.abs(np.diff(ratios[whole]))) / math.sqrt(2)
    return whole & (np.abs(ratios - centre) <= max(_OUTLYING * scatter, _NEGLIGIBLE * abs(centre)))


def _standard_error(ratios: Complexes) -> float:
    """Return the standard error of the mean ratio: from its scatter, or its trend if larger."""
    count = len(ratios)
    # The degrees of freedom widen the error when there are few blocks.
    scatter = np.sum(np.abs(ratios - ratios.mean()) ** 2) / (2 * count - 4) / count
    change = abs(ratios[: count // 2].mean() - ratios[count // 2 :].mean()) / 2
    return math.sqrt(max(scatter, change**2))
