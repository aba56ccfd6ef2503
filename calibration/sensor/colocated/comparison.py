"""Compare a sensor's stated gain and response with those of a reference sensor beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.side_by_side.cross_spectra import CrossSpectra, cross_spectra, jackknife_std
from calibration.sensor.verdict.likely_causes import REVERSED, factor_hints, fir_hints, root_hints
from calibration.sensor.verdict.response_ratio import (
    Curve,
    band_starts,
    judge_ratio,
    percent,
    worst_of,
)
from calibration.statistics.estimate import Estimate
from instrument_sim.array_types import Complexes, Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from stepdata.record import Record, require_unit

_COHERENT = 0.9
#: A tone counts although its neighbours are incoherent, if its own coherence is this high.
_TONE = 0.99
#: Bins within the first distance share their noise; those up to the second are neighbours.
_SHARED, _NEIGHBOURS = 1, 12
#: The relative error of the stated responses, which limits the weight of any one frequency.
_RESPONSE_ERROR = 0.01
#: A factor with a larger relative standard deviation verifies nothing. Self-noise alone, at the
#: lowest coherence used, gives 0.06.
_LARGEST_STD = 0.07
#: A ratio that varies by more than this across the band has the wrong shape.
_LARGEST_SPREAD = 0.03
#: Fewer bins than these show no detail beside a parabola.
_DETAIL_BINS = 4 * _NEIGHBOURS


@dataclass(frozen=True, eq=False, kw_only=True)
class Colocation(Result):
    """The result of comparing a sensor with a reference sensor beside it.

    `factor` is the sensor's true gain over that of its metadata, if the reference's is right.
    `ratio` is the measured response over the stated one at `frequencies` (Hz), and `std` its
    relative error from noise; `used` marks those that the factor rests on, by their `coherence` (0
    to 1). `response` is their mean in quarter octaves, without the `delay` (s) of the record
    against the reference. `verdict` is "undecided" if the factor is too uncertain; otherwise it is
    None unless a tolerance was given. `reason` says why, `checked` and `unchecked` what it covers,
    and `hints` name likely mistakes in the metadata. `set_aside` are the disturbed intervals.
    """

    factor: Estimate
    frequencies: Floats = field(repr=False)
    ratio: Complexes = field(repr=False)
    std: Floats = field(repr=False)
    coherence: Floats = field(repr=False)
    used: Mask = field(repr=False)
    warnings: tuple[str, ...]
    response: Curve = field(repr=False)
    delay: float
    set_aside: tuple[Exclusion, ...]
    verdict: str | None
    reason: str
    checked: tuple[str, ...]
    unchecked: tuple[str, ...]
    hints: tuple[str, ...]


def compare_records(
    record: Record,
    model: Chain,
    reference: Record,
    reference_model: Chain,
    band: Sequence[float] | None,
    window: Sequence[float] | None,
    tolerance: float | None = None,
) -> Colocation:
    """Average the ratio of two ground motions; the arguments are those of `compare_colocated`."""
    require_unit(record, model)
    require_unit(reference, reference_model)
    spectra = cross_spectra((record, reference), (model, reference_model), band=band, window=window)
    f = spectra.frequencies
    with np.errstate(all="ignore"):
        ratio, loss = _ratio_and_loss(spectra.matrix())
    # A bin chosen or weighted by its own coherence would favour noise that adds to the signal.
    nearby, tone = _neighbour_mean(loss), -math.log(_TONE)
    expected = np.where(loss < tone, np.fmin(nearby, tone), nearby)
    low, high = band or (0, 0)
    used = (expected < -math.log(_COHERENT)) & (loss < math.log(2))
    used &= (f >= low) & (f <= (high or math.inf))
    names = record.id or record.source, reference.id or reference.source
    if used.sum() < 3:
        raise InputError(
            f"{' and '.join(names)} are not coherent (above {_COHERENT}) in the band. Check that "
            "they are the same component at the same place, or change the band."
        )
    weights = 1 / (expected[used] + _RESPONSE_ERROR**2 * spectra.averages) / f[used]
    weights /= weights.sum()
    level = np.log(np.abs(ratio[used]))
    octaves = 1 + math.log2(f[used][-1] / f[used][0])
    share = _reference_share(level, loss[used], expected[used], weights, octaves)
    # That share presumes the stated shape, so it must not correct the curve that tests the shape.
    local = _local_share(f[used], level, loss[used], expected[used], spectra.averages)
    share = min(share, local, key=lambda each: each.std)
    level += share.value * loss[used]
    spread = _spread(level, loss[used] / (2 * spectra.averages), weights)
    noise_error = _jackknife_error(spectra, used, weights, share.value)
    errors = noise_error, spread / math.sqrt(octaves), share.std * weights @ loss[used]
    size = math.exp(weights @ level)
    factor = Estimate(size, size * math.hypot(*errors))
    ratio[used] *= np.exp(local.value * loss[used])
    curve, delay, flipped = _band_averages(spectra, ratio, loss, used, local.std)
    warnings = ["the polarity is reversed against the reference."] if flipped else []
    if spread > _LARGEST_SPREAD:
        warnings.append(
            f"the ratio varies by {spread:.1%} across the band: a response's shape is wrong, not "
            "only its gain."
        )
    verdict, reason = _verdict(factor, curve, tolerance, spread if errors[1] == max(errors) else 0)
    checked, unchecked = _coverage(curve, f[used], tolerance)
    hints = factor_hints("the gain", factor, gain=True)
    if flipped:
        hints.append(REVERSED.format("the reference"))
    hints += [f"{chain.name}, {h}" for chain in (model, reference_model) for h in fir_hints(chain)]
    if spread > _LARGEST_SPREAD or verdict == "fail":
        for chain, trusted in ((model, False), (reference_model, True)):
            hints += [f"{chain.name}, {h}" for h in root_hints(curve, chain, reference=trusted)]
    return Colocation(
        factor=factor,
        frequencies=f,
        ratio=ratio,
        std=np.sqrt(np.expm1(loss) / (2 * spectra.averages)),
        coherence=np.exp(-loss),
        used=used,
        warnings=tuple(warnings),
        response=curve,
        delay=delay,
        set_aside=spectra.set_aside,
        verdict=verdict,
        reason=reason,
        checked=tuple(checked),
        unchecked=tuple(unchecked),
        hints=tuple(dict.fromkeys(hints)),
        _subject=Subject(" against ".join(names), record.emulated or reference.emulated),
    )


def _ratio_and_loss(matrix: Complexes) -> tuple[Complexes, Floats]:
    """Return the spectral ratio, and the loss, which is −log of the coherence.

    The tested sensor's noise does not bias this ratio. The reference's noise lowers the ratio's
    logarithm by its share of the loss.
    """
    (sensor, cross), (_, reference) = matrix
    coherence = np.nan_to_num(np.abs(cross) / sensor.real * np.abs(cross) / reference.real)
    return cross / reference.real, -np.log(np.clip(coherence, 1e-6, 1))


def _neighbour_mean(values: Floats) -> Floats:
    """Return the mean of each bin's neighbours, without the nearest, which share its noise."""
    kernel = (np.abs(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) > _SHARED).astype(float)
    sums = np.convolve(values, kernel)[_NEIGHBOURS:-_NEIGHBOURS]
    counts = np.convolve(np.ones(len(values)), kernel)[_NEIGHBOURS:-_NEIGHBOURS]
    return np.where(counts > 0, sums / np.maximum(counts, 1), values)


