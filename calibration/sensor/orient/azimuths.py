"""Measure the azimuths of a sensor's horizontals against a reference, and judge stated ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from calibration.fitting.result import Exclusion
from calibration.sensor.orient.direction_search import Bearing, find_bearing, wrap_degrees
from calibration.sensor.side_by_side.cross_spectra import (
    CrossSpectra,
    coherences,
    cross_spectra,
    jackknife_std,
    require_live,
)
from calibration.sensor.verdict.response_ratio import worst_of
from calibration.statistics.estimate import Z95, Estimate
from instrument_sim.array_types import Complexes, Floats, Mask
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
#: Degrees within which an angle is taken for a wiring mistake, or two axes for a right angle.
_NEAR = 15.0
#: Degrees by which a stated azimuth may be off, unless the user says otherwise.
TOLERANCE = 3.0


class Stretch(NamedTuple):
    """The azimuth (degrees) in one time interval, in seconds after the record's first sample."""

    begin: float
    end: float
    azimuth: Estimate
    coherence: float


@dataclass(frozen=True, kw_only=True)
class Horizontal:
    """One horizontal's measured and `stated` azimuth (degrees), and its azimuth over time."""

    id: str
    azimuth: Estimate
    stated: float | None
    coherence: float  # from 0 to 1, with the reference turned to that azimuth
    stretches: tuple[Stretch, ...] = field(repr=False)
    _epoch: Epoch | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Orientation(Result):
    """The measured orientation of a sensor's horizontal `channels`.

    `azimuth` is that of the first, in degrees clockwise from `measured_from`. That is "north" if
    metadata state the azimuths of the `reference`, and else its first horizontal, with the second
    taken to lie 90° clockwise. `orthogonality` is the angle between two channels, 0 to 180°;
    against a single reference channel it is not measured. The errors leave out the reference's own.

    `sound` is False, and `verdict` "undecided", if the angles are doubtful; otherwise `verdict`
    judges the stated azimuths, or is None without them. `reason` says why, and `hints` name likely
    wiring mistakes. `band` is in Hz, and `set_aside` are gaps and disturbances.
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


class Setup(NamedTuple):
    """The horizontal `records` to orient, those of the `reference`, and the options.

    `models` and `epochs` (None if unknown) are those of the records and then of the reference.
    """

    records: Sequence[Record]
    reference: Sequence[Record]
    models: Sequence[Chain] | None
    epochs: Sequence[Epoch | None]
    band: Sequence[float] | None
    window: Sequence[float] | None
    tolerance: float

    @property
    def names(self) -> list[str]:
        return [each.id or each.source for each in (*self.records, *self.reference)]

    @property
    def stated_azimuths(self) -> list[float]:
        return [epoch.azimuth if epoch else math.nan for epoch in self.epochs]


def orient_against_one(setup: Setup) -> Orientation:
    """Orient two horizontals against one reference channel, by orienting that against them."""
    records, reference, models, epochs, band, window, tolerance = setup
    *stated, origin = setup.stated_azimuths
    square, from_north = _near_right_angle(*stated), math.isfinite(origin)
    lead = reference[0].start - records[0].start
    models = models and [models[2], *models[:2]]
    window = window and [time - lead for time in window]
    known = [None, *epochs[:2]] if square else [None] * 3
    swapped = Setup(reference, records, models, known, band, window, tolerance)
    inverse = orient_against_pair(swapped)
    (single,) = inverse.channels

    def rotate(angle: Estimate, axis: float) -> Estimate:
        return Estimate((axis + (origin if from_north else 0) - angle.value) % 360, angle.std)

    channels = tuple(
        Horizontal(
            id=inverse.reference[n],
            azimuth=rotate(single.azimuth, axis),
            stated=stated[n] if from_north and math.isfinite(stated[n]) else None,
            coherence=single.coherence,
            stretches=tuple(
                Stretch(s.begin + lead, s.end + lead, rotate(s.azimuth, axis), s.coherence)
                for s in single.stretches
            ),
            _epoch=epochs[n],
        )
        for n, axis in enumerate(stated if square else (0.0, 90.0))
    )
    undecided = "undecided", inverse.reason
    verdict, reason = _verdict(channels[:1], tolerance) if inverse.sound else undecided
    return replace(
        inverse,
        azimuth=channels[0].azimuth,
        channels=channels,
        reference=(single.id,),
        measured_from="north" if from_north else single.id,
        verdict=verdict,
        reason=reason,
        hints=tuple(_wiring_hints(channels[:1])) if inverse.sound and from_north else (),
        set_aside=tuple(
            replace(s, begin=s.begin + lead, end=s.end + lead) for s in inverse.set_aside
        ),
        _subject=_subject(setup),
    )


def _near_right_angle(one: float, other: float) -> bool:
    return abs(abs(wrap_degrees(other - one)) - 90) < _NEAR


def _subject(setup: Setup) -> Subject:
    first, count = setup.records[0], len(setup.records)
    title = f"{' and '.join(setup.names[:count])} against {' and '.join(setup.names[count:])}"
    if first.time:
        title += f", {iso_time(first.start)[:10]}"
    return Subject(title, any(each.emulated for each in (*setup.records, *setup.reference)))


class _AngleFit:
    """The angle of each record within the reference pair, whose `axes` have these azimuths."""

    def __init__(self, spectra: CrossSpectra, used: Mask, axes: Sequence[float]) -> None:
        self.spectra, self.used, self.axes = spectra, used, np.exp(1j * np.radians(axes))
        self.matrix, self.left_out = spectra.matrix(), spectra.jackknife()
        self.bearings = [self._solve(self.matrix, n) for n in range(len(self.matrix) - 2)]

    def _solve(self, matrix: Complexes, index: int, part: slice = slice(None)) -> Bearing:
        order, f = [index, -2, -1], self.spectra.frequencies[self.used]
        return find_bearing(matrix[order][:, order][..., self.used][..., part], f[part])

    def azimuth(self, angle: float) -> float:
        return float(np.angle(self.axes @ [math.cos(angle), math.sin(angle)], deg=True)) % 360

    def std(self, signs: dict[int, int], gain_error: float) -> float:
        """Return the error in degrees of a sum of angles; `signs` has each record's sign in it."""
        terms = [(n, sign, self.bearings[n]) for n, sign in signs.items()]

        def shift(matrix: Complexes, part: slice = slice(None)) -> float:
            turns = [(sign, self._solve(matrix, n, part).angle - b.angle) for n, sign, b in terms]
            return sum(sign * math.remainder(turn, math.pi) for sign, turn in turns)

        half = self.used.sum() // 2
        noise = float(jackknife_std([shift(each) for each in self.left_out]))
        trend = (shift(self.matrix, slice(half)) - shift(self.matrix, slice(half, None))) / 2
        bias = sum(sign * b.bias for _, sign, b in terms) / math.sqrt(3)
        gains = sum(sign * math.sin(2 * b.angle) for _, sign, b in terms) * gain_error / 2
        return math.degrees(math.hypot(noise, trend, bias, gains))

    def over_time(self) -> list[list[Stretch]]:
        """Return each record's azimuth in successive time intervals."""
        count = len(self.spectra.starts)
        parts = min(_STRETCHES, count // _STRETCH_SEGMENTS)
        groups = np.arange(count) * parts // count
        series: list[list[Stretch]] = [[] for _ in self.bearings]
        for part in range(parts):
            chosen = groups == part
            starts, matrix = self.spectra.starts[chosen], self.spectra.matrix(chosen)
            span = float(starts[0]), float(starts[-1] + self.spectra.length)
            for index, stretches in enumerate(series):
                bearing = self._solve(matrix, index)
                std = math.degrees(bearing.std) / math.sqrt(len(starts))
                azimuth = Estimate(self.azimuth(bearing.angle), std)
                stretches.append(Stretch(*span, azimuth, float(bearing.coherence.mean())))
        return series


def orient_against_pair(setup: Setup) -> Orientation:
    """Orient one or two horizontals against the two horizontals of a reference."""
    names, stated = setup.names, setup.stated_azimuths
    spectra, used, warnings = _coherent_spectra(setup)
    from_north = _near_right_angle(*stated[-2:])
    if not from_north and any(map(math.isfinite, stated)):
        warnings.append("the metadata give the reference no two azimuths near a right angle.")
    fit = _AngleFit(spectra, used, stated[-2:] if from_north else (0, 90))
    gain_error = _GAIN_ERROR if setup.models else _GAIN_ERROR_UNSTATED
    channels, doubts = [], []
    for index, (bearing, stretches) in enumerate(zip(fit.bearings, fit.over_time(), strict=True)):
        channel = Horizontal(
            id=names[index],
            azimuth=Estimate(fit.azimuth(bearing.angle), fit.std({index: 1}, gain_error)),
            stated=stated[index] if from_north and math.isfinite(stated[index]) else None,
            coherence=float(bearing.coherence.mean()),
            stretches=tuple(stretches),
            _epoch=setup.epochs[index],
        )
        channels.append(channel)
        doubts += _reasons_for_doubt(channel, bearing, bool(setup.models))
    orthogonality = None
    if len(channels) == 2:
        turn = wrap_degrees(channels[1].azimuth.value - channels[0].azimuth.value)
        orthogonality = Estimate(abs(turn), fit.std({0: -1, 1: 1}, gain_error))
    verdict, reason = ("undecided", doubts[0]) if doubts else _verdict(channels, setup.tolerance)
    return Orientation(
        azimuth=channels[0].azimuth,
        orthogonality=orthogonality,
        channels=tuple(channels),
        reference=tuple(names[-2:]),
        measured_from="north" if from_north else names[-2],
        band=tuple(spectra.frequencies[used][[0, -1]].tolist()),
        sound=not doubts,
        verdict=verdict,
        reason=reason,
        hints=() if doubts else tuple(_wiring_hints(channels)),
        set_aside=spectra.set_aside,
        warnings=(*warnings, *(f"{doubt}." for doubt in doubts[1:])),
        _subject=_subject(setup),
    )


def _coherent_spectra(setup: Setup) -> tuple[CrossSpectra, Mask, list[str]]:
    """Return the spectra, the bins in which the reference explains every record, and warnings."""
    every, band = [*setup.records, *setup.reference], setup.band
    names, count = setup.names, len(setup.records)
    require_live(every)
    for record, model in zip(every, setup.models or (), strict=False):
        require_unit(record, model)
    for tried in [band] if band else [_MICROSEISM, None]:
        try:
            spectra = cross_spectra(every, setup.models, band=tried, window=setup.window)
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
        good = [inside & (_multiple_coherence(matrix, index) > _USABLE) for index in range(count)]
        if (used := np.all(good, axis=0)).sum() >= _BINS:
            fallback = "the microseism gives no angle, so other frequencies are used."
            return spectra, used, [] if tried else [fallback]
    if inside.sum() < _BINS:
        raise InputError(
            f"the band holds only {inside.sum()} frequencies, and an angle needs {_BINS}. Widen "
            "it, or give longer records."
        )
    poor = [name for name, bins in zip(names, good, strict=False) if bins.sum() < _BINS]
    raise InputError(
        f"{' and '.join(poor or names[:count])}: not coherent (above {_USABLE}) with the "
        "other sensor, so there is no angle. Check that both are horizontal, at one place and on "
        "time, or change the band."
    )


def _multiple_coherence(matrix: Complexes, index: int) -> Floats:
    """Return the share of a record's power that the last two explain, smoothed over frequency."""
    pair, cross = np.moveaxis(matrix[-2:, -2:], 2, 0), matrix[-2:, index].T
    fitted = np.einsum("ki,kij,kj->k", cross.conj(), np.linalg.pinv(pair), cross).real
    padded = np.pad(fitted / matrix[index, index].real, _BINS // 2, mode="reflect")
    return np.convolve(padded, np.ones(_BINS) / _BINS, mode="valid")


def _reasons_for_doubt(channel: Horizontal, bearing: Bearing, responses: bool) -> list[str]:
    doubts = []
    offsets = [wrap_degrees(s.azimuth.value - channel.azimuth.value) for s in channel.stretches]
    if any(
        abs(off) > max(_MOVED, _MOVED_ERRORS * each.azimuth.std)
        for off, each in zip(offsets, channel.stretches, strict=True)
    ):
        doubts.append(
            f"the azimuth of {channel.id} varies by {np.ptp(offsets):.1f}° over time. If a sensor "
            "was moved, choose a window on one side"
        )
    if channel.coherence < _COHERENT:
        low = f"a low coherence of {channel.coherence:.2f}"
        doubts.append(f"{channel.id} has {low} with the other sensor. Try another band")
    if bearing.agreement < _IN_PHASE or abs(bearing.slope) > _SLOPE:
        doubts.append(
            f"{channel.id} and the other sensor differ in response or clock, so the azimuth may "
            "be off by 180°. Check the clocks, and "
            + ("the responses" if responses else "give an inventory")
        )
    return doubts


def _verdict(channels: Sequence[Horizontal], tolerance: float) -> tuple[str | None, str]:
    verdicts, clauses = [], []
    for channel in channels:
        if channel.stated is not None:
            off = wrap_degrees(channel.azimuth.value - channel.stated)
            margin = Z95 * channel.azimuth.std
            unsure = "fail" if abs(off) - margin > tolerance else "undecided"
            verdicts.append("pass" if abs(off) + margin <= tolerance else unsure)
            clauses.append(f"{channel.id} lies {off:+z.1f}° from its stated {channel.stated:g}°")
    if not verdicts:
        return None, ""
    return worst_of(*verdicts), f"{', and '.join(clauses)}; the tolerance is {tolerance:g}°"


def _wiring_hints(channels: Sequence[Horizontal]) -> list[str]:
    """Name wiring mistakes that explain the azimuths, against the stated ones or 0° and 90°."""

    def near(one: float, other: float) -> bool:
        return abs(wrap_degrees(one - other)) < _NEAR

    measured, names = [each.azimuth.value for each in channels], [each.id for each in channels]
    usual = [90.0] if len(names) == 1 and names[0][-1:].upper() in ("2", "E") else [0.0, 90.0]
    expected = [
        default if each.stated is None else each.stated
        for each, default in zip(channels, usual, strict=False)
    ]
    flipped = [n for n, a, b in zip(names, measured, expected, strict=True) if near(a, b + 180)]
    if len(flipped) == len(channels):
        return [f"{' and '.join(names)}: the polarity is reversed, or the sensor turned by 180°."]
    turn, meant = wrap_degrees(measured[-1] - measured[0]), wrap_degrees(expected[-1] - expected[0])
    if len(channels) == 2 and not near(abs(turn), 90):
        return [f"the horizontals are {abs(turn):.0f}° apart. Check that both are of one sensor."]
    if turn * meant >= 0:
        return []
    if flipped:
        return [f"the polarity of {flipped[0]} is reversed, unless the reference is miswired."]
    if near(measured[0], expected[1]):
        return [f"{names[0]} and {names[1]} are swapped, unless the reference's channels are."]
    return ["the pair is mirrored: in one of the sensors, channels are swapped or one is reversed."]
