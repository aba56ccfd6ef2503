"""Azimuths of a sensor's horizontals, against a reference beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.orient.bearing import Bearing, bearing, wrapped
from calibration.sensor.side_by_side.cross_spectra import (
    CrossSpectra,
    coherences,
    cross_spectra,
    jackknife_std,
    require_live,
)
from calibration.sensor.verdict.response_ratio import worst_of
from calibration.statistics.estimate import Z95, Estimate
from instrument_sim.arrays import Complexes, Floats, Mask
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, iso_time
from stepdata.record import Record, require_unit

#: 3 to 8 s, in Hz: the microseism is strong everywhere, and the same across a site.
_MICROSEISM = (1 / 8, 1 / 3)
#: Frequencies below the first coherence give no angle; a mean below the second, a doubtful one.
_USABLE, _COHERENT = 0.5, 0.9
#: Coherence is judged over so many bins, and fewer give no angle.
_BINS = 9
#: A pair as coherent as this moves along one line, and shows no direction.
_ONE_LINE = 0.99
#: The reference's two gains are taken to differ by these fractions, with responses and without.
_GAIN_ERROR, _GAIN_ERROR_UNSTATED = 0.01, 0.02
#: Responses are too unlike to tell a direction from its opposite if the phase's mean cosine is
#: below the first, or the gains differ by more than this power of frequency.
_IN_PHASE, _SLOPE = 0.8, 0.7
#: Stability is shown in up to so many stretches, of at least so many segments.
_STRETCHES, _STRETCH_SEGMENTS = 8, 4
#: The sensor has moved if a stretch is off by so many degrees and as many of its errors.
_MOVED, _MOVED_ERRORS = 1.0, 4.0
#: Degrees within which an angle is taken for a wiring slip's, or two axes for a right angle.
_NEAR = 15.0
#: Degrees by which a stated azimuth may be off, unless the user says otherwise.
TOLERANCE = 3.0


class Stretch(NamedTuple):
    """From `begin` to `end`, in seconds after the record's first sample; angles in degrees."""

    begin: float
    end: float
    azimuth: Estimate
    coherence: float


@dataclass(frozen=True, kw_only=True)
class Horizontal:
    """One channel's `azimuth`, the `stated` one if comparable, and the azimuth over time.

    Angles are in degrees. `coherence` (0 to 1) is with the reference turned to that azimuth.
    """

    id: str
    azimuth: Estimate
    stated: float | None
    coherence: float
    stretches: tuple[Stretch, ...] = field(repr=False)
    _epoch: Epoch | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Orientation(Result):
    """`azimuth` is that of the first of the `channels`, in degrees clockwise from `measured_from`.

    That is "north" if metadata state the azimuths of the `reference`, and else its first
    horizontal, with the second taken to lie 90° clockwise. `orthogonality` is the angle between two
    channels, 0 to 180°. The errors leave out that of the reference's own azimuths. Against a
    reference of one horizontal, the angle between the two channels is assumed, not measured.

    `verdict` is "undecided" if the angles are doubtful; otherwise it judges the stated azimuths, or
    is None without them. `reason` says why, and `hints` name likely slips in the wiring. `band` is
    in Hz, and `set_aside` are gaps and disturbances. `sound` is False if the angles are doubtful.
    """

    azimuth: Estimate
    orthogonality: Estimate | None
    channels: tuple[Horizontal, ...]
    reference: tuple[str, ...]
    measured_from: str
    band: tuple[float, float]
    sound: bool
    verdict: str | None
    reason: str
    hints: tuple[str, ...]
    set_aside: tuple[Exclusion, ...]
    warnings: tuple[str, ...]
    _inventory_files: tuple[str, ...] = ()


def measure_orientation(
    records: Sequence[Record],
    reference: Sequence[Record],
    *,
    models: Sequence[Chain] | None = None,
    epochs: Sequence[Epoch | None] = (),
    band: Sequence[float] | None = None,
    window: Sequence[float] | None = None,
    tolerance: float = TOLERANCE,
) -> Orientation:
    """Of one or two `records` against the two horizontals of the `reference`, or two against one.

    `models` and `epochs` (None if unknown) are those of the records and then of the reference.
    """
    if not 0 < tolerance < 180:
        raise InputError(f"the tolerance is {tolerance:g}. Give degrees, such as 3.")
    if len(reference) == 1:
        return _against_one(records, reference[0], models, epochs, band, window, tolerance)
    return _against_two(records, reference, models, epochs, band, window, tolerance)


