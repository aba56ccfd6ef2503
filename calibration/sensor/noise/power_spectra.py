"""Compute the noise spectra of sensors side by side, and compare them with Peterson's models."""

import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any, Literal, NamedTuple

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.noise.self_noise import PER_OCTAVE, Bands, NoiseSeparator
from calibration.sensor.side_by_side.cross_spectra import CrossSpectra, cross_spectra, jackknife_std
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from stepdata.record import Record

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
    """Power and self-noise in dB by thirds of an octave (Hz); NaN if only a `bound` is known."""

    frequencies: Floats
    psd: Floats
    psd_std: Floats
    self_noise: Floats
    self_noise_std: Floats
    bound: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorNoise:
    """One sensor's noise levels, as means over `band` (Hz) of dB relative to 1 (m/s²)²/Hz.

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
    """The noise levels of one or more `sensors`, in the order of their records.

    `set_aside` are gaps and disturbances, in seconds after the first record's first sample.
    `sound` is False if a level is not plausible as ground noise, or coherent records differ in
    level; a response is then probably wrong.
    """

    sensors: tuple[SensorNoise, ...]
    sound: bool
    set_aside: tuple[Exclusion, ...]
    warnings: tuple[str, ...]


def estimate_noise(
    records: Sequence[Record],
    models: Sequence[Chain],
    band: Sequence[float] | None,
    window: Sequence[float] | None,
) -> Noise:
    """Measure each record's noise against the other records of the same component."""

    def spectra_of(group: list[int]) -> CrossSpectra:
        lead = records[group[0]].start - records[0].start
        members, responses = [records[n] for n in group], [models[n] for n in group]
        shifted = window and [time - lead for time in window]
        return cross_spectra(members, responses, band=band, window=shifted)

    groups, warnings = _group_by_component(records), []
    joint: CrossSpectra | None = None
    if len(groups) > 1 and len(records) <= 3:  # sensors may share one digitiser's Z, N and E
        everything = list(range(len(records)))
        if NoiseSeparator(all_spectra := spectra_of(everything)).best_coherence().min() > _ALIKE:
            groups, joint = [everything], all_spectra
            warnings.append("the channels' names differ, but they record the same motion.")
    sensors: dict[int, SensorNoise] = {}
    excluded: list[Exclusion] = []
    sound = True
    for group in groups:
        spectra, members = joint or spectra_of(group), [records[n] for n in group]
        levels, notes, equal = _measure_group(members, NoiseSeparator(spectra), band)
        sensors |= dict(zip(group, levels, strict=True))
        warnings += notes
        sound &= equal and all(each.plausible for each in levels)
        lead = members[0].start - records[0].start
        excluded += [Exclusion(s.begin + lead, s.end + lead, s.reason) for s in spectra.set_aside]
    return Noise(
        sensors=tuple(sensors[n] for n in range(len(records))),
        sound=sound,
        set_aside=_merge_intervals(excluded),
        warnings=tuple(dict.fromkeys(warnings)),
        _subject=_subject(records),
    )


def _subject(records: Sequence[Record]) -> Subject:
    title = "Noise of " + ", ".join(record.id or record.source for record in records)
    day = iso_time(records[0].time or math.nan)[:10]
    return Subject(f"{title}, {day}" if day else title, any(each.emulated for each in records))


def _merge_intervals(stretches: Sequence[Exclusion]) -> tuple[Exclusion, ...]:
    """Merge overlapping excluded intervals, for several components may exclude the same one."""
    joined: list[Exclusion] = []
    for each in sorted(stretches, key=lambda stretch: (stretch.reason, stretch.begin)):
        if joined and joined[-1].reason == each.reason and each.begin <= joined[-1].end:
            joined[-1] = replace(joined[-1], end=max(joined[-1].end, each.end))
        else:
            joined.append(each)
    return tuple(sorted(joined, key=lambda stretch: stretch.begin))


