"""Test the conversion of readings: emulate an old instrument and a Wood-Anderson, and compare."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from calibration.readings.conversion.broadband import (
    Expectation,
    Situation,
    applies_to,
    variance_with_bias,
)
from calibration.readings.conversion.broadband_regression import Fingerprint
from calibration.readings.conversion.long_period import allows_default_period
from calibration.readings.conversion.settings import (
    Adjustment,
    Conversion,
    as_conversion,
    write_conversion,
)
from calibration.readings.conversion.stochastic_method import linear_response, sampling_rate
from calibration.readings.conversion.uncertainty import magnification
from calibration.signals.response_removal import detrend_and_taper
from calibration.signals.wood_anderson import wood_anderson
from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Result, Subject
from instrument_sim.emulation.drives import SampledDrive
from instrument_sim.emulation.peak_reading import Peak, largest_peak
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.table import Labels

#: Traces are drawn at this many times the record's rate, so that no peak falls between samples.
_OVERSAMPLING = 8
#: Fewer traces or events than these say little about a region.
_FEW_TRACES, _FEW_EVENTS = 20, 5
#: The model's own scatter counts as this many traces when it is adjusted.
_PRIOR_TRACES = 5
#: The suffix of the columns for readings with their period, and without it.
_CASES = {"read": "", "assumed": "_no_period"}


class Motion(NamedTuple):
    """One component of one earthquake's ground motion, at a hypocentral distance if known."""

    drive: SampledDrive
    event: str = ""
    channel: str = ""
    distance_km: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay(Result):
    """The errors made in converting an old instrument's readings to Wood-Anderson amplitudes.

    `traces` has each one's true `wa_mm`, and the conversions' errors in magnitude units. `summary`
    has their bias, scatter and rms, and the share within the 95 % intervals (`held`); on a
    long-period instrument only for readings with a period, as no other is converted. `adjusted` is
    the conversion without that bias; `adjusted_rms` is its rms on each event when adjusted by the
    others alone, for readings with a period.
    """

    traces: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame
    adjusted: Conversion = field(repr=False)
    adjusted_rms: float
    warnings: tuple[str, ...]

    def write(self, path: PathLike) -> None:
        """Write the `adjusted` conversion as a TOML file, for `load_conversion`."""
        write_conversion(path, self.adjusted)


def replay(
    motions: Iterable[Motion],
    chain: Chain,
    *,
    conversion: str | Conversion = "broadband",
    variant: str = "wood-anderson",
    period_step: float = 0.01,
    default_period: float = 0.3,
) -> Replay:
    """Emulate each motion's reading on `chain`, convert it, and compare with the true peak."""
    if not 0 < period_step <= 1 or not 0 < default_period < math.inf:
        raise InputError("give a period step from above 0 to 1 s, and a default period above 0.")
    settings, standard, rows = as_conversion(conversion), wood_anderson(variant), []
    for motion in motions:
        read, true = (_emulated_peak(motion.drive, model) for model in (chain, standard))
        period = np.maximum(np.round(read.period / period_step), 1) * period_step
        rows.append((*motion[1:], read.amplitude, period, true.amplitude))
    columns = ["event", "channel", "distance_km", "amplitude", "period_s", "wa_mm"]
    traces = pd.DataFrame(rows, columns=columns)
    if traces.empty:
        raise InputError("there is no ground motion to replay. Give at least one trace.")
    expected = _expectations(traces, chain, standard, settings, default_period)
    kept = expected[0].modelled & expected[1].modelled
    if not kept.any():
        raise InputError(
            "no trace is a local earthquake's: they are flat, too far or of too long a period. "
            "Check the distances and the unit."
        )
    summary = []
    cases = [*_CASES.items()][: 2 if allows_default_period(chain, default_period) else 1]
    for (case, suffix), expectation in zip(cases, expected, strict=False):
        sine, (shift, variance) = (
            _sine_error(traces, expectation),
            (expectation.shift[1], expectation.variance[1]),
        )
        for method, error, std in (
            ("sine", sine, np.sqrt(variance_with_bias(shift, variance))),
            ("broadband", sine + shift, np.sqrt(variance)),
        ):
            traces[f"{method}_error{suffix}"] = np.where(kept, error, np.nan)
            traces[f"{method}_std{suffix}"] = np.where(kept, std, np.nan)
            summary.append({"conversion": method, "period": case} | scores(error[kept], std[kept]))
    others = tuple(a for a in settings.adjustments if not applies_to(a, Fingerprint.of(chain)))
    unadjusted = replace(settings, method="broadband", adjustments=others)
    adjustment, rms = _fit_adjustment(traces[kept], chain, standard, unadjusted, default_period)
    return Replay(
        traces=traces,
        summary=pd.DataFrame(summary),
        adjusted=replace(unadjusted, adjustments=(*others, adjustment)),
        adjusted_rms=rms,
        warnings=tuple(_warnings(traces[kept], len(traces))),
        _subject=Subject(chain.name),
    )


