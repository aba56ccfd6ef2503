"""Find a model or a network by its name or file, and write one in the field's formats."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from instrument_sim import model_file, nominal_setting
from instrument_sim.argument_checks import checked, is_a, wrong_argument
from instrument_sim.chain import Chain, as_chain, is_stages
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import Epoch, Network
from instrument_sim.presets import PRESETS
from instrument_sim.stages.base import Stage
from instrument_sim.stages.other_libraries import lacks_units, stage_with_units
from stepdata.dates import TimeLike, as_time
from stepdata.files import PathLike, atomic, is_file, read_toml, split_address, write_text
from stepdata.formats.responses import (
    inventory_reader,
    inventory_writer,
    resp_writer,
    sac_pole_zero,
    unknown_coordinates,
)
from stepdata.formats.responses.network_loading import (
    TABLES,
    join_networks,
    network_of,
    read_network,
)
from stepdata.formats.responses.obspy_export import response_of
from stepdata.hdf5_archive_format import ArchiveFile, is_archive
from stepdata.input_descriptions import intake, record_read_as, warn
from stepdata.record import Record
from stepdata.record_files import RecordLike, as_record
from stepdata.seismograph_checks import with_doubts

if TYPE_CHECKING:
    from control import LTI
    from obspy.core.inventory import Inventory, Response
    from scipy.signal import dlti, lti
    from sympy import Expr

NetworkLike: TypeAlias = "Network | Inventory | PathLike"
SystemLike: TypeAlias = "LTI | lti | dlti | Expr | Mapping[str, Any]"
ModelLike: TypeAlias = "Chain | Stage | Epoch | Response | SystemLike | NetworkLike"
_MODELS = (
    "a Chain, an ObsPy Response, Inventory or pole-zero dictionary, a python-control or SciPy "
    "system, a SymPy expression, a file or a preset"
)
_SELECT = "Pick one with inventory.select(...) or network.chain(...)"
#: A station and, if it is known, its recorder.
_Codes = tuple[str, str | None]
_FORMATS = {"xml": "stationxml", "resp": "resp", "sacpz": "sacpz", "pz": "sacpz", "toml": "toml"}


@checked
def load_model(
    model: ModelLike,
    *,
    time: "TimeLike | None" = None,
    record: "RecordLike | None" = None,
    input_unit: str | None = None,
    output_unit: str | None = None,
) -> Chain:
    """Load an instrument model from a preset, a TOML file, a response file or an archive.

    "NETWORK:STATION:RECORDER" or "FILE:NET.STA.LOC.CHA" picks one from a network.

    It also takes an ObsPy Response or Inventory, a Trace with its response attached, a
    python-control system, or a Stage, Epoch or Network. A `record` supplies the channel and the
    `time` where they are not given. A number as the time is seconds since 1970 (UTC).

    A SciPy system, a SymPy expression in s (rad/s) and ObsPy's pole-zero dictionary state no
    units. Give `input_unit` and `output_unit`; otherwise they are taken as V per m/s, the
    dictionary as counts per m/s, and the chain's `notes` say so.

    >>> load_model("sed1983:SIE:adc").parameters["amplifier.gain"]
    8580.0
    >>> import obspy
    >>> load_model(obspy.read_inventory(), record=obspy.read()[0]).name
    'Inventory:BW.RJOB..EHZ'
    """
    if input_unit or output_unit:
        model = _with_units(model, input_unit, output_unit)
    if chain := _bare_chain(model):
        return chain
    seconds = None if time is None else as_time(time)
    record = None if record is None else as_record(record)
    return find_epoch(model, time=seconds, record=record).chain


def _with_units(model: Any, input_unit: str | None, output_unit: str | None) -> Chain:
    if not lacks_units(model):
        raise InputError(
            "input_unit and output_unit are for a SciPy system, a SymPy expression or a pole-zero "
            "dictionary. Leave them out: other models state their own."
        )
    stage, notes = stage_with_units(model, "system1", input_unit, output_unit, stated=True)
    return Chain((stage,), name=stage.name, notes=tuple(notes))


def _bare_chain(model: Any) -> Chain | None:
    """Return the chain of an object that has no station or time span, and None for any other."""
    if isinstance(model, Chain) or is_stages(model):
        return with_doubts(as_chain(model))
    if is_a(model, "obspy", "Trace", "Stream"):
        model = _attached_response(model)
    if is_a(model, "obspy", "Response"):
        return inventory_reader.chain_of(model, "Response")
    if is_a(model, "obspy", "Channel"):
        return inventory_reader.chain_of(model.response, f"Channel {model.code}")
    return None


def find_epoch(model: Any, *, time: float | None = None, record: Record | None = None) -> Epoch:
    """Load a model as `load_model` does, with its station and time span where they are known."""
    if isinstance(model, Epoch):
        return model
    if bare := _bare_chain(model):
        return Epoch(station="", recorder="", build=lambda: bare)
    if isinstance(model, Network) or is_a(model, "obspy", "Inventory"):
        network = as_network(model)
        with located(network.name):
            codes = _choose_channel(network, None, record, _SELECT)
        epoch = _epoch_at(network, codes, network.name, time, record)
        return epoch if isinstance(model, Network) else _warn_if_other_channel(epoch, record)
    if not isinstance(model, str | os.PathLike):
        raise wrong_argument("model", model, _MODELS)
    file, item = _resolve_address(model)
    if not _names_network(file):
        chain = _read_single_chain(file, item)
        if Path(file) not in PRESETS.values():
            record_read_as(
                file, format="a model", signal=f"{chain.input_unit} to {chain.output_unit}"
            )
        return Epoch(station=Path(file).stem[:5], recorder="", build=lambda: chain)
    network = load_network(file)
    with located(model):
        codes = _choose_channel(network, item, record, "Add one after a colon")
    epoch = _epoch_at(network, codes, model, time, record)
    if Path(file) not in PRESETS.values():
        record_read_as(file, epoch=str(epoch))
    return epoch


def _epoch_at(
    network: Network, codes: _Codes, source: PathLike, time: float | None, record: Record | None
) -> Epoch:
    with located(source):
        time = record.time if time is None and record else time
        epoch = network.epoch(*codes, time=time)
        count = len(network.epochs_of(epoch.station, epoch.recorder))
    if time is None and count > 1:
        note = f"{source}: the latest of {count} epochs is used ({epoch}); --time picks another."
        return _with_note(epoch, note)
    return epoch


def _with_note(epoch: Epoch, note: str) -> Epoch:
    chain = replace(epoch.chain, notes=(*epoch.chain.notes, note))
    return replace(epoch, build=lambda: chain)


def _warn_if_other_channel(epoch: Epoch, record: Record | None) -> Epoch:
    used = f"{epoch.station}.{epoch.recorder}"
    # Not by the network's code, which is another for an emulated record.
    if not (record and record.id.strip(".")) or used.split(".")[-3:] == record.id.split(".")[-3:]:
        return epoch
    note = f"the Inventory lacks {record.id}, so {used} is used. Check that it is that instrument."
    return _with_note(epoch, note)


def _attached_response(waveform: Any) -> Any:
    traces = [waveform] if is_a(waveform, "obspy", "Trace") else list(waveform)
    responses = [trace.stats.get("response") for trace in traces]
    if not responses or any(each is None or each != responses[0] for each in responses):
        raise wrong_argument("model", waveform, "a model or a trace with one response attached")
    return responses[0]


@checked
def load_network(*sources: NetworkLike, date_order: str | None = None) -> Network:
    """Load a network from a preset, files, a folder or an ObsPy Inventory. Several are joined.

    A file is a network's TOML file, a station book or a response file. A list of stations (FDSN
    text, or StationXML without channels) gives coordinates.

    >>> load_network("sed1983").chain("SIE", "adc").output_unit
    'counts'
    """
    return join_networks([_network(source, date_order, copied=True) for source in sources])


def as_network(given: Any) -> Network:
    """Load a network from one source or a list, without copying inventories: for one call only."""
    if isinstance(given, list | tuple) and given:
        return join_networks([_network(source, None, copied=False) for source in given])
    return _network(given, None, copied=False)


def _network(source: Any, date_order: str | None, *, copied: bool) -> Network:
    if isinstance(source, Network):
        return source
    if is_a(source, "obspy", "Inventory"):
        return network_of(source, copied=copied)
    if not isinstance(source, str | os.PathLike):
        raise wrong_argument(
            "network", source, "a Network, an ObsPy Inventory, a file name or a preset"
        )
    file = _resolve_address(source)[0]
    with intake() if Path(file) in PRESETS.values() else nullcontext():
        return read_network(file, date_order)


def whole_network(source: Any) -> Network | None:
    """Return the network that `source` is or names, if it has several channels and picks none."""
    if isinstance(source, str | os.PathLike):
        if _resolve_address(source)[1] or not _names_network(source):
            return None
    elif not (isinstance(source, Network) or is_a(source, "obspy", "Inventory")):
        return None
    network = as_network(source)
    return network if len({(e.station, e.recorder) for e in network.epochs}) > 1 else None


def whole_book(source: Any) -> Network | None:
    """Return the station book that `source` is or names, provided that no channel is picked."""
    if isinstance(source, str | os.PathLike):
        file, item = _resolve_address(source)
        if not item and file.lower().endswith(TABLES):
            source = load_network(file)
    if not isinstance(source, Network):
        return None
    from stepdata.formats.responses.station_book import book_rows

    return source if book_rows(source) else None


def _names_network(source: PathLike) -> bool:
    file = _resolve_address(source)[0]
    if os.path.isdir(file) or is_archive(file):
        return os.path.isdir(file)
    if file.lower().endswith(TABLES):
        return True
    return inventory_reader.response_format(file) is not None or "stations" in read_toml(file)


@checked
def write_model(path: PathLike, model: ModelLike, *, format: str | None = None) -> list[str]:
    """Write a model as "stationxml", "resp", "sacpz" or "toml". By default the extension decides.

    Returns warnings: what the format cannot hold, the channels that are skipped, and for a
    network the notes on its chains.
    """
    if isinstance(model, Network) or is_a(model, "obspy", "Inventory"):
        return export_model(path, as_network(model), format=format)[1]
    return export_model(path, whole_network(model) or find_epoch(model), format=format)[1]


def as_obspy(model: Chain | Epoch | Network) -> "Response | Inventory":
    """Convert a chain to an ObsPy Response, and others to an Inventory. Warn of what is lost."""
    if isinstance(model, Chain):
        return response_of(model)
    described, skipped = inventory_writer.inventory_of(_epochs(model))
    warn([*skipped, *_placeholder_warnings(described)], stacklevel=5)
    return described


def export_model(
    path: PathLike, model: Epoch | Network, *, format: str | None = None
) -> tuple[int, list[str]]:
    """Write a model as `write_model` does. Return the number of epochs written and the warnings."""
    form = format or _FORMATS.get(Path(path).suffix[1:].lower())
    if form not in _FORMATS.values():
        raise InputError(f"{path}: name the format. {suggest(form or '', _FORMATS.values())}")
    epochs = _epochs(model)
    skipped: list[str] = []
    unstated: list[str] = []
    if form == "stationxml":
        described, skipped = inventory_writer.inventory_of(epochs)
        unstated = _placeholder_warnings(described)
        with atomic(path) as temporary:
            described.write(str(temporary), format="STATIONXML")
    elif form == "resp":
        described, skipped = inventory_writer.inventory_of(epochs)
        write_text(path, resp_writer.resp_text(described))
    elif form == "sacpz":
        text, skipped = sac_pole_zero.sacpz_text(epochs)
        write_text(path, text)
    elif len(epochs) == 1:
        import tomli_w

        write_text(path, tomli_w.dumps(model_file.document_of(epochs[0].chain)))
    else:
        raise InputError(f"{path}: a model file holds one chain. Pick a station and a recorder.")
    chains = []
    for epoch in epochs:
        with suppress(InputError):  # it is named among the skipped
            chains.append(epoch.chain)
    losses = _loss_warnings(form, epochs, chains)
    warnings = [f"{path}: {warning}" for warning in (*losses, *skipped, *unstated)]
    if isinstance(model, Network):
        warnings += dict.fromkeys(note for chain in chains for note in chain.notes)
    return len(epochs) - len(skipped), warnings


def _placeholder_warnings(described: Any) -> list[str]:
    nodes = (channel for network in described for station in network for channel in station)
    return unknown_coordinates.warnings_for(
        f for node in nodes for f in unknown_coordinates.unknown_fields(node)
    )


def _loss_warnings(form: str | None, epochs: Sequence[Epoch], chains: Sequence[Chain]) -> list[str]:
    name = {"resp": "RESP", "sacpz": "SAC PZ", "toml": "a model file"}.get(form or "")
    losses = []
    if form == "sacpz" and not all(stage.rational for chain in chains for stage in chain.stages):
        losses.append("SAC PZ holds no digital filters, only their gain in the pass band.")
    if form in ("sacpz", "toml") and any(
        chain.root_errors or (chain.covariance and form == "sacpz") for chain in chains
    ):
        losses.append(f"{name} holds no errors of poles and zeros; StationXML and RESP do.")
    if form in ("resp", "toml") and any(
        math.isfinite(angle) for epoch in epochs for angle in (epoch.dip, epoch.azimuth)
    ):
        losses.append(f"{name} holds no place or orientation; StationXML does.")
    return losses


def _epochs(model: Epoch | Network) -> Sequence[Epoch]:
    return model.epochs if isinstance(model, Network) else [model]


def _resolve_address(source: PathLike) -> tuple[str, str | None]:
    file, item = split_address(source)
    if is_file(file):
        return file, item
    name, _, item = file.partition(":")
    if name.casefold() in PRESETS:
        return str(PRESETS[name.casefold()]), item or None
    if os.path.isdir(file) or os.path.isdir(name):
        return (file, None) if os.path.isdir(file) else (name, item or None)
    raise InputError(f"{source}: is neither a file nor a preset. {suggest(name, PRESETS)}")


def _read_single_chain(file: str, item: str | None) -> Chain:
    if is_archive(file):
        return with_doubts(ArchiveFile(file).model(item))
    with located(file):
        document = read_toml(file)
        if item and "nominal" not in document:
            raise InputError(f'holds a single chain, so ":{item}" picks nothing. Leave it out.')
        chain = model_file.chain_from(document, Path(file).stem)
    if "nominal" not in document:
        return chain if Path(file) in PRESETS.values() else with_doubts(chain, file)
    with located(Path(file).stem if Path(file) in PRESETS.values() else file):
        chain, meaning = nominal_setting.at_setting(chain, document["nominal"], item)
    record_read_as(chain.name, format=f"a model with its {meaning}")
    return chain if item == "1" or "attenuator" in document["nominal"] else with_doubts(chain)


def _choose_channel(
    network: Network, item: str | None, record: Record | None, remedy: str
) -> _Codes:
    """Return the codes of the one channel that `item` names, or else that made the record."""
    candidates = list(dict.fromkeys((epoch.station, epoch.recorder) for epoch in network.epochs))
    if item:
        if ":" in item or ("." not in item and item.upper() in network.stations):
            station, _, recorder = item.partition(":")
            return station, recorder or None
        named = [codes for codes in candidates if _matches_codes(item, codes)]
        candidates = named or [(network.epochs_of(item)[0].station, "")]
    if record and record.codes in candidates:
        return record.codes
    if len(candidates) > 1:
        listed = ", ".join(":".join(codes) for codes in candidates[:6])
        lacking = f", but not {record.id}" if record and record.id and not item else ""
        raise InputError(f"holds {len(candidates)} channels{lacking}. {remedy}: {listed}.")
    return candidates[0]


def _matches_codes(pattern: str, codes: tuple[str, str]) -> bool:
    forms = ("{}", "*.{}", "{}.*", "*.{}.*")
    return any(fnmatchcase(".".join(codes).upper(), form.format(pattern.upper())) for form in forms)
