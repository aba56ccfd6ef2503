"""Summarise a chain, a network, a record, a table or a stored fit for display in Python."""

import math
from collections import Counter

import numpy as np

from calibration.instruments.object_display.figure import limited_inverse_figure, network_figure
from calibration.instruments.response.figure import response_figure
from calibration.instruments.simulate.figure import records_figure
from calibration.report.parameter_labels import parameter_unit
from calibration.report.view import MOST_ROWS, Grid, View, cell, counted, lazy_figure, register_view
from calibration.statistics.estimate import Estimate
from instrument_sim.chain import Chain
from instrument_sim.inverse import Inverse
from instrument_sim.network import Network, iso_time
from stepdata.archive import StoredFit
from stepdata.record import Record
from stepdata.table import Table

#: More do not fit across a screen.
_MOST_COLUMNS = 7


@register_view(Chain)
def chain_view(chain: Chain) -> View:
    values: dict[str, Estimate | str] = {k: f"{v:.7g}" for k, v in chain.parameters.items()}
    if known := chain.covariance:
        fitted = {
            name: Estimate(chain.parameters[name], math.sqrt(max(known.matrix[n][n], 0)))
            for n, name in enumerate(known.names)
        }
        values = {**fitted, **values, **fitted}  # first, where no abridging hides them
    rows = [(name, value, parameter_unit(name)) for name, value in values.items()]
    return View(
        title=f"Chain {chain.name}".strip(),
        verdict=f"From {chain.input_unit} to {chain.output_unit}"
        + (f" at {chain.rate:g} samples/s" if chain.rate else "")
        + f": {' → '.join(stage.name for stage in chain.stages)}.",
        tables=[Grid("", ["parameter", "value", "unit"], rows)],
        notes=[f"{s.name}: {text}" for s in chain.stages if (text := getattr(s, "transfer", ""))],
        warnings=chain.notes,
        figures={"The response.": lazy_figure(response_figure, [chain], chain.input_unit)},
    )


@register_view(Inverse)
def inverse_view(inverse: Inverse) -> View:
    low, high = inverse.band
    f = np.geomspace(low, high, 5)
    response = inverse.response(f)
    rows = np.column_stack([f, np.abs(response), np.angle(response, deg=True)]).tolist()
    amplitude = f"amplitude ({inverse.output_unit} per {inverse.input_unit})"
    target = "" if isinstance(inverse.to, str) else f" of {inverse.to.name or 'another chain'}"
    return View(
        title=f"Inverse of {inverse.chain.name or 'a chain'}",
        verdict=f"From {inverse.input_unit} to {inverse.output_unit}{target}, between {low:.3g} "
        f"and {high:.3g} Hz.",
        tables=[Grid("", ["frequency (Hz)", amplitude, "phase (°)"], rows)],
        figures={"The inverse and its band.": lazy_figure(limited_inverse_figure, inverse)},
    )


@register_view(Network)
def network_view(network: Network) -> View:
    """List a network's stations without building their responses, which may be faulty."""
    recorders: dict[str, Counter[str]] = {}
    for epoch in network.epochs:
        recorders.setdefault(epoch.station, Counter())[epoch.recorder] += 1
    shown = list(recorders.items())[:MOST_ROWS]
    rows = [(station, ", ".join(epochs), epochs.total()) for station, epochs in shown]
    return View(
        title=f"Network {network.name}",
        verdict=f"{counted(len(recorders), 'station')}, {counted(len(network.epochs), 'epoch')}.",
        tables=[Grid("", ["station", "recorders", "epochs"], rows, len(recorders))],
        figures={"The stations.": lazy_figure(network_figure, network)} if rows else {},
    )


@register_view(Record)
def record_view(record: Record) -> View:
    samples = record.samples
    gaps = int(np.isnan(samples).sum())
    notes = [f"In gaps: {counted(gaps, 'sample')}."] if gaps else []
    if gaps < len(samples):
        low, high = (cell(float(pick.reduce(samples))) for pick in (np.fmin, np.fmax))
        notes.insert(0, f"From {low} to {high} {record.unit}.")
    names = dict.fromkeys(name for name in (record.id, record.source) if name not in ("", "record"))
    return View(
        title=f"Record {' of '.join(names)}".strip(),
        verdict=f"{counted(len(samples), 'sample')} at {record.rate:g} per second, "
        f"{record.duration:g} s"
        + ("." if record.time is None else f" from {iso_time(record.start)}."),
        notes=notes,
        warnings=record.notes,
        figures={"The record.": lazy_figure(records_figure, [record])},
        emulated=record.emulated,
    )


@register_view(Table)
def table_view(table: Table) -> View:
    columns, more = table.frame.iloc[:, :_MOST_COLUMNS], list(table.frame.columns[_MOST_COLUMNS:])
    return View(
        title=f"Table {table.title}",
        verdict=f"{counted(len(table), 'row')}, {counted(table.frame.shape[1], 'column')}.",
        tables=[Grid.of("", columns)],
        notes=[f"Further columns: {', '.join(map(str, more))}."] if more else [],
        warnings=table.notes,
        emulated=table.is_emulated,
    )


@register_view(StoredFit)
def stored_fit_view(stored: StoredFit) -> View:
    sound = bool(stored.result.get("converged"))
    rows = [
        (name, Estimate(each["value"], math.nan if each["std"] is None else each["std"]))
        for name, each in stored.result.get("parameters", {}).items()
    ]
    return View(
        title=f"Stored fit of {stored.model.name or 'a model'} to {stored.record.source}",
        verdict="The fit is sound." if sound else "FAILED: do not use these values.",
        ok=sound,
        tables=[Grid("", ["name", "value"], rows)],
        warnings=stored.result.get("warnings", ()),
        figures=chain_view(stored.fitted).figures,
        emulated=stored.record.emulated,
    )
