"""The least-squares problem: a record as a combination of columns that depend on few unknowns.

The columns are the forcing's, then free decays from each sample at which the state is unknown,
then the trend and hum. Their weights are linear unknowns. The nonlinear ones, `theta`, are the free
parameters as `Variables` varies them (mostly logarithms), then the forcing's times.

Only the decays, the drift, hum and a band need evenly spaced samples. Without them (`restarts=()`,
`trend=0`), a `Forcing` may give its columns at any times or frequencies, and its times may be any
unknowns. The offset follows its columns, and `pinned` can hold it at 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from calibration.fitting.excitation import Forcing, Steps, decay_length, response_length
from calibration.fitting.free_parameters import Variables
from calibration.fitting.sparse_columns import Columns
from calibration.fitting.work_limit import Budget
from calibration.quality.excluded_intervals import TINY, SetAside, crop_spans, mask_of
from instrument_sim import limits
from instrument_sim.array_types import Floats, Mask
from instrument_sim.linear.state_space import cascade
from instrument_sim.linear.time_response import free_decays
from instrument_sim.linear.transfer import Transfer, roots_of

#: Each hum has a cosine and a sine, and a drift of each.
COLUMNS_PER_HUM = 4
#: A decay whose time constant is under this many samples is over before it matters.
_BRIEF = 3
#: A band's taper lasts this many periods of its lower edge, and at most this share of the record.
_TAPER_PERIODS, _LONGEST_TAPER = 3, 0.05
#: The record is kept for this many time constants (e⁻¹² is 6 ppm) each side of the calibration,
#: and for this many samples and this share of its length at least, to show noise and drift.
_SETTLING, _LEAST_MARGIN, _MARGIN_SHARE = 12, 500, 0.25
#: Limits on the values that a fit holds in memory, and on its steps, taps or gaps in the input.
_MOST_CELLS, _MOST_EVENTS = 120_000_000, 300


class BandFilter(NamedTuple):
    """A band-pass with Butterworth edges at `low` and `high` Hz; 0 means no edge."""

    low: float
    high: float
    order: int

    def amplitude(self, frequencies: Floats) -> Floats:
        f = np.maximum(frequencies, TINY)
        with np.errstate(over="ignore"):
            ratios = np.array([self.low / f, f / (self.high or math.inf)]) ** (2 * self.order)
            return 1 / np.sqrt(np.prod(1 + ratios, axis=0))


def slow_factors(transfer: Transfer, rate: float) -> list[int]:
    """Return the indices of the denominator's factors whose decay outlasts a few samples."""
    decay_rates = [min(-root.real for root in roots_of(each)) for each in transfer.denominators]
    return [index for index, decay in enumerate(decay_rates) if decay < rate / _BRIEF]


