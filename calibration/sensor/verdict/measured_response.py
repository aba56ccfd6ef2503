"""Measure the ratio of the response that a fitted record shows to the stated response.

The fitted model serves only as a carrier: the record's spectrum over the model's, times the
fitted response over the stated one, does not depend on which parameters were free. One transform
of the whole stretch is used, because segments would cut a step's answer apart.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from calibration.fitting.formula_parameters import longest_periods, moved_periods
from calibration.fitting.result import FitResult, Traces
from calibration.quality.excluded_intervals import true_spans
from calibration.sensor.verdict.response_ratio import LARGEST_STD, Curve, band_starts
from instrument_sim.array_types import Complexes, Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.stages.digital_and_tabulated import Digital
from instrument_sim.stages.formula import FormulaStage
from instrument_sim.stages.pole_zero import PoleZero

#: Of the sampling rate. Above it, anti-alias filters act.
_HIGHEST = 0.35
#: The same for a step that is not recorded: its ideal edge is aliased by 1 % there.
_HIGHEST_ASSUMED = 0.05
#: The rms duration, in samples, that the edge of such a step may have. An edge that rises evenly
#: over ten samples has 2.9.
_EDGE = 3.0
#: Offset, drift and the initial state take up what lies in lower Fourier bins.
_LOWEST_BIN = 3
#: Fewer bins than these cannot show their own noise.
_NOISE_BINS = 12
#: The share of the stretch that is tapered at each end, and the samples beside a part set aside.
_TAPER, _INNER_TAPER = 0.05, 8
#: Power that falls by more than this under a smoother taper has leaked from other frequencies.
_LEAKED = 3.0
#: A residual of so many times the record's range is no error of the response.
_WILD = 100
#: No point is taken to be better, so that the sharpest do not alone set the level.
_FLOOR = 0.002
#: The same for the delay, in radians. A corner's error of phase must not pass for a delay, which
#: would grow with frequency.
_PHASE_FLOOR = 0.05
#: Filters that pass less at 0 Hz remove the offset, and have no gain there.
_BLOCKED = 1e-3
#: A seismometer's response is flat from this multiple of its corner frequency.
_FLAT = 5
#: Hz. A higher stated frequency may lie where the metadata lacks poles, and levelling there would
#: lay that error on the whole sound band.
_MID_BAND = 1.0
#: Points vaguer than this set the level only if there are no others: their error would shift all.
_LEVELS = 0.005


def absolute_gain(result: FitResult, stated: Chain) -> str | None:
    """Return the name of the gain that the fit measured, or None if the drive's size is unknown."""
    scales = (f"{stage.name}.{stage.SCALE}" for stage in stated.stages if stage.SCALE)
    return next((name for name in scales if name in result.parameters), None)


def is_driven(result: FitResult, stated: Chain) -> bool:
    """Check whether a drive was fitted, not a free decay, which shows only the poles that ring."""
    return "gain" in result.parameters or absolute_gain(result, stated) is not None


def edge_allowance(result: FitResult, stated: Chain, frequencies: Floats) -> Floats:
    """Return how far the unknown rise time of an unrecorded step can move the response ratio.

    Apart from a delay, an edge of rms duration τ changes the spectrum by up to (2πfτ)²/2.
    """
    if "delay" in result.parameters or not is_driven(result, stated):
        return np.zeros(len(frequencies))
    times = result.traces.times
    return (math.tau * frequencies * _EDGE * (times[-1] - times[0]) / (len(times) - 1)) ** 2 / 2


def measured_over_stated(result: FitResult, stated: Chain) -> Curve:
    """Return measured over stated response wherever the record has signal, fitted band or not."""
    measure = _spectral_ratio if is_driven(result, stated) else _free_decay_ratio
    with np.errstate(all="ignore"):
        curve = measure(result, stated)
    return curve[np.isfinite(curve.ratio) & (curve.std < LARGEST_STD)]


