"""Present instrument responses as tables and sentences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibration.instruments.response import figure
from calibration.report.view import Grid, View, cell, lazy_figure
from calibration.signals.wood_anderson import wood_anderson
from instrument_sim import units
from instrument_sim.chain import Chain, transfer_of
from instrument_sim.magnification import curve_peak, magnification_at
from instrument_sim.network import Network
from instrument_sim.stages.seismographs import Seismograph
from stepdata.seismograph_checks import doubts_of

FREQUENCIES = (0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0)
_PERIODS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200)
#: A seismograph is listed to this factor beyond its outermost corners.
_BEYOND = 5


def response_view(
    chains: Sequence[Chain],
    frequencies: Sequence[float] | None,
    per: str,
    by_period: bool,
    *,
    symbolic: bool,
    inverse: bool,
) -> View:
    """Report the responses. Without `frequencies`, seismographs are listed by period."""
    if frequencies is None:
        by_period = per == "m" and all(map(_is_seismograph, chains))
        frequencies = [1 / period for period in _periods_for(chains)] if by_period else FREQUENCIES
    described = [_response_data(chain, frequencies, per, symbolic, inverse) for chain in chains]
    tables, notes = [], []
    for chain, data in zip(chains, described, strict=True):
        tables += _tables(chain, data, by_period)
        if "peak_magnification" in data:
            notes.append(f"{chain.name}: {_peak_sentence(data)}")
        if symbolic:
            notes += [f"H(s) = {data['symbolic']}", f"LaTeX: {data['latex']}"]
    overview = lazy_figure(figure.response_figure, chains, per)
    figures = {"Amplitude, phase, poles and zeros, and step response.": overview}
    if inverse:
        figures = {"The inverse functions r1 and r2.": lazy_figure(figure.inverse_figure, chains)}
    elif by_period and all("magnification" in data for data in described):
        curve = lazy_figure(figure.magnification_figure, chains)
        figures = {"Magnification, with its peak and the band within 90 % of it.": curve} | figures
    verdict = "; ".join(map(_signal_path, chains))
    if doubted := [c.name for c in chains if c.notes and doubts_of(c)]:
        verdict += f". The constants of {', '.join(doubted)} are doubtful: see the warning."
    return View(
        title="Response",
        verdict=verdict,
        data=described[0] | ({"models": described} if len(chains) > 1 else {}),
        tables=tables,
        notes=notes,
        warnings=_warnings(chains, described, symbolic),
        figures=figures,
    )


def _signal_path(chain: Chain) -> str:
    return " → ".join(stage.name for stage in chain.stages) if len(chain.stages) > 1 else chain.name


def _tables(chain: Chain, data: Mapping[str, Any], by_period: bool) -> list[Grid]:
    keys = {"period (s)": "period_s"} if by_period else {"frequency (Hz)": "frequency_hz"}
    if "magnification" in data and (by_period or _is_seismograph(chain)):
        keys["magnification"] = "magnification"
    keys[f"amplitude ({data['output_unit']} per {data['input_unit']})"] = "amplitude"
    keys["phase (°)"] = "phase_deg"
    if "r1" in data:
        keys[f"r1 (µm per {chain.output_unit})"] = "r1"
        keys[f"r2 (Wood-Anderson mm per {chain.output_unit})"] = "r2"
    rows = list(zip(*(data[key] for key in keys.values()), strict=True))
    parameters = [(name, f"{value:.7g}") for name, value in chain.parameters.items()]
    return [Grid(chain.name, list(keys), rows), Grid("Parameters", ["name", "value"], parameters)]


def _warnings(chains: Sequence[Chain], described: list[Any], symbolic: bool) -> list[str]:
    warnings = [note for chain in chains for note in chain.notes]
    for name in (data["name"] for data in described if not np.isfinite(data["amplitude"]).all()):
        warnings.append(f"{name}: undefined at some frequencies (outside a table, or on a pole).")
    for name in (c.name for c in chains if symbolic and not all(s.rational for s in c.stages)):
        warnings.append(f"{name}: the symbolic form leaves out digital filters and tables.")
    return warnings


def _is_seismograph(chain: Chain) -> bool:
    """Check whether the chain is a classic seismograph, which station books list by period."""
    classic = isinstance(chain.stages[0], Seismograph) or chain.name.startswith("wwssn-")
    return classic and chain.output_unit == "mm"


def _periods_for(chains: Sequence[Chain]) -> list[float]:
    corners = [math.tau / abs(pole) for chain in chains for pole in chain.poles if pole]
    low, high = min(corners, default=1) / _BEYOND, max(corners, default=1) * _BEYOND
    return [period for period in _PERIODS if low <= period <= high] or list(_PERIODS)


def _peak_sentence(data: Mapping[str, Any]) -> str:
    shortest, longest = data["band_s"]
    at = f" at {data['peak_period_s']:.3g} s" if math.isfinite(data["peak_period_s"]) else ""
    band = f"from {shortest:.3g} to {longest:.3g} s" if shortest else f"up to {longest:.3g} s"
    band = f", and within 90 % of that (Tm) {band}" if math.isfinite(longest) else ""
    return f"the largest magnification (Vm) is {cell(data['peak_magnification'])}{at}{band}."


def _response_data(
    chain: Chain, frequencies: Sequence[float], per: str, symbolic: bool, inverse: bool
) -> dict[str, Any]:
    per = per if chain.input_unit in units.GROUND else chain.input_unit
    response, transfer = chain.response(frequencies, per=per), transfer_of(chain, per)
    data: dict[str, Any] = {
        "name": chain.name,
        "frequency_hz": list(frequencies),
        "amplitude": np.abs(response).tolist(),
        "phase_deg": np.degrees(np.angle(response)).tolist(),
        "input_unit": per,
        "output_unit": chain.output_unit,
        "parameters": chain.parameters,
        "poles": [[root.real, root.imag] for root in transfer.poles.tolist()],
        "zeros": [[root.real, root.imag] for root in transfer.zeros.tolist()],
    }
    data["period_s"] = periods = [float(f"{1 / frequency:.15g}") for frequency in frequencies]
    if chain.output_unit == "mm" and chain.input_unit in units.GROUND:
        data["magnification"] = magnification_at(chain, periods).tolist()
        if transfer_of(chain, "m").relative_degree >= 0:
            peak = curve_peak(chain)
            data |= {"peak_magnification": peak.magnification, "peak_period_s": peak.period}
            data["band_s"] = [peak.shortest, peak.longest]
    if inverse:
        metres = np.abs(chain.inverse(frequencies, per="m"))
        data["r1"] = (1e6 * metres).tolist()
        data["r2"] = (metres * abs(wood_anderson("wood-anderson").response(frequencies))).tolist()
    if symbolic:
        import sympy

        expression = chain.symbolic(per=per)
        names = {
            symbol: rf"\mathrm{{{symbol.name.replace('_', '.', 1).replace('_', chr(92) + '_')}}}"
            for symbol in expression.free_symbols
            if symbol.name != "s"
        }
        data |= {"symbolic": str(expression), "latex": sympy.latex(expression, symbol_names=names)}
    return data


def export_view(network: Network, path: object, written: int, warnings: Sequence[str]) -> View:
    """Report the export of a whole network, of whose epochs `written` could be exported."""
    skipped = len(network.epochs) - written
    verdict = f"{written} epochs of {len(network.stations)} stations written to {path}"
    return View(
        title=f"Network {network.name}",
        verdict=verdict + (f"; {skipped} skipped." if skipped else "."),
        data={"stations": network.stations, "written": written, "skipped": skipped},
        warnings=warnings,
    )
