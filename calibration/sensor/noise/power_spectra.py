"""Power spectra and self-noise of sensors side by side, against Peterson's models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.noise.peterson import noise_model
from calibration.sensor.noise.self_noise import Bands, Splitter
from calibration.sensor.side_by_side.cross_spectra import (
    CrossSpectra,
    cross_spectra,
    jackknife_std,
    require_live,
)
from instrument_sim.arrays import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from stepdata.record import Record, require_unit

#: 30 to 100 s, in Hz, over which the USGS states self-noise; and the seconds of record it needs.
_USUAL_BAND, _USUAL_DURATION = (1 / 100, 1 / 30), 5400.0
#: Records see the same ground if their coherence reaches this in some band. Those named as
#: different components must reach the second, as the components of one sensor may reach the first.
_TOGETHER, _ALIKE = 0.5, 0.95
#: So many dB below the low model or above the high one, a level is hardly the ground's.
_BELOW, _ABOVE = 10.0, 20.0
#: Coherent records that differ by more dB than this cannot both have the right response.
_UNEQUAL = 1.0
#: In Hz: the microseism's peak, all that it reaches, and the quieter bands on either side.
_PEAK, _MICROSEISM, _SIDES = (0.1, 0.4), (0.05, 1.0), ((0.03, 0.1), (0.5, 2.0))
#: Ground motion leaks if the self-noise at the peak is so many times that beside it, and follows
#: the power with this correlation. A band is spoilt if the leak may be this share of it.
_HUMP, _FOLLOWS, _SPOILT = 4.0, 0.8, 0.25


class NoiseCurve(NamedTuple):
    """In thirds of an octave (Hz), in dB. `self_noise` is NaN where only its `bound` is known."""

    frequencies: Floats
    psd: Floats
    psd_std: Floats
    self_noise: Floats
    self_noise_std: Floats
    bound: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorNoise:
    """Means of dB over `band` (Hz), relative to 1 (m/s²)²/Hz, with their standard deviations.

    `self_noise_db` is None unless three sensors resolve it throughout the band; `reason` then says
    why. It is at most `self_noise_bound_db`, the power that the records `beside` do not explain.
    `low_model_db` and `high_model_db` are Peterson's, NaN if the band passes 10 Hz. `plausible`
    is False for a level far outside them. The errors leave out that of the stated response.
    """

    id: str
    band: tuple[float, float]
    psd_db: float
    psd_std_db: float
    self_noise_db: float | None
    self_noise_std_db: float | None
    self_noise_bound_db: float
    reason: str
    low_model_db: float
    high_model_db: float
    plausible: bool
    beside: tuple[str, ...]
    curve: NoiseCurve = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(Result):
    """The `sensors` in the records' order, and `warnings` about them.

    `set_aside` are gaps and disturbances, in seconds after the first record's first sample.
    `sound` is False if a level is not plausible as ground noise, or coherent records differ in
    level; a response is then probably wrong.
    """

    sensors: tuple[SensorNoise, ...]
    sound: bool
    set_aside: tuple[Exclusion, ...]
    warnings: tuple[str, ...]


def measure_noise(
    records: Sequence[Record],
    models: Sequence[Chain],
    *,
    band: Sequence[float] | None = None,
    window: Sequence[float] | None = None,
) -> Noise:
    """Each record is compared with those of its component. `band` is in Hz, and `window` in
    seconds after the first record's first sample."""
    require_live(records)
    for record, model in zip(records, models, strict=True):
        require_unit(record, model)
    if band is None and _reach_usual_band(records, window):
        band = _USUAL_BAND

    def spectra_of(group: list[int]) -> CrossSpectra:
        lead = records[group[0]].start - records[0].start
        return cross_spectra(
            [records[n] for n in group],
            [models[n] for n in group],
            band=band,
            window=window and [time - lead for time in window],
        )

    groups, warnings = _by_component(records), []
    joint: CrossSpectra | None = None
    if len(groups) > 1 and len(records) <= 3:  # sensors may share one digitiser's Z, N and E
        everything = list(range(len(records)))
        if Splitter(tried := spectra_of(everything)).best_coherence().min() > _ALIKE:
            groups, joint = [everything], tried
            warnings.append("the channels' names differ, but they record the same motion.")
    sensors: dict[int, SensorNoise] = {}
    aside: list[Exclusion] = []
    sound = True
    for group in groups:
        spectra, own = joint or spectra_of(group), [records[n] for n in group]
        found, notes, equal = _side_by_side(own, Splitter(spectra), band)
        sensors |= dict(zip(group, found, strict=True))
        warnings += notes
        sound &= equal and all(each.plausible for each in found)
        lead = own[0].start - records[0].start
        aside += [Exclusion(s.begin + lead, s.end + lead, s.reason) for s in spectra.set_aside]
    names = ", ".join(record.id or record.source for record in records)
    day = iso_time(records[0].time or math.nan)[:10]
    return Noise(
        sensors=tuple(sensors[n] for n in range(len(records))),
        sound=sound,
        set_aside=_joined(aside),
        warnings=tuple(dict.fromkeys(warnings)),
        _subject=Subject(
            ", ".join(filter(None, (f"Noise of {names}", day))),
            any(record.emulated for record in records),
        ),
    )


