"""Find the instrument that recorded each reading, in the network or in the table's model column."""

import math
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from calibration.readings.flags import SET_ASIDE, Flag, Marks
from calibration.readings.station_and_event_codes import channels_of, station_codes_of
from calibration.statistics.grouping import groups_of, selection
from instrument_sim import limits, units
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import Epoch, Network, component_of, epoch_indices
from stepdata.files import is_file, split_address
from stepdata.model_loading import PRESETS, find_epoch, load_network
from stepdata.seismograph_checks import doubts_of
from stepdata.table import NO_VALUE, Labels, Table

#: Rows of a table, and the chain from the ground to their amplitudes.
Recording = tuple[Integers, Chain]
#: The components of a station book that a reading's component may be.
_BOOK = {"Z": "Z", "N": "N", "E": "E", "H": "NE"}
#: A table's models are limited, as each is read and each new shape of response is simulated.
MOST_MODELS = 1000
#: Joins a model and a magnification that contradicts it.
_BESIDE = " beside the magnification "


def recorders_of(
    marks: Marks, network: Network | None, film: Mask, recorded: Mask
) -> list[Recording]:
    """Group the `recorded` rows, which are in mm if `film` and else in counts, by their chain."""
    recordings: list[Recording] = []
    if "model" in marks.table and recorded.any():
        recordings, recorded = _from_model_column(marks, network, film, recorded)
    recordings += _from_network(marks, network, film, recorded)
    marks.warnings += dict.fromkeys(note for _, chain in recordings for note in chain.notes)
    for rows, chain in recordings:
        if chain.notes and _has_doubtful_constants(chain):
            marks.add(rows, Flag.UNUSUAL)
    return recordings


@lru_cache(maxsize=4096)
def _has_doubtful_constants(chain: Chain) -> bool:
    return bool(doubts_of(chain))


def _from_network(
    marks: Marks, network: Network | None, film: Mask, recorded: Mask
) -> list[Recording]:
    table = marks.table
    if not recorded.any():
        return []
    if network is None:
        row = int(np.argmax(recorded))
        unit = "mm" if film[row] else "counts"
        cause = (
            f"a reading in {unit} needs the station's response. Give --network, or name its "
            "instrument in a model column."
        )
        wanted = ~marks.has(SET_ASIDE | Flag.BAD_VALUE | Flag.NOT_DETECTED)
        if not np.any(wanted & ~recorded):
            raise InputError(f"{table.place(row)}: {cause}", "network")
        marks.reject([(recorded, Flag.NO_RESPONSE, cause)], "network")
        return []
    table.require("station")
    stations = station_codes_of(table)
    timeless = all(math.isinf(e.start) and math.isinf(e.end) for e in network.epochs)
    times = np.broadcast_to(np.nan, len(table)) if timeless else table.times("time")
    key = stations.codes * 2 + film
    codes = [table.labels("recorder"), channels_of(table), table.labels("component")]
    for labels in codes:
        if len(labels.values) > 1:
            key = key * np.int64(len(labels.values)) + labels.codes
    selected = None if recorded.all() else np.flatnonzero(recorded)
    recordings: list[Recording] = []
    causes = [""]
    fault = np.zeros(len(table), dtype=np.int32)
    for group in groups_of(key[selection(recorded)]):
        rows = group if selected is None else selected[group]
        try:
            names = [labels[rows[0]] for labels in (stations, *codes)]
            epochs = _recorder_epochs(network, names, "mm" if film[rows[0]] else "counts")
            if timeless:
                recordings.append((rows, epochs[epoch_indices(epochs, np.zeros(1))[0]].chain))
            else:
                recordings += _split_by_epoch(
                    marks, rows, times[rows], epochs, f"station {names[0]}"
                )
        except InputError as error:
            if error.message not in causes:
                causes.append(error.message)
            fault[rows] = causes.index(error.message)
    marks.reject([(fault > 0, Flag.NO_RESPONSE, lambda row: causes[fault[row]])])
    return recordings


def _split_by_epoch(
    marks: Marks, rows: Integers, times: Floats, epochs: list[Epoch], owner: str
) -> list[Recording]:
    """Group rows by the epoch that holds at their times, and flag those that no epoch covers."""
    if len(epochs) > 1 and np.isnan(times).any():
        raise InputError(f"{owner} has several epochs, so each reading needs a time. Add it.")
    indices = epoch_indices(epochs, times)
    parts = [part for part in groups_of(indices) if indices[part[0]] >= 0]
    recordings = [(rows[part], epochs[indices[part[0]]].chain) for part in parts]
    marks.add(rows[indices < 0], Flag.NO_EPOCH)
    return recordings


