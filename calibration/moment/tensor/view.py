"""Views of moment tensors."""

import math
from dataclasses import replace
from typing import Any

from calibration.moment.tensor.figure import mechanisms_figure, tensor_figure
from calibration.moment.tensor.mechanism import rotation_between, spherical
from calibration.moment.tensor.result import MomentTensor, MomentTensors, Solution, TraceFit
from calibration.report.view import Fixed, Grid, View, counted, drawn

_CONVENTIONS = (
    "Mw = (log10 M0 − 9.1) / 1.5, with M0 = sqrt(Σ Mij² / 2) in N·m. The shares are of Bowers and "
    "Hudson's moment. The spread is a jackknife over stations: it leaves out the error of the "
    "velocity model."
)
#: A report draws the waveforms of so many events.
_MOST_DRAWN = 10


def tensors_view(result: MomentTensors) -> View:
    events = result.events
    unsolved = [vars(each) for each in result.unsolved]
    if len(events) == 1 and not unsolved:
        view = _event_view(events[0])
        return replace(
            view,
            ok=result._complete and view.ok,
            data={**view.data, "events": [view.data], "unsolved": []},
            warnings=[*result.warnings, *view.warnings],
        )
    views = [_event_view(each) for each in events]
    warned: dict[str, list[str]] = {}
    for each in events:
        for text in each.warnings:
            warned.setdefault(text, []).append(each.origin.event)
    doubted = sum(not each.trusted for each in events)
    overview = {"Each event's mechanism.": drawn(mechanisms_figure, events)}
    figures = overview if len(events) > 1 else {}
    for each, view in zip(events[:_MOST_DRAWN], views, strict=False):
        figures |= {f"{each.origin.event}: {text}": draw for text, draw in view.figures.items()}
    return View(
        title="Moment tensors",
        verdict=f"{counted(len(events), 'tensor')}"
        + f", {doubted} not to be trusted" * bool(doubted)
        + f"; {counted(len(unsolved), 'event')} without one" * bool(unsolved)
        + ".",
        ok=result._complete and not doubted and not unsolved,
        data={"events": [view.data for view in views], "unsolved": unsolved},
        tables=[
            Grid(
                "",
                ["event", "Mw", "km", "plane", "VR %", "before", "traces", "gap", "trusted"],
                [_summary(each) for each in events],
            ),
            Grid(
                "Left out",
                ["event", "what", "why"],
                [
                    *((u.event, "the event", u.reason) for u in result.unsolved),
                    *((u.event, r.name, r.reason) for u in result.unsolved for r in u.rejected),
                    *((e.origin.event, r.name, r.reason) for e in events for r in e.rejected),
                    *((e.origin.event, _dropped(e), "poor fit") for e in events if _dropped(e)),
                ],
            ),
        ],
        notes=[_CONVENTIONS, *dict.fromkeys(f"Green's functions: {e.functions}" for e in events)],
        warnings=[
            *result.warnings,
            *(f"{e.origin.event}: {_doubted(e)}" for e in events if e.doubts),
            *(
                f"{names[0] if len(names) == 1 else counted(len(names), 'event')}: {text}"
                for text, names in warned.items()
            ),
        ],
        figures=figures,
        emulated=any(each.emulated for each in events),
    )


def _event_view(tensor: MomentTensor) -> View:
    used, dropped = sum(trace.used for trace in tensor.traces), _dropped(tensor)
    shallow, deep = tensor.depth_range_km
    spread = f" ± {tensor.mw_std:.2f}" if math.isfinite(tensor.mw_std) else ""
    least, most = tensor.mw_range
    depth = f"{shallow:g} to {deep:g} km fit, with Mw {least:.2f} to {most:.2f}"
    depth = depth if shallow < deep else f"the best of {len(tensor.depths)} tried"
    elements = spherical(tensor.elements)
    return View(
        title=f"Moment tensor of {tensor.origin.event}",
        verdict=f"{_doubted(tensor)} "
        * bool(tensor.doubts)
        + f"Mw {tensor.mw:.2f}{spread} at {tensor.depth_km:g} km "
        f"({depth if len(tensor.depths) > 1 else 'fixed'}); planes {_plane(tensor, 0)} and "
        f"{_plane(tensor, 1)}. Variance reduction {100 * tensor.variance_reduction:.1f} % on "
        f"{used} of {counted(len(tensor.traces), 'trace')} at "
        f"{counted(len(tensor.stations), 'station')}, gap {tensor.gap:.0f}°"
        + f"; {100 * tensor.before.variance_reduction:.1f} % before dropping" * bool(dropped)
        + ".",
        ok=tensor.trusted,
        data=_data(tensor),
        tables=[
            Grid(
                "Stations, with each trace's variance reduction in %",
                ["station", "km", "azimuth", "shift (s)", "Z", "R", "T", "dropped"],
                [
                    _station(tensor, name)
                    for name in dict.fromkeys(t.station for t in tensor.traces)
                ],
            ),
            Grid(
                f"{'Full' if tensor.full else 'Deviatoric'} tensor, in N·m",
                ["M0", *elements],
                [[f"{value:.3e}" for value in (tensor.moment, *elements.values())]],
            ),
            Grid(
                "By depth",
                ["km", "VR %", "Mw", "plane", "DC %", "CLVD %", "ISO %"],
                [
                    (e.depth_km, *_row(e), *(Fixed(100 * share, 0) for share in e.shares))
                    for e in tensor.depths
                ],
            ),
            Grid(
                "Without one station",
                ["without", "km", "VR %", "Mw", "plane", "turned by (°)"],
                [(e.without, e.depth_km, *_row(e), _turn(tensor, e)) for e in tensor.left_out],
            ),
            Grid("Rejected", ["what", "why"], [(r.name, r.reason) for r in tensor.rejected]),
        ],
        notes=[
            "Double couple {:.0%}, CLVD {:.0%}, isotropic {:.0%}. ".format(*tensor.shares).replace(
                "%", " %"
            )
            + f"Band {tensor.band[0]:g} to {tensor.band[1]:g} Hz.",
            *[
                f"Dropped for their poor fit: {dropped}. With them: Mw {tensor.before.mw:.2f} at "
                f"{tensor.before.depth_km:g} km, {_plane(tensor.before, 0)}."
            ]
            * bool(dropped),
            _CONVENTIONS,
            f"Green's functions: {tensor.functions}",
        ],
        warnings=tensor.warnings,
        figures={
            "The mechanism (lower hemisphere, compression filled), its fit against depth, and "
            "the waveforms.": drawn(tensor_figure, tensor)
        },
        emulated=tensor.emulated,
    )