def remove_delay_and_gain(curve: Curve, judged: Mask, result: FitResult, stated: Chain) -> Curve:
    """Remove from the ratio what the `judged` points cannot show: a delay and an unmeasured gain.

    The amplitude is then 1 as near to the sensor's pass band as the sharp points reach.
    """
    points = curve[judged]
    if not len(points.frequencies) or not is_driven(result, stated):
        return curve
    curve = curve.advanced(points.delay(_PHASE_FLOOR))
    if absolute_gain(result, stated):
        return curve
    sharp = points.std <= _LEVELS
    points = points[sharp] if sharp.any() else points
    octaves = np.abs(np.log2(points.frequencies / _pass_band(stated)))
    weights = 4.0 ** (octaves.min() - octaves) / (points.std**2 + _FLOOR**2)
    weights /= weights.sum()
    level = math.exp(weights @ np.log(np.abs(points.ratio)))
    std = np.hypot(curve.std, np.linalg.norm(weights * points.std))
    return replace(curve, ratio=curve.ratio / level, std=std)


def possible_ratios(curve: Curve, result: FitResult, stated: Chain) -> list[Curve]:
    """Return the ratio and, for a recorded input, a second one without the digital filters.

    A digitiser that records both channels cancels its own filters, and no file says whether it did.
    """
    filters = _digital_filters(stated)
    if not filters or "delay" not in result.parameters:
        return [curve]
    with np.errstate(all="ignore"):
        shape = np.prod([each.remainder(np.append(0.0, curve.frequencies)) for each in filters], 0)
    level = abs(shape[0]) if abs(shape[0]) > _BLOCKED else 1.0
    return [curve, replace(curve, ratio=curve.ratio * shape[1:] / level)]


def _digital_filters(stated: Chain) -> list[Digital]:
    return [stage for stage in stated.stages if isinstance(stage, Digital) and not stage.rational]


def _pass_band(stated: Chain) -> float:
    sensor = stated.stages[0]
    if isinstance(sensor, FormulaStage):
        return _FLAT / next(iter(longest_periods(sensor)), _FLAT)
    flat = _FLAT / sensor.parameters.get("period", _FLAT)
    if not isinstance(sensor, PoleZero):
        return flat
    return max(min(sensor.frequency, _MID_BAND), flat if sensor.zeros_at_origin > 1 else 0) or 1.0


def _fitted_periods(result: FitResult) -> list[float]:
    typed = {stage.name: stage for stage in result.chain.stages if isinstance(stage, FormulaStage)}
    periods = [p for stage in typed.values() for p in moved_periods(stage, result.parameters)]
    for name, estimate in result.parameters.items():
        if name.endswith("period") and name.partition(".")[0] not in typed:
            periods.append(abs(estimate.value))
    return periods


def _free_decay_ratio(result: FitResult, stated: Chain) -> Curve:
    """Return fitted over stated response, up to two octaves from the corners that were fitted."""
    periods = _fitted_periods(result)
    known = result.chain.covariance.names if result.chain.covariance else ()
    if not periods or any(n in stated.parameters and n not in known for n in result.parameters):
        return Curve(np.zeros(0), np.zeros(0, dtype=complex), np.zeros(0))
    f = np.geomspace(0.25 / max(periods), 4 / min(periods), 17)
    ratio = result.chain.response(f) / stated.response(f)
    return Curve(f, ratio / abs(ratio[-1]), np.maximum(*result.chain.response_std(f)))


