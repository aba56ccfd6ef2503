"""The papers' figures. A miss is pinned to a value computed without seiscal."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from calibration.studies.reproduce.agreement_rule import claim, from_table
from calibration.studies.reproduce.paper_arithmetic import arithmetic
from calibration.studies.reproduce.published_numbers import computed_claims
from calibration.studies.reproduce.view import claims_view

PAGE = Path(__file__).parents[3] / "docs/published-figures.md"


@pytest.fixture(scope="module")
def lists():
    return computed_claims(), arithmetic()


def misses(claims):
    return {each.quantity: each.computed for each in claims if not each.reproduced}


def highpass(s, period, damping):
    return s**2 / (s**2 + 2 * damping * math.tau / period * s + (math.tau / period) ** 2)


def worst_factor(period, first, second, damping):
    """Film over Wood-Anderson at 3 Hz, over the same at 10 Hz, by Kradolfer's formulas."""
    w = math.tau * np.array([3, 10])
    s = 1j * w
    line = highpass(s, second, damping) * (s + math.tau / 10) / (s + math.tau / first)
    bessel = signal.freqs(*signal.bessel(4, math.tau * 5, analog=True, norm="mag"), w)[1]
    film = s * highpass(s, period, 0.6) * line * bessel / (1 + s / (math.tau * 15)) ** 2
    low, high = np.abs(film / highpass(s, 0.8, 0.8))
    return low / high


def test_only_these_figures_are_missed(lists):
    pole = max(signal.besselap(6, norm="mag")[1], key=abs)
    km, corrected_b50 = np.arange(100, 1001, 100), [1, 1.4, 1.7, 1.9, 2, 2.2, 2.4, 2.6, 2.8, 3]
    law = np.linalg.pinv(np.column_stack([km**0, np.log(km), km])) @ corrected_b50
    assert len(lists[0]) == 53
    assert misses(lists[0]) == pytest.approx(
        {
            "Bessel-6 a3": -2 * pole.real / abs(pole) ** 2,
            "1-s sensor: log magnification at 5 Hz, V = 1000": math.log10(28_975),
            "2-s sensor: worst factor from assuming 3 Hz, 1 to 10 Hz": worst_factor(
                2, 112, 12.7, 1
            ),
            "1-s sensor: worst factor from assuming 3 Hz, 1 to 10 Hz": worst_factor(
                1, 2.5, 9.3, 1.3
            ),
            "OGS less SED, mean": np.mean([-0.2, -1.5, -0.2, 0, 0.2, 0.1, 0.4]),
            "largest gap between the four laws at 150 km and the rockbursts' thresholds": (
                1.4 - law @ [1, math.log(150), 150]
            ),
        },
        rel=1e-5,
    )


def test_only_these_sums_of_the_papers_are_off(lists):
    assert misses(lists[1]) == pytest.approx(
        {
            "2-s line, design T02 (s), in the text": 9.734,
            "1-s line, design h02": 1.0146,
            "ROM: gain in the station list, against the step table": 2260,
            "Bolt and Abrahamson's law to 60 km, at 13 points: slope": -0.01648,
            "scatter without corrections, pooled from the table": 0.2064,
            "station magnitudes in table 1": 5551,
            "bias of Uppsala, from the table of thresholds": -0.03,
        },
        rel=3e-4,
    )


@pytest.mark.parametrize(("printed", "half"), [("0.3890", 5e-5), ("-0.06", 0.005), ("282e1", 5)])
def test_the_tolerance_is_half_the_last_digit_and_a_comment_changes_nothing(printed, half):
    assert claim("", "", printed, float(printed) + 0.99 * half).reproduced
    assert not claim("", "", printed, float(printed) + 1.01 * half, why="known").reproduced


def test_rounding_of_a_mean():
    found = from_table(lambda rows: rows["m"].mean(), pd.DataFrame({"m": [1, 2, 3, 4]}), ["m"], 0.1)
    assert found == pytest.approx((2.5, 0.1 / math.sqrt(12 * 4)))


def test_the_command_counts_only_what_seiscal_computes(cli, lists):
    result = cli.json("reproduce")
    assert [len(result[key]) for key in ("figures", "arithmetic")] == [len(each) for each in lists]


def test_the_page_is_current(lists):
    view, page = claims_view(*lists), PAGE.read_text()
    assert view.verdict in page
    for table in view.tables:
        rows = "".join(f"| {' | '.join(row)} |\n" for row in table.rows)
        assert f"--|\n{rows}\n" in f"{page}\n", rows
