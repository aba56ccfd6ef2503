"""Present a sensor's measured orientation as a verdict, tables and JSON."""

from calibration.report.view import Fixed, Grid, View, cell, lazy_figure
from calibration.sensor.orient.azimuths import Orientation
from calibration.sensor.orient.direction_search import wrap_degrees
from calibration.sensor.orient.figure import orientation_figure
from calibration.sensor.side_by_side.excluded_table import exclusions_grid


def _assumptions(result: Orientation) -> list[str]:
    names, first, last = result.reference, result.channels[0], result.channels[-1]
    trusted = [f"The stated orientation of {' and '.join(names)} is trusted"]
    if result.measured_from != "north":
        trusted = []
    if len(names) == 2:
        return trusted or [f"{names[1]} is taken to lie 90° clockwise of {names[0]}"]
    turn = (last.azimuth.value - first.azimuth.value) % 360
    return [
        *trusted,
        f"One reference channel cannot show the angle or the wiring of a pair, so {last.id} is "
        f"taken to lie {turn:.4g}° clockwise of {first.id}",
    ]


def orientation_view(result: Orientation) -> View:
    channels = result.channels
    keys = ("azimuth", "orthogonality", "measured_from", "reference", "verdict", "reason", "hints")
    verdict = f"{result.verdict.upper()}: {result.reason}. " if result.verdict else ""
    origin, turn = result.measured_from, wrap_degrees(result.azimuth.value)
    verdict += f"{channels[0].id} points {cell(result.azimuth)}° clockwise from {origin}"
    verdict += f", which is {-turn:.1f}° anticlockwise." if turn < 0 else "."
    if result.orthogonality:
        verdict += f" The horizontals are {cell(result.orthogonality)}° apart."
    over_time = []
    for row in zip(*(channel.stretches for channel in channels), strict=True):
        times = Fixed(row[0].begin, 0), Fixed(row[0].end, 0)
        coherence = Fixed(min(each.coherence for each in row), 3)
        over_time.append((*times, *(each.azimuth for each in row), coherence))
    entries = [
        {key: getattr(channel, key) for key in ("id", "azimuth", "stated", "coherence")}
        | {"stretches": [stretch._asdict() for stretch in channel.stretches]}
        for channel in channels
    ]
    caption = "The azimuths over time, and the coherence with the reference."
    return View(
        title=result._subject.source,
        verdict=verdict,
        ok=result.verdict in (None, "pass"),
        data={key: getattr(result, key) for key in keys}
        | {"band_hz": result.band, "set_aside": result.set_aside, "channels": entries},
        tables=[
            Grid(
                f"From {result.band[0]:.3g} to {result.band[1]:.3g} Hz",
                ["channel", "azimuth (°)", "stated (°)", "coherence"],
                [(c.id, c.azimuth, c.stated, Fixed(c.coherence, 3)) for c in channels],
            ),
            Grid(
                "Over time, with the errors from noise alone",
                ["from (s)", "to (s)", *(f"{c.id} (°)" for c in channels), "coherence"],
                over_time,
            ),
            exclusions_grid(result.set_aside),
        ],
        notes=[f"{a}; an error in that is not in the error bars." for a in _assumptions(result)],
        warnings=[*result.warnings, *result.hints],
        figures={caption: lazy_figure(orientation_figure, result)},
        emulated=result._subject.emulated,
    )
