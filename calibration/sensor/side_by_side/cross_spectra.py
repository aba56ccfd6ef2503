"""Compute the cross-spectra of simultaneous records, leaving out gaps and disturbances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from calibration.fitting.result import Exclusion
from calibration.sensor.verdict.response_ratio import band_starts
from instrument_sim.array_types import Complexes, Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from stepdata.record import Record

#: The number of segments that is aimed at, and the least that will do.
_SEGMENTS, FEWEST_SEGMENTS = 32, 8
#: Samples of the slowest record in a segment: at least, and at most unless the band needs more.
_SHORTEST, _LONGEST = 128, 8192
#: Periods of the band's lowest frequency in a segment.
_PERIODS = 20
#: The trend and the window spoil lower bins, and anti-alias filters act above this of the rate.
_LOWEST_BIN, _HIGHEST = 3, 0.35
#: A segment is disturbed if, in some octave, the power that the other records do not explain is
#: so many times the usual one. With so many bins to an octave, chance does that once in 10 000.
_DISTURBED, _OCTAVE_BINS = 5.0, 12
#: An earthquake is kept, however large, if less than this share of it is unexplained.
_UNEXPLAINED = 0.02
#: The squared correlation of two Hann-windowed segments that overlap by half.
_OVERLAP = 1 / 36


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossSpectra:
    """The spectra of several records in the same time segments, for averaging into cross-spectra.

    `segments[s, r, k]` is that of record `r` in segment `s` at `frequencies[k]` (Hz); its squared
    modulus is a one-sided power density. `starts` and `set_aside` are in seconds after the first
    record's first sample, and `length` is that of a segment.
    """

    frequencies: Floats = field(repr=False)
    segments: Complexes = field(repr=False)
    starts: Floats = field(repr=False)
    length: float
    set_aside: tuple[Exclusion, ...]

    def matrix(self, chosen: Mask | None = None) -> Complexes:
        """Return the cross-spectra `[i, j, k]` of records i and conjugated j, over `chosen`."""
        segments = self.segments if chosen is None else self.segments[chosen]
        return np.einsum("sik,sjk->ijk", segments, segments.conj()) / len(segments)

    @property
    def averages(self) -> float:
        """Return the effective number of independent segments: half the degrees of freedom."""
        count = len(self.starts)
        overlaps = np.count_nonzero(np.diff(self.starts) < 0.75 * self.length)
        return count**2 / (count + 2 * _OVERLAP * int(overlaps))

    def jackknife(self) -> list[Complexes]:
        """Return the cross-spectral matrices with each group of segments left out in turn."""
        count = len(self.starts)
        groups = np.arange(count) * FEWEST_SEGMENTS // count
        sizes = np.bincount(groups)
        sums = [self.matrix(groups == group) * size for group, size in enumerate(sizes)]
        total = sum(sums)
        return [(total - part) / (count - size) for part, size in zip(sums, sizes, strict=True)]


def cross_spectra(
    records: Sequence[Record],
    models: Sequence[Chain] | None = None,
    *,
    band: Sequence[float] | None = None,
    window: Sequence[float] | None = None,
) -> CrossSpectra:
    """Compute the records' spectra over common time segments; rates and starts need not agree.

    With `models` they are of ground velocity. Disturbances count only within `band` (Hz), and
    `window` is in seconds after the first record's first sample.
    """
    names = " and ".join(dict.fromkeys(record.source for record in records))
    low, high = (band[0], band[1] or math.inf) if band else (0.0, math.inf)
    for name, pair in (("band", (abs(low), high)), ("window", window or (0, 1))):
        if not pair[0] < pair[1]:
            raise InputError(f"the {name} is {tuple(pair)}. Give a low and a higher value.")
    slowest = min(record.rate for record in records)
    begin, end = common_span(records, window)
    if (end - begin) * slowest < _SHORTEST / 2 * _SEGMENTS:
        remedy = "Widen the window." if window else "Check the files."
        raise InputError(f"{names} overlap too little in time. {remedy}")
    longest = max(_LONGEST / slowest, _PERIODS / low if low else 0)
    length = min(2 * (end - begin) / (_SEGMENTS + 2), longest)
    length = math.floor(length) if length > 2 else length
    bins = np.arange(_LOWEST_BIN, int(_HIGHEST * slowest * length))
    responses = np.ones((len(records), len(bins)), dtype=complex)
    if models:
        responses = np.array([model.response(bins / length, per="m/s") for model in models])
    known = (np.isfinite(responses) & (responses != 0)).all(axis=0)
    bins, responses = bins[known], responses[:, known]
    inside = (bins >= low * length) & (bins <= high * length)
    if not inside.any():
        raise InputError(
            f"{names} and their responses cover nothing of the band; the records reach from "
            f"{_LOWEST_BIN / length:.3g} to {_HIGHEST * slowest:.3g} Hz. Change the band."
        )
    starts = np.arange(begin, end - length - 2 / slowest, length / 2)
    segments = np.empty((len(starts), len(records), len(bins)), dtype=complex)
    for index, record in enumerate(records):
        own_starts = starts - (record.start - records[0].start)
        segments[:, index] = _segment_spectra(record, own_starts, length, bins) / responses[index]
    gapless = np.isfinite(segments).all(axis=(1, 2))
    kept = np.array(gapless)
    if gapless.any():
        kept[gapless] = ~_find_disturbed(segments[gapless][:, :, inside], bins[inside])
    if kept.sum() < FEWEST_SEGMENTS:
        raise InputError(f"{names}: too many gaps or disturbances. Use a cleaner stretch.")
    excluded = _excluded_intervals(starts[~gapless], length, "gap")
    excluded += _excluded_intervals(starts[gapless & ~kept], length, "disturbed")
    return CrossSpectra(
        frequencies=bins / length,
        segments=segments[kept],
        starts=starts[kept],
        length=length,
        set_aside=tuple(sorted(excluded, key=lambda stretch: stretch.begin)),
    )


def common_span(records: Sequence[Record], window: Sequence[float] | None) -> tuple[float, float]:
    """Return the part of `window` that all records cover, in seconds after the first's start."""
    first, last = window or (-math.inf, math.inf)
    leads = [record.start - records[0].start for record in records]
    ends = [lead + record.duration for lead, record in zip(leads, records, strict=True)]
    return max(first, *leads), min(last, *ends)


