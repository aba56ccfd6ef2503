"""Find the instrument response of each of several records in the metadata that the user gave."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from calibration.sensor.verdict.metadata_files import metadata_format
from instrument_sim.argument_checks import is_a
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located
from instrument_sim.network import Epoch, Network
from stepdata.files import is_file
from stepdata.formats.responses.inventory_reader import response_format
from stepdata.formats.waveforms.traces import waveform_format
from stepdata.model_loading import as_network, find_epoch, load_model, load_network, whole_network
from stepdata.record import Record


def listed(given: Any) -> list[Any]:
    """Return an argument that may be one thing or several as a list."""
    return list(given) if isinstance(given, list | tuple | Iterator) else [given]


def records_and_responses(records: Any, inventory: Any) -> tuple[Any, list[Any]]:
    """Move the response files that a wildcard leaves among the records over to the inventory."""
    sources = [] if inventory is None else listed(inventory)
    if not isinstance(records, list | tuple | Iterator):
        return records, sources
    waveforms: list[Any] = []
    for each in records:
        is_other_file = is_name(each) and is_file(each) and not waveform_format(each)
        (sources if is_other_file and response_format(each) else waveforms).append(each)
    return waveforms, sources


def stations_of(sources: Sequence[Any]) -> Network:
    """Return the channels that the sources describe; a bare model describes none."""
    epochs: list[Epoch] = []
    for source in sources:
        if is_name(source) or isinstance(source, Network) or is_a(source, "obspy", "Inventory"):
            try:
                epochs += as_network(source).epochs
            except InputError:
                load_model(source)  # refuses what is no model either
    return Network("the inventory", tuple(epochs))


def responses_of(records: Sequence[Record], sources: Sequence[Any]) -> list[Chain]:
    """Return each record's response: that of its own channel, or else a nominal one.

    A nominal response is a source of a single channel which is none of the records'. There may be
    one for all records, or one for each in their order.
    """
    if sources and all(map(is_name, sources)):
        return _responses_in_files(records, [os.fspath(each) for each in sources])
    return _responses_in_objects(records, sources)


def is_name(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _responses_in_objects(records: Sequence[Record], sources: Sequence[Any]) -> list[Chain]:
    """Pair each record with the source at its index, unless only another source has its channel."""
    networks = [stations_of([source]) for source in sources]
    chains = []
    for index, record in enumerate(records):
        matches = [n for n, network in enumerate(networks) if _has_channel(network, record.codes)]
        if len(sources) in (1, len(records)):
            position = index % len(sources)
            if not matches or position in matches or not networks[position].epochs:
                matches = [position]
        if not matches:
            counts = f"there are {len(sources)} responses for {len(records)} records"
            raise InputError(f"{counts}. Give one for all, or one for each.")
        matched = [sources[n] for n in matches]
        source = matched[0] if len(matched) == 1 else as_network(matched)
        chains.append(load_model(source, record=record))
    return chains


def _responses_in_files(records: Sequence[Record], sources: Sequence[str]) -> list[Chain]:
    try:
        network = load_network(*sources)
    except InputError:
        if len(sources) not in (1, len(records)):
            raise
        network = Network("", ())  # a model file is no network; a faulty one is refused below
    chains = []
    for index, record in enumerate(records):
        chain = None
        if not _has_channel(network, record.codes) and len(sources) in (1, len(records)):
            chain = _nominal_response(sources[index % len(sources)], record, records)
        if chain is None:
            described = network if network.epochs else load_network(sources[index % len(sources)])
            with located(record.source):
                chain = described.chain(*record.codes, time=record.time)
        chains.append(chain)
    return chains


def _has_channel(network: Network, codes: tuple[str, str]) -> bool:
    try:
        return bool(network.epochs_of(*codes))
    except InputError:
        return False


def _nominal_response(source: str, record: Record, records: Sequence[Record]) -> Chain | None:
    if whole_network(source) is not None:
        return None
    epoch = find_epoch(source, record=record)
    network = Network(source, (epoch,))
    if epoch.recorder and any(_has_channel(network, each.codes) for each in records):
        return None
    note = f"{record.source}: {source} names another channel or none; it is taken as nominal."
    return replace(epoch.chain, notes=(*epoch.chain.notes, note))


def describes_reference_alone(sources: Sequence[Any], record: Record) -> bool:
    """Check whether the only source is a GSE file of another channel, and so the reference's."""
    if len(sources) != 1 or not is_name(sources[0]) or metadata_format(sources[0]) != "GSE":
        return False
    return not _has_channel(load_network(sources[0]), record.codes)
