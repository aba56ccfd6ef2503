"""Present a check of station gains as a summary and tables."""

from dataclasses import asdict
from typing import Any

from calibration.audit.pkp.figure import audit_figure
from calibration.audit.pkp.gain_audit import SITE_CAVEAT, GainAudit
from calibration.audit.pkp.phase_selection import abridged
from calibration.report.view import Fixed, Grid, View, counted, lazy_figure
from instrument_sim.network import iso_time

_LISTED = 10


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
        names = abridged(unchecked, _LISTED)
        notes.append(f"No comparable reading, so not checked: {len(unchecked)} ({names}).")
    stations = [
        (
            name,
            *(Fixed(v, 2) for v in (g.factor, g.low, g.high)),
            f"{g.factor - 1:+.0%}",
            g.readings,
            f"FLAGGED, {g.status}" if g.flagged else "" if g.status == "steady" else g.status,
            g.hint,
        )
        for name, g in audit.stations.items()
    ]
    times = ("time", "earliest", "latest")
    changes: list[Any] = [
        asdict(c) | {key: iso_time(getattr(c, key)) for key in times} for c in audit.changes
    ]
    rows = []
    for change, dates in zip(audit.changes, changes, strict=True):
        factors = (Fixed(value, 2) for value in (change.factor, change.low, change.high))
        rows.append((change.station, *(dates[key][:10] for key in times), *factors, change.hint))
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
            "Gain factors, and flagged stations through time.": lazy_figure(audit_figure, audit)
        },
        emulated=audit._subject.emulated,
    )
