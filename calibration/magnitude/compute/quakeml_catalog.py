"""Write magnitudes as a QuakeML catalogue, with their amplitudes and station magnitudes."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration.magnitude.compute import catalog_merging
from calibration.magnitude.compute.catalog_merging import MagnitudeResult, merge_into_catalog
from calibration.readings.measured_values import quantities_of
from calibration.readings.station_and_event_codes import channels_of
from calibration.statistics.grouping import groups_of
from instrument_sim.argument_checks import wrong_argument
from instrument_sim.array_types import Floats
from stepdata.files import PathLike
from stepdata.formats.bulletins import quakeml_writer
from stepdata.formats.bulletins.added_magnitudes import Measurement, Readings, identifier
from stepdata.formats.bulletins.obspy_catalog import catalog_of, is_catalog
from stepdata.formats.bulletins.origin import Origin
from stepdata.physical_ranges import KM_PER_DEGREE
from stepdata.quantities import Quantity
from stepdata.table import Labels

_UNITS = {"velocity": "m/s", "duration": "s"}


def write_quakeml(path: PathLike, result: MagnitudeResult) -> None:
    """Write magnitudes as QuakeML, with amplitudes in m of Wood-Anderson trace or of the ground.

    An event gets an origin only if the readings give its time and place; QuakeML demands them.
    """
    quakeml_writer.write_new(path, _quakeml_text(result))


def as_catalog(result: MagnitudeResult, catalog: Any, *, preferred: bool) -> Any:
    """Return the magnitudes as an ObsPy Catalog: a new one, or a copy of `catalog` with them."""
    import obspy

    if catalog is not None and not is_catalog(catalog):
        raise wrong_argument("catalog", catalog, "the ObsPy Catalog that the readings came from")
    ours = obspy.read_events(io.BytesIO("".join(_quakeml_text(result)).encode()), format="QUAKEML")
    if catalog is None:
        return ours
    rows = [event.rows for event in _measurements(result, _si_amplitudes(result))]
    table = result._seen.marks.table
    return merge_into_catalog(catalog_of(catalog), ours, table, rows, preferred=preferred)


def _quakeml_text(result: MagnitudeResult) -> Iterator[str]:
    readings, emulated = _readings(result), result._seen.marks.table.is_emulated
    events = _measurements(result, readings.amplitudes)
    return quakeml_writer.measurements_text(readings, events, emulated=emulated)


def _measurements(result: MagnitudeResult, amplitudes: Floats) -> Iterator[Measurement]:
    observed, table = result._seen, result._seen.marks.table
    place = [table.numbers(f"event_{name}") for name in ("latitude", "longitude")]
    origins = np.column_stack([table.times("time"), *place, observed.distances.depth])
    sized, summaries = np.isfinite(amplitudes), catalog_merging.summaries_of(result)
    for group in groups_of(observed.events.codes):
        code = observed.events.codes[group[0]]
        name, (value, std, count) = observed.events.values[code], summaries[code]
        time, north, east, depth = origins[group[0]].tolist()
        origin = Origin(event=name, time=time, latitude=north, longitude=east, depth_km=depth)
        yield Measurement(origin, value, std, int(count), group[sized[group]].tolist())


def _si_amplitudes(result: MagnitudeResult) -> Floats:
    """Return each reading in the SI unit of the scale's quantity, or NaN if it has no size."""
    observed, scale, converted = result._seen, result.scale, result._seen.converted
    size = converted.ground_um * 1e-6 if scale.instrument == "ground" else converted.wa_mm * 1e-3
    if scale.quantity == "velocity":
        size = size * 2 * np.pi / converted.period_s
    size = size if observed.duration_s is None else observed.duration_s
    return np.where(np.isfinite(observed.log_amplitude), size, np.nan)


def _readings(result: MagnitudeResult) -> Readings:
    observed, scale, table = result._seen, result.scale, result._seen.marks.table
    ground, unit = scale.instrument == "ground", _UNITS.get(scale.quantity, "m")
    channels = channels_of(table).paired(observed.components, _channel_code)
    guesses = Labels(observed.vertical.astype(int), ["H", "Z"])
    # A trace amplitude that came without its instrument's name leaves without it.
    named = table.labels("wood_anderson").map(bool, bool) | (quantities_of(table) != Quantity.TRACE)
    return Readings(
        type=scale.magnitude_type,
        method=f"scale/{identifier(scale.name)}",
        amplitude_type=("END" if unit == "s" else "A") if ground else scale.magnitude_type,
        amplitude_unit=unit,
        stations=observed.stations,
        channels=channels.paired(guesses, lambda code, guess: code or guess),
        phases=table.labels("phase").relabel(lambda phase: "AML" if scale.is_local else phase),
        instruments=Labels(named.astype(int), ["", "" if ground else observed.converted.variant]),
        comments=_comments(result, channels),
        amplitudes=_si_amplitudes(result),
        periods_s=table.try_numbers("period_s")[0],
        distances_deg=observed.distances.epicentral / KM_PER_DEGREE,
        magnitudes=result.station_ml,
        stds=result.station_ml_std.round(3),
        weights=observed.weight * observed.marks.usable,
    )


def _comments(result: MagnitudeResult, channels: Labels) -> list[Labels]:
    """Return each row's flags, component and correction, which QuakeML holds only as comments."""
    observed, flags = result._seen, result._seen.marks.column()
    corrections, codes = np.unique(observed.marks.table.numbers("correction"), return_inverse=True)
    components = channels.paired(
        observed.components,
        lambda code, axis: "" if axis in ("", "?", code[-1:]) else f"component={axis}",
    )
    texts = [f"correction={c!r}" if abs(c) > 0 else "" for c in corrections.tolist()]
    return [Labels(flags.codes, list(flags.categories)), components, Labels(codes, texts)]


def _channel_code(code: str, component: str) -> str:
    """Return a channel code that ends in the component, as QuakeML has no other place for it."""
    name = code.rpartition(".")[2]
    return code + component if not name or (len(name) == 2 and name[1] != component) else code
