"""Views of the audits of a catalogue: gains, scales, residuals, H/V, comparison, detection."""

import math
from dataclasses import asdict
from typing import Any

from calibration.audit.detect.thresholds import LEVELS, Detection
from calibration.audit.hv.ratio import HvRatio
from calibration.audit.pkp.figure import (
    audit_figure,
    converted_figure,
    detection_figure,
    hv_figure,
    residuals_figure,
)
from calibration.audit.pkp.gain_audit import SITE_CAVEAT, GainAudit
from calibration.audit.residuals.residuals import Residuals
from calibration.audit.scale.attenuation import ScaleFit
from calibration.magnitude.compare.comparison import Comparison
from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.magnitude.compute.figure import comparison_figure, scale_figure
from calibration.report.view import Fixed, Grid, View, cell, counted, drawn
from instrument_sim.network import iso_time
from stepdata.physical import KM_PER_DEGREE

_LISTED = 10
_LABELS = {"chi_square": "chi square per degree of freedom"}


def _public(result: object) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if not name.startswith("_")}


def audit_view(audit: GainAudit) -> View:
    findings = [
        f"{c.station} changed by {c.factor:.2f}× on {iso_time(c.time)[:10]}" for c in audit.changes
    ]
    findings += [
        f"{name} has {g.factor:.2f}× its assumed gain"
        for name, g in audit.stations.items()
        if g.status == "offset"
    ]
    findings += map(str, audit.instabilities)
    verdicts = [
        f"{word}: {'; '.join(parts)}."
        for word, parts in (("FLAGGED", findings), ("UNDECIDED", [*map(str, audit.ambiguities)]))
        if parts
    ]
    notes = [f"{SITE_CAVEAT} A single reading scatters by {audit.scatter:.3f} in log amplitude."]
    if unchecked := audit.unchecked:
        names = ", ".join(unchecked[:_LISTED]) + ", …" * (len(unchecked) > _LISTED)
        notes.append(f"No comparable reading, so not checked: {len(unchecked)} ({names}).")
    stations = [
        (
            name,
            *(Fixed(v, 2) for v in (g.factor, g.low, g.high)),
            f"{g.factor - 1:+.0%}",
            g.readings,
            f"FLAGGED, {g.status}" if g.flagged else "undecided" * (g.status == "undecided"),
            g.hint,
        )
        for name, g in audit.stations.items()
    ]
    times = ("time", "earliest", "latest")
    changes: list[Any] = [
        asdict(c) | {key: iso_time(getattr(c, key)) for key in times} for c in audit.changes
    ]
    rows = [
        (
            c["station"],
            *(c[key][:10] for key in times),
            *(Fixed(c[key], 2) for key in ("factor", "low", "high")),
            c["hint"],
        )
        for c in changes
    ]
    return View(
        title=f"Gain check on the teleseisms of {audit._subject.source}",
        verdict=" ".join(verdicts) or f"None of {counted(len(stations), 'station')} is flagged.",
        ok=not verdicts,
        data={
            "stations": audit.stations,
            "changes": changes,
            "scatter": audit.scatter,
            "caveat": SITE_CAVEAT,
            "instabilities": [asdict(each) for each in audit.instabilities],
            "ambiguities": [asdict(a) | {"time": iso_time(a.time)} for a in audit.ambiguities],
            "unchecked": list(audit.unchecked),
        },
        tables=[
            Grid(
                "Changes of gain (after over before)",
                ["station", "date", "earliest", "latest", "factor", "low", "high", "likely cause"],
                rows,
            ),
            Grid(
                "True over assumed gain, with 95 % intervals",
                ["station", "factor", "low", "high", "deviation", "readings", "", "likely cause"],
                stations,
            ),
        ],
        notes=notes,
        warnings=audit.warnings,
        figures={
            "Gain factors, and the flagged stations through time.": drawn(
                audit_figure, audit, audit._threshold
            )
        },
        emulated=audit._subject.emulated,
    )


def scale_fit_view(fit: ScaleFit) -> View:
    keys = (
        "coefficients",
        "corrections",
        "scatter",
        "scatter_before",
        "gamma",
        "q",
        "events",
        "covariance",
    )
    kept = f"The curve of {fit._kept} is kept, and these corrections replace any that it had."
    return View(
        title=f"Magnitude scale from {fit._subject.source}",
        verdict=f"Fitted to {counted(len(fit.points), 'reading')} of "
        f"{counted(len(fit.events), 'event')}; the corrections cut the scatter from "
        f"{fit.scatter_before:.3f} to {fit.scatter:.3f}.",
        data={key: getattr(fit, key) for key in keys},
        tables=[
            Grid(
                "−log A0 (distances in km)",
                ["coefficient", "value"],
                list(fit.coefficients.items()),
            ),
            Grid("Equivalent Airy law beyond 60 km", ["γ (1/km)", "Q"], [(fit.gamma, fit.q)]),
        ]
        * bool(fit.coefficients)
        + [
            Grid(
                f"Station corrections, added to {fit.scale.magnitude_type}",
                ["station", "correction"],
                list(fit.corrections.items()),
            ),
        ],
        notes=[kept] if fit._kept else [],
        warnings=fit.warnings,
        figures={"The fitted attenuation and station corrections.": drawn(scale_figure, fit)},
        emulated=fit._subject.emulated,
    )


