"""The public class of the HDF5 archive, which also stores ObsPy objects and named models."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from instrument_sim.argument_checks import is_a
from stepdata.hdf5_archive_format import EXTENSIONS as EXTENSIONS
from stepdata.hdf5_archive_format import ArchiveFile, Entry, add_entries
from stepdata.hdf5_archive_format import StoredFit as StoredFit
from stepdata.hdf5_archive_format import add_greens as add_greens
from stepdata.hdf5_archive_format import is_archive as is_archive
from stepdata.hdf5_archive_format import stored_greens as stored_greens
from stepdata.model_loading import load_model
from stepdata.record_files import as_records


class Archive(ArchiveFile):
    """An HDF5 file of records, models and fits. It only grows; a name in use gets a number."""

    def add(
        self, items: Iterable[Entry], *, provenance: Mapping[str, Any] | None = None
    ) -> list[str]:
        """Store the items, which may also be ObsPy traces or responses, and return their names.

        They go into a copy that then replaces the file, so a write that is killed loses nothing.
        """
        return add_entries(self.path, _as_entries(items), provenance)


def _as_entries(items: Any) -> Iterator[Entry]:
    single = not isinstance(items, Iterable) or is_a(items, "obspy", "Trace", "Stream", "Inventory")
    for item in [items] if single or isinstance(items, str) else items:
        if isinstance(item, Entry):
            yield item
        elif is_a(item, "obspy", "Trace", "Stream"):
            yield from as_records(item)
        else:
            yield load_model(item)