def decay_modes(transfer: Transfer, factors: list[int], rate: float, count: int) -> Floats:
    """Return a basis, as rows, for the free decays of these factors of the denominator."""
    below = [transfer.denominators[i] for i in factors] + [(1.0, 0.0)] * max(-transfer.power, 0)
    system = cascade(((1.0,), factor) for factor in below)
    return free_decays(system.a, system.c / np.abs(system.c).max(initial=TINY), rate, count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A record's samples, with the model, the excitation and the exclusions to fit them with."""

    data: Floats = field(repr=False)
    rate: float
    variables: Variables
    forcing: Forcing
    budget: Budget = field(default_factory=Budget)
    #: The time of the first sample, in seconds after that of the user's record.
    offset: float = 0.0
    #: The onsets (s) and heights of the steps or taps, as they were first seen.
    onsets: Floats = field(default_factory=lambda: np.zeros(0))
    heights: Floats = field(default_factory=lambda: np.zeros(0))
    #: The problem at the record's rate, if this one is thinned.
    full: "Problem | None" = None
    aside: tuple[SetAside, ...] = ()
    #: Samples at which the state is unknown, beside the ends of spans that lose it.
    restarts: tuple[int, ...] = (0,)
    trend: int = 1
    hum: tuple[float, ...] = ()
    band: BandFilter | None = None
    #: Weights of forcing columns that are given, not fitted.
    pinned: Mapping[int, float] = field(default_factory=dict)
    #: (low, high) for the forcing's times.
    timing_limits: tuple[Floats, Floats] | None = None

    def crop(self, begin: float, end: float) -> "Problem":
        """Crop the problem to `begin` to `end` s, with time to settle on either side."""
        count, rate = len(self.data), self.rate
        settling = decay_length(self.variables.transfer({}), rate, _SETTLING * count, _SETTLING) - 1
        margin = max(settling, _LEAST_MARGIN, _MARGIN_SHARE * (end - begin) * rate)
        first = max(math.floor(begin * rate - margin), 0)
        data = self.data[first : math.ceil(end * rate + margin)]
        return replace(
            self,
            data=data,
            forcing=Steps(len(data), rate),
            aside=crop_spans(self.aside, first, first + len(data)),
            offset=self.offset + first / rate,
            onsets=self.onsets - first / rate,
        )

    def require_room(self, events: int) -> None:
        """Refuse a fit with too many steps, taps or gaps, or one too large for memory."""
        remedy, count = "Fit a shorter window, or give the recorded input.", len(self.data)
        limits.enforce(events, _MOST_EVENTS, "steps, taps or gaps in the input", remedy)
        # Each step, tap or gap has two short columns, and up to 30 columns span the record.
        short = 2 * events * response_length(self.variables.transfer({}), self.rate, count)
        cells = max(short, min(2 * events + 4, 30) * count)
        limits.enforce(cells, _MOST_CELLS, "samples times unknowns", remedy)

    @cached_property
    def used(self) -> Mask:
        return ~mask_of(self.aside, len(self.data))

    @cached_property
    def _decay_starts(self) -> list[int]:
        """Return the first usable sample after each point where the state became unknown."""
        unknown = [*self.restarts, *(span.end for span in self.aside if span.loses_state)]
        later = [rest for first in unknown if (rest := self.used[max(first, 0) : -1]).any()]
        return sorted({len(self.data) - 1 - len(rest) + int(rest.argmax()) for rest in later})

    @cached_property
    def _factors(self) -> list[int]:
        transfer = self.variables.transfer({})
        slow = slow_factors(transfer, self.rate)
        return slow if slow or len(self.forcing.timing) else [*range(len(transfer.denominators))]

    @property
    def stepped(self) -> bool:
        """Check whether the drive consists of steps that were not recorded."""
        return isinstance(self.forcing, Steps) and len(self.forcing.timing) > 0

    @property
    def theta(self) -> Floats:
        return np.array([*[0.0] * len(self.variables.names), *self.forcing.timing])

    def limits(self) -> tuple[Floats, Floats]:
        free = np.full(len(self.forcing.timing), np.inf)
        (low, high), times = self.variables.unknown_limits(), self.timing_limits or (-free, free)
        return np.concatenate([low, times[0]]), np.concatenate([high, times[1]])

    def values(self, theta: Floats) -> dict[str, float]:
        return self.variables.values(theta)

    def timing(self, theta: Floats) -> Floats:
        return theta[len(self.variables.names) :]

    def transfer(self, theta: Floats) -> Transfer:
        return self.variables.transfer(self.values(theta))

    def driven(self, transfer: Transfer, theta: Floats) -> Columns:
        return Columns.of(self.forcing.columns(transfer, self.timing(theta)))

    def undriven(self, transfer: Transfer) -> Columns:
        """Return the columns for the free decays, which stand for an unknown initial state."""
        count, starts = len(self.data), self._decay_starts
        if not starts or not (self._factors or transfer.power < 0):
            return Columns(count)
        lengths = np.minimum(np.diff([*starts, count]), decay_length(transfer, self.rate, count))
        modes = decay_modes(transfer, self._factors, self.rate, int(lengths.max()))
        return Columns(count, zip(starts, (modes[:, :n] for n in lengths), strict=True))

    @cached_property
    def steady(self) -> Floats:
        """Return the trend's columns, then four for each hum tone, since that may drift."""
        count = len(self.data)
        ramp = np.linspace(-1, 1, count)
        rows = [np.broadcast_to(1.0, count), ramp][: self.trend + 1]
        rows += [np.polynomial.Legendre.basis(degree)(ramp) for degree in range(2, self.trend + 1)]
        for frequency in self.hum:
            phase = math.tau * frequency / self.rate * np.arange(count)
            waves = np.cos(phase), np.sin(phase)
            rows += [*waves, ramp * waves[0], ramp * waves[1]]
        return np.array(rows)

    @cached_property
    def weighted_steady(self) -> Columns:
        return Columns.of(self.weighted(self.steady))

    @cached_property
    def weighted_data(self) -> Floats:
        return self.weighted(self.data)

    @cached_property
    def energy(self) -> float:
        """Return the sum of squares of the weighted record about its mean."""
        return self.energy_of(self.weighted_data)

    def energy_of(self, samples: Floats) -> float:
        """Return the sum of squares about the mean, over the samples that are not excluded."""
        used = samples if self._window is None else samples[self.used]
        centred = used - used.sum() / max(len(used), 1)
        return float(centred @ centred)

    def weighted(self, rows: Floats) -> Floats:
        """Return the rows with excluded samples set to zero, and filtered to the band."""
        rows = rows if self._window is None else rows * self._window
        if self.band is None:
            return rows
        padded = fft.next_fast_len(len(self.data), real=True)
        passband = self.band.amplitude(fft.rfftfreq(padded, 1 / self.rate))
        return fft.irfft(fft.rfft(rows, padded) * passband, padded)[..., : len(self.data)]

    def weighted_columns(self, columns: Columns) -> Columns:
        """Zero the excluded samples of sparse columns. A band's filter makes them dense."""
        if self.band:
            return Columns.of(self.weighted(columns.dense()))
        return columns if self._window is None else columns.windowed(self._window)

    @cached_property
    def _window(self) -> Floats | None:
        if self.band is None:
            return None if self.used.all() else self.used.astype(float)
        # It is tapered, so that what lies outside the band does not leak in at the ends.
        window, edge = self.used.astype(float), self.rate / (self.band.low or self.band.high)
        length = int(min(_LONGEST_TAPER * len(window), _TAPER_PERIODS * edge)) + 1
        ramp = np.sin(np.linspace(0, np.pi / 2, length)) ** 2
        window[:length] *= ramp
        window[-length:] *= ramp[::-1]
        return window