def _data(tensor: MomentTensor) -> dict[str, Any]:
    keys = (
        *("mw_std", "mw_range", "depth_range_km", "gap"),
        *("rotation", "stations", "full", "trusted", "doubts", "warnings", "functions"),
    )
    return {
        "event": tensor.origin.event,
        **_solution(tensor),
        **{key: getattr(tensor, key) for key in keys},
        "before": _solution(tensor.before),
        "band_hz": tensor.band,
        "count": sum(trace.used for trace in tensor.traces),
        "depths": [_solution(each) for each in tensor.depths],
        "left_out": [{"without": each.without, **_solution(each)} for each in tensor.left_out],
        "traces": [_trace(each) for each in tensor.traces],
        "rejected": tensor.rejected,
    }


def _solution(solution: Solution) -> dict[str, Any]:
    return {
        "mw": solution.mw,
        "depth_km": solution.depth_km,
        "planes": [list(plane) for plane in solution.planes],
        "variance_reduction": solution.variance_reduction,
        "moment": solution.moment,
        "moment_bowers_hudson": solution.moment_bowers_hudson,
        "tensor": spherical(solution.elements),
        "shares": solution.shares._asdict(),
    }


def _trace(trace: TraceFit) -> dict[str, Any]:
    return {key: v for key, v in vars(trace).items() if key not in ("observed", "synthetic")}


def _summary(tensor: MomentTensor) -> tuple[Any, ...]:
    fit, mw, plane = _row(tensor)
    before = Fixed(100 * tensor.before.variance_reduction, 1)
    traces = f"{sum(trace.used for trace in tensor.traces)}/{len(tensor.traces)}"
    gap = Fixed(tensor.gap, 0)
    return tensor.origin.event, mw, tensor.depth_km, plane, fit, before, traces, gap, tensor.trusted


def _station(tensor: MomentTensor, name: str) -> tuple[Any, ...]:
    own = {trace.component: trace for trace in tensor.traces if trace.station == name}
    first = next(iter(own.values()))
    return (
        name,
        Fixed(first.distance_km, 0),
        Fixed(first.azimuth, 0),
        Fixed(first.shift_s, 1),
        *(Fixed(100 * own[c].variance_reduction if c in own else math.nan, 0) for c in "ZRT"),
        "".join(letter for letter, trace in own.items() if not trace.used),
    )


def _row(solution: Solution) -> tuple[Fixed, Fixed, str]:
    return Fixed(100 * solution.variance_reduction, 1), Fixed(solution.mw, 2), _plane(solution, 0)


def _turn(tensor: MomentTensor, other: Solution) -> Fixed:
    return Fixed(rotation_between(tensor.elements, other.elements), 0)


def _plane(solution: Solution, index: int) -> str:
    return "/".join(f"{angle:z.0f}" for angle in solution.planes[index])


def _doubted(tensor: MomentTensor) -> str:
    return f"NOT TO BE TRUSTED: {'; '.join(tensor.doubts)}."


def _dropped(tensor: MomentTensor) -> str:
    letters: dict[str, str] = {}
    for trace in tensor.traces:
        if not trace.used:
            letters[trace.station] = letters.get(trace.station, "") + trace.component
    return ", ".join(f"{station} {own}" for station, own in letters.items())
