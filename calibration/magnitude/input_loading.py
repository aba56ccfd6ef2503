"""Read the readings, network and gain factors that public functions get as files or objects."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import pandas as pd

from calibration.argument_coercion import network_if_given
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import read_station_terms
from calibration.readings.conversion.convert import Inputs
from calibration.readings.conversion.settings import Conversion, as_conversion
from calibration.readings.station_corrections import Correction
from instrument_sim.argument_checks import is_a
from instrument_sim.errors import InputError, located
from instrument_sim.network import Network
from stepdata.dates import as_time
from stepdata.files import PathLike, split_address
from stepdata.formats.tables import dataframe_input
from stepdata.input_descriptions import record_read_as
from stepdata.model_loading import NetworkLike, load_network
from stepdata.readings import ReadingsLike, as_readings, read_readings
from stepdata.table import Table

NetworksLike: TypeAlias = "NetworkLike | Sequence[NetworkLike] | None"
GainsLike: TypeAlias = Sequence[Correction] | pd.DataFrame | PathLike | None


class ReadingOptions(TypedDict, total=False):
    """The optional keywords of every function that takes readings; `convert` describes them."""

    columns: Mapping[str, str] | None
    unit: str | None
    channels: Sequence[str]
    peak_to_peak: bool
    date_order: str | None
    encoding: str | None
    skip_bad: bool
    calibration: PathLike | None
    conversion_settings: PathLike | None


def read_inputs(
    readings: ReadingsLike,
    network: NetworksLike,
    gains: GainsLike,
    conversion: str | Conversion,
    options: ReadingOptions,
    scale: Scale | None = None,
) -> Inputs:
    """Load the inputs that are files. A bulletin's durations are kept if `scale` takes them."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value}
    calibration, settings = given.pop("calibration", None), given.pop("conversion_settings", None)
    date_order = given.get("date_order")
    return Inputs(
        _as_table(readings, given, durations=scale is not None and scale.quantity == "duration"),
        _as_network(network, calibration, date_order),
        _as_gains(gains, date_order),
        as_conversion(conversion, settings),
    )


def _as_table(readings: ReadingsLike, options: dict[str, Any], *, durations: bool) -> Table:
    if is_a(readings, "calibration", "MeasuredReadings"):
        readings = readings.rows  # type: ignore[union-attr]
    if not isinstance(readings, Table):
        if options:
            return read_readings(readings, durations=durations, **options)
        return as_readings(readings, durations=durations)
    # The order of dates also concerns the network's files and the gains.
    if late := [name for name in options if name != "date_order"]:
        raise InputError(
            f"{readings.source}: this Table has been read already. Give {late[0]}=… to "
            "read_readings, or give the file here."
        )
    if readings.read_as:
        record_read_as(readings.source, **readings.read_as)
    return readings


def _as_network(given: Any, calibration: PathLike | None, date_order: str | None) -> Network | None:
    if given is not None and date_order:
        sources = given if isinstance(given, list | tuple) else [given]
        given = load_network(*sources, date_order=date_order)
    network = network_if_given(given)
    if calibration is None:
        return network
    if network is None:
        message = "--calibration changes a network's models. Give --network too."
        raise InputError(message, "calibration", "network")
    return _apply_archived_fits(network, calibration)


def _apply_archived_fits(network: Network, address: PathLike) -> Network:
    """Return the network with an archive's fits applied, or only the one named as "FILE:NAME"."""
    from calibration.readings.calibrated_network import with_calibration
    from stepdata.archive import Archive

    file, item = split_address(address)
    archive = Archive(file)
    for name in [item] if item else archive.contents()["fits"] or [None]:  # type: ignore[list-item]
        stored = archive.fit(name)
        parts = stored.model.name.split(":")
        with located(f"{file}:{name}"):
            if not stored.result["converged"]:
                raise InputError("this fit failed. Name the one to use as FILE:NAME.")
            station = parts[1] if len(parts) == 3 else stored.record.codes[0]
            network = with_calibration(network, station, stored.fitted, time=stored.record.time)
    return network


def _as_gains(gains: GainsLike, date_order: str | None) -> Sequence[Correction]:
    """Return gain factors from a file, a DataFrame or a list, with times in seconds since 1970."""
    if isinstance(gains, pd.DataFrame):
        gains = dataframe_input.as_csv_file(gains)
    if isinstance(gains, str | os.PathLike):
        return read_station_terms(gains, "factor", date_order) if gains else ()
    return [
        g._replace(start=as_time(g.start, "start"), end=as_time(g.end, "end")) for g in gains or ()
    ]
