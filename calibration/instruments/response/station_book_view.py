"""Report whether a station book's printed magnifications agree with its own constants."""

import math
from typing import Any

from calibration.instruments.response.figure import book_figure
from calibration.report.view import MOST_ROWS, Fixed, Grid, View, counted, lazy_figure
from instrument_sim.errors import InputError
from instrument_sim.magnification import magnification_at
from instrument_sim.network import Epoch, Network, iso_time
from stepdata.formats.responses.station_book import PEAK_TOLERANCE, BookRow, book_rows


def book_view(network: Network, frequencies: list[float]) -> View:
    """Report the check of each row of a station book, with its magnification at `frequencies`."""
    rows, periods = book_rows(network), [1 / frequency for frequency in frequencies]
    described = [_row_data(epoch, row, periods) for epoch, row in rows]
    usable = [epoch.chain for (epoch, _), d in zip(rows, described, strict=True) if "vm" in d]
    checked = [d for d in described if math.isfinite(d.get("vm_ratio", math.nan))]
    agreeing = sum(not d["vm_flagged"] for d in checked)
    verdict = f"{counted(len(rows), 'row')}; none gives both V0 and Vm, so no gain is checked."
    if checked:
        verdict = f"{agreeing} of {len(checked)} printed Vm agree with their constants within "
        verdict += f"{100 * PEAK_TOLERANCE:g} %; {len(checked) - agreeing} flagged."
    if bands := sum(d.get("tm_flagged", False) for d in described):
        verdict += f" Tm disagrees in {counted(bands, 'row')}."
    if len(usable) < len(rows):
        verdict += f" {counted(len(rows) - len(usable), 'row')} cannot be used."
    flags = [flag for d in described for flag in d["flags"]]
    notes = [note for chain in usable for note in chain.notes]
    columns = ["station", "channel", "from", "Vm", "printed", "Tm (s)", "printed", "check"]
    columns += [f"V at {period:g} s" for period in periods]
    cells = [_table_row(data, periods) for data in described[:MOST_ROWS]]
    figure = lazy_figure(book_figure, usable, described)
    counts = {"checked": len(checked), "agreeing": agreeing}
    return View(
        title=f"Station book {network.name}",
        verdict=verdict,
        ok=not flags,
        data={"rows": described, **counts, "period_s": periods},
        tables=[Grid("", columns, cells, len(rows))],
        warnings=list(dict.fromkeys([*rows[0][1].notes, *flags, *notes])),
        figures={"The magnification curves, and the printed Vm.": figure} if usable else {},
    )


def _row_data(epoch: Epoch, row: BookRow, periods: list[float]) -> dict[str, Any]:
    data = {"station": epoch.station, "recorder": epoch.recorder, "start": iso_time(epoch.start)}
    try:
        chain, peak = epoch.chain, row.peak
    except InputError as error:
        return data | {"flags": [error.message]}
    return data | {
        "vm": peak.magnification,
        "vm_printed": row.values.get("peak_magnification", math.nan),
        "vm_ratio": row.peak_ratio,
        "vm_flagged": bool(row.peak_flag),
        "tm_s": [peak.shortest, peak.longest],
        "tm_printed": row.printed_band,
        "tm_flagged": bool(row.band_flag),
        "magnification": [float(magnification_at(chain, period)) for period in periods],
        "flags": [f"{row.place}: {flag}" for flag in row.flags],
    }


def _table_row(data: dict[str, Any], periods: list[float]) -> list[Any]:
    channel = [data["station"], data["recorder"], data["start"][:10]]
    if "vm" not in data:
        return [*channel, math.nan, math.nan, "", "", "unusable", *[math.nan] * len(periods)]
    wrong = [f"Vm ×{data['vm_ratio']:.3f}"] if data["vm_flagged"] else []
    if data["tm_flagged"]:
        wrong.append("Tm")
    plain = "doubtful" if data["flags"] else "agrees" if math.isfinite(data["vm_ratio"]) else ""
    peaks = Fixed(data["vm"], 0), Fixed(data["vm_printed"], 0)
    bands = "{:.2f}-{:.2f}".format(*data["tm_s"]), data["tm_printed"]
    return [*channel, *peaks, *bands, ", ".join(wrong) or plain, *data["magnification"]]
