"""Recompute published numbers from the papers' inputs, with seiscal's own models and methods."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from calibration.audit.detectability.thresholds import LEVELS, fit_law, law_terms
from calibration.audit.scale.attenuation_by_class import anchored_constant, mean_slopes
from calibration.magnitude.compare.comparison import compare_magnitudes
from calibration.magnitude.scales.scale_file import load_scale
from calibration.readings.conversion.convert import wood_anderson
from calibration.sensor.fit.gain_check import gain_from_peak
from calibration.studies.reproduce.agreement_rule import Claim, claim, from_table
from instrument_sim.chain import Chain
from instrument_sim.linear.bessel import bessel_coefficients
from instrument_sim.network import Network
from stepdata.model_loading import load_network
from stepdata.published import published_table

_BESSEL = {
    4: "1.3397 0.4889 0.7743 0.3890",
    6: "1.2217 0.3887 0.9686 0.3505 1.5131 0.2756",
    10: "1.0215 0.2650 0.9393 0.2549 0.7815 0.2351 0.5604 0.2059 0.2883 0.1665",
}
_FULL_SCALE_COUNTS = 32768
#: Measured at Uppsala on rockbursts 150 km away, in the order of LEVELS.
_ROCKBURSTS = (1.4, 1.8, 1.4, 1.6)


def computed_claims() -> list[Claim]:
    network = load_network("sed1983")
    instruments = [*_filters(network), *_steps(network), *_conversion(network)]
    return [*instruments, *_attenuation(), *_agencies(), *_detection()]


def _filters(network: Network) -> Iterator[Claim]:
    for order, printed in _BESSEL.items():
        source = "Kradolfer 2.2.1" if order == 6 else "Kradolfer 2.2.2"
        pairs = zip(printed.split(), np.ravel(bessel_coefficients(order)), strict=True)
        for index, (text, ours) in enumerate(pairs):
            quantity = f"Bessel-{order} {'ab'[index % 2]}{index // 2 + 1}"
            why = "a misprint: the paper's own h3 = 0.49 needs 0.5131" if text == "1.5131" else ""
            yield claim(source, quantity, text, ours, why=why)
    (lowpass,) = (stage for stage in network.chain("SIE", "adc").stages if stage.name == "lowpass")
    poles = sorted((pole for pole in Chain((lowpass,)).poles if pole.imag > 0), key=abs)
    sections = zip(("0.052", "0.049", "0.044"), ("0.98", "0.82", "0.49"), poles, strict=True)
    for number, (period, damping, pole) in enumerate(sections, 1):
        yield claim("Kradolfer 2.2.1", f"Bessel-6 T{number} (s)", period, math.tau / abs(pole))
        yield claim("Kradolfer 2.2.1", f"Bessel-6 h{number}", damping, -pole.real / abs(pole))


def _gain(chain: Chain, row: pd.DataFrame) -> float:
    peak = row["peak_percent"].item() / 100 * _FULL_SCALE_COUNTS
    return gain_from_peak(chain, peak, row["step_millivolt"].item() / 1000)


def _steps(network: Network) -> Iterator[Claim]:
    for station, row in published_table("step_gains").frame.groupby("station", sort=False):
        gain = from_table(partial(_gain, network.chain(station, "adc")), row, ["peak_percent"], 0.1)
        printed = f"{row['gain_from_peak'].item() / 10:.0f}e1"
        yield claim("Kradolfer 2.2.3", f"{station}: gain from the printed peak", printed, *gain)


def _conversion(network: Network) -> Iterator[Claim]:
    frequencies = np.append(np.geomspace(1, 10, 200), 3.0)
    for station, name, printed in (("DIX", "2-s", "1.5"), ("SIE", "1-s", "1.3")):
        film = network.chain(station, "develocorder").with_parameters({"amplifier.gain": 1000})
        quantity = f"{name} sensor: log magnification at 5 Hz, V = 1000"
        magnification = math.log10(abs(film.response(5.0, per="m")) / 1000)
        why = "the paper gives one order of magnitude for both sensors" if name == "1-s" else ""
        yield claim("Kradolfer 2.2.2", quantity, "5", magnification, why=why)
        response = wood_anderson("wood-anderson").response(frequencies)
        factors = np.abs(response * film.inverse(frequencies, per="m"))
        quantity = f"{name} sensor: worst factor from assuming 3 Hz, 1 to 10 Hz"
        worst = np.exp(np.abs(np.log(factors / factors[-1])).max())
        why = "the paper's own formulas give more, at 10 Hz"
        yield claim("Kradolfer 6.1", quantity, printed, worst, why=why)


def _slope(branch: str, part: str, classes: pd.DataFrame) -> float:
    return getattr(mean_slopes(classes)[branch], part)


def _attenuation() -> Iterator[Claim]:
    source, classes = "Kradolfer 3.1", published_table("attenuation_slopes").frame
    for branch, part, quantity, printed in (
        ("near", "value", "near slope (1/km)", "0.018"),
        ("near", "std", "near slope, spread", "0.002"),
        ("far", "value", "far slope (1/km)", "0.0038"),
        ("far", "std", "far slope, spread", "0.0004"),
    ):
        found = from_table(partial(_slope, branch, part), classes, ["slope_per_km"], 1e-4)
        yield claim(source, quantity, printed, *found)
    bend = anchored_constant(0.018, 0.0038, 60)
    yield claim(source, "near constant, from the printed slopes", "1.77", bend - 60 * 0.018)
    yield claim(source, "far constant, from the printed slopes", "2.62", bend - 60 * 0.0038)
    km = np.array([400.0, 600.0])
    gaps = load_scale("richter-1958").attenuation(km) - load_scale("sed-1984").attenuation(km)
    for distance, printed, gap in zip(km, ("0.4", "0.0"), gaps, strict=True):
        quantity = f"Richter's curve less the Swiss one at {distance:g} km"
        yield claim("Kradolfer 6.2", quantity, printed, gap)


def _difference(column: str, part: str, table: pd.DataFrame) -> float:
    found = compare_magnitudes(table["ml_sed"], table[column])
    return found.difference.value if part == "mean" else found.scatter


def _agencies() -> Iterator[Claim]:
    table = published_table("agency_comparison").frame
    for column, mean, scatter in (
        ("ml_hypo", "0.2", "0.1"),
        ("ml_grf", "0.2", "0.3"),
        ("ml_ldg", "0.3", "0.3"),
        ("mwa_ogs", "0.2", "0.6"),
    ):
        for part, printed in (("mean", mean), ("scatter", scatter)):
            quantity = f"{column.split('_')[1].upper()} less SED, {part}"
            reversed_sign = (column, part) == ("mwa_ogs", "mean")
            why = "the table gives the opposite sign" if reversed_sign else ""
            value = from_table(partial(_difference, column, part), table, ["ml_sed", column], 0.1)
            yield claim("Kradolfer 6.2", quantity, printed, *value, why=why)


def _gap_to_rockbursts(table: pd.DataFrame) -> float:
    laws = [fit_law(table["distance_km"].to_numpy(), table[level].to_numpy()) for level in LEVELS]
    return float(np.abs(np.array(laws) @ law_terms(np.array([150.0]))[0] - _ROCKBURSTS).max())


def _detection() -> Iterator[Claim]:
    yield claim(
        "Shapira et al.",
        "largest gap between the four laws at 150 km and the rockbursts' thresholds",
        "0.1",
        *from_table(_gap_to_rockbursts, published_table("uppsala_thresholds").frame, LEVELS, 0.1),
        why="the corrected b50 is 1.22 by the law, and 1.4 by the rockbursts",
    )