def _recorder_epochs(network: Network, names: list[str], unit: str) -> list[Epoch]:
    """Return the epochs of the one recorder that fits a reading's station, channel and unit."""
    station, recorder, channel, component = names
    epochs = network.epochs_of(station, recorder or network.default_recorders.get(unit))
    epochs = [epoch for epoch in epochs if epoch.recorder.upper() == channel] or epochs
    component = component_of(component)
    epochs = _book_component_epochs(epochs, station, component)
    for wanted in filter(None, (channel, component)):
        named = [epoch for epoch in epochs if epoch.recorder.upper().endswith(wanted)]
        # A SEED code names one channel; another's response must not stand in for it.
        if not named and not recorder and _is_seed(wanted) and _is_seed(epochs[0].recorder):
            listed = ", ".join(dict.fromkeys(epoch.recorder.lstrip(".") for epoch in epochs))
            raise InputError(
                f"station {station} has no channel {wanted.lstrip('.')} in the network, only "
                f"{listed:.200}. Add its response, or name one in a recorder column."
            )
        epochs = named or epochs
    return _single_recorder(epochs, station, unit, vertical=not channel and not component)


def _book_component_epochs(epochs: list[Epoch], station: str, component: str) -> list[Epoch]:
    """Keep the `component` of a station book's "INSTRUMENT.COMPONENT"; no other may stand in."""
    if component not in _BOOK or not all(re.fullmatch(r".+\.[ZNE]", e.recorder) for e in epochs):
        return epochs
    if matching := [epoch for epoch in epochs if epoch.recorder[-1] in _BOOK[component]]:
        return matching
    listed = ", ".join(dict.fromkeys(epoch.recorder for epoch in epochs))
    raise InputError(
        f"station {station} has no component {component} in the network, only {listed:.200}. "
        "Add its constants, or check the component."
    )


def _single_recorder(epochs: list[Epoch], station: str, unit: str, vertical: bool) -> list[Epoch]:
    """Narrow the epochs to one recorder, by its unit and then, if asked, by being vertical."""
    if len({epoch.recorder for epoch in epochs}) > 1:
        epochs = [epoch for epoch in epochs if epoch.chain.output_unit == unit] or epochs
        epochs = [epoch for epoch in epochs if vertical and epoch.recorder.endswith("Z")] or epochs
    if len(recorders := dict.fromkeys(epoch.recorder for epoch in epochs)) > 1:
        remedy = f"Name one in a recorder column: {', '.join(recorders)}."
        raise InputError(f"station {station} has several recorders. {remedy}")
    _require_recorder(epochs[-1].chain, unit, "Check the unit and the recorder.")
    return epochs


def _is_seed(code: str) -> bool:
    return bool(re.fullmatch(r"(\w{0,2}\.)?[FGDCESHBMLVU][HNLGP][A-Z0-9]", code))


def _from_model_column(
    marks: Marks, network: Network | None, film: Mask, recorded: Mask
) -> tuple[list[Recording], Mask]:
    """Group the rows that name their model by chain, and return the rest for the network to serve.

    Beside a network that has the station, only a file or a preset with something after its colon
    is a model. A bare word ("STS-2", "Wiechert") then describes what the network states exactly.
    """
    table = marks.table
    names, folder = _model_names(table), Path(table.source).parent
    named = recorded & names.map(bool, bool)
    if network is not None and named.any():
        known = named & station_codes_of(table).map(lambda code: _has_response(network, code), bool)
        described = known & ~table.labels("model").map(lambda name: _is_exact(name, folder), bool)
        foreign = not any(_model_address(name, folder) for name in names.values)
        described |= named & foreign
        if count := int(described.sum()):
            marks.state(model_column=f"not used for {count} readings; the network's responses are")
        marks.warn_where(
            described & names.map(_looks_exact, bool),
            lambda row: (
                f"the network's response is used, not the nominal {names[row]:.60}. For that, "
                "write it so in the model column."
                if _is_preset(names[row])
                else f"{_unknown_model(names[row])} The network's response is used."
            ),
        )
        named &= ~described
    selected = np.flatnonzero(named)
    codes = names.codes[selected]
    with located(table.title):
        distinct = int(np.count_nonzero(np.bincount(codes)))
        limits.enforce(distinct, MOST_MODELS, "models", "List the stations in a network instead.")
    recordings: list[Recording] = []
    causes, fault = [""], np.zeros(len(table), dtype=np.int32)
    for group in groups_of(codes * 2 + film[selected]) if len(selected) else ():
        rows = selected[group]
        try:
            recordings += _model_recordings(
                marks, rows, names[rows[0]], folder, film=bool(film[rows[0]])
            )
        except InputError as error:
            fault[rows] = len(causes)
            causes.append(error.message)
    marks.reject([(fault > 0, Flag.NO_RESPONSE, lambda row: causes[fault[row]])], "network")
    if recordings:
        used = list(dict.fromkeys(names[rows[0]] for rows, _ in recordings))
        more = f" and {len(used) - 6} more" if len(used) > 6 else ""
        marks.state(models=", ".join(used[:6]) + more)
    return recordings, recorded & ~named


