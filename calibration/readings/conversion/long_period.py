"""Check readings of long-period instruments, which tell little about a Wood-Anderson's peak."""

from functools import lru_cache

import numpy as np

from calibration.readings.conversion.stochastic_method import linear_response
from calibration.readings.flags import Flag, Marks
from calibration.readings.instrument_lookup import Recording
from instrument_sim.array_types import Floats, Mask
from instrument_sim.chain import Chain
from stepdata.physical_ranges import LOCAL_PERIOD
from stepdata.table import Table

#: The default period: that of local earthquakes on short-period film (Kradolfer 1984).
USUAL_PERIOD_S = 0.3
#: A slower swing is not the one that a Wood-Anderson would draw largest.
SLOWEST_LOCAL_S = LOCAL_PERIOD.usual[1]
#: An instrument draws the periods at which it has this share of its peak magnification. It is a
#: long-period one if they reach so many seconds: the SKM-3 ends at 2, a small Wiechert at 5.
_DRAWN, _LONG_S = 0.5, 3.0
#: One that draws no faster wave than this misses what a Wood-Anderson draws.
_MISSING_S = 1.0
_PERIODS_S = np.geomspace(0.01, 400, 185)


@lru_cache(maxsize=4096)
def drawn_periods(chain: Chain) -> tuple[float, float]:
    """Return the shortest and longest period (s) at which a chain has half its peak gain."""
    size = np.abs(linear_response(chain, 1 / _PERIODS_S))
    drawn = _PERIODS_S[size >= _DRAWN * size.max()]
    return float(drawn[0]), float(drawn[-1])


def allows_default_period(chain: Chain, period: float) -> bool:
    """Check whether a default period suits a chain: a long-period one needs a chosen period."""
    shortest, longest = drawn_periods(chain)
    return longest <= _LONG_S or (period != USUAL_PERIOD_S and shortest <= period <= longest)


def long_period_rows(table: Table, instruments: list[Recording], stored: Mask | None) -> Mask:
    """Return which rows are of long-period instruments; `stored` ones show it by a blank error."""
    slow = np.zeros(len(table), dtype=bool)
    for rows, chain in instruments:
        if drawn_periods(chain)[1] > _LONG_S:
            slow[rows] = True
    if stored is not None and "wa_mm_std" in table:
        slow |= stored & np.isnan(table.try_numbers("wa_mm_std")[0])
    return slow


def refuse_unsuited_default(
    marks: Marks, instruments: list[Recording], assumed: Mask, period: float
) -> Mask:
    """Refuse, and return, the rows of long-period instruments whose period would be `assumed`.

    They stay if the user or the scale chose a `period` that the instrument draws.
    """
    chains = np.full(len(assumed), -1, dtype=np.int32)
    for number, (rows, chain) in enumerate(instruments):
        if not allows_default_period(chain, period):
            chains[rows[assumed[rows]]] = number

    def cause(row: int) -> str:
        chain = instruments[chains[row]][1]
        return (
            f"the period is missing, and {period:g} s cannot be assumed on "
            f"{chain.name or 'an instrument'}, which draws waves of up to "
            f"{drawn_periods(chain)[1]:.0f} s. Give the period."
        )

    marks.reject([(chains >= 0, Flag.NO_PERIOD, cause)])
    return chains >= 0


def warn_of_missed_band(marks: Marks, instruments: list[Recording], wanted: Mask) -> None:
    """Warn of instruments that miss the Wood-Anderson's band, as stated errors often go unread."""
    missing = np.zeros(len(wanted), dtype=bool)
    for rows, chain in instruments:
        missing[rows] = drawn_periods(chain)[0] > _MISSING_S
    cause = "this instrument hardly draws the waves that a Wood-Anderson does, so the sine "
    cause += "conversion can be several times too small. Compare --conversion broadband."
    marks.warn_where(missing & wanted, cause)


def flag_slow_waves(marks: Marks, slow: Mask, period: Floats, *, for_magnitude: bool) -> None:
    """Flag and warn of waves that are too slow to tell the peak of a Wood-Anderson seismograph."""
    marks.add(slow, Flag.OUT_OF_RANGE if for_magnitude else Flag.UNUSUAL)
    if for_magnitude and marks.alone:  # its refusal says so
        return
    outcome = "wa_mm is that one wave alone, of unknown error: use it for no magnitude."
    if for_magnitude:
        outcome = "It gives no local magnitude."
    marks.warn_where(
        slow,
        lambda row: (
            f"a wave of {period[row]:g} s does not tell what a Wood-Anderson would have drawn, "
            f"whose peak is one of under {SLOWEST_LOCAL_S:g} s. {outcome}"
        ),
    )
