"""Instruments that a table names itself, in its columns `model` and `magnification`."""

import math
from pathlib import Path

import numpy as np

from calibration.readings.flags import ASIDE, Flag, Marks
from calibration.readings.identity import station_codes_of
from calibration.statistics.grouping import groups_of
from instrument_sim import limits, units
from instrument_sim.arrays import Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.network import Network, epoch_indices
from stepdata.files import is_file, split_address
from stepdata.models import PRESETS, find_epoch, load_network
from stepdata.table import NO_VALUE, Labels, Table

#: Each is read, and each new shape of response is simulated for the method's error.
MOST_MODELS = 1000
#: Joins a model and a magnification that contradicts it.
_BESIDE = " beside the magnification "


def named_recordings(
    marks: Marks, network: Network | None, film: Mask, recorded: Mask
) -> tuple[list[tuple[Integers, Chain]], Mask]:
    """The rows that name their model, by chain; and the `recorded` rows left to the network.

    Beside a network that has the station, only a file or a preset with something after its colon
    is a model. A bare word ("STS-2", "Wiechert") then describes what the network states exactly.
    """
    table = marks.table
    names, folder = _names(table), Path(table.source).parent
    named = recorded & names.map(bool, bool)
    if network is not None and named.any():
        known = named & station_codes_of(table).map(lambda code: _responds(network, code), bool)
        described = known & ~table.labels("model").map(lambda name: _is_exact(name, folder), bool)
        foreign = not any(_address(name, folder) for name in names.values)
        described |= named & foreign
        if count := int(described.sum()):
            marks.state(model_column=f"not used for {count} readings; the network's responses are")
        marks.warn(
            np.flatnonzero(described & names.map(_looks_exact, bool) & ~marks.has(ASIDE)),
            lambda row: (
                f"the network's response is used, not the nominal {names[row]:.60}. For that, "
                "write it so in the model column."
                if _is_preset(names[row])
                else f"{_unknown(names[row])} The network's response is used."
            ),
        )
        named &= ~described
    selected = np.flatnonzero(named)
    codes = names.codes[selected]
    with located(table.title):
        distinct = int(np.count_nonzero(np.bincount(codes)))
        limits.enforce(distinct, MOST_MODELS, "models", "List the stations in a network instead.")
    found: list[tuple[Integers, Chain]] = []
    causes, fault = [""], np.zeros(len(table), dtype=np.int32)
    for group in groups_of(codes * 2 + film[selected]) if len(selected) else ():
        rows = selected[group]
        try:
            found += _recordings(marks, rows, names[rows[0]], folder, film=bool(film[rows[0]]))
        except InputError as error:
            fault[rows] = len(causes)
            causes.append(error.message)
    marks.reject([(fault > 0, Flag.NO_RESPONSE, lambda row: causes[fault[row]])], "network")
    if found:
        used = list(dict.fromkeys(names[rows[0]] for rows, _ in found))
        marks.state(models=", ".join(used[:6]) + f" and {len(used) - 6} more" * (len(used) > 6))
    return found, recorded & ~named


def require_recorder(chain: Chain, unit: str, remedy: str) -> None:
    """The chain must lead from the ground to the reading's `unit`."""
    if chain.output_unit != unit or chain.input_unit not in units.GROUND:
        raise InputError(
            f"the reading is in {unit}, but {chain.name} turns {chain.input_unit} into "
            f"{chain.output_unit}. {remedy}"
        )


def _names(table: Table) -> Labels:
    """Each row's model, with the magnification beside it after a colon."""
    names = table.labels("model").relabel(lambda text: text * (text.casefold() not in NO_VALUE))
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
        _, colon, own = name.partition(":")
        same = own == plain[text] or not own.replace(".", "", 1).isdigit()
        return name if colon and same else f"{name}{_BESIDE if colon else ':'}{plain[text]}"

    return names.paired(written, joined)


def _is_preset(name: str) -> bool:
    return name.partition(":")[0].casefold() in PRESETS


def _address(name: str, folder: Path) -> str:
    """What `load_model` takes, or "". Files lie relative to the table."""
    if name and is_file(split_address(folder / name)[0]):
        return str(folder / name)
    return name if _is_preset(name) else ""


def _looks_exact(name: str) -> bool:
    return (":" in name and name.rpartition(":")[2].isdigit()) or name.endswith(".toml")


def _is_exact(name: str, folder: Path) -> bool:
    address = _address(name, folder)
    return bool(address) and (":" in name or not _is_preset(name))


def _unknown(name: str) -> str:
    hint = suggest(name.partition(":")[0], PRESETS)
    return f'model "{name:.60}" is neither a preset nor a file beside the table. {hint}'


def _responds(network: Network, station: str) -> bool:
    """False also for a list of stations, which gives only their places."""
    try:
        return bool(network.epochs_of(station)[-1].chain)
    except InputError:
        return False


def _recordings(
    marks: Marks, rows: Integers, name: str, folder: Path, *, film: bool
) -> list[tuple[Integers, Chain]]:
    if _BESIDE in name:
        raise InputError(f"model {name:.100} has two magnifications. Give one.")
    if not (address := _address(name, folder)):
        raise InputError(
            f"{_unknown(name)} If the column means something else, give --network.", "network"
        )
    epoch = find_epoch(address)
    found = [(rows, epoch.chain)]
    if math.isfinite(epoch.start) or math.isfinite(epoch.end):
        epochs = load_network(address).epochs_of(epoch.station, epoch.recorder)
        times = marks.table.times("time")[rows]
        if len(epochs) > 1 and np.isnan(times).any():
            raise InputError(f"{name} has several epochs, so each reading needs a time. Add it.")
        indices = epoch_indices(epochs, times)
        marks.add(rows[indices < 0], Flag.NO_EPOCH)
        parts = [part for part in groups_of(indices) if indices[part[0]] >= 0]
        found = [(rows[part], epochs[indices[part[0]]].chain) for part in parts]
    for _, chain in found:
        require_recorder(chain, "mm" if film else "counts", "Check the unit and the model.")
    return found