def _reference_share(
    level: Floats, loss: Floats, expected: Floats, weights: Floats, octaves: float
) -> Estimate:
    """Estimate the fraction of the incoherent power that is the reference sensor's noise.

    Where the coherence varies across the band, the ratio falls with it by that share. Otherwise
    two records cannot tell: the reference is trusted, with the rms error of any share from 0 to 1.
    """
    trusted = Estimate(0.0, 1 / math.sqrt(3))
    level, loss, expected = (each - weights @ each for each in (level, loss, expected))
    covariance, variance = weights @ (loss * expected), weights @ expected**2
    if not covariance > 0.5 * math.sqrt(variance * (weights @ loss**2)) > 1e-12:
        return trusted
    slope = -float(weights @ (level * expected) / covariance)
    residual = level + slope * loss
    smooth = weights @ (residual * _neighbour_mean(residual))  # shape errors do not average out
    scatter = max(float(smooth), 0) * variance / octaves
    scatter += 2 * np.sum((weights * residual * expected) ** 2)
    trust = trusted.std**2 / (trusted.std**2 + scatter / covariance**2)
    return Estimate(float(np.clip(trust * slope, 0, 1)), trusted.std * math.sqrt(1 - trust))


def _local_share(
    f: Floats, level: Floats, loss: Floats, expected: Floats, averages: float
) -> Estimate:
    """Estimate the reference's share of the noise from detail that no smooth response error has."""
    weights = 1 / (expected + _RESPONSE_ERROR**2 * averages)
    detail = np.array([level, loss, expected]).T
    bins = np.round(f / np.diff(f).min()).astype(int)
    starts = band_starts(bins, per_octave=1, fewest=_DETAIL_BINS)
    for band in np.split(np.arange(len(f)), starts[1:]):
        basis, root = np.vander(np.log(f[band] / f[band[0]]), 3), np.sqrt(weights[band, None])
        detail[band] -= basis @ np.linalg.lstsq(basis * root, detail[band] * root)[0]
    level, loss, expected = detail.T
    return _reference_share(level, loss, expected, weights / weights.sum(), len(starts))