def _against_one(
    records: Sequence[Record],
    reference: Record,
    models: Sequence[Chain] | None,
    epochs: Sequence[Epoch | None],
    band: Sequence[float] | None,
    window: Sequence[float] | None,
    tolerance: float,
) -> Orientation:
    """The reference is found in the pair's own frame, which is then turned as a whole."""
    epochs = epochs or [None] * 3
    *stated, origin = (epoch.azimuth if epoch else math.nan for epoch in epochs)
    square, true = _square(*stated), math.isfinite(origin)
    lead = reference.start - records[0].start
    seen = _against_two(
        [reference],
        records,
        models and [models[2], *models[:2]],
        [None, *epochs[:2]] if square else (),
        band,
        window and [time - lead for time in window],
        tolerance,
    )
    (found,) = seen.channels

    def turned(angle: Estimate, axis: float) -> Estimate:
        return Estimate((axis + (origin if true else 0) - angle.value) % 360, angle.std)

    channels = tuple(
        Horizontal(
            id=seen.reference[n],
            azimuth=turned(found.azimuth, axis),
            stated=stated[n] if true and math.isfinite(stated[n]) else None,
            coherence=found.coherence,
            stretches=tuple(
                Stretch(s.begin + lead, s.end + lead, turned(s.azimuth, axis), s.coherence)
                for s in found.stretches
            ),
            _epoch=epochs[n],
        )
        for n, axis in enumerate(stated if square else (0.0, 90.0))
    )
    verdict, reason = _judged(channels[:1], tolerance) if seen.sound else ("undecided", seen.reason)
    return replace(
        seen,
        azimuth=channels[0].azimuth,
        channels=channels,
        reference=(found.id,),
        measured_from="north" if true else found.id,
        verdict=verdict,
        reason=reason,
        hints=tuple(_slips(channels[:1])) if seen.sound and true else (),
        set_aside=tuple(replace(s, begin=s.begin + lead, end=s.end + lead) for s in seen.set_aside),
        _subject=_subject(records, [reference]),
    )


def _square(one: float, other: float) -> bool:
    return abs(abs(wrapped(other - one)) - 90) < _NEAR


def _subject(records: Sequence[Record], reference: Sequence[Record]) -> Subject:
    sides = (" and ".join(each.id or each.source for each in side) for side in (records, reference))
    return Subject(
        " against ".join(sides)
        + (f", {iso_time(records[0].start)[:10]}" if records[0].time else ""),
        any(each.emulated for each in (*records, *reference)),
    )