def scores(error: Floats, std: Floats) -> dict[str, float]:
    return {
        "bias": float(error.mean()),
        "scatter": float(error.std(ddof=1)) if len(error) > 1 else math.nan,
        "rms": math.sqrt(np.mean(error**2)),
        "held": float(np.mean(np.abs(error) <= Z95 * std + 1e-9)),
    }


def _emulated_peak(drive: SampledDrive, chain: Chain) -> Peak:
    count = len(drive.samples)
    length = fft.next_fast_len(count + round(20 * drive.rate), real=True)
    spectrum = fft.rfft(detrend_and_taper(drive.samples, max(count // 100, 1)), length)
    spectrum *= linear_response(chain, fft.rfftfreq(length, 1 / drive.rate), drive.unit)
    trace, fine = (
        _OVERSAMPLING * fft.irfft(spectrum, _OVERSAMPLING * length),
        _OVERSAMPLING * drive.rate,
    )
    # Of a dead channel's constant level, detrending leaves rounding errors.
    if np.ptp(drive.samples) == 0 or not np.abs(trace).max() > 0:
        return Peak(math.nan, math.nan, math.nan)
    if rate := sampling_rate(chain):
        places = np.arange(0, len(trace) - 1, fine / rate)
        return largest_peak(np.interp(places, np.arange(len(trace)), trace), rate)
    return largest_peak(trace, fine)


def _expectations(
    traces: pd.DataFrame, chain: Chain, standard: Chain, settings: Conversion, default: float
) -> list[Expectation]:
    """Return the conversion's predictions for the traces, with their periods and without."""
    codes, names = pd.factorize(traces["event"])
    count, read = len(traces), traces["period_s"].to_numpy()
    return [
        Expectation(
            conversion=settings,
            standard=standard,
            recordings=[(np.arange(count), chain)],
            wa_mm=traces["amplitude"].to_numpy()
            * (magnification(standard, period) / magnification(chain, period)),
            period_s=period,
            assumed=np.full(count, assumed),
            default_period=default,
            situation=Situation(Labels(codes, list(names)), traces["distance_km"].to_numpy()),
            foreign=np.isnan(read),
            trusted=np.ones(count, dtype=bool),
        )
        for assumed, period in (
            (False, np.nan_to_num(read, nan=default)),
            (True, np.full(count, default)),
        )
    ]


def _sine_error(traces: pd.DataFrame, expected: Expectation) -> Floats:
    return np.log10(expected.wa_mm / traces["wa_mm"].to_numpy())


def _fit_adjustment(
    traces: pd.DataFrame, chain: Chain, standard: Chain, plain: Conversion, default: float
) -> tuple[Adjustment, float]:
    expected, count = _expectations(traces, chain, standard, plain, default), len(traces)
    errors = np.array([_sine_error(traces, case) + case.shift[1] for case in expected])
    variances = np.maximum([case.variance[1] for case in expected], 1e-12)
    squares = np.sum((errors - errors.mean(axis=1, keepdims=True)) ** 2 / variances, axis=1)
    # The last factor is for the error of the offset itself.
    spread = np.sqrt((squares + _PRIOR_TRACES) / (count - 1 + _PRIOR_TRACES) * (1 + 1 / count))
    events, rms = expected[0].situation.events.codes, math.nan
    if events.max() > 0:
        rest = (errors[0].sum() - np.bincount(events, errors[0])) / (count - np.bincount(events))
        rms = math.sqrt(np.mean((errors[0] - rest[events]) ** 2))
    return Adjustment(
        model=chain.name,
        traces=count,
        response_db=tuple(Fingerprint.of(chain).decibels.round(2).tolist()),
        offset=tuple((-errors.mean(axis=1)).round(4).tolist()),
        spread=tuple(spread.round(3).tolist()),
    ), rms


def _warnings(kept: pd.DataFrame, total: int) -> Iterable[str]:
    if len(kept) < total:
        yield (
            f"{total - len(kept)} of {total} traces are flat, too far or of a period that no local "
            "earthquake has, and are not counted."
        )
    if len(kept) < _FEW_TRACES or kept["event"].nunique() < _FEW_EVENTS:
        yield (
            f"traces: {len(kept)}; events: {kept['event'].nunique()}. Their bias may be these "
            f"events' own. Adjust with at least {_FEW_TRACES} traces of {_FEW_EVENTS} events."
        )
    if unplaced := int(kept["distance_km"].isna().sum()):
        yield f"{unplaced} of {len(kept)} traces have no distance, and are converted without."