def _spread(level: Floats, noise: Floats, weights: Floats) -> float:
    """Return the standard deviation of the log ratio across the band, beyond that of its noise."""
    return math.sqrt(max(float(weights @ ((level - weights @ level) ** 2 - noise)), 0))


def _jackknife_error(spectra: CrossSpectra, used: Mask, weights: Floats, share: float) -> float:
    parts = [_ratio_and_loss(matrix[:, :, used]) for matrix in spectra.jackknife()]
    levels = [weights @ (np.log(np.abs(ratio)) + share * loss) for ratio, loss in parts]
    return float(jackknife_std(levels))


def _band_averages(
    spectra: CrossSpectra, ratio: Complexes, loss: Floats, used: Mask, share_std: float
) -> tuple[Curve, float, bool]:
    """Return the band-averaged ratio without its delay, that delay, and whether it is inverted."""
    f, ratio, loss = spectra.frequencies[used], ratio[used], loss[used]
    first_bin = round(spectra.frequencies[0] * spectra.length)
    starts = band_starts(np.flatnonzero(used) + first_bin, fewest=1)
    sizes = np.diff(starts, append=len(f))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values, starts) / sizes

    phase = np.unwrap(np.angle(ratio))
    # Two bins of a Hann window are worth one.
    noise = mean(loss) / (2 * spectra.averages * np.maximum(sizes / 2, 1))
    std = np.hypot(np.sqrt(noise), share_std * mean(loss))
    weights = 1 / np.hypot(std, _RESPONSE_ERROR)
    line = np.array([np.ones(len(starts)), -math.tau * mean(f)]).T
    at_zero = np.linalg.lstsq(line * weights[:, None], mean(phase) * weights)[0][0]
    turns = round((at_zero if len(starts) > 2 else phase[0]) / math.pi)
    rest = mean(phase) - turns * math.pi
    delay = float((weights**2 * line[:, 1]) @ rest / np.sum((weights * line[:, 1]) ** 2))
    curve = Curve(mean(f), np.exp(mean(np.log(np.abs(ratio))) + 1j * mean(phase)), std)
    return curve.advanced(delay), delay, turns % 2 == 1


def _verdict(
    factor: Estimate, curve: Curve, tolerance: float | None, spread: float
) -> tuple[str | None, str]:
    """Return the verdict and its reason. `spread` is the ratio's, if it is the main error, or 0."""
    cause = f"the ratio varies by {spread:.1%} across the band, so " if spread else ""
    vague = not factor.std <= _LARGEST_STD * factor.value
    if tolerance is None:
        return ("undecided", f"{cause}the factor is too vague to use") if vague else (None, "")
    gain, shape = judge_ratio(factor, tolerance), curve.verdict(tolerance)
    if gain == "fail":
        return gain, f"the factor is more than {percent(tolerance)} from 1"
    if not curve.doubtful(tolerance).any() and (vague or gain == "undecided"):
        return "undecided", f"{cause}the factor is too vague to hold it to {percent(tolerance)}"
    return worst_of(gain, shape), curve.finding(tolerance)


def _coverage(curve: Curve, used: Floats, tolerance: float | None) -> tuple[list[str], list[str]]:
    checked = [f"the gain against the reference from {used[0]:.3g} to {used[-1]:.3g} Hz"]
    unchecked = ["the reference's own response", "a constant delay"]
    if tolerance is None:
        outside = f"frequencies below {used[0]:.3g} Hz and above {used[-1]:.3g} Hz"
        return checked, [outside, *unchecked, "whether the metadata pass, as no tolerance is given"]
    within, without = curve.coverage(tolerance)
    return [*checked, *within, "the polarity"], [*without, *unchecked]
