"""The tables and sentences that report moment tensors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from calibration.moment.tensor.figure import mechanisms_figure, tensor_figure
from calibration.moment.tensor.mechanism import rotation_between, spherical_elements
from calibration.moment.tensor.result import MomentTensor, MomentTensors, Solution
from calibration.report.view import Fixed, Grid, View, counted, lazy_figure

_CONVENTIONS = (
    "Mw = (log10 M0 − 9.1) / 1.5, with M0 = sqrt(Σ Mij² / 2) in N·m. The shares are of Bowers and "
    "Hudson's moment. The spread is a jackknife over stations: it leaves out the error of the "
    "velocity model."
)
_CAPTION = (
    "The mechanism (lower hemisphere, compression filled), its fit against depth, and the "
    "waveforms."
)
#: A report draws the waveforms of so many events.
_MOST_DRAWN = 10
_WAVEFORMS = ("observed", "synthetic")


def tensors_view(result: MomentTensors) -> View:
    events = result.events
    if len(events) == 1 and not result.unsolved:
        view = _event_view(events[0])
        data = {**view.data, "events": [view.data], "unsolved": []}
        warnings = [*result.warnings, *view.warnings]
        return replace(view, ok=result._complete and view.ok, data=data, warnings=warnings)
    verdict = counted(len(events), "tensor")
    if doubted := sum(not tensor.trusted for tensor in events):
        verdict += f", {doubted} not to be trusted"
    if unsolved := [vars(event) for event in result.unsolved]:
        verdict += f"; {counted(len(unsolved), 'event')} without one"
    overview = {"Each event's mechanism.": lazy_figure(mechanisms_figure, events)}
    figures = overview if len(events) > 1 else {}
    for tensor in events[:_MOST_DRAWN]:
        figures[f"{tensor.origin.event}: {_CAPTION}"] = lazy_figure(tensor_figure, tensor)
    columns = ["event", "Mw", "km", "plane", "VR %", "before", "traces", "gap", "trusted"]
    return View(
        title="Moment tensors",
        verdict=f"{verdict}.",
        ok=result._complete and not doubted and not unsolved,
        data={"events": [_tensor_json(tensor) for tensor in events], "unsolved": unsolved},
        tables=[
            Grid("", columns, [_summary_row(tensor) for tensor in events]),
            _left_out_table(result),
        ],
        notes=[_CONVENTIONS, *dict.fromkeys(f"Green's functions: {e.functions}" for e in events)],
        warnings=[*result.warnings, *_event_warnings(events)],
        figures=figures,
        emulated=any(tensor.emulated for tensor in events),
    )


def _left_out_table(result: MomentTensors) -> Grid:
    rows = [(u.event, "the event", u.reason) for u in result.unsolved]
    rows += [(u.event, r.name, r.reason) for u in result.unsolved for r in u.rejected]
    rows += [(e.origin.event, r.name, r.reason) for e in result.events for r in e.rejected]
    dropped = [(e.origin.event, _dropped_traces(e)) for e in result.events]
    rows += [(event, traces, "poor fit") for event, traces in dropped if traces]
    return Grid("Left out", ["event", "what", "why"], rows)


def _event_warnings(tensors: tuple[MomentTensor, ...]) -> Iterator[str]:
    """Yield each event's doubts, and then each warning once for all the events that share it."""
    events: dict[str, list[str]] = {}
    for tensor in tensors:
        if tensor.doubts:
            yield f"{tensor.origin.event}: {_doubt_text(tensor)}"
        for text in tensor.warnings:
            events.setdefault(text, []).append(tensor.origin.event)
    for text, names in events.items():
        yield f"{names[0] if len(names) == 1 else counted(len(names), 'event')}: {text}"


def _event_view(tensor: MomentTensor) -> View:
    dc, clvd, iso = (f"{100 * share:.0f} %" for share in tensor.shares)
    low, high = tensor.band
    notes = [f"Double couple {dc}, CLVD {clvd}, isotropic {iso}. Band {low:g} to {high:g} Hz."]
    if dropped := _dropped_traces(tensor):
        notes.append(
            f"Dropped for their poor fit: {dropped}. With them: Mw {tensor.before.mw:.2f} at "
            f"{tensor.before.depth_km:g} km, {_plane(tensor.before, 0)}."
        )
    return View(
        title=f"Moment tensor of {tensor.origin.event}",
        verdict=_verdict(tensor),
        ok=tensor.trusted,
        data=_tensor_json(tensor),
        tables=list(_event_tables(tensor)),
        notes=[*notes, _CONVENTIONS, f"Green's functions: {tensor.functions}"],
        warnings=tensor.warnings,
        figures={_CAPTION: lazy_figure(tensor_figure, tensor)},
        emulated=tensor.emulated,
    )


