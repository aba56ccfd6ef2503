"""Which chain recorded each reading: by station, recorder or channel, and time."""

import math
import re
from functools import lru_cache

import numpy as np

from calibration.readings.flags import ASIDE, Flag, Marks
from calibration.readings.identity import channels_of, station_codes_of
from calibration.readings.named_instruments import named_recordings, require_recorder
from calibration.statistics.grouping import groups_of, selection
from instrument_sim.arrays import Integers, Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network, component_of, epoch_indices
from stepdata.seismographs import doubts_of

#: Rows of a table, and the chain from the ground to their amplitudes.
Recording = tuple[Integers, Chain]
#: The components of a station book that a reading's component may be.
_BOOK = {"Z": "Z", "N": "N", "E": "E", "H": "NE"}


def recorders_of(
    marks: Marks, network: Network | None, film: Mask, recorded: Mask
) -> list[Recording]:
    """The `recorded` rows, in mm if `film` and else in counts, grouped by chain."""
    found: list[Recording] = []
    if "model" in marks.table and recorded.any():
        found, recorded = named_recordings(marks, network, film, recorded)
    found += _from_network(marks, network, film, recorded)
    marks.warnings += dict.fromkeys(note for _, chain in found for note in chain.notes)
    for rows, chain in found:
        if chain.notes and _is_doubted(chain):
            marks.add(rows, Flag.UNUSUAL)
    return found


@lru_cache(maxsize=4096)
def _is_doubted(chain: Chain) -> bool:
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
        wanted = ~marks.has(ASIDE | Flag.BAD_VALUE | Flag.NOT_DETECTED)
        if not np.any(wanted & ~recorded):
            raise InputError(f"{table.place(row)}: {cause}", "network")
        marks.reject([(recorded, Flag.NO_RESPONSE, lambda row: cause)], "network")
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
    found: list[Recording] = []
    causes = [""]
    fault = np.zeros(len(table), dtype=np.int32)
    for group in groups_of(key[selection(recorded)]):
        rows = group if selected is None else selected[group]
        try:
            names = [labels[rows[0]] for labels in (stations, *codes)]
            epochs = _epochs(network, names, "mm" if film[rows[0]] else "counts")
            if timeless:
                found.append((rows, epochs[epoch_indices(epochs, np.zeros(1))[0]].chain))
                continue
            if len(epochs) > 1 and np.isnan(times[rows]).any():
                raise InputError(
                    f"station {stations[rows[0]]} has several epochs, so each reading needs a "
                    "time. Add it."
                )
            indices = epoch_indices(epochs, times[rows])
            found += [
                (rows[part], epochs[indices[part[0]]].chain)
                for part in groups_of(indices)
                if indices[part[0]] >= 0
            ]
            marks.add(rows[indices < 0], Flag.NO_EPOCH)
        except InputError as error:
            causes += [error.message] * (error.message not in causes)
            fault[rows] = causes.index(error.message)
    marks.reject([(fault > 0, Flag.NO_RESPONSE, lambda row: causes[fault[row]])])
    return found


def _epochs(network: Network, names: list[str], unit: str) -> list[Epoch]:
    station, recorder, channel, component = names
    epochs = network.epochs_of(station, recorder or network.default_recorders.get(unit))
    epochs = [epoch for epoch in epochs if epoch.recorder.upper() == channel] or epochs
    component = component_of(component)
    # A station book's "INSTRUMENT.COMPONENT": one component must not stand in for another.
    if component in _BOOK and all(re.fullmatch(r".+\.[ZNE]", e.recorder) for e in epochs):
        if not (own := [e for e in epochs if e.recorder[-1] in _BOOK[component]]):
            listed = ", ".join(dict.fromkeys(epoch.recorder for epoch in epochs))
            raise InputError(
                f"station {station} has no component {component} in the network, only "
                f"{listed:.200}. Add its constants, or check the component."
            )
        epochs = own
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
    if len({epoch.recorder for epoch in epochs}) > 1:
        epochs = [epoch for epoch in epochs if epoch.chain.output_unit == unit] or epochs
        vertical = not channel and not component
        epochs = [epoch for epoch in epochs if vertical and epoch.recorder.endswith("Z")] or epochs
    if len(recorders := dict.fromkeys(epoch.recorder for epoch in epochs)) > 1:
        raise InputError(
            f"station {station} has several recorders. Name one in a recorder column: "
            f"{', '.join(recorders)}."
        )
    require_recorder(epochs[-1].chain, unit, "Check the unit and the recorder.")
    return epochs


def _is_seed(code: str) -> bool:
    return bool(re.fullmatch(r"(\w{0,2}\.)?[FGDCESHBMLVU][HNLGP][A-Z0-9]", code))