def _require_recorder(chain: Chain, unit: str, remedy: str) -> None:
    """Refuse a chain that does not lead from ground motion to the reading's `unit`."""
    if chain.output_unit != unit or chain.input_unit not in units.GROUND:
        raise InputError(
            f"the reading is in {unit}, but {chain.name} turns {chain.input_unit} into "
            f"{chain.output_unit}. {remedy}"
        )


def _model_names(table: Table) -> Labels:
    """Return each row's model name, with the value of the magnification column after a colon."""
    names = table.labels("model").relabel(lambda text: "" if text.casefold() in NO_VALUE else text)
    if "magnification" not in table or not any(map(_is_preset, names.values)):
        return names
    written = table.labels("magnification")
    numbers = np.full(len(written.values), np.nan)
    numbers[written.codes] = table.try_numbers("magnification")[0]
    plain = {
        text: f"{number:.10g}" if math.isfinite(number) else text
        for text, number in zip(written.values, numbers.tolist(), strict=True)
        if text.casefold() not in NO_VALUE
    }

    def joined(name: str, text: str) -> str:
        if text not in plain or not _is_preset(name):
            return name
        _, colon, suffix = name.partition(":")
        same = suffix == plain[text] or not suffix.replace(".", "", 1).isdigit()
        return name if colon and same else f"{name}{_BESIDE if colon else ':'}{plain[text]}"

    return names.paired(written, joined)


def _is_preset(name: str) -> bool:
    return name.partition(":")[0].casefold() in PRESETS


def _model_address(name: str, folder: Path) -> str:
    """Return a model's name as `load_model` takes it, or "". Files lie relative to the table."""
    if name and is_file(split_address(folder / name)[0]):
        return str(folder / name)
    return name if _is_preset(name) else ""


def _looks_exact(name: str) -> bool:
    return (":" in name and name.rpartition(":")[2].isdigit()) or name.endswith(".toml")


def _is_exact(name: str, folder: Path) -> bool:
    address = _model_address(name, folder)
    return bool(address) and (":" in name or not _is_preset(name))


def _unknown_model(name: str) -> str:
    hint = suggest(name.partition(":")[0], PRESETS)
    return f'model "{name:.60}" is neither a preset nor a file beside the table. {hint}'


def _has_response(network: Network, station: str) -> bool:
    """Check whether the network has a response for the station, and not only its coordinates."""
    try:
        return bool(network.epochs_of(station)[-1].chain)
    except InputError:
        return False


def _model_recordings(
    marks: Marks, rows: Integers, name: str, folder: Path, *, film: bool
) -> list[Recording]:
    if _BESIDE in name:
        raise InputError(f"model {name:.100} has two magnifications. Give one.")
    if not (address := _model_address(name, folder)):
        remedy = "If the column means something else, give --network."
        raise InputError(f"{_unknown_model(name)} {remedy}", "network")
    epoch = find_epoch(address)
    recordings = [(rows, epoch.chain)]
    if math.isfinite(epoch.start) or math.isfinite(epoch.end):
        epochs = load_network(address).epochs_of(epoch.station, epoch.recorder)
        recordings = _split_by_epoch(marks, rows, marks.table.times("time")[rows], epochs, name)
    for _, chain in recordings:
        _require_recorder(chain, "mm" if film else "counts", "Check the unit and the model.")
    return recordings