def _against_two(
    records: Sequence[Record],
    reference: Sequence[Record],
    models: Sequence[Chain] | None,
    epochs: Sequence[Epoch | None],
    band: Sequence[float] | None,
    window: Sequence[float] | None,
    tolerance: float,
) -> Orientation:
    every, count = [*records, *reference], len(records)
    require_live(every)
    for record, model in zip(every, models or (), strict=False):
        require_unit(record, model)
    names = [each.id or each.source for each in every]
    warnings: list[str] = []
    spectra, used = _coherent(every, models, band, window, warnings)
    epochs = epochs or [None] * len(every)
    stated = [epoch.azimuth if epoch else math.nan for epoch in epochs]
    true = _square(*stated[-2:])
    if not true and any(map(math.isfinite, stated)):
        warnings.append("the metadata give the reference no two azimuths near a right angle.")
    axes = np.exp(1j * np.radians(stated[-2:] if true else (0, 90)))
    f, gain_error = spectra.frequencies[used], _GAIN_ERROR if models else _GAIN_ERROR_UNSTATED

    def solved(matrix: Complexes, index: int, part: slice = slice(None)) -> Bearing:
        order = [index, count, count + 1]
        return bearing(matrix[order][:, order][..., used][..., part], f[part])

    def azimuth(angle: float) -> float:
        return float(np.angle(axes @ [math.cos(angle), math.sin(angle)], deg=True)) % 360

    matrix, left_out = spectra.matrix(), spectra.jackknife()
    whole = [solved(matrix, index) for index in range(count)]
    halves = (slice(len(f) // 2), slice(len(f) // 2, None))

    def error(signs: Sequence[int]) -> float:
        """Of the channels' angles added with these signs, in degrees."""

        def shift(matrix: Complexes, part: slice = slice(None)) -> float:
            turns = {n: solved(matrix, n, part).angle - whole[n].angle for n in own}
            return sum(signs[n] * math.remainder(turns[n], math.pi) for n in own)

        own = [n for n in range(count) if signs[n]]
        return math.degrees(
            math.hypot(
                float(jackknife_std([shift(each) for each in left_out])),
                (shift(matrix, halves[0]) - shift(matrix, halves[1])) / 2,
                sum(signs[n] * whole[n].bias for n in own) / math.sqrt(3),
                sum(signs[n] * math.sin(2 * whole[n].angle) for n in own) * gain_error / 2,
            )
        )

    parts = min(_STRETCHES, len(spectra.starts) // _STRETCH_SEGMENTS)
    groups = np.arange(len(spectra.starts)) * parts // len(spectra.starts)
    over_time = [(spectra.starts[groups == n], spectra.matrix(groups == n)) for n in range(parts)]
    channels = []
    for index in range(count):
        stretches = []
        for starts, own_matrix in over_time:
            found = solved(own_matrix, index)
            angle = Estimate(azimuth(found.angle), math.degrees(found.std) / math.sqrt(len(starts)))
            span = float(starts[0]), float(starts[-1] + spectra.length)
            stretches.append(Stretch(*span, angle, float(found.coherence.mean())))
        channels.append(
            Horizontal(
                id=names[index],
                azimuth=Estimate(azimuth(whole[index].angle), error([1 - index, index])),
                stated=stated[index] if true and math.isfinite(stated[index]) else None,
                coherence=float(whole[index].coherence.mean()),
                stretches=tuple(stretches),
                _epoch=epochs[index],
            )
        )
    turn = wrapped(channels[-1].azimuth.value - channels[0].azimuth.value)
    doubts = [d for c, b in zip(channels, whole, strict=True) for d in _doubts(c, b, bool(models))]
    verdict, reason = ("undecided", doubts[0]) if doubts else _judged(channels, tolerance)
    return Orientation(
        azimuth=channels[0].azimuth,
        orthogonality=Estimate(abs(turn), error([-1, 1])) if count == 2 else None,
        channels=tuple(channels),
        reference=tuple(names[count:]),
        measured_from="north" if true else names[count],
        band=(float(f[0]), float(f[-1])),
        sound=not doubts,
        verdict=verdict,
        reason=reason,
        hints=() if doubts else tuple(_slips(channels)),
        set_aside=spectra.set_aside,
        warnings=(*warnings, *(f"{doubt}." for doubt in doubts[1:])),
        _subject=_subject(records, reference),
    )


def _coherent(
    every: Sequence[Record],
    models: Sequence[Chain] | None,
    band: Sequence[float] | None,
    window: Sequence[float] | None,
    warnings: list[str],
) -> tuple[CrossSpectra, Mask]:
    """The spectra, and the bins in which the reference explains each of the other records."""
    names, count = [each.id or each.source for each in every], len(every) - 2
    for tried in [band] if band else [_MICROSEISM, None]:
        try:
            spectra = cross_spectra(every, models, band=tried, window=window)
        except InputError:
            if tried is band:
                raise
            continue  # too short for the microseism
        f, matrix = spectra.frequencies, spectra.matrix()
        inside = (f >= tried[0]) & (f <= (tried[1] or math.inf)) if tried else np.isfinite(f)
        if coherences(matrix)[-1, -2, inside].mean() > _ONE_LINE:
            raise InputError(
                f"{names[-2]} and {names[-1]} record motion along one line, which shows no "
                "direction. Give two horizontals at a right angle, or change the band."
            )
        good = [inside & (_explained(matrix, index) > _USABLE) for index in range(count)]
        if (used := np.all(good, axis=0)).sum() >= _BINS:
            if tried is None:
                warnings.append("the microseism gives no angle, so other frequencies are used.")
            return spectra, used
    if inside.sum() < _BINS:
        raise InputError(
            f"the band holds only {inside.sum()} frequencies, and an angle needs {_BINS}. Widen "
            "it, or give longer records."
        )
    poor = [name for name, own in zip(names, good, strict=False) if own.sum() < _BINS]
    raise InputError(
        f"{' and '.join(poor or names[:count])}: not coherent (above {_USABLE}) with the "
        "other sensor, so there is no angle. Check that both are horizontal, at one place and on "
        "time, or change the band."
    )


def _explained(matrix: Complexes, index: int) -> Floats:
    """The share of a record's power that the last two explain, smoothed over frequency."""
    pair, cross = np.moveaxis(matrix[-2:, -2:], 2, 0), matrix[-2:, index].T
    fitted = np.einsum("ki,kij,kj->k", cross.conj(), np.linalg.pinv(pair), cross).real
    padded = np.pad(fitted / matrix[index, index].real, _BINS // 2, mode="reflect")
    return np.convolve(padded, np.ones(_BINS) / _BINS, mode="valid")


def _doubts(channel: Horizontal, found: Bearing, responses: bool) -> list[str]:
    doubts = []
    offs = [wrapped(each.azimuth.value - channel.azimuth.value) for each in channel.stretches]
    if any(
        abs(off) > max(_MOVED, _MOVED_ERRORS * each.azimuth.std)
        for off, each in zip(offs, channel.stretches, strict=True)
    ):
        doubts.append(
            f"the azimuth of {channel.id} varies by {np.ptp(offs):.1f}° over time. If a sensor was "
            "moved, choose a window on one side"
        )
    if channel.coherence < _COHERENT:
        doubts.append(
            f"{channel.id} has a low coherence of {channel.coherence:.2f} with the other sensor. "
            "Try another band"
        )
    if found.agreement < _IN_PHASE or abs(found.slope) > _SLOPE:
        doubts.append(
            f"{channel.id} and the other sensor differ in response or clock, so the azimuth may "
            "be off by 180°. Check the clocks, and "
            + ("the responses" if responses else "give an inventory")
        )
    return doubts


def _judged(channels: Sequence[Horizontal], tolerance: float) -> tuple[str | None, str]:
    verdicts, clauses = [], []
    for channel in channels:
        if channel.stated is not None:
            off, margin = wrapped(channel.azimuth.value - channel.stated), Z95 * channel.azimuth.std
            unsure = "fail" if abs(off) - margin > tolerance else "undecided"
            verdicts.append("pass" if abs(off) + margin <= tolerance else unsure)
            clauses.append(f"{channel.id} lies {off:+z.1f}° from its stated {channel.stated:g}°")
    if not verdicts:
        return None, ""
    return worst_of(*verdicts), f"{', and '.join(clauses)}; the tolerance is {tolerance:g}°"


def _slips(channels: Sequence[Horizontal]) -> list[str]:
    """Against the stated azimuths, or else against 0° and 90°."""

    def near(one: float, other: float) -> bool:
        return abs(wrapped(one - other)) < _NEAR

    found, names = [each.azimuth.value for each in channels], [each.id for each in channels]
    usual = [90.0 * (name[-1:].upper() in ("2", "E")) for name in names] if len(names) < 2 else None
    expected = [
        default if each.stated is None else each.stated
        for each, default in zip(channels, usual or (0.0, 90.0), strict=True)
    ]
    flipped = [n for n, a, b in zip(names, found, expected, strict=True) if near(a, b + 180)]
    if len(flipped) == len(channels):
        return [f"{' and '.join(names)}: the polarity is reversed, or the sensor turned by 180°."]
    turn, meant = wrapped(found[-1] - found[0]), wrapped(expected[-1] - expected[0])
    if len(channels) == 2 and not near(abs(turn), 90):
        return [f"the horizontals are {abs(turn):.0f}° apart. Check that both are of one sensor."]
    if turn * meant >= 0:
        return []
    if flipped:
        return [f"the polarity of {flipped[0]} is reversed, unless the reference is miswired."]
    if near(found[0], expected[1]):
        return [f"{names[0]} and {names[1]} are swapped, unless the reference's channels are."]
    return ["the pair is mirrored: in one of the sensors, channels are swapped or one is reversed."]