def _group_by_component(records: Sequence[Record]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for index, record in enumerate(records):
        component = {"N": "1", "1": "1", "E": "2", "2": "2"}.get(record.id[-1:].upper(), "Z")
        groups.setdefault(component, []).append(index)
    return list(groups.values())


def _measure_group(
    records: Sequence[Record], separator: NoiseSeparator, band: Sequence[float] | None
) -> tuple[list[SensorNoise], list[str], bool]:
    """Return the noise of records of one component, warnings, and whether their levels agree."""
    f, best = separator.frequencies, separator.best_coherence()
    low, high = (band[0], band[1] or math.inf) if band else (f[0], f[-1])
    inside, names = _within(f, (low, high)), [each.id or each.source for each in records]
    if inside.sum() < 2:
        raise InputError(f"the band holds one frequency, {f[inside][0]:.3g} Hz. Widen it.")
    step, sensors, warnings, equal = f[0] / separator.bins[0], [], [], True
    if low < f[0] - step or math.inf > high > f[-1] + step:
        warnings.append(f"the records reach only from {f[0]:.3g} to {f[-1]:.3g} Hz.")
    if len({round(record.rate, 3) for record in records}) > 1:
        warnings.append(f"the rates differ; the slowest ends the spectra at {f[-1]:.3g} Hz.")
    covered = float(max(low, f[0])), float(min(high, f[-1]))
    for index, name in enumerate(names):
        others = [int(n) for n in np.argsort(-best[index]) if n != index]
        near = [n for n in others if best[index, n] > _TOGETHER][:2]
        if others and not near:
            remedy = "Check place, component and clock."
            warnings.append(f"{name} is coherent with no other record. {remedy}")
        sensors.append(_sensor_noise(separator, index, near, names, covered, warnings))
        mismatches = [_level_mismatch(separator, min(index, n), max(index, n), names) for n in near]
        warnings += filter(None, mismatches)
        equal &= not any(mismatches)
    return sensors, warnings, equal


def _sensor_noise(
    separator: NoiseSeparator,
    index: int,
    near: list[int],
    names: Sequence[str],
    band: tuple[float, float],
    warnings: list[str],
) -> SensorNoise:
    """Measure the record `index` against the coherent records `near`, and add to `warnings`."""
    f, name = separator.frequencies, names[index]
    inside = _within(f, band)
    whole = separator.bands(index, near, np.isfinite(f), PER_OCTAVE)
    part = separator.bands(index, near, inside, per_octave=1)
    leak, spoilt = _microseism_leak(whole)
    if spoilt.any():
        reach = whole.frequencies[spoilt]
        warnings.append(
            f"{name}: from {reach[0]:.2g} to {reach[-1]:.2g} Hz the self-noise follows the "
            f"microseism, as a misalignment of about {math.degrees(leak):.2g}° would make it. "
            "There it is given as a bound."
        )
    reason = _why_a_bound(len(near), bool(np.repeat(spoilt, whole.sizes)[inside].any()), part)
    if doubt := _why_implausible(whole):
        warnings.append(f"{name}: {doubt}")
    psd, noise = _mean_db(part.power, part), _mean_db(part.self_noise, part)
    method_error = np.average(part.method_error, weights=part.sizes)
    return SensorNoise(
        id=name,
        band=band,
        psd_db=float(psd[0]),
        psd_std_db=float(jackknife_std(psd[1:])),
        self_noise_db=None if reason else float(noise[0]),
        self_noise_std_db=None if reason else math.hypot(jackknife_std(noise[1:]), method_error),
        self_noise_bound_db=float(_mean_db(part.bound, part)),
        reason=reason,
        low_model_db=float(noise_model("low", f[inside]).mean()),
        high_model_db=float(noise_model("high", f[inside]).mean()),
        plausible=not doubt,
        beside=tuple(names[n] for n in sorted(near)),
        curve=_noise_curve(whole, whole.resolved & ~spoilt),
    )


def _within(f: Floats, band: Sequence[float]) -> Mask:
    return (f >= band[0]) & (f <= band[1])


def _db(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _mean_db(power: Floats, bands: Bands) -> Floats:
    return _db(power) @ bands.sizes / bands.sizes.sum()


def _noise_curve(bands: Bands, known: Mask) -> NoiseCurve:
    psd, noise = _db(bands.power), np.where(known, _db(bands.self_noise), np.nan)
    psd_std = jackknife_std(psd[1:])
    noise_std = np.hypot(jackknife_std(noise[1:]), bands.method_error)
    return NoiseCurve(bands.frequencies, psd[0], psd_std, noise[0], noise_std, _db(bands.bound))


def _why_a_bound(others: int, leaking: bool, bands: Bands) -> str:
    if others == 0:
        return "one sensor cannot tell its noise from the ground's"
    if others == 1:
        return "two sensors cannot tell whose noise it is"
    if leaking:
        return "the microseism leaks in"
    return "" if bands.resolved.all() else "not resolved beside the other two sensors' noise"


def _microseism_leak(bands: Bands) -> tuple[float, Mask]:
    """Return the misalignment (rad) by which the microseism leaks into self-noise, and where."""
    f, power, none = bands.frequencies, bands.power[0], (0.0, np.zeros(len(bands.sizes), bool))
    level = np.where(bands.resolved, bands.self_noise[0], bands.bound)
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


def _why_implausible(bands: Bands) -> str:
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


def _level_mismatch(separator: NoiseSeparator, one: int, other: int, names: Sequence[str]) -> str:
    coherent, matrix = separator.coherence[one, other] > _ALIKE, separator.matrices[0]
    if not coherent.any():
        return ""
    gap = np.median(_db(matrix[one, one, coherent].real / matrix[other, other, coherent].real))
    if not abs(gap) > _UNEQUAL:
        return ""
    return (
        f"{names[one]} shows the same motion {gap:+.1f} dB from {names[other]}: a response is "
        "wrong, and its levels with it. Compare the two with colocated."
    )


@cache
def _peterson_tables() -> dict[str, Any]:
    """Read Peterson's (1993) noise models. ObsPy's copy would import Matplotlib."""
    return tomllib.loads((files(__package__) / "peterson.toml").read_text(encoding="utf-8"))


def noise_model(which: Literal["low", "high"], frequencies: Floats) -> Floats:
    """Return Peterson's low or high noise model in dB re 1 (m/s²)²/Hz; NaN above 10 Hz."""
    edges, a, b = (np.array(_peterson_tables()[which][key]) for key in ("periods", "a", "b"))
    periods = 1 / frequencies
    row = np.clip(np.searchsorted(edges, periods, side="right") - 1, 0, len(a) - 1)
    inside = (periods >= edges[0]) & (periods <= edges[-1])
    return np.where(inside, a[row] + b[row] * np.log10(periods), np.nan)
