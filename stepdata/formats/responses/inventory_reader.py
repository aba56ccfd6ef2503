"""Read StationXML, RESP, dataless SEED and SeisComP inventories as chains, through ObsPy."""

import copy
import io
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from instrument_sim import limits, units
from instrument_sim.chain import Chain, RootError
from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch
from instrument_sim.stages.base import Stage
from instrument_sim.stages.filters import Amplifier
from stepdata.files import PathLike, parsed_by_library, peek_text, read_bytes, read_text, read_xml
from stepdata.formats.responses import gse, stage_reader, station_lists, unknown_coordinates
from stepdata.seismograph_checks import with_doubts

#: The words of the comment on a response that was fitted in one band.
_CONFINED = "; valid only from "
#: The inventory has hardly changed between schemas, but each ObsPy knows only some of them.
_KNOWN_SCHEMA = b"http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.11"
_ANY_SCHEMA = rb"http://geofon\.gfz(-potsdam)?\.de/ns/seiscomp3?-schema/[\d.]+"


def response_format(path: PathLike) -> str | None:
    head = peek_text(path)
    if head.lstrip().startswith("<"):
        return "SEISCOMP" if re.search(r"<(\w+:)?seiscomp\b", head) else "STATIONXML"
    if re.search(r"(?m)^B05[02]F\d\d", head):
        return "RESP"
    if re.match(r"\d{6}V ", head):
        return "SEED"
    if gse.MARK.search(head):
        return "GSE"
    if station_lists.MARK.search(head) or station_lists.ROW.match(head):
        return "TEXT"
    return "SACPZ" if re.search(r"(?mi)^\s*(ZEROS|POLES)\s+\d", head) else None


def is_other_xml(path: PathLike) -> bool:
    head = peek_text(path)
    is_inventory = re.search(r"FDSNStationXML|<(\w+:)?Inventory", head)
    return head.lstrip().startswith("<") and not is_inventory


def read_inventory(path: PathLike) -> Any:
    """Read a response file as an ObsPy inventory."""
    import obspy

    form = response_format(path)
    if form in ("STATIONXML", "SEISCOMP"):
        data = read_xml(path)
        if form == "SEISCOMP" and re.search(rb"<(\w+:)?Inventory", data):
            return _read_seiscomp(path, data)
        if b"FDSNStationXML" not in data[:16384]:
            cause = "is XML but not StationXML or a SeisComP inventory. Give a response file."
            raise InputError(f"{path}: {cause}")
    elif form == "GSE":
        raise InputError(f"{path}: is no inventory. Give StationXML, RESP or SEED.")
    elif form == "TEXT":
        raise InputError(f"{path}: lists stations without responses. Give a response file.")
    else:
        data = read_text(path).encode() if form == "RESP" else read_bytes(path, limits.MARKUP_BYTES)
    with parsed_by_library(path, str(form)):
        inventory = obspy.read_inventory(io.BytesIO(data), format=form)
    return _repair_seed_inventory(inventory) if form in ("RESP", "SEED") else inventory


def _repair_seed_inventory(inventory: Any) -> Any:
    """Repair the sensitivity's unit, which RESP and SEED omit and ObsPy may guess wrongly."""
    for response in (c.response for network in inventory for site in network for c in site):
        if response and response.instrument_sensitivity and response.response_stages:
            overall, first = response.instrument_sensitivity, response.response_stages[0]
            overall.input_units = first.input_units or overall.input_units
            if first.stage_sequence_number == 0:  # evalresp would pass over its gain
                for number, stage in enumerate(response.response_stages, 1):
                    stage.stage_sequence_number = number
    return inventory


def repair_inventory(inventory: Any, *, copied: bool = False) -> Any:
    """Repair a user's ObsPy inventory as if seiscal had read it. The original is never changed."""
    if _is_from_seed(inventory):
        return _repair_seed_inventory(copy.deepcopy(inventory))
    return copy.deepcopy(inventory) if copied else inventory


def _is_from_seed(inventory: Any) -> bool:
    return "obspy.io.xseed" in (inventory.source or "")


def is_from_resp(inventory: Any) -> bool:
    heights = (station.elevation for network in inventory for station in network)
    return _is_from_seed(inventory) and all(h == unknown_coordinates.OBSPY_HEIGHT for h in heights)


def read_epochs(path: PathLike) -> list[Epoch]:
    # RESP has no coordinates and no orientation; ObsPy fills in zeros.
    return epochs_of(read_inventory(path), str(path), placed=response_format(path) != "RESP")


def epochs_of(inventory: Any, source: str, *, placed: bool = True) -> list[Epoch]:
    """Return an epoch for each channel of an ObsPy inventory, and for each station without any."""
    epochs = []
    for network in inventory:
        bare_network = _copy_without(network, "stations")
        for station in network:
            parents = (bare_network, _copy_without(station, "channels"))
            items = station.channels or [station]
            epochs += [_epoch_of(item, station, parents, source, placed) for item in items]
    return epochs


