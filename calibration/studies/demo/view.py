"""The demo's report, with one chapter for each of its six steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.audit.pkp.view import audit_view
from calibration.instruments.response.figure import inverse_figure
from calibration.instruments.simulate.figure import film_figure, records_figure
from calibration.legacy.conversion_check.conversion_errors import Replay
from calibration.legacy.conversion_check.view import replay_view
from calibration.magnitude.compute.figure import magnitudes_figure
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.view import Fixed, Grid, View, lazy_figure
from calibration.sensor.fit.figure import fit_figure, gains_figure
from calibration.sensor.fit.gain_check import GainCheck
from calibration.studies.demo.figure import correction_figure
from calibration.studies.demo.walkthrough import FAULT, Demo, RealRecord
from instrument_sim.emulation.peak_reading import largest_peak
from instrument_sim.network import Network, iso_time

#: The names of the figures' files, in the report's order.
FIGURES = (
    "gains",
    "step-test",
    "film",
    "inverse",
    "broadband",
    "pkp",
    "before-after",
    "magnitudes",
    "real-record",
)


def demo_view(demo: Demo) -> View:
    folder, audit, real = demo.folder, audit_view(demo.audit), _real_record_chapter(demo.real)
    planted = f"Planted: {FAULT.station} at {FAULT.value:g}× from {iso_time(FAULT.start)[:10]}."
    title = "4. Check all gains on 120 PKP arrivals"
    audit = replace(audit, title=title, tables=audit.tables[:1], notes=[planted, *audit.notes])
    gains, broadband = _gains_chapter(demo.gains), _broadband_chapter(demo.broadband)
    conversion = _conversion_chapter(demo.converted.rows, demo.network, demo.real.film)
    magnitudes = _magnitudes_chapter(demo.before, demo.after)
    verdicts = [part.verdict.removeprefix("FLAGGED: ") for part in (gains, audit, magnitudes)]
    return View(
        title="seiscal demo: the Swiss network of 1983",
        verdict=" ".join(verdicts),
        data={
            "folder": str(folder),
            "gains": gains.data,
            "broadband": broadband.data,
            "changes": audit.data["changes"],
            "real_record": real.data,
        },
        notes=[
            "No raw record of 1983 is available, so parts 1 to 5 are a round trip on emulated "
            "data. Part 6 is a real record.",
            f"The report, the figures and the input files are in {folder}; start with report.html.",
        ],
        emulated=True,
        parts=[gains, conversion, broadband, audit, magnitudes, real],
    )


def _gains_chapter(checks: Mapping[str, GainCheck]) -> View:
    failed = [
        f"{name} is {c.gain.value / c.expected - 1:+.0%} off"
        for name, c in checks.items()
        if c.verdict == "fail"
    ]
    rows = [
        (n, c.expected, c.gain, Fixed(c.gain_from_peak, 0), c.verdict) for n, c in checks.items()
    ]
    peaks = "Fitted and peak-read gains. The peak reads low on the 1-s lines, SIE and ROM."
    test = "The test of MMK. Time code, glitch and overdriven steps are set aside."
    return View(
        title="1. Verify six stations' gains",
        verdict=f"{len(checks) - len(failed)} of {len(checks)} gains match their amplifier "
        f"setting; {', '.join(failed)}.",
        ok=not failed,
        data={name: {"gain": c.gain, "verdict": c.verdict} for name, c in checks.items()},
        tables=[Grid("", ["station", "setting", "fitted", "read from the peak", "verdict"], rows)],
        notes=[
            "Each test is emulated to give the peak printed by Kradolfer (1984).",
            f"SIE: {checks['SIE'].explanation}",
        ],
        figures={
            peaks: lazy_figure(gains_figure, checks),
            test: lazy_figure(fit_figure, checks["MMK"].fit, "counts", 0.8e-3),
        },
        emulated=True,
    )


def _conversion_chapter(rows: Any, network: Network, film: Any) -> View:
    chains = [network.chain(station, "develocorder") for station in ("SIE", "DIX")]
    shown = ["event", "station", "amplitude", "period_s", "ground_um", "wa_mm", "wa_mm_std"]
    replayed = "What the analyst read: the ground motion of part 6, replayed onto film."
    inverses = "The inverse functions that convert a reading, for a 1-s and a 2-s station."
    return View(
        title="2. Convert a year of film readings",
        verdict=f"{len(rows)} readings of {rows['event'].nunique()} earthquakes, from film mm to "
        "Wood-Anderson mm.",
        tables=[Grid.of("The first readings", rows[shown].head(5))],
        figures={
            replayed: lazy_figure(film_figure, film),
            inverses: lazy_figure(inverse_figure, chains),
        },
        emulated=True,
    )


def _broadband_chapter(result: Replay) -> View:
    view = replay_view(result)
    return replace(
        view,
        title="3. The broadband conversion and its error",
        data={key: view.data[key] for key in ("count", "summary")},
        notes=[
            "Emulated earthquakes are read from SIE's film and converted, as a sine or with "
            "--conversion broadband. Errors are the converted minus the true Wood-Anderson "
            "peak, in magnitude units.",
            "These earthquakes are of the kind that the conversion assumes. To check it on real "
            "ones, use seiscal replay.",
        ],
        emulated=True,
    )


def _magnitudes_chapter(before: Magnitudes, after: Magnitudes) -> View:
    rows = []
    for name, result in (("before", before), ("after", after)):
        table = result.rows
        faulty = (table["station"] == FAULT.station) & (table["time"] >= iso_time(FAULT.start))
        true = table["true_ml"][faulty].astype(float)
        errors = [float(np.mean(table[ml][faulty] - true)) for ml in ("station_ml", "event_ml")]
        rows.append((name, Fixed(errors[0], 3), Fixed(errors[1], 3)))
    residuals = "The faulty station's residuals, and what the correction does to the catalogue."
    catalogue = "The corrected catalogue against distance, and the scales side by side."
    return View(
        title="5. Magnitudes before and after",
        verdict="The correction takes that station's magnitude bias from "
        f"{rows[0][1].value:+.2f} to {rows[1][1].value:+.2f}.",
        tables=[
            Grid("Mean error after the fault", ["", f"{FAULT.station} alone", "its events"], rows)
        ],
        figures={
            residuals: lazy_figure(correction_figure, before, after, FAULT.station),
            catalogue: lazy_figure(magnitudes_figure, after),
        },
        emulated=True,
    )


def _real_record_chapter(real: RealRecord) -> View:
    traces, through_film = real.traces, real.through_film
    peaks = {trace.id: largest_peak(trace.samples, trace.rate) for trace in traces}
    rows = [(name, peak.amplitude, Fixed(peak.period, 2)) for name, peak in peaks.items()]
    caption = "The record of BW.RJOB through a Wood-Anderson seismograph."
    return View(
        title="6. Measure a real record",
        verdict=f"Station BW.RJOB, {iso_time(traces[0].start)[:10]}: the largest Wood-Anderson "
        f"peak is {max(p.amplitude for p in peaks.values()):.4f} mm.",
        data={name: peak._asdict() for name, peak in peaks.items()},
        tables=[Grid("", ["channel", "peak (mm)", "period (s)"], rows)],
        notes=[
            "The record is bundled with ObsPy, without an origin, so it has no magnitude here. "
            "Read from the emulated film of part 2, its vertical gives "
            f"{np.nanmin(through_film):.3f} to {np.nanmax(through_film):.3f} mm."
        ],
        figures={caption: lazy_figure(records_figure, traces)},
    )