def _verdict(tensor: MomentTensor) -> str:
    used = sum(trace.used for trace in tensor.traces)
    (shallow, deep), (least, most) = tensor.depth_range_km, tensor.mw_range
    spread = f" ± {tensor.mw_std:.2f}" if math.isfinite(tensor.mw_std) else ""
    depth = f"the best of {len(tensor.depths)} tried" if len(tensor.depths) > 1 else "fixed"
    if shallow < deep:
        depth = f"{shallow:g} to {deep:g} km fit, with Mw {least:.2f} to {most:.2f}"
    text = (
        f"Mw {tensor.mw:.2f}{spread} at {tensor.depth_km:g} km ({depth}); planes "
        f"{_plane(tensor, 0)} and {_plane(tensor, 1)}. Variance reduction "
        f"{100 * tensor.variance_reduction:.1f} % on {used} of "
        f"{counted(len(tensor.traces), 'trace')} at {counted(len(tensor.stations), 'station')}, "
        f"gap {tensor.gap:.0f}°"
    )
    if used < len(tensor.traces):
        text += f"; {100 * tensor.before.variance_reduction:.1f} % before dropping"
    return f"{_doubt_text(tensor)} {text}." if tensor.doubts else f"{text}."


def _event_tables(tensor: MomentTensor) -> Iterator[Grid]:
    yield Grid(
        "Stations, with each trace's variance reduction in %",
        ["station", "km", "azimuth", "shift (s)", "Z", "R", "T", "dropped"],
        [_station_row(tensor, name) for name in dict.fromkeys(t.station for t in tensor.traces)],
    )
    elements = {"M0": tensor.moment, **spherical_elements(tensor.elements)}
    title = f"{'Full' if tensor.full else 'Deviatoric'} tensor, in N·m"
    yield Grid(title, list(elements), [[f"{value:.3e}" for value in elements.values()]])
    yield Grid(
        "By depth",
        ["km", "VR %", "Mw", "plane", "DC %", "CLVD %", "ISO %"],
        [(e.depth_km, *_cells(e), *(Fixed(100 * s, 0) for s in e.shares)) for e in tensor.depths],
    )
    yield Grid(
        "Without one station",
        ["without", "km", "VR %", "Mw", "plane", "turned by (°)"],
        [(e.without, e.depth_km, *_cells(e), _rotation(tensor, e)) for e in tensor.left_out],
    )
    yield Grid("Rejected", ["what", "why"], [(r.name, r.reason) for r in tensor.rejected])


def _tensor_json(tensor: MomentTensor) -> dict[str, Any]:
    keys = ["mw_std", "mw_range", "depth_range_km", "gap", "rotation", "stations", "full"]
    keys += ["trusted", "doubts", "warnings", "functions"]
    return {
        "event": tensor.origin.event,
        **_solution_json(tensor),
        **{key: getattr(tensor, key) for key in keys},
        "before": _solution_json(tensor.before),
        "band_hz": tensor.band,
        "count": sum(trace.used for trace in tensor.traces),
        "depths": [_solution_json(each) for each in tensor.depths],
        "left_out": [{"without": each.without, **_solution_json(each)} for each in tensor.left_out],
        "traces": [
            {k: v for k, v in vars(t).items() if k not in _WAVEFORMS} for t in tensor.traces
        ],
        "rejected": tensor.rejected,
    }


def _solution_json(solution: Solution) -> dict[str, Any]:
    return {
        "mw": solution.mw,
        "depth_km": solution.depth_km,
        "planes": [list(plane) for plane in solution.planes],
        "variance_reduction": solution.variance_reduction,
        "moment": solution.moment,
        "moment_bowers_hudson": solution.moment_bowers_hudson,
        "tensor": spherical_elements(solution.elements),
        "shares": solution.shares._asdict(),
    }


def _summary_row(tensor: MomentTensor) -> tuple[Any, ...]:
    fit, mw, plane = _cells(tensor)
    before = Fixed(100 * tensor.before.variance_reduction, 1)
    traces = f"{sum(trace.used for trace in tensor.traces)}/{len(tensor.traces)}"
    gap = Fixed(tensor.gap, 0)
    return tensor.origin.event, mw, tensor.depth_km, plane, fit, before, traces, gap, tensor.trusted


def _station_row(tensor: MomentTensor, name: str) -> tuple[Any, ...]:
    traces = {trace.component: trace for trace in tensor.traces if trace.station == name}
    first = next(iter(traces.values()))
    return (
        name,
        Fixed(first.distance_km, 0),
        Fixed(first.azimuth, 0),
        Fixed(first.shift_s, 1),
        *(Fixed(100 * traces[c].variance_reduction if c in traces else math.nan, 0) for c in "ZRT"),
        "".join(letter for letter, trace in traces.items() if not trace.used),
    )


def _cells(solution: Solution) -> tuple[Fixed, Fixed, str]:
    return Fixed(100 * solution.variance_reduction, 1), Fixed(solution.mw, 2), _plane(solution, 0)


def _rotation(tensor: MomentTensor, other: Solution) -> Fixed:
    return Fixed(rotation_between(tensor.elements, other.elements), 0)


def _plane(solution: Solution, index: int) -> str:
    return "/".join(f"{angle:z.0f}" for angle in solution.planes[index])


def _doubt_text(tensor: MomentTensor) -> str:
    return f"NOT TO BE TRUSTED: {'; '.join(tensor.doubts)}."


def _dropped_traces(tensor: MomentTensor) -> str:
    letters: dict[str, str] = {}
    for trace in tensor.traces:
        if not trace.used:
            letters[trace.station] = letters.get(trace.station, "") + trace.component
    return ", ".join(f"{station} {components}" for station, components in letters.items())
