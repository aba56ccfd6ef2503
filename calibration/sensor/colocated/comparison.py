"""Gain and response of a sensor against a reference beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.side_by_side.cross_spectra import CrossSpectra, cross_spectra, jackknife_std
from calibration.sensor.verdict.likely_causes import REVERSED, fir_hints, root_hints, slip_hints
from calibration.sensor.verdict.response_ratio import (
    Curve,
    band_starts,
    percent,
    require_tolerance,
    verdict_on,
    worst_of,
)
from calibration.statistics.estimate import Estimate
from instrument_sim.arrays import Complexes, Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from stepdata.record import Record, require_unit

_COHERENT = 0.9
#: A tone counts although its neighbours are incoherent, if its own coherence is this high.
_TONE = 0.99
#: Bins this near share a bin's noise, through the window; those out to the second judge it.
_SHARED, _NEIGHBOURS = 1, 12
#: No frequency is better than the responses are known.
_RESPONSE_ERROR = 0.01
#: A factor with a larger relative standard deviation verifies nothing. Self-noise alone, at the
#: lowest coherence used, gives 0.06.
_VAGUE = 0.07
#: A ratio that varies by more than this across the band has the wrong shape.
_UNEVEN = 0.03
#: Fewer bins than these show no detail beside a parabola.
_DETAIL_BINS = 4 * _NEIGHBOURS


@dataclass(frozen=True, eq=False, kw_only=True)
class Colocation(Result):
    """`factor` is the sensor's true gain over that of its metadata, if the reference's is right.

    `ratio` is the measured response over the stated one at `frequencies` (Hz), and `std` its
    relative error from noise; `used` marks those that the factor rests on, by their `coherence`
    (0 to 1). `response` is their mean in quarter octaves, without the `delay` (s) of the record
    against the reference. `verdict` is "undecided" if the factor is vague; otherwise it is None
    unless a tolerance was given. `reason` says why, `checked` and `unchecked` what it covers, and
    `hints` name likely slips. `set_aside` are the disturbed stretches.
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