def _segment_spectra(record: Record, starts: Floats, length: float, bins: Integers) -> Complexes:
    """Return each segment's spectrum, with the phase counted from its start; NaN for a gap."""
    count = round(length * record.rate)
    taper = np.hanning(count + 1)[:-1]
    taper *= math.sqrt(2 / record.rate / (taper @ taper))
    chirp_z = None
    if abs(length * record.rate - count) > 1e-4:  # the bins fall between those of an FFT
        from scipy.signal import CZT

        chirp_z = CZT(count, bins[-1] + 1, np.exp(-1j * math.tau / (length * record.rate)))
    rows = np.empty((len(starts), len(bins)), dtype=complex)
    for row, start in zip(rows, starts, strict=True):
        first = math.ceil(start * record.rate - 1e-6)
        samples = record.samples[first : first + count]
        ramp = np.linspace(samples[: count // 2].mean(), samples[count // 2 :].mean(), count)
        tapered = (samples - 2 * ramp + ramp.mean()) * taper
        shift = np.exp(-1j * math.tau * bins / length * (first / record.rate - start))
        row[:] = (chirp_z(tapered) if chirp_z else fft.rfft(tapered))[bins] * shift
    return rows


def _find_disturbed(segments: Complexes, bins: Integers) -> Mask:
    """Mark the segments in which some record has much power that the others do not explain."""
    disturbed = np.zeros(len(segments), dtype=bool)
    starts = band_starts(bins, per_octave=1, fewest=_OCTAVE_BINS)
    for octave in np.split(segments, starts[1:], axis=2):
        matrix = octave @ octave.conj().swapaxes(1, 2)
        power = np.maximum(np.einsum("sii->si", matrix).real, 1e-100)
        size = np.sqrt(power)
        coherency = matrix / size[:, :, None] / size[:, None, :]
        records = np.arange(power.shape[1])
        coherency[:, records, records] = 1 + 1e-9  # equal records would make it singular
        share = 1 / np.einsum("sii->si", np.linalg.inv(coherency)).real
        large = share * power > _DISTURBED * np.median(share * power, axis=0)
        unlike = share > np.minimum(_UNEXPLAINED, _DISTURBED * np.median(share, axis=0))
        disturbed |= (large & unlike).any(axis=1)
    return disturbed


def _excluded_intervals(starts: Floats, length: float, reason: str) -> list[Exclusion]:
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > 1.25 * length) + 1)
    return [Exclusion(float(run[0]), float(run[-1] + length), reason) for run in runs if len(run)]


def jackknife_std(values: Sequence[float] | Sequence[Floats] | Floats) -> Floats:
    """Return the standard deviation of a quantity from its leave-one-out (jackknife) values."""
    return np.sqrt(np.var(np.asarray(values), axis=0) * (len(values) - 1))


def coherences(matrix: Complexes) -> Floats:
    """Return the squared coherence `[i, j, k]` of records i and j at each frequency k."""
    size = np.sqrt(np.einsum("iik->ik", matrix).real)
    return (np.abs(matrix) / size[:, None] / size[None]) ** 2


def require_live(records: Sequence[Record]) -> None:
    """Refuse a dead channel or a copy, which would pass for a perfect sensor."""
    for index, record in enumerate(records):
        samples = record.samples
        if not np.fmax.reduce(samples, initial=-np.inf) > np.fmin.reduce(samples, initial=np.inf):
            raise InputError(f"{record.id or record.source}: never changes. Leave it out.")
        for other in records[:index]:
            if np.array_equal(samples, other.samples, equal_nan=True):
                raise InputError(
                    f"{other.id or other.source} and {record.id or record.source} hold the same "
                    "samples. Give each channel once."
                )