def residuals_view(result: Residuals) -> View:
    titles = {
        "stations": "By station",
        "regions": "By source region, beyond the station's own correction",
        "distances": "By distance",
        "errors": "Error by magnitude",
        "times": "Over time",
    }
    shown = {key: getattr(result, key) for key in titles}
    if result._in_degrees:
        ends = {f"{end}_km": f"{end}_deg" for end in ("from", "to")}
        degrees = {km: (result.distances[km] / KM_PER_DEGREE).round().astype(int) for km in ends}
        shown["distances"] = result.distances.assign(**degrees).rename(columns=ends)
    return View(
        title=f"Station residuals of {result._subject.source}",
        verdict="These corrections change the events' mean scatter from "
        f"{result.scatter_before:.3f} to {result.scatter_after:.3f}.",
        data=_public(result),
        tables=[Grid.of(title, shown[key], decimals=2) for key, title in titles.items()],
        notes=["A correction adds to those that the scale or the readings already make."],
        warnings=result._warnings,
        figures={
            "Residuals by station, distance, magnitude and time.": drawn(residuals_figure, result)
        },
        emulated=result._subject.emulated,
    )


def hv_view(result: HvRatio) -> View:
    return View(
        title=f"H/V of {result._subject.source}",
        verdict=f"H/V = {result.mean:.2f} ± {result.std:.2f} from "
        f"{counted(len(result.ratios), 'record')}; the magnitude term is {cell(result.term)}.",
        data={
            "mean": result.mean,
            "std": result.std,
            "count": len(result.ratios),
            "term": result.term,
            "stations": result.stations,
        },
        tables=[Grid.of("", result.stations, decimals=2)],
        warnings=result.warnings,
        figures={"The distribution of H/V.": drawn(hv_figure, result)},
        emulated=result._subject.emulated,
    )


def comparison_view(result: Comparison) -> View:
    names = result._names
    return View(
        title=f"Magnitudes: {names[1]} against {names[0]}",
        verdict=f"Second less first: {result.difference.value:+.3f}, scatter "
        f"{result.scatter:.3f}, over {counted(result.count, 'event')}.",
        data=_public(result),
        tables=[
            Grid(
                "second = slope × first + intercept",
                ["quantity", "value"],
                [(_LABELS.get(key, key), value) for key, value in _public(result).items()],
            )
        ],
        notes=result._notes,
        warnings=result.warnings,
        figures={"The two sets of magnitudes.": drawn(comparison_figure, result, names)},
        emulated=result._subject.emulated,
    )


def converted_view(result: ConvertedMagnitudes) -> View:
    relation, events = result.relation, result.events
    shown = events[["event", "magnitude", "converted", "converted_std", "extrapolated"]]
    shown = shown.dropna(subset="converted")
    to = f" to {relation.to_type}" * bool(relation.to_type)
    beyond = f", {events['extrapolated'].sum()} by extrapolation"
    if all(map(math.isinf, relation.valid)) and not events["extrapolated"].any():
        beyond, shown = "; the relation's range is unknown", shown.drop(columns="extrapolated")
    return View(
        title=f"Magnitudes of {result._subject.source}, by the relation '{relation.name}'",
        verdict=f"{counted(int(events['converted'].count()), 'magnitude')} converted{to}{beyond}.",
        data={"relation": relation.name, "type": relation.to_type, "events": events},
        tables=[Grid.of("Events", shown, decimals=2)],
        notes=[f"The relation: {relation.source}."] * bool(relation.source),
        warnings=result.warnings,
        figures={"The converted magnitudes.": drawn(converted_figure, result)},
        emulated=result._subject.emulated,
    )


def detection_view(result: Detection) -> View:
    thresholds = [
        {"distance_km": t.distance_km, "spread": t.spread}
        | {level: getattr(t, level).value for level in LEVELS}
        | {f"{level}_interval": getattr(t, level).interval for level in LEVELS}
        for t in result.thresholds
    ]
    contours, first = result.contours(), result.thresholds[0]
    return View(
        title=f"Detection at {result.station}, from {result._subject.source}",
        verdict=f"At {first.distance_km:g} km it detects half of the events of magnitude "
        f"{first.b50.value:.2f}, and 90 % at {first.b90.value:.2f}.",
        data={
            "thresholds": thresholds,
            "law": result.law,
            "bias": result.bias,
            "scatter": result.scatter,
            "contours_b90_km": contours,
        },
        tables=[
            Grid(
                "Thresholds",
                ["distance (km)", *LEVELS],
                [
                    (t.distance_km, *(getattr(t, level) for level in LEVELS))
                    for t in result.thresholds
                ],
            ),
            Grid(
                "a0 + a1 ln Δ + a2 Δ",
                ["level", "a0", "a1", "a2"],
                [(level, *terms) for level, terms in result.law.items()],
            ),
            Grid("Contours of b90", ["magnitude", "radius (km)"], list(contours.items())),
        ],
        notes=[
            f"{int(result.events['detected'].sum())} of {len(result.events)} events detected; "
            f"station bias {result.bias:+.2f}, scatter {result.scatter:.2f}."
        ],
        warnings=result.warnings,
        figures={"The probit, the distance law and its contours.": drawn(detection_figure, result)},
        emulated=result._subject.emulated,
    )
