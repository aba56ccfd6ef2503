"""The models of the records that are to be restored."""

import os
from collections.abc import Sequence

from instrument_sim.arguments import is_a
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.models import ModelLike, find_epoch, load_model
from stepdata.record import Record


def models_of(
    records: Sequence[Record], model: ModelLike, time: float | None
) -> list[tuple[Chain, list[str]]]:
    """Each record's chain and warnings. One station's model never serves several stations."""
    named = isinstance(model, str | os.PathLike)
    if not (named or isinstance(model, Epoch | Network) or is_a(model, "obspy", "Inventory")):
        chain = load_model(model)
        return [(chain, [*record.notes, *chain.notes]) for record in records]
    found = []
    stations: dict[tuple[str, str], set[str]] = {}
    for record in records:
        epoch = find_epoch(model, time=time, record=record)
        warnings = [*record.notes, *epoch.chain.notes]
        if record.id and epoch.recorder:
            stations.setdefault((epoch.station, epoch.recorder), set()).add(record.codes[0])
            if _is_of_another(epoch, record):
                warnings.append(
                    f"{record.id}: is restored with the response of "
                    f"{epoch.station}:{epoch.recorder}. Check that this made it."
                )
        found.append((epoch.chain, warnings))
    for (station, recorder), served in stations.items():
        if len(served) > 1:
            raise InputError(
                f"{records[0].source}: holds {len(served)} stations, but "
                f"{model if named else 'the model'} gives them all the response of "
                f"{station}:{recorder}. Pick one as FILE:NAME, or give a response file that holds "
                "them all."
            )
    return found


def _is_of_another(epoch: Epoch, record: Record) -> bool:
    station, channel = record.codes
    other_station = station.split(".")[-1] != epoch.station.split(".")[-1]
    return other_station or ("." in epoch.recorder and channel != epoch.recorder)