def _epoch_of(item: Any, station: Any, parents: Any, source: str, placed: bool) -> Epoch:
    code = f"{parents[0].code}.{station.code}"
    recorder = f"{item.location_code}.{item.code}" if station.channels else ""
    name = f"{source}:{code}.{recorder}".rstrip(".")
    response = getattr(item, "response", None)
    build: Callable[[], Chain] = partial(station_lists.no_response, name)
    if response and (response.response_stages or response.instrument_sensitivity):
        build = partial(_chain_with_band_notes, response, name, item.comments)
    unknown = unknown_coordinates.unknown_fields(item, station)
    keys = {*unknown_coordinates.FIELDS, "dip", "azimuth"}.difference(unknown) if placed else set()
    return Epoch(
        station=code.lstrip("."),
        recorder=recorder,
        build=build,
        start=item.start_date.timestamp if item.start_date else -math.inf,
        end=item.end_date.timestamp if item.end_date else math.inf,
        rate=float(getattr(item, "sample_rate", None) or math.nan),
        origin=(*parents, item) if station.channels else None,
        **{key: float(value) for key in keys if (value := getattr(item, key, None)) is not None},
    )


def band_comments(comments: Any) -> list[str]:
    """Return the texts of those ObsPy comments that confine a response to a band."""
    return [each.value for each in comments if _CONFINED in (each.value or "")]


def _chain_with_band_notes(response: Any, name: str, comments: Any) -> Chain:
    chain = chain_of(response, name)
    notes = [f"{name}: {text}" for text in band_comments(comments)]
    return replace(chain, notes=(*chain.notes, *notes)) if notes else chain


def _copy_without(node: Any, children: str) -> Any:
    """Copy a network or station without its children, so that an epoch is cheap to pickle."""
    bare = copy.copy(node)
    setattr(bare, children, [])
    return bare


def _read_seiscomp(path: PathLike, data: bytes) -> Any:
    import obspy
    from obspy.core.util.base import ENTRY_POINTS

    form = "SCML" if "SCML" in ENTRY_POINTS["inventory"] else "SC3ML"
    with parsed_by_library(path, "a SeisComP inventory"):
        return obspy.read_inventory(io.BytesIO(re.sub(_ANY_SCHEMA, _KNOWN_SCHEMA, data)), form)


def chain_of(response: Any, name: str) -> Chain:
    """Convert an ObsPy response to a chain, with one stage for each of its stages."""
    overall: Any = response.instrument_sensitivity if response else None
    with located(name):
        if not response or not (response.response_stages or (overall and overall.value)):
            raise InputError("the channel has no response. Request the metadata at response level.")
        if not response.response_stages:
            signal, gain = stage_reader.signal_units(
                overall.input_units, overall.output_units or "counts", None
            )
            flat = Amplifier(name="sensor", gain=overall.value * gain, **signal)
            warnings = (_flat_warning(name),) if flat.input_unit == "m/s" else ()
            return Chain((flat,), name=name, notes=warnings)
        stages: list[Stage] = []
        errors: list[RootError] = []
        sources, filled = stage_reader.with_missing_gain(response)
        notes = [f"{name}: {note}" for note in filled]
        for number, source in enumerate(sources, 1):
            with located(f"stage {number}"):
                reader = stage_reader.StageReader(source, overall, stages)
                stages.append(reader.stage())
            errors += stage_reader.stated_errors(source, stages[-1])
            notes += [f"{name}, stage {number} ({stages[-1].name}): {n}" for n in reader.notes]
        chain = Chain(tuple(stages), name=name)
        if overall and overall.value and overall.frequency:
            notes += [f"{name}: {note}" for note in _sensitivity_notes(chain, overall, response)]
    return with_doubts(replace(chain, notes=tuple(notes), root_errors=tuple(errors)))


def _flat_warning(name: str) -> str:
    """Warn that a sensor is taken as flat, in words that are the same for a file's like sensors."""
    found = re.fullmatch(r"(.*):(?:[\w-]*\.){3}(\w\w)\w", name)
    source, which = (found[1], f" for one or more {found[2]} channels") if found else (name, "")
    return (
        f"{source}: only a sensitivity is stated{which}, so the sensor is taken as flat to "
        "velocity. For a short-period one, request the metadata at response level."
    )


def _sensitivity_notes(chain: Chain, overall: Any, response: Any) -> list[str]:
    try:
        unit, size = units.parse_unit(overall.input_units or chain.input_unit)
        computed = float(abs(chain.response(overall.frequency, per=unit))) * size
    except InputError:
        return [
            f'the sensitivity (stage 0) is stated per "{overall.input_units}" but the stages take '
            f"{chain.input_unit}; the stages are used."
        ]
    ratio = computed / abs(overall.value)
    if not abs(ratio - 1) > stage_reader.TOLERANCE:
        return []
    numbered = enumerate((stage.stage_gain for stage in response.response_stages), 1)
    gains = ", ".join(f"stage {n} {gain:g}" for n, gain in numbered if gain not in (None, 1))
    return [
        f"the stated sensitivity (stage 0) is {overall.value:.6g} but the stages give "
        f"{computed:.6g}, {ratio:.4g} times that; the stages are used. Their gains: {gains}."
    ]