def _joined(stretches: Sequence[Exclusion]) -> tuple[Exclusion, ...]:
    """Several components may set the same stretch aside."""
    joined: list[Exclusion] = []
    for each in sorted(stretches, key=lambda stretch: (stretch.reason, stretch.begin)):
        if joined and joined[-1].reason == each.reason and each.begin <= joined[-1].end:
            joined[-1] = replace(joined[-1], end=max(joined[-1].end, each.end))
        else:
            joined.append(each)
    return tuple(sorted(joined, key=lambda stretch: stretch.begin))


def _reach_usual_band(records: Sequence[Record], window: Sequence[float] | None) -> bool:
    first, last = window or (-math.inf, math.inf)
    begin = max(records[0].start + first, *(each.start for each in records))
    end = min(records[0].start + last, *(each.start + each.duration for each in records))
    return end - begin >= _USUAL_DURATION and min(r.rate for r in records) >= 3 * _USUAL_BAND[1]


def _by_component(records: Sequence[Record]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for index, record in enumerate(records):
        letter = record.id[-1:].upper()
        groups.setdefault({"N": "1", "1": "1", "E": "2", "2": "2"}.get(letter, "Z"), []).append(
            index
        )
    return list(groups.values())


def _side_by_side(
    records: Sequence[Record], splitter: Splitter, band: Sequence[float] | None
) -> tuple[list[SensorNoise], list[str], bool]:
    """With warnings, and whether the coherent records agree in level."""
    f, best = splitter.frequencies, splitter.best_coherence()
    low, high = (band[0], band[1] or math.inf) if band else (f[0], f[-1])
    inside, names = _within(f, (low, high)), [each.id or each.source for each in records]
    if inside.sum() < 2:
        raise InputError(f"the band holds one frequency, {f[inside][0]:.3g} Hz. Widen it.")
    step, sensors, warnings, equal = f[0] / splitter.bins[0], [], [], True
    if low < f[0] - step or math.inf > high > f[-1] + step:
        warnings.append(f"the records reach only from {f[0]:.3g} to {f[-1]:.3g} Hz.")
    if len({round(record.rate, 3) for record in records}) > 1:
        warnings.append(f"the rates differ; the slowest ends the spectra at {f[-1]:.3g} Hz.")
    for index, name in enumerate(names):
        others = [int(n) for n in np.argsort(-best[index]) if n != index]
        near = [n for n in others if best[index, n] > _TOGETHER][:2]
        if others and not near:
            warnings.append(
                f"{name} is coherent with no other record. Check place, component and clock."
            )
        whole = splitter.bands(index, near, np.isfinite(f))
        part = splitter.bands(index, near, inside, per_octave=1)
        leak, spoilt = _leak(whole)
        if spoilt.any():
            reach = whole.frequencies[spoilt]
            warnings.append(
                f"{name}: from {reach[0]:.2g} to {reach[-1]:.2g} Hz the self-noise follows the "
                f"microseism, as a misalignment of about {math.degrees(leak):.2g}° would make it. "
                "There it is given as a bound."
            )
        leaking = bool(np.repeat(spoilt, whole.sizes)[inside].any())
        reason = _why_a_bound(len(near), leaking, part)
        doubt = _implausible(whole)
        warnings += [f"{name}: {doubt}"] * bool(doubt)
        gaps = [_unequal(splitter, min(index, n), max(index, n), names) for n in near]
        warnings += gaps
        equal &= not any(gaps)
        psd = _mean_db(part.power, part)
        own = None if reason else _mean_db(part.own, part)
        method = np.average(part.doubt, weights=part.sizes)
        sensors.append(
            SensorNoise(
                id=name,
                band=(float(max(low, f[0])), float(min(high, f[-1]))),
                psd_db=float(psd[0]),
                psd_std_db=float(jackknife_std(psd[1:])),
                self_noise_db=None if own is None else float(own[0]),
                self_noise_std_db=None
                if own is None
                else math.hypot(float(jackknife_std(own[1:])), method),
                self_noise_bound_db=float(_mean_db(part.bound, part)),
                reason=reason,
                low_model_db=float(noise_model("low", f[inside]).mean()),
                high_model_db=float(noise_model("high", f[inside]).mean()),
                plausible=not doubt,
                beside=tuple(names[n] for n in sorted(near)),
                curve=_curve(whole, whole.resolved & ~spoilt),
            )
        )
    return sensors, list(filter(None, warnings)), equal


def _within(f: Floats, band: Sequence[float]) -> Mask:
    return (f >= band[0]) & (f <= band[1])


def _db(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _mean_db(power: Floats, bands: Bands) -> Floats:
    return _db(power) @ bands.sizes / bands.sizes.sum()


def _curve(bands: Bands, known: Mask) -> NoiseCurve:
    psd, own = _db(bands.power), np.where(known, _db(bands.own), np.nan)
    return NoiseCurve(
        bands.frequencies,
        *(psd[0], jackknife_std(psd[1:])),
        *(own[0], np.hypot(jackknife_std(own[1:]), bands.doubt)),
        _db(bands.bound),
    )


def _why_a_bound(others: int, leaking: bool, bands: Bands) -> str:
    if others < 2:
        return (
            "one sensor cannot tell its noise from the ground's",
            "two sensors cannot tell whose noise it is",
        )[others]
    if leaking:
        return "the microseism leaks in"
    return "" if bands.resolved.all() else "not resolved beside the other two sensors' noise"


def _leak(bands: Bands) -> tuple[float, Mask]:
    """The misalignment (rad) that a hump under the microseism shows, and the bands it spoils."""
    f, power, none = bands.frequencies, bands.power[0], (0.0, np.zeros(len(bands.sizes), bool))
    level = np.where(bands.resolved, bands.own[0], bands.bound)
    peak, reach = _within(f, _PEAK) & bands.resolved, _within(f, _MICROSEISM)
    sides = [level[side].min() for band in _SIDES if (side := _within(f, band)).any()]
    if not (peak.any() and sides and reach.sum() > 3):
        return none
    top = np.flatnonzero(peak)[np.argmax(power[peak])]
    share = level[top] / power[top]
    follows = np.corrcoef(np.log(level[reach]), np.log(power[reach]))[0, 1] > _FOLLOWS
    if not (follows and level[top] > _HUMP * max(sides) and share < 1 - _TOGETHER):
        return none
    return math.asin(math.sqrt(share)), reach & (share * power > _SPOILT * level)


def _implausible(bands: Bands) -> str:
    f, level = bands.frequencies, _db(bands.power[0])
    below, above = noise_model("low", f) - level, level - noise_model("high", f)
    below, above = below[np.isfinite(below)], above[np.isfinite(above)]
    if np.count_nonzero(below > _BELOW) >= 3:  # an octave
        return (
            f"up to {below.max():.0f} dB below Peterson's low model. The response is probably "
            "wrong: check its gain and its input unit, and the sensor."
        )
    if len(above) and np.median(above) > _ABOVE:
        return (
            f"{np.median(above):.0f} dB above Peterson's high model, as the median over all "
            "frequencies. If the record holds an earthquake, choose a quiet window. Otherwise "
            "check the response's gain and input unit, unless the sensor or the site is that noisy."
        )
    return ""


def _unequal(splitter: Splitter, one: int, other: int, names: Sequence[str]) -> str:
    coherent, matrix = splitter.coherence[one, other] > _ALIKE, splitter.matrices[0]
    if not coherent.any():
        return ""
    gap = np.median(_db(matrix[one, one, coherent].real / matrix[other, other, coherent].real))
    return (
        f"{names[one]} shows the same motion {gap:+.1f} dB from {names[other]}: a response is "
        "wrong, and its levels with it. Compare the two with colocated."
    ) * bool(abs(gap) > _UNEQUAL)
