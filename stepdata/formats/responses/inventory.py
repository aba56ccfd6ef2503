"""StationXML, RESP, dataless SEED and SeisComP inventories as chains; ObsPy parses the files."""

import copy
import io
import math
import re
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
from stepdata.formats.responses import gse, placeholders, places, seiscomp
from stepdata.formats.responses.roots import stated_errors
from stepdata.formats.responses.stagereader import (
    TOLERANCE,
    StageReader,
    signal_units,
    with_missing_gain,
)
from stepdata.seismographs import with_doubts

#: The words of the comment on a response that was fitted in one band.
_CONFINED = "; valid only from "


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
    if places.MARK.search(head) or places.ROW.match(head):
        return "TEXT"
    return "SACPZ" if re.search(r"(?mi)^\s*(ZEROS|POLES)\s+\d", head) else None


def is_other_xml(path: PathLike) -> bool:
    head = peek_text(path)
    return head.lstrip().startswith("<") and not re.search(
        r"FDSNStationXML|<(\w+:)?Inventory", head
    )


def read_inventory(path: PathLike) -> Any:
    """The file as an ObsPy inventory."""
    import obspy

    form = response_format(path)
    if form in ("STATIONXML", "SEISCOMP"):
        data = read_xml(path)
        if form == "SEISCOMP" and re.search(rb"<(\w+:)?Inventory", data):
            return seiscomp.read_seiscomp_inventory(path, data)
        if b"FDSNStationXML" not in data[:16384]:
            raise InputError(
                f"{path}: is XML but not StationXML or a SeisComP inventory. Give a response file."
            )
    elif form == "GSE":
        raise InputError(f"{path}: is no inventory. Give StationXML, RESP or SEED.")
    elif form == "TEXT":
        raise InputError(f"{path}: lists stations without responses. Give a response file.")
    else:
        data = read_text(path).encode() if form == "RESP" else read_bytes(path, limits.MARKUP_BYTES)
    with parsed_by_library(path, str(form)):
        inventory = obspy.read_inventory(io.BytesIO(data), format=form)
    return _mended(inventory) if form in ("RESP", "SEED") else inventory


def _mended(inventory: Any) -> Any:
    """In RESP and dataless SEED the sensitivity has no unit, and ObsPy's guess may be wrong."""
    for response in (c.response for network in inventory for site in network for c in site):
        if response and response.instrument_sensitivity and response.response_stages:
            overall, first = response.instrument_sensitivity, response.response_stages[0]
            overall.input_units = first.input_units or overall.input_units
            if first.stage_sequence_number == 0:  # evalresp would pass over its gain
                for number, stage in enumerate(response.response_stages, 1):
                    stage.stage_sequence_number = number
    return inventory


def as_read(inventory: Any, *, copied: bool = False) -> Any:
    """A user's inventory as `read_inventory` gives its file. The user's own is never changed."""
    if _is_from_seed(inventory):
        return _mended(copy.deepcopy(inventory))
    return copy.deepcopy(inventory) if copied else inventory


def _is_from_seed(inventory: Any) -> bool:
    return "obspy.io.xseed" in (inventory.source or "")


def is_from_resp(inventory: Any) -> bool:
    stations = (station for network in inventory for station in network)
    return _is_from_seed(inventory) and all(
        station.elevation == placeholders.OBSPY_HEIGHT for station in stations
    )


def read_epochs(path: PathLike) -> list[Epoch]:
    # RESP has no coordinates and no orientation; ObsPy fills in zeros.
    return epochs_of(read_inventory(path), str(path), placed=response_format(path) != "RESP")


def epochs_of(inventory: Any, source: str, *, placed: bool = True) -> list[Epoch]:
    """One for each channel of an ObsPy inventory, and for each station that lists none."""
    epochs = []
    for network in inventory:
        bare_network = _without(network, "stations")
        for station in network:
            parents = (bare_network, _without(station, "channels"))
            code = f"{network.code}.{station.code}".lstrip(".")
            for item in station.channels or [station]:
                recorder = f"{item.location_code}.{item.code}" if station.channels else ""
                name = f"{source}:{network.code}.{station.code}.{recorder}".rstrip(".")
                response = getattr(item, "response", None)
                known = response and (response.response_stages or response.instrument_sensitivity)
                unknown = placeholders.unknown_fields(item, station)
                stated = {
                    key: float(value)
                    for key in (*placeholders.FIELDS, "dip", "azimuth")
                    if placed
                    and key not in unknown
                    and (value := getattr(item, key, None)) is not None
                }
                epochs.append(
                    Epoch(
                        station=code,
                        recorder=recorder,
                        build=partial(_confined, response, name, item.comments)
                        if known
                        else partial(places.no_response, name),
                        start=item.start_date.timestamp if item.start_date else -math.inf,
                        end=item.end_date.timestamp if item.end_date else math.inf,
                        rate=float(getattr(item, "sample_rate", None) or math.nan),
                        origin=(*parents, item) if station.channels else None,
                        **stated,
                    )
                )
    return epochs


def band_comments(comments: Any) -> list[str]:
    """Return the texts of those ObsPy comments that confine a response to a band."""
    return [each.value for each in comments if _CONFINED in (each.value or "")]


def _confined(response: Any, name: str, comments: Any) -> Chain:
    """With a note if a comment confines the response to a band."""
    chain = chain_of(response, name)
    notes = [f"{name}: {text}" for text in band_comments(comments)]
    return replace(chain, notes=(*chain.notes, *notes)) if notes else chain


def _without(node: Any, children: str) -> Any:
    """So that an epoch sent to a worker does not take the whole inventory along."""
    bare = copy.copy(node)
    setattr(bare, children, [])
    return bare


def chain_of(response: Any, name: str) -> Chain:
    """An ObsPy response as a chain, with one stage for each of its stages."""
    overall: Any = response.instrument_sensitivity if response else None
    with located(name):
        if not response or not (response.response_stages or (overall and overall.value)):
            raise InputError("the channel has no response. Request the metadata at response level.")
        if not response.response_stages:
            signal, gain = signal_units(overall.input_units, overall.output_units or "counts", None)
            flat = Amplifier(name="sensor", gain=overall.value * gain, **signal)
            return Chain((flat,), name=name, notes=(_flat(name),) * (flat.input_unit == "m/s"))
        stages: list[Stage] = []
        errors: list[RootError] = []
        sources, filled = with_missing_gain(response)
        notes = [f"{name}: {note}" for note in filled]
        for number, source in enumerate(sources, 1):
            with located(f"stage {number}"):
                reader = StageReader(source, overall, stages)
                stages.append(reader.stage())
            errors += stated_errors(source, stages[-1])
            notes += [
                f"{name}, stage {number} ({stages[-1].name}): {note}" for note in reader.notes
            ]
        chain = Chain(tuple(stages), name=name)
        if overall and overall.value and overall.frequency:
            notes += [f"{name}: {note}" for note in _sensitivity_notes(chain, overall, response)]
    return with_doubts(replace(chain, notes=tuple(notes), root_errors=tuple(errors)))


def _flat(name: str) -> str:
    """In the same words for a file's sensors of one kind, so that it is said once for hundreds."""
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
    if not abs(ratio - 1) > TOLERANCE:
        return []
    gains = ", ".join(
        f"stage {number} {stage.stage_gain:g}"
        for number, stage in enumerate(response.response_stages, 1)
        if stage.stage_gain not in (None, 1)
    )
    return [
        f"the stated sensitivity (stage 0) is {overall.value:.6g} but the stages give "
        f"{computed:.6g}, {ratio:.4g} times that; the stages are used. Their gains: {gains}."
    ]
