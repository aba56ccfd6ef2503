"""The tables and notes that report station and event magnitudes."""

import numpy as np
import pandas as pd

from calibration.magnitude.compute.figure import magnitudes_figure
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.magnitude.scales.scale import describe_quantity, ranges_of
from calibration.readings.conversion.view import conversion_remarks, flags_grid
from calibration.readings.flags import Flag
from calibration.readings.station_corrections import station_terms
from calibration.report.view import Grid, View, counted, lazy_figure

#: A note names at most this many stations.
_NAMED = 8
_STEPS = (
    *("station", "amplitude", "unit", "period_s", "ground_um", "wa_mm"),
    *("conversion_std", "reading_std"),
)
_SUMS = (
    *("station", "component", "log_amplitude", "distance_km", "distance_deg", "attenuation"),
    *("component_term", "correction", "station_ml", "station_magnitude", "agency_station_ml"),
    *("agency_station_magnitude", "weight", "flags"),
)


def magnitudes_view(result: Magnitudes) -> View:
    events, scale, table = result.events, result.scale, result._seen.marks.table
    known = result.event_magnitude[events["count"] > 0]
    stations = counted(int(events["count"].sum()), "station magnitude")
    verdict = f"{counted(len(known), 'event')} from {stations}"
    if len(known):
        verdict += f", {scale.magnitude_type} {known.min():.2f}"
    verdict += f" to {known.max():.2f}." if len(known) > 1 else "."
    counts = result.flag_counts
    if doubted := int(np.sum(result._seen.marks.has(Flag.UNUSUAL) & result.counted)):
        verdict += f" Averaged though unusual: {counted(doubted, 'reading')}."
    data = {"scale": scale.name, "magnitude_type": scale.magnitude_type}
    method, change = conversion_remarks(result._seen.converted)
    if scale.quantity != "amplitude":  # these scales are defined by the sine
        change = []
    shown = events.drop(columns="magnitude_type", errors="ignore")
    tables = [Grid.of("Events", shown, decimals=2), flags_grid(counts)]
    notes, explained = _notes(result), {}
    if (explain := result._explained) is not None:
        terms = result.terms(explain).drop(columns="event")
        explained["terms"] = terms.reset_index(names=table.row_name)
        row = int(np.argmax(events["event"] == explain))
        verdict = (
            f"Event {explain}: {scale.magnitude_type} {result.event_magnitude[row]:.3f}, the "
            f"{scale.average} of {counted(events['count'].iloc[row], 'station')}."
        )
        tables, notes = _explanation(result, terms)
    caption = "Station magnitudes against distance, and the scale's curve."
    return View(
        title=f"Magnitudes of {table.source} on scale {scale.name}",
        verdict=verdict,
        data={**data, "events": events, "flags": counts, **method, **explained},
        tables=tables,
        notes=notes + change + ([f"Scale: {scale.source}."] if scale.source else []),
        warnings=result.warnings,
        figures={caption: lazy_figure(magnitudes_figure, result)},
        emulated=table.is_emulated,
    )


def _notes(result: Magnitudes) -> list[str]:
    events, scale, marks = result.events, result.scale, result._seen.marks
    swiss = not result._neutral
    error = "0.33/√count (Deichmann 2009)"
    error = error if swiss else "its standard error, from the stations' scatter alone"
    notes = [f"The event magnitude is the {scale.average}; error is {error}."]
    if not swiss:
        notes.append(f"{scale.name} averages over {ranges_of(scale)}.")
    if scale.corrections:
        table = marks.table
        bare = np.isnan(station_terms(table, scale.corrections, np.nan)) & marks.usable
        bare &= np.isnan(table.try_numbers("correction")[0])
        stations = result._seen.stations
        if names := [stations.values[code] for code in np.unique(stations.codes[bare])]:
            notes.append(
                f"{scale.name} has no correction for readings of {counted(len(names), 'station')}"
                f" ({', '.join(names[:_NAMED])}{', …' if len(names) > _NAMED else ''}); 0 is taken."
            )
    if "difference" in events and (differences := events["difference"].dropna()).size > 1:
        notes.append(
            f"Ours minus the agency's: median {differences.median():+.2f}, standard deviation "
            f"{differences.std():.2f}, over {len(differences)} events."
        )
    if not swiss and "difference" in events:
        apart = (result.station_ml - marks.table.try_numbers("agency_station_ml")[0])[marks.usable]
        if len(apart := apart[np.isfinite(apart)]):
            notes.append(
                f"Ours minus the agency's station magnitudes: median {np.median(apart):+z.3f}, at "
                f"most {np.abs(apart).max():.3f} in size, over {counted(len(apart), 'reading')}."
            )
    return notes


def _explanation(result: Magnitudes, terms: pd.DataFrame) -> tuple[list[Grid], list[str]]:
    scale = result.scale
    slope = f", times {scale.slope:g}" if scale.slope != 1 else ""
    size = f"The logarithm is of {describe_quantity(scale)}"
    note = (
        f"station {'magnitude' if result._neutral else 'ml'} = log amplitude + attenuation + "
        f"component term + correction. {size}{slope}, the distance {scale.distance}"
    )
    steps = [name for name in _STEPS if name in terms]
    sums = [name for name in _SUMS if name in terms]
    if scale.in_degrees:
        sums.remove("distance_km")
    if scale.quantity == "duration":
        sums[1] = "amplitude"
        durations = terms[sums].rename(columns={"amplitude": "duration_s"})
        return [Grid.of("From duration to magnitude", durations)], [f"{note}."]
    if "H" in scale.components:
        note += f"; two horizontals count once ({scale.horizontals})"
    note += ". conversion std is in magnitude units"
    if scale.quantity == "amplitude":
        note += "; reading std is its part from reading and calibration."
    else:
        steps.remove("reading_std")
        note += ", and holds only reading and calibration."
    first = Grid.of("From reading to amplitude", terms[steps])
    return [first, Grid.of("From amplitude to magnitude", terms[sums])], [note]
