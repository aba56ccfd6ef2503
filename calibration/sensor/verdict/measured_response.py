"""The response that a fitted record shows, over the stated one.

The fitted model serves only as a carrier: the record's spectrum over the model's, times the
fitted response over the stated one, does not depend on which parameters were free. One transform
of the whole stretch is used, because segments would cut a step's answer apart.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from calibration.fitting import formula_parameters
from calibration.fitting.result import FitResult, Traces
from calibration.sensor.verdict.response_ratio import VAGUEST, Curve, band_starts
from instrument_sim.arrays import Complexes, Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.stages.formula import FormulaStage
from instrument_sim.stages.polezero import PoleZero
from instrument_sim.stages.sampled import Digital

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
    """The gain parameter that the fit measured, if the size of the drive was known."""
    scales = (f"{stage.name}.{stage.SCALE}" for stage in stated.stages if stage.SCALE)
    return next((name for name in scales if name in result.parameters), None)


def is_driven(result: FitResult, stated: Chain) -> bool:
    """False for a free decay, which shows the poles that ring and nothing else."""
    return "gain" in result.parameters or absolute_gain(result, stated) is not None


def edge_allowance(result: FitResult, stated: Chain, frequencies: Floats) -> Floats:
    """How far the unknown edge of a step that is not recorded can move the curve.

    Apart from a delay, an edge of rms duration τ changes the spectrum by up to (2πfτ)²/2.
    """
    if "delay" in result.parameters or not is_driven(result, stated):
        return np.zeros(len(frequencies))
    times = result.traces.times
    return (math.tau * frequencies * _EDGE * (times[-1] - times[0]) / (len(times) - 1)) ** 2 / 2


def measured_over_stated(result: FitResult, stated: Chain) -> Curve:
    """At every frequency where the record holds signal, inside the fitted band or not."""
    with np.errstate(all="ignore"):
        curve = _spectral(result, stated) if is_driven(result, stated) else _free(result, stated)
    return curve[np.isfinite(curve.ratio) & (curve.std < VAGUEST)]


def levelled(curve: Curve, judged: Mask, result: FitResult, stated: Chain) -> Curve:
    """Without what the `judged` points cannot show: a delay and, unless it was measured, the gain.

    The amplitude is then 1 as near to the sensor's pass band as the sharp points reach.
    """
    own = curve[judged]
    if not len(own.frequencies) or not is_driven(result, stated):
        return curve
    curve = curve.advanced(own.delay(_PHASE_FLOOR))
    if absolute_gain(result, stated):
        return curve
    sharp = own.std <= _LEVELS
    own = own[sharp] if sharp.any() else own
    octaves = np.abs(np.log2(own.frequencies / _pass_band(stated)))
    weights = 4.0 ** (octaves.min() - octaves) / (own.std**2 + _FLOOR**2)
    weights /= weights.sum()
    level = math.exp(weights @ np.log(np.abs(own.ratio)))
    std = np.hypot(curve.std, np.linalg.norm(weights * own.std))
    return replace(curve, ratio=curve.ratio / level, std=std)


def readings_of(curve: Curve, result: FitResult, stated: Chain) -> list[Curve]:
    """The curve; with a recorded input, also as it is if that passed the same digital filters.

    A digitiser that records both channels cancels its own filters, and no file says whether it did.
    """
    filters = _digital_filters(stated)
    if not filters or "delay" not in result.parameters:
        return [curve]
    with np.errstate(all="ignore"):
        shape = np.prod(
            [stage.remainder(np.append(0.0, curve.frequencies)) for stage in filters], 0
        )
    level = abs(shape[0]) if abs(shape[0]) > _BLOCKED else 1.0
    return [curve, replace(curve, ratio=curve.ratio * shape[1:] / level)]


def _digital_filters(stated: Chain) -> list[Digital]:
    return [stage for stage in stated.stages if isinstance(stage, Digital) and not stage.rational]


def _pass_band(stated: Chain) -> float:
    sensor = stated.stages[0]
    if isinstance(sensor, FormulaStage):
        return _FLAT / next(iter(formula_parameters.longest_periods(sensor)), _FLAT)
    flat = _FLAT / sensor.parameters.get("period", _FLAT)
    if not isinstance(sensor, PoleZero):
        return flat
    return max(min(sensor.frequency, _MID_BAND), flat if sensor.zeros_at_origin > 1 else 0) or 1.0


def _fitted_periods(result: FitResult) -> list[float]:
    typed = {stage.name: stage for stage in result.chain.stages if isinstance(stage, FormulaStage)}
    return [
        abs(estimate.value)
        for name, estimate in result.parameters.items()
        if name.endswith("period") and name.partition(".")[0] not in typed
    ] + [
        p
        for stage in typed.values()
        for p in formula_parameters.moved_periods(stage, result.parameters)
    ]


def _free(result: FitResult, stated: Chain) -> Curve:
    """The fitted response itself, two octaves each way from the corners that were fitted."""
    periods = _fitted_periods(result)
    known = result.chain.covariance.names if result.chain.covariance else ()
    if not periods or any(n in stated.parameters and n not in known for n in result.parameters):
        return Curve(np.zeros(0), np.zeros(0, dtype=complex), np.zeros(0))
    f = np.geomspace(0.25 / max(periods), 4 / min(periods), 17)
    ratio = result.chain.response(f) / stated.response(f)
    return Curve(f, ratio / abs(ratio[-1]), np.maximum(*result.chain.response_std(f)))


def _spectral(result: FitResult, stated: Chain) -> Curve:
    traces = result.traces
    rate = (len(traces.times) - 1) / (traces.times[-1] - traces.times[0])
    count = fft.next_fast_len(len(traces.times), real=True)
    bins = _bins(result, stated, rate, count)
    used = traces.used & ~_wild(traces)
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
    window = _rise((index - first) / head) * _rise((last - index) / ramp) * _beside_gaps(kept)
    smoother = _rise((index - first) / (2.5 * head)) * _rise((last - index) / (2.5 * ramp))

    def spectrum(values: Floats, taper: Floats) -> Complexes:
        return fft.rfft((values - values @ taper / taper.sum()) * taper, count)[bins]

    model, residual = spectrum(slope, window), spectrum(rest, window)
    starts = band_starts(bins, fewest=1)
    sizes = np.diff(starts, append=len(bins))
    each = np.abs(model) ** 2
    power = np.add.reduceat(each, starts)
    excess = np.add.reduceat(residual * model.conj(), starts) / power
    f = np.add.reduceat(each * bins, starts) / power * rate / count
    few = sizes < _NOISE_BINS
    noise = np.abs(residual - np.repeat(np.where(few, 0, excess), sizes) * model) ** 2
    # Neighbouring bins are alike where the window leaves out much of the stretch.
    alike = count * np.sum(window**4) / np.sum(window**2) ** 2
    level = _noise_level(noise, each, starts, sizes)
    std = np.sqrt(alike * level / (2 * power)) / np.abs(1 + excess)
    std[few] = np.fmax(std[few], np.maximum(*result.chain.response_std(f[few])))
    real = power < _LEAKED * np.add.reduceat(np.abs(spectrum(slope, smoother)) ** 2, starts)
    return Curve(f, (1 + excess) * result.chain.response(f) / stated.response(f), std)[real]


def _wild(traces: Traces) -> Mask:
    """Where free decays that a fit's band leaves open dwarf the record, until they are gone."""
    size = np.ptp(traces.data)
    wild = ~(np.abs(traces.model - traces.data) <= _WILD * size) & traces.used
    for begin, end in np.flatnonzero(np.diff(wild, prepend=False, append=False)).reshape(-1, 2):
        wild[begin : end + 3 * (end - begin)] = True
    return wild


