"""Recognise records as the components of one sensor, and match each with its input and model.

A record or an input is a file's name, or a list of the Records that an object holds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from instrument_sim.argument_checks import is_a
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.archive import is_archive
from stepdata.files import is_file, split_address
from stepdata.formats.waveforms.traces import waveform_format
from stepdata.input_descriptions import intake
from stepdata.model_loading import find_epoch
from stepdata.record import Record
from stepdata.record_files import read_records

_MOST_COMPONENTS = 3
#: Seconds. Components are often calibrated in turn, for hours each; records further apart than
#: this are a history.
_ONE_VISIT = 7 * 86400.0


class Channel(NamedTuple):
    """A record with the `source` that a task reads it from: FILE:NAME, or the Record itself."""

    source: str | Record
    record: Record


def _channels(given: str | list[Record]) -> list[Channel]:
    """Return the channels of a file or a list. An unreadable file has none; the fit says why."""
    if not isinstance(given, str):
        return [Channel(record, record) for record in given]
    file = split_address(given)[0]
    try:
        if not is_file(file) or is_archive(file) or not waveform_format(file):
            return []
        with intake():  # the fit reads them again, and says how
            records = read_records(given)
    except InputError:
        return []
    if len(records) == 1:
        return [Channel(given, records[0])]
    return [Channel(f"{file}:{record.id}", record) for record in records]


def _are_components(records: Sequence[Record]) -> bool:
    ids, starts = {record.id for record in records}, [record.start for record in records]
    return (
        1 < len(records) == len(ids) <= _MOST_COMPONENTS
        and len({code[:-1] for code in ids}) == 1
        and max(starts) - min(starts) <= _ONE_VISIT
    )


def components_of(records: Sequence[Any], inputs: Sequence[Any]) -> list[Channel]:
    """Return the channels if the records are two or three components of one sensor, else none.

    A channel of a single file or Stream that is also given as an input is no component.
    """
    if len(records) > _MOST_COMPONENTS:
        return []
    per_record = [_channels(given) for given in records]
    if len(records) > 1 and any(len(each) != 1 for each in per_record):
        return []
    channels = [channel for each in per_record for channel in each]
    if len(records) == 1 and len(channels) > 1:
        drives = {channel.record.id for given in inputs for channel in _channels(given)}
        channels = [channel for channel in channels if channel.record.id not in drives]
    return channels if _are_components([channel.record for channel in channels]) else []


def inputs_for(components: Sequence[Channel], inputs: Sequence[Any], named: int) -> list[Any]:
    """Match inputs to components: by position for `named` records, else by orientation code."""
    if len(inputs) in (0, named) and named > 1:
        return list(inputs)
    channels = {channel.source: channel.record for given in inputs for channel in _channels(given)}
    if len(inputs) <= 1 and len(channels) <= 1:
        return list(inputs)
    offered = [(source, record.id[-1:]) for source, record in channels.items()]
    return [_match("input", each, each.record.id[-1:], offered) for each in components]


def models_for(components: Sequence[Channel], models: Sequence[Any], named: int) -> list[Any]:
    """Match models to components: by position for `named` records, else by channel code."""
    if len(models) in (0, 1, named):
        return list(models)
    offered = [(model, _channel_code(model, components[0].record)) for model in models]
    return [_match("model", c, c.record.id.rpartition(".")[2], offered) for c in components]


def _channel_code(model: Any, record: Record) -> str | None:
    if not (isinstance(model, str | Epoch | Network) or is_a(model, "obspy", "Inventory")):
        return None  # a chain or a lone response has no code
    with intake():
        return find_epoch(model, time=record.time).recorder.rpartition(".")[2]


def _match(option: str, channel: Channel, code: str, offered: Sequence[tuple[Any, Any]]) -> Any:
    matches = [given for given, its_code in offered if its_code == code]
    if len(matches) != 1:
        name = channel.source if isinstance(channel.source, str) else channel.record.source
        raise InputError(
            f"{name}: the channel codes do not show which --{option} is its own. Name each "
            f"record as FILE:CHANNEL, and give one --{option} for each, in the same order.",
            option,
        )
    return matches[0]
