"""Check the papers' own arithmetic on their own numbers, without using seiscal's methods."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from calibration.studies.reproduce.agreement_rule import Claim, claim, from_table
from stepdata.published import published_table


def arithmetic() -> list[Claim]:
    return [*_telemetry_lines(), *_attenuation_laws(), *_station_corrections(), *_later_papers()]


def _pooled_scatter(offset: str, table: pd.DataFrame) -> float:
    """Return the scatter of one reading, pooled from the stations' scatters and `offset` column."""
    return math.sqrt(np.average(table["std"] ** 2 + table[offset] ** 2, weights=table["readings"]))


def _telemetry_lines() -> Iterator[Claim]:
    row = partial(claim, "Kradolfer 2.2.1")
    one, two = math.sqrt(2.25 * 1.6), math.sqrt(1.5 * 1.6)  # √(τ2τ3), in s
    yield row("1-s line, design T01 (s)", "3.7", math.tau * 15e-6 * 39e3)
    yield row("2-s line, design T01 (s)", "90", math.tau * 16e-6 * 900e3)
    yield row("1-s line, design T02 (s)", "11.9", math.tau * one)
    why = "a misprint: the later table has 9.7"
    yield row("2-s line, design T02 (s), in the text", "11.9", math.tau * two, why=why)
    yield row("2-s line, design T02 (s), in the table", "9.7", math.tau * two)
    why = "the paper takes √(τ3/τ2); two first-order filters give (τ2 + τ3)/(2√(τ2τ3))"
    yield row("1-s line, design h02", "1.19", (2.25 + 1.6) / 2 / one, why=why)
    yield row("2-s line, design h02", "1.0", (1.5 + 1.6) / 2 / two)
    listed = published_table("stations_1983").frame.set_index("station")["gain"]
    for step in published_table("step_gains").frame.itertuples():
        yield claim(
            "Kradolfer 2.2.3",
            f"{step.station}: gain in the station list, against the step table",
            f"{listed[step.station] / 10:.0f}e1",
            step.gain_from_peak,
            why="exactly twice the measured gain, unexplained" if step.station == "ROM" else "",
        )


def _attenuation_laws() -> Iterator[Claim]:
    km = np.linspace(60, 700, 128)  # as the paper states
    airy = np.polyfit(km, -5 / 6 * np.log10(km) - 0.006 * km / math.log(10), 1)[0]
    yield claim("Kradolfer 3.1", "slope of the Airy law with γ = 0.006/km", "-0.0038", airy)
    yield claim("Kradolfer 3.1", "Nuttli's γ of 0.60 per degree, in 1/km", "0.0054", 0.60 / 111.19)
    km = np.linspace(0, 60, 13)
    peak = 1.6 * ((km + 8.5) ** 2 + 1) ** -0.19 * np.exp(-0.026 * (km + 8.5))
    slope, level = np.polyfit(km, np.log10(peak), 1)
    law, why = "Bolt and Abrahamson's law to 60 km", "the paper says only 'a good dozen' points"
    yield claim("Kradolfer 3.3", f"{law}, at 13 points: slope", "-0.017", slope, why=why)
    yield claim("Kradolfer 3.3", f"{law}, at 13 points: intercept", "-0.31", level)


def _station_corrections() -> Iterator[Claim]:
    table = published_table("station_corrections_1983").frame
    yield claim("Kradolfer 6.1", "number of readings in 1983", "3160", table["readings"].sum())
    mean = from_table(lambda rows: rows["std"].mean(), table, ["std"], 0.01)
    yield claim("Kradolfer 4.1", "mean scatter of a station's residuals", "0.18", *mean)
    pooled = from_table(partial(_pooled_scatter, "correction"), table, ["std", "correction"], 0.01)
    quantity = "scatter without corrections, pooled from the table"
    yield claim("Kradolfer 4.1", quantity, "0.22", *pooled, why="section 6.1 gives 0.21 for it")
    yield claim("Kradolfer 6.1", quantity, "0.21", *pooled)
    yield claim("Kradolfer 5", "component term, log 2.5", "0.4", math.log10(2.5))
    yield claim("Kradolfer 6.1", "component term for H/V = 2.5 − 0.9", "0.2", math.log10(1.6))
    yield claim("Kradolfer 6.1", "component term for H/V = 2.5 + 0.9", "0.5", math.log10(3.4))


def _later_papers() -> Iterator[Claim]:
    row, table = partial(claim, "Deichmann"), published_table("station_residuals_2002_2008").frame
    why = "the table's rows add up to 45 fewer than its caption"
    yield row("station magnitudes in table 1", "5596", table["readings"].sum(), why=why)
    scatter = partial(_pooled_scatter, "mean_residual")
    pooled = from_table(scatter, table, ["std", "mean_residual"], 0.01)
    yield row("scatter of a station magnitude, pooled from table 1", "0.33", *pooled)
    yield row("scatter between two sets with errors of 0.15", "0.21", 0.15 * math.sqrt(2))
    yield row("SED above Richter: 0.1 + log(2800/2080)", "0.2", 0.1 + math.log10(2800 / 2080))
    table, columns = published_table("uppsala_thresholds").frame, ["b50", "b50_corrected"]
    bias = from_table(
        lambda rows: (rows["b50_corrected"] - rows["b50"]).mean(), table, columns, 0.1
    )
    quantity = "bias of Uppsala, from the table of thresholds"
    yield claim("Shapira et al.", quantity, "-0.06", *bias, why="the table has only tenths")