def compare_colocated(
    record: Record,
    model: Chain,
    reference: Record,
    reference_model: Chain,
    *,
    band: Sequence[float] | None = None,
    window: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> Colocation:
    """Average the ratio of ground motions over the coherent frequencies within `band` (Hz).

    `window` is in seconds after the record's first sample. With a `tolerance`, the factor and the
    response are judged: the amplitude as a fraction and the phase in radians.
    """
    if tolerance is not None:
        require_tolerance(tolerance, example=0.05)
    require_unit(record, model)
    require_unit(reference, reference_model)
    spectra = cross_spectra((record, reference), (model, reference_model), band=band, window=window)
    f = spectra.frequencies
    with np.errstate(all="ignore"):
        ratio, loss = _ratio_and_loss(spectra.matrix())
    # A bin chosen or weighted by its own coherence would favour noise that adds to the signal.
    expected = np.where(
        loss < -math.log(_TONE), np.fmin(_beside(loss), -math.log(_TONE)), _beside(loss)
    )
    low, high = band or (0, 0)
    used = (expected < -math.log(_COHERENT)) & (loss < math.log(2))
    used &= (f >= low) & (f <= (high or math.inf))
    if used.sum() < 3:
        raise InputError(
            f"{record.id or record.source} and {reference.id or reference.source} are not coherent "
            f"(above {_COHERENT}) in the band. Check that they are the same component at the same "
            "place, or change the band."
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
    errors = (
        _jackknife(spectra, used, weights, share.value),
        spread / math.sqrt(octaves),
        share.std * weights @ loss[used],
    )
    size = math.exp(weights @ level)
    factor = Estimate(size, size * math.hypot(*errors))
    ratio[used] *= np.exp(local.value * loss[used])
    curve, delay, flipped = _curve(spectra, ratio, loss, used, local.std)
    warnings = ["the polarity is reversed against the reference."] * flipped
    if spread > _UNEVEN:
        warnings.append(
            f"the ratio varies by {spread:.1%} across the band: a response's shape is wrong, not "
            "only its gain."
        )
    verdict, reason = _judged(factor, curve, tolerance, spread if errors[1] == max(errors) else 0)
    checked, unchecked = _coverage(curve, f[used], tolerance)
    hints = slip_hints("the gain", factor, gain=True) + [REVERSED.format("the reference")] * flipped
    hints += [
        f"{each.name}, {hint}" for each in (model, reference_model) for hint in fir_hints(each)
    ]
    if spread > _UNEVEN or verdict == "fail":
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
        _subject=Subject(
            f"{record.id or record.source} against {reference.id or reference.source}",
            record.emulated or reference.emulated,
        ),
    )


def _ratio_and_loss(matrix: Complexes) -> tuple[Complexes, Floats]:
    """The ratio that the tested sensor's noise does not bias, and −log of the coherence.

    The reference's noise lowers the ratio's logarithm by its share of that loss.
    """
    (own, cross), (_, other) = matrix
    coherence = np.nan_to_num(np.abs(cross) / own.real * np.abs(cross) / other.real)
    return cross / other.real, -np.log(np.clip(coherence, 1e-6, 1))


def _beside(values: Floats) -> Floats:
    """The mean of each bin's neighbours, without those that share its noise."""
    kernel = (np.abs(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) > _SHARED).astype(float)
    sums, counts = (
        np.convolve(each, kernel)[_NEIGHBOURS:-_NEIGHBOURS]
        for each in (values, np.ones(len(values)))
    )
    return np.where(counts > 0, sums / np.maximum(counts, 1), values)


def _reference_share(
    level: Floats, loss: Floats, expected: Floats, weights: Floats, octaves: float
) -> Estimate:
    """How much of the incoherent power is the reference's.

    Where the coherence varies across the band, the ratio falls with it by that share. Otherwise
    two records cannot tell: the reference is trusted, with the rms error of any share from 0 to 1.
    """
    trusted = Estimate(0.0, 1 / math.sqrt(3))
    level, loss, expected = (each - weights @ each for each in (level, loss, expected))
    link, variance = weights @ (loss * expected), weights @ expected**2
    if not link > 0.5 * math.sqrt(variance * (weights @ loss**2)) > 1e-12:
        return trusted
    slope = -float(weights @ (level * expected) / link)
    rest = level + slope * loss
    smooth = weights @ (rest * _beside(rest))  # an error of shape, which does not average out
    scatter = max(float(smooth), 0) * variance / octaves + 2 * np.sum(
        (weights * rest * expected) ** 2
    )
    trust = trusted.std**2 / (trusted.std**2 + scatter / link**2)
    return Estimate(float(np.clip(trust * slope, 0, 1)), trusted.std * math.sqrt(1 - trust))


def _local_share(
    f: Floats, level: Floats, loss: Floats, expected: Floats, averages: float
) -> Estimate:
    """The same from the detail within each octave, which no smooth error of a response mimics."""
    weights = 1 / (expected + _RESPONSE_ERROR**2 * averages)
    detail = np.array([level, loss, expected]).T
    starts = band_starts(
        np.round(f / np.diff(f).min()).astype(int), per_octave=1, fewest=_DETAIL_BINS
    )
    for own in np.split(np.arange(len(f)), starts[1:]):
        basis, root = np.vander(np.log(f[own] / f[own[0]]), 3), np.sqrt(weights[own, None])
        detail[own] -= basis @ np.linalg.lstsq(basis * root, detail[own] * root)[0]
    level, loss, expected = detail.T
    return _reference_share(level, loss, expected, weights / weights.sum(), len(starts))


def _spread(level: Floats, noise: Floats, weights: Floats) -> float:
    """How much the ratio's logarithm varies across the band, beyond the variance of its `noise`."""
    return math.sqrt(max(float(weights @ ((level - weights @ level) ** 2 - noise)), 0))


def _jackknife(spectra: CrossSpectra, used: Mask, weights: Floats, share: float) -> float:
    parts = [_ratio_and_loss(matrix[:, :, used]) for matrix in spectra.jackknife()]
    levels = [weights @ (np.log(np.abs(ratio)) + share * loss) for ratio, loss in parts]
    return float(jackknife_std(levels))


def _curve(
    spectra: CrossSpectra, ratio: Complexes, loss: Floats, used: Mask, share_std: float
) -> tuple[Curve, float, bool]:
    """The response in bands without its delay, that delay, and whether the sign is reversed."""
    f, ratio, loss = spectra.frequencies[used], ratio[used], loss[used]
    starts = band_starts(
        np.flatnonzero(used) + round(spectra.frequencies[0] * spectra.length), fewest=1
    )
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


def _judged(
    factor: Estimate, curve: Curve, tolerance: float | None, spread: float
) -> tuple[str | None, str]:
    """`spread` is that of the ratio across the band, if it is the factor's main error, or 0."""
    cause = f"the ratio varies by {spread:.1%} across the band, so " if spread else ""
    vague = not factor.std <= _VAGUE * factor.value
    if tolerance is None:
        return ("undecided", f"{cause}the factor is too vague to use") if vague else (None, "")
    gain, shape = verdict_on(factor, tolerance), curve.verdict(tolerance)
    if gain == "fail":
        return gain, f"the factor is more than {percent(tolerance)} from 1"
    if not curve.doubtful(tolerance).any() and (vague or gain == "undecided"):
        return "undecided", f"{cause}the factor is too vague to hold it to {percent(tolerance)}"
    return worst_of(gain, shape), curve.finding(tolerance)


def _coverage(curve: Curve, used: Floats, tolerance: float | None) -> tuple[list[str], list[str]]:
    checked = [f"the gain against the reference from {used[0]:.3g} to {used[-1]:.3g} Hz"]
    unchecked = ["the reference's own response", "a constant delay"]
    if tolerance is None:
        return checked, [
            f"frequencies below {used[0]:.3g} Hz and above {used[-1]:.3g} Hz",
            *unchecked,
            "whether the metadata pass, as no tolerance is given",
        ]
    within, without = curve.coverage(tolerance)
    return [*checked, *within, "the polarity"], [*without, *unchecked]