def _spectral_ratio(result: FitResult, stated: Chain) -> Curve:
    """Return the record's spectrum over the stated model's, averaged in bands, with its error."""
    traces = result.traces
    rate = (len(traces.times) - 1) / (traces.times[-1] - traces.times[0])
    count = fft.next_fast_len(len(traces.times), real=True)
    bins = _usable_bins(result, stated, rate, count)
    used = traces.used & ~_runaway_samples(traces)
    kept = used[1:] & used[:-1]
    if len(bins) < _NOISE_BINS or not kept.any():
        return Curve(np.zeros(0), np.zeros(0, dtype=complex), np.zeros(0))
    # Differences whiten the spectrum, so that long periods do not leak into short ones.
    slope = np.nan_to_num(np.diff(traces.model))
    rest = np.nan_to_num(np.diff(traces.data) - slope)
    first, last = np.flatnonzero(kept)[[0, -1]]
    lead = (result.steps[0].onset - traces.times[0]) * rate - first if result.steps else math.inf
    ramp = _TAPER * (last - first) + 1
    head = float(np.clip(lead / 3, 1, ramp))  # the taper must spare the first step
    index = np.arange(len(kept))
    window = _ramp((index - first) / head) * _ramp((last - index) / ramp) * _gap_taper(kept)
    smoother = _ramp((index - first) / (2.5 * head)) * _ramp((last - index) / (2.5 * ramp))

    def spectrum(values: Floats, taper: Floats) -> Complexes:
        return fft.rfft((values - values @ taper / taper.sum()) * taper, count)[bins]

    model, residual = spectrum(slope, window), spectrum(rest, window)
    starts = band_starts(bins, fewest=1)
    sizes = np.diff(starts, append=len(bins))
    bin_power = np.abs(model) ** 2
    power = np.add.reduceat(bin_power, starts)
    excess = np.add.reduceat(residual * model.conj(), starts) / power
    f = np.add.reduceat(bin_power * bins, starts) / power * rate / count
    few = sizes < _NOISE_BINS
    noise = np.abs(residual - np.repeat(np.where(few, 0, excess), sizes) * model) ** 2
    # Neighbouring bins are alike where the window leaves out much of the stretch.
    alike = count * np.sum(window**4) / np.sum(window**2) ** 2
    level = _noise_level(noise, bin_power, starts, sizes)
    std = np.sqrt(alike * level / (2 * power)) / np.abs(1 + excess)
    std[few] = np.fmax(std[few], np.maximum(*result.chain.response_std(f[few])))
    real = power < _LEAKED * np.add.reduceat(np.abs(spectrum(slope, smoother)) ** 2, starts)
    return Curve(f, (1 + excess) * result.chain.response(f) / stated.response(f), std)[real]


def _runaway_samples(traces: Traces) -> Mask:
    """Mark the samples where the model's unconstrained free decays dwarf the record, and after."""
    size = np.ptp(traces.data)
    wild = ~(np.abs(traces.model - traces.data) <= _WILD * size) & traces.used
    for begin, end in true_spans(wild):
        wild[begin : end + 3 * (end - begin)] = True
    return wild


def _usable_bins(result: FitResult, stated: Chain, rate: float, count: int) -> Integers:
    highest = rate * (_HIGHEST if "delay" in result.parameters else _HIGHEST_ASSUMED)
    if stated.rate and _digital_filters(stated):
        highest = min(highest, _HIGHEST * stated.rate)
    bins = np.arange(_LOWEST_BIN, int(highest / rate * count))
    for tone in result.hum:  # the model holds it, but not as an answer to the drive
        bins = bins[np.abs(bins * rate / count - tone) > max(0.02 * tone, 20 * rate / count)]
    return bins


def _ramp(fraction: Floats) -> Floats:
    rise = np.clip(fraction, 0, 1)
    between = (rise > 0) & (rise < 1)
    rise[between] = np.sin(np.pi / 2 * rise[between]) ** 2
    return rise


def _gap_taper(kept: Mask) -> Floats:
    """Return a taper that is 0 where samples are set aside and rises to 1 beside them."""
    index = np.arange(len(kept), dtype=float)
    before = np.maximum.accumulate(np.where(kept, -np.inf, index))
    after = np.minimum.accumulate(np.where(kept, np.inf, index)[::-1])[::-1]
    return _ramp(np.minimum(index - before, after - index) / _INNER_TAPER)


def _noise_level(noise: Floats, signal: Floats, starts: Integers, sizes: Integers) -> Floats:
    """Return each band's noise power per bin. A narrow band borrows its neighbours' bins."""
    levels = []
    for start, size in zip(starts, sizes, strict=True):
        width = max(size, _NOISE_BINS)
        begin = int(np.clip(start - (width - size) // 2, 0, len(noise) - width))
        band = slice(start, start + size)
        under_signal = noise[band] @ signal[band] / signal[band].sum()
        levels.append(max(noise[begin : begin + width].mean(), under_signal) * width / (width - 1))
    return np.array(levels)