def _bins(result: FitResult, stated: Chain, rate: float, count: int) -> Integers:
    highest = rate * (_HIGHEST if "delay" in result.parameters else _HIGHEST_ASSUMED)
    if stated.rate and _digital_filters(stated):
        highest = min(highest, _HIGHEST * stated.rate)
    bins = np.arange(_LOWEST_BIN, int(highest / rate * count))
    for tone in result.hum:  # the model holds it, but not as an answer to the drive
        bins = bins[np.abs(bins * rate / count - tone) > max(0.02 * tone, 20 * rate / count)]
    return bins


def _rise(fraction: Floats) -> Floats:
    rise = np.clip(fraction, 0, 1)
    between = (rise > 0) & (rise < 1)
    rise[between] = np.sin(np.pi / 2 * rise[between]) ** 2
    return rise


def _beside_gaps(kept: Mask) -> Floats:
    """0 where samples are set aside, rising to 1 beside them."""
    index = np.arange(len(kept), dtype=float)
    before = np.maximum.accumulate(np.where(kept, -np.inf, index))
    after = np.minimum.accumulate(np.where(kept, np.inf, index)[::-1])[::-1]
    return _rise(np.minimum(index - before, after - index) / _INNER_TAPER)


def _noise_level(noise: Floats, signal: Floats, starts: Integers, sizes: Integers) -> Floats:
    """The noise power per bin of each band; a narrow band borrows its neighbours' bins."""
    levels = []
    for start, size in zip(starts, sizes, strict=True):
        width = max(size, _NOISE_BINS)
        begin = int(np.clip(start - (width - size) // 2, 0, len(noise) - width))
        own = slice(start, start + size)
        under_signal = noise[own] @ signal[own] / signal[own].sum()
        levels.append(max(noise[begin : begin + width].mean(), under_signal) * width / (width - 1))
    return np.array(levels)
