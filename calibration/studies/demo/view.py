"""The demo's story."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.audit.pkp.view import audit_view
from calibration.instruments.response.figure import inverse_figure
from calibration.instruments.simulate.figure import film_figure, records_figure
from calibration.legacy.replay.comparison import Replay
from calibration.legacy.replay.view import replay_view
from calibration.magnitude.compute.figure import magnitudes_figure
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.view import Fixed, Grid, View, drawn
from calibration.sensor.fit.figure import fit_figure, gains_figure
from calibration.sensor.fit.gain_check import GainCheck
from calibration.studies.demo.figure import correction_figure
from calibration.studies.demo.walkthrough import FAULT, Demo, RealRecord
from instrument_sim.emulation.peak import largest_peak
from instrument_sim.network import Network, iso_time

#: The names of the figures' files, in the story's order.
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
    folder, found, real = demo.folder, audit_view(demo.audit), _real_record(demo.real)
    planted = f"Planted: {FAULT.station} at {FAULT.value:g}× from {iso_time(FAULT.start)[:10]}."
    parts = [
        _gains(demo.gains),
        _conversion(demo.converted.rows, demo.network, demo.real.film),
        _broadband(demo.broadband),
        replace(
            found,
            title="4. Check all gains on 120 PKP arrivals",
            tables=found.tables[:1],
            notes=[planted, *found.notes],
        ),
        _magnitudes(demo.before, demo.after),
        real,
    ]
    return View(
        title="seiscal demo: the Swiss network of 1983",
        verdict=" ".join(
            part.verdict.removeprefix("FLAGGED: ") for part in (parts[0], parts[3], parts[4])
        ),
        data={
            "folder": str(folder),
            "gains": parts[0].data,
            "broadband": parts[2].data,
            "changes": found.data["changes"],
            "real_record": real.data,
        },
        notes=[
            "No raw record of 1983 is available, so parts 1 to 5 are a round trip on emulated "
            "data. Part 6 is a real record.",
            f"The report, the figures and the input files are in {folder}; start with report.html.",
        ],
        emulated=True,
        parts=parts,
    )


def _gains(checks: Mapping[str, GainCheck]) -> View:
    failed = [
        f"{name} is {c.gain.value / c.expected - 1:+.0%} off"
        for name, c in checks.items()
        if c.verdict == "fail"
    ]
    return View(
        title="1. Verify six stations' gains",
        verdict=f"{len(checks) - len(failed)} of {len(checks)} gains match their amplifier "
        f"setting; {', '.join(failed)}.",
        ok=not failed,
        data={name: {"gain": c.gain, "verdict": c.verdict} for name, c in checks.items()},
        tables=[
            Grid(
                "",
                ["station", "setting", "fitted", "read from the peak", "verdict"],
                [
                    (n, c.expected, c.gain, Fixed(c.gain_from_peak, 0), c.verdict)
                    for n, c in checks.items()
                ],
            )
        ],
        notes=[
            "Each test is emulated to give the peak printed by Kradolfer (1984).",
            f"SIE: {checks['SIE'].explanation}",
        ],
        figures={
            "Fitted and peak-read gains. The peak reads low on the 1-s lines, SIE and ROM.": drawn(
                gains_figure, checks
            ),
            "The test of MMK. Time code, glitch and overdriven steps are set aside.": drawn(
                fit_figure, checks["MMK"].fit, "counts", 0.8e-3
            ),
        },
        emulated=True,
    )


def _conversion(rows: Any, network: Network, film: Any) -> View:
    chains = [network.chain(station, "develocorder") for station in ("SIE", "DIX")]
    shown = ["event", "station", "amplitude", "period_s", "ground_um", "wa_mm", "wa_mm_std"]
    return View(
        title="2. Convert a year of film readings",
        verdict=f"{len(rows)} readings of {rows['event'].nunique()} earthquakes, from film mm to "
        "Wood-Anderson mm.",
        tables=[Grid.of("The first readings", rows[shown].head(5))],
        figures={
            "What the analyst read: the ground motion of part 6, replayed onto film.": drawn(
                film_figure, film
            ),
            "The inverse functions that convert a reading, for a 1-s and a 2-s station.": drawn(
                inverse_figure, chains
            ),
        },
        emulated=True,
    )


def _broadband(result: Replay) -> View:
    view = replay_view(result)
    return replace(
        view,
        title="3. The broadband conversion and its error",
        data={key: view.data[key] for key in ("count", "summary")},
        notes=[
            "Emulated earthquakes are read from SIE's film and converted, as a sine or with "
            "--conversion broadband. Errors are converted less the emulated true Wood-Anderson "
            "peak, in magnitude units; held is the share of traces inside the 95 % interval.",
            "These earthquakes are of the kind that the conversion assumes. To check it on real "
            "ones, use seiscal replay.",
        ],
        emulated=True,
    )


def _magnitudes(before: Magnitudes, after: Magnitudes) -> View:
    rows = []
    for name, result in (("before", before), ("after", after)):
        table = result.rows
        own = table[(table["station"] == FAULT.station) & (table["time"] >= iso_time(FAULT.start))]
        true = own["true_ml"].astype(float)
        rows.append(
            (
                name,
                Fixed(float(np.mean(own["station_ml"] - true)), 3),
                Fixed(float(np.mean(own["event_ml"] - true)), 3),
            )
        )
    return View(
        title="5. Magnitudes before and after",
        verdict="The correction takes that station's magnitude bias from "
        f"{rows[0][1].value:+.2f} to {rows[1][1].value:+.2f}.",
        tables=[
            Grid("Mean error after the fault", ["", f"{FAULT.station} alone", "its events"], rows)
        ],
        figures={
            "The faulty station's residuals, and what the correction does to the catalogue.": drawn(
                correction_figure, before, after, FAULT.station
            ),
            "The corrected catalogue against distance, and the scales side by side.": drawn(
                magnitudes_figure, after
            ),
        },
        emulated=True,
    )


def _real_record(real: RealRecord) -> View:
    traces, through_film = real.traces, real.through_film
    peaks = {trace.id: largest_peak(trace.samples, trace.rate) for trace in traces}
    return View(
        title="6. Measure a real record",
        verdict=f"Station BW.RJOB, {iso_time(traces[0].start)[:10]}: the largest Wood-Anderson "
        f"peak is {max(p.amplitude for p in peaks.values()):.4f} mm.",
        data={name: peak._asdict() for name, peak in peaks.items()},
        tables=[
            Grid(
                "",
                ["channel", "peak (mm)", "period (s)"],
                [(name, p.amplitude, Fixed(p.period, 2)) for name, p in peaks.items()],
            )
        ],
        notes=[
            "The record is bundled with ObsPy, without an origin, so it has no magnitude here. "
            "Read "
            f"from the emulated film of part 2, its vertical gives {np.nanmin(through_film):.3f} "
            f"to {np.nanmax(through_film):.3f} mm."
        ],
        figures={
            "The record of BW.RJOB through a Wood-Anderson seismograph.": drawn(
                records_figure, traces
            )
        },
    )
