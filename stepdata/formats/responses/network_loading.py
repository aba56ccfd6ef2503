"""Join presets, network files, response files and lists of stations into one network."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network, matching_codes
from stepdata.files import peek_text
from stepdata.formats.responses import gse, inventory_reader, sac_pole_zero, station_lists
from stepdata.input_descriptions import intake, record_read_as

_FORMAT_NAMES = {
    "STATIONXML": "StationXML",
    "SEISCOMP": "a SeisComP inventory",
    "SEED": "dataless SEED",
    "SACPZ": "SAC poles and zeros",
    "GSE": "GSE poles and zeros",
    "TEXT": "an FDSN list of stations",
    None: "a network file",
}
_MOST_FILES = 20_000
#: A station book, or a list of places.
TABLES = (".csv", ".tsv", ".xlsx")


def read_network(file: str, date_order: str | None = None) -> Network:
    """Read a network from one file, or from the response files in a folder and its subfolders."""
    network = _read_folder(file) if os.path.isdir(file) else _read_file(file, date_order)
    if not network.epochs:
        raise InputError(f"{file}: lists no channel. Request the metadata at response level.")
    record_read_as(file, stations=len(network.stations))
    return network


def network_of(given: Any, *, copied: bool) -> Network:
    """Convert an ObsPy inventory to a network. Chains are built on use, so copy it to keep it."""
    name, placed = "Inventory", not inventory_reader.is_from_resp(given)
    epochs = inventory_reader.epochs_of(
        inventory_reader.repair_inventory(given, copied=copied), name, placed=placed
    )
    if not epochs:
        raise InputError("the Inventory lists no station. Check what you selected or requested.")
    network = Network(name, tuple(epochs))
    record_read_as(name, format="an ObsPy Inventory", stations=len(network.stations))
    return network


def join_networks(networks: Sequence[Network]) -> Network:
    """Join networks. Channels without coordinates get their station's from another source."""
    epochs = [epoch for network in networks for epoch in network.epochs]
    if len(networks) > 1:
        epochs = _share_coordinates(epochs)
    defaults = {k: v for network in networks for k, v in network.default_recorders.items()}
    name = " + ".join(network.name for network in networks)
    return Network(name, tuple(epochs), default_recorders=defaults)


def files_in(folder: str) -> list[str]:
    """Return the sorted paths of the files in a folder and its subfolders, except hidden ones."""
    found: list[str] = []
    for root, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [os.path.join(root, name) for name in names if not name.startswith(".")]
        if len(found) > _MOST_FILES:
            raise InputError(f"{folder}: holds over {_MOST_FILES} files. Name a smaller folder.")
    return sorted(filter(os.path.isfile, found))


def _read_file(file: str, date_order: str | None) -> Network:
    form = inventory_reader.response_format(file)
    if form is None and not file.lower().endswith(".toml"):
        if file.lower().endswith(TABLES):
            from stepdata.formats.responses.station_book import read_book

            if book := read_book(file, date_order):
                return book
            record_read_as(file, format="a table of stations' places")
            return Network(file, tuple(station_lists.read_coordinate_table(file, date_order)))
        if station_lists.SEISAN.search(peek_text(file)):
            record_read_as(file, format="SEISAN's list of stations")
            return Network(file, tuple(station_lists.read_seisan_stations(file)))
    record_read_as(file, format=_FORMAT_NAMES.get(form, str(form)))
    if form is None:
        from stepdata.formats.responses.network_file import read_network_file

        return read_network_file(file, date_order)
    readers = {
        "SACPZ": sac_pole_zero.read_sacpz,
        "GSE": gse.read_gse,
        "TEXT": station_lists.read_fdsn_stations,
    }
    return Network(file, tuple(readers.get(form, inventory_reader.read_epochs)(file)))


def _read_folder(folder: str) -> Network:
    files = files_in(folder)
    known = [file for file in files if os.path.getsize(file) and _describes_stations(file)]
    if not known:
        cause = "holds no StationXML, RESP, dataless SEED or SAC PZ file. Name another."
        raise InputError(f"{folder}: {cause}")
    with intake():  # the folder's account stands for those of its files
        network = join_networks([_read_file(file, None) for file in known])
    others = sorted({Path(file).name for file in files} - {Path(file).name for file in known})
    unread = f"{len(others)}, not read ({', '.join(others[:3])})" if others else ""
    record_read_as(folder, format=f"a folder of {len(known)} response files", other_files=unread)
    return replace(network, name=folder)


def _describes_stations(file: str) -> bool:
    return inventory_reader.response_format(file) is not None and not inventory_reader.is_other_xml(
        file
    )


def _share_coordinates(epochs: list[Epoch]) -> list[Epoch]:
    """Fill in missing coordinates, and drop the bare coordinates of stations with responses."""
    sites: dict[str, list[Epoch]] = {}
    for epoch in epochs:
        if math.isfinite(epoch.latitude):
            sites.setdefault(epoch.station.upper(), []).append(epoch)

    def placed(epoch: Epoch) -> Epoch:
        codes = matching_codes(epoch.station.upper(), sites)
        if math.isfinite(epoch.latitude) or len(codes) != 1:
            return epoch

        def suitability(site: Epoch) -> tuple[bool, bool, float]:
            overlaps = site.start < epoch.end and epoch.start < site.end
            return overlaps, site.recorder == epoch.recorder, site.start

        site = max(sites[codes[0]], key=suitability)
        fields = ["latitude", "longitude", "elevation"]
        if site.recorder == epoch.recorder and math.isnan(epoch.dip):
            fields += ["depth", "dip", "azimuth"]
        return replace(epoch, **{name: getattr(site, name) for name in fields})

    is_bare = station_lists.lacks_response
    described = {e.station.upper() for e in epochs if not is_bare(e)}
    described |= {code for station in described for code in matching_codes(station, sites)}
    return [placed(e) for e in epochs if not (is_bare(e) and e.station.upper() in described)]
