"""Checks of a spectral magnitude for outlying stations, poor fits and implausible values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median

from calibration.moment.mwspec.brune_fit import BELOW, RESOLVED, BruneFit
from calibration.moment.mwspec.settings import SpectralSettings
from calibration.moment.mwspec.source_model import moment_of, stress_drop_mpa
from calibration.moment.mwspec.spectra import RecordSpectrum
from calibration.statistics.robust_spread import MAD_TO_STD
from stepdata.formats.bulletins.origin import Origin

#: A station is left out if it is off by more than `outlier` and by this many of the others'
#: standard deviations. With fewer than _MANY stations, it must be off by twice `outlier`.
_DEVIATIONS, _MANY = 3.0, 5
#: Radiation makes two horizontals differ, but hardly by this much in Mw, a factor of 4.
_HORIZONTALS = 0.4
#: Seismometers' bands show no earthquake's plateau outside these magnitudes.
_MAGNITUDES = (-3.0, 7.0)
#: Mw this far from the catalogue's M gives a warning; no agency's scale explains the second.
_UNLIKE, _IRRECONCILABLE = 0.8, 1.5
#: Small events' Mw exceeds their M, and is about a + b·M.
_SMALL = (1.0, 0.6)
#: No crustal path has a lower Q, and no site a higher kappa (s).
_LEAST_Q, _MOST_KAPPA = 100.0, 0.12
#: A spectrum that is off the model by this rms of log₁₀, a factor of 2.5, is not of its shape.
_POOR_FIT = 0.4
#: No corner lies below the band if that needs this share of the least plausible stress drop.
_FAR_UNDER = 0.01

#: A flag, and the sentence that explains it.
Finding = tuple[str, str]


def station_offsets(station_mw: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """Return each station's Mw minus the others' median, and the others' robust deviation."""
    offsets = {}
    for name, value in station_mw.items():
        if others := [mw for other, mw in station_mw.items() if other != name]:
            middle = median(others)
            offsets[name] = value - middle, MAD_TO_STD * median(abs(mw - middle) for mw in others)
    return offsets


def find_outlier(fit: BruneFit, settings: SpectralSettings) -> tuple[str, str] | None:
    """Return the station whose Mw is an outlier and the reason, or None if there is none."""
    if (count := len(fit.station_mw)) < 3:
        return None
    offsets = station_offsets(fit.station_mw)
    name, (offset, spread) = max(offsets.items(), key=lambda item: abs(item[1][0]))
    limit = max(settings.outlier * (1 if count >= _MANY else 2), _DEVIATIONS * spread)
    return (name, _describe_offset(offset)) if abs(offset) > limit else None


def _describe_offset(offset: float) -> str:
    return (
        f"its Mw is {abs(offset):.2f} {'above' if offset > 0 else 'below'} the other stations', "
        f"a factor {10 ** (1.5 * abs(offset)):.3g} in amplitude"
    )


def check_fit(
    origin: Origin, used: Sequence[RecordSpectrum], fit: BruneFit, settings: SpectralSettings
) -> Iterator[Finding]:
    """Yield a flag and a warning for each thing that is doubtful about an event's fit."""
    yield from _check_stations(used, fit, settings)
    mw, remedy = fit.magnitude, "Check the responses' gains and units, and the origin."
    if not _MAGNITUDES[0] < mw < _MAGNITUDES[1]:
        yield "implausible", f"Mw {mw:.1f} is beyond what such spectra can show. {remedy}"
    stated = origin.magnitude
    shortfall = 0.0 if fit.corner == BELOW else stated - mw
    difference = max(shortfall, mw - max(stated, _SMALL[0] + _SMALL[1] * stated))
    if difference > _UNLIKE:
        flag = "implausible" if difference > _IRRECONCILABLE else "unlike_catalogue"
        text = f"Mw {mw:.1f} is far from the catalogue's magnitude, {stated:.1f}."
        yield flag, f"{text} Unless its scale explains that, check the responses' gains and units."
    low, high = settings.stress_drops_mpa
    corner = fit.corner_hz if fit.corner == RESOLVED else fit.corner_limits[0]
    least = stress_drop_mpa(moment_of(mw), corner, settings)
    if least > high or (fit.corner == RESOLVED and least < low):
        text = f"a stress drop of {least:.2g} MPa is outside {low:g} to {high:g} MPa. {remedy}"
        yield "implausible", text
    bottom = min(record.low_hz for record in used)
    if fit.corner == BELOW and stress_drop_mpa(moment_of(mw), bottom, settings) < _FAR_UNDER * low:
        text = (
            f"a corner below {bottom:.2g} Hz is too low for Mw {mw:.1f}. If noise makes the "
            "spectra rise towards their low end, Mw is no lower bound."
        )
        yield "poor_fit", f"{text} Look at them, and raise the band's low end."
    for record, t_star, misfit in zip(used, fit.t_star, fit.misfit, strict=True):
        if t_star > record.distance_km / (settings.shear_speed_km_s * _LEAST_Q) + _MOST_KAPPA:
            text = f"{record.id} has a t* of {t_star:.2f} s, more than its path can explain."
            yield "poor_fit", f"{text} Check its response."
        elif misfit > _POOR_FIT:
            text = f"{record.id} is off the model by a factor {10**misfit:.2g}, rms."
            yield "poor_fit", f"{text} Look at its spectrum, and check its response."
    if doubted := sorted({record.station for record in used if "ignored" in record.timing}):
        yield "pick_ignored", f"a pick at {', '.join(doubted)} does not fit the origin; not used."


def _check_stations(
    used: Sequence[RecordSpectrum], fit: BruneFit, settings: SpectralSettings
) -> Iterator[Finding]:
    offsets = station_offsets(fit.station_mw)
    name = max(offsets, key=lambda name: abs(offsets[name][0]), default="")
    for station, (offset, _) in offsets.items():
        if abs(offset) > settings.outlier and (station == name or len(offsets) >= _MANY):
            text = f"{station} is kept, but {_describe_offset(offset)}."
            yield "stations_disagree", f"{text} It may be a site, or a wrong gain."
    pairs = sorted(zip(used, fit.mw.tolist(), strict=True), key=lambda pair: pair[0].id)
    for (one, first), (other, second) in pairwise(pairs):
        if one.station == other.station and abs(first - second) > _HORIZONTALS:
            text = f"{one.id} and {other.id} differ by {abs(first - second):.2f} in Mw."
            yield "stations_disagree", f"{text} Check their gains."


def find_overlaps(
    origins: Sequence[Origin], spectra: Mapping[str, Sequence[RecordSpectrum]]
) -> dict[str, Finding]:
    """Return a warning for each event whose S window overlaps another event's at a station."""
    windows = sorted(
        (record.id, origin.time + record.start_s, record.window_s, origin.event)
        for origin in origins
        for record in spectra.get(origin.event, ())
        if math.isfinite(record.window_s)
    )
    findings = {}
    for (one, begin, length, first), (other, later, _, second) in pairwise(windows):
        if one == other and later < begin + length and first != second:
            for event, neighbour in ((first, second), (second, first)):
                text = f"its S waves overlap those of {neighbour}, so its Mw may be the other's."
                findings[event] = "overlap", text
    return findings
