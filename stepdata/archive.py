"""The HDF5 archive of records, models, fits and Green's functions; see docs/formats.md."""

import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from instrument_sim import limits, modelfile
from instrument_sim.arguments import is_a, wrong
from instrument_sim.arrays import Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, located, suggest
from stepdata.files import PathLike, atomic, parse_toml, parsed_by_library, read_bytes, writing
from stepdata.greens import Greens
from stepdata.guard import HDF5_SIGNATURE, check_writable, note_read
from stepdata.provenance import provenance as plain_provenance
from stepdata.record import Record, accounted

VERSION = 1
EXTENSIONS = (".h5", ".hdf5")
_FORMAT = "seiscal-archive"
_GROUPS = ("records", "models", "fits")
#: Made on first use. Releases that do not know it pass it by, so the version stays.
_GREENS = "greens_functions"
#: The last number given to each name in each group, from which the search for a free one goes on.
_Numbers = Counter[tuple[str, str]]
_LINK = "holds a link to elsewhere, which is not followed. Remove it."


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredFit(Shown):
    """A fit with all it takes to run it again. `covariance` follows `result["parameters"]`."""

    record: Record
    input: Record | None
    model: Chain
    fitted: Chain
    options: Mapping[str, Any]
    result: Mapping[str, Any]
    covariance: Floats
    provenance: Mapping[str, Any] = field(default_factory=dict)


def is_archive(path: PathLike) -> bool:
    return read_bytes(path, head=8) == HDF5_SIGNATURE


class Archive:
    """An archive file. Entries are only ever added; a name in use gets a number."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise wrong("path", path, "a file name")
        self.path = path

    def __repr__(self) -> str:
        return f"Archive({str(self.path)!r})"

    def contents(self) -> dict[str, list[str]]:
        """The names of the records, models and fits, and of Green's functions if it has any."""
        import h5py

        with self._reading() as file:
            if file.visititems_links(lambda _, link: not isinstance(link, h5py.HardLink) or None):
                raise InputError(_LINK)
            return {group: list(file[group]) for group in (*_GROUPS, _GREENS) if group in file}

    def records(self, name: str | None = None) -> list[Record]:
        """The record of that name, or all."""
        with self._reading() as file:
            names = [_pick(file, "records", name)] if name else file["records"]
            return [self._record(file, each) for each in names]

    def model(self, name: str | None = None) -> Chain:
        """A stored model; without a name, the only fitted one or the only one."""
        with self._reading() as file:
            if _has(file["fits"], name) if name else len(file["fits"]) == 1:
                name = _entry(file["fits"], _pick(file, "fits", name)).attrs["fitted"]
            return _model(file, _pick(file, "models", name))

    def fit(self, name: str | None = None) -> StoredFit:
        """The fit of that name, or the only one."""
        with self._reading() as file:
            entry = _entry(file["fits"], _pick(file, "fits", name))
            links = entry.attrs
            return StoredFit(
                record=self._record(file, links["record"]),
                input=self._record(file, links["input"]) if "input" in links else None,
                model=_model(file, links["model"]),
                fitted=_model(file, links["fitted"]),
                covariance=_values(_entry(entry, "covariance")),
                **{
                    key: json.loads(_values(_entry(entry, key)))
                    for key in ("options", "result", "provenance")
                },
            )

    def add(
        self,
        items: Iterable[Record | Chain | StoredFit],
        *,
        provenance: Mapping[str, Any] | None = None,
    ) -> list[str]:
        """Store the items, which may also be ObsPy traces or responses, and return their names.

        They go into a copy that then replaces the file, so a write that is killed loses nothing.
        """
        origin = json.dumps(provenance or plain_provenance())
        numbers: _Numbers = Counter()
        with self._adding() as file:
            return [_store(file, item, origin, numbers) for item in _storable(items)]

    @contextmanager
    def _adding(self) -> Iterator[Any]:
        import h5py
        from filelock import FileLock

        target = Path(os.path.realpath(self.path))
        check_writable(self.path, adding=True)
        with writing(self.path), FileLock(target.with_name(f".{target.name}.lock")):
            stored = target.exists() and target.stat().st_size > 0
            if stored:
                self.contents()  # refuses what is not an archive of a known version
            # In memory, because the HDF5 library crashes when the disk fills under it.
            image = io.BytesIO(target.read_bytes() if stored else b"")
            with h5py.File(image, "r+" if stored else "w") as file:
                if not stored:
                    file.attrs.update(format=_FORMAT, version=VERSION)
                    for group in _GROUPS:
                        file.create_group(group, track_order=True)
                yield file
            with located(self.path):
                remedy = "Start a new archive; this one is unchanged."
                limits.enforce(image.seek(0, os.SEEK_END), limits.FILE_BYTES, "bytes", remedy)
            with atomic(self.path, adding=True) as temporary:
                temporary.write_bytes(image.getbuffer())

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        import h5py

        if not is_archive(self.path):
            raise InputError(f"{self.path}: is not an HDF5 archive. Give another file name.")
        note_read(self.path)
        with parsed_by_library(self.path, "a seiscal archive"), h5py.File(self.path, "r") as file:
            if file.attrs.get("format") != _FORMAT:
                raise InputError("is HDF5 but no seiscal archive. Give another file name.")
            modelfile.check_version({"version": int(file.attrs["version"])}, VERSION)
            for group in _GROUPS:
                _entry(file, group)
            yield file

    def _record(self, file: Any, name: str) -> Record:
        dataset = _entry(file["records"], name)
        attrs = dataset.attrs
        record = Record(
            _values(dataset),
            float(attrs["rate"]),
            start=float(attrs["start"]),
            id=str(attrs["id"]),
            unit=str(attrs["unit"]),
            emulated=bool(attrs["emulated"]),
            source=f"{self.path}:{name}",
        )
        return accounted(record, record.source, format="an archive's record", channel=record.id)


def stored_greens(archive: Archive, names: Iterable[str]) -> dict[str, Greens]:
    """The Green's functions of these names, as far as the archive holds them."""
    with archive._reading() as file:
        group = _entry(file, _GREENS) if _has(file, _GREENS) else {}
        return {name: _greens(_entry(group, name)) for name in names if _has(group, name)}


def add_greens(archive: Archive, entries: Mapping[str, tuple[Greens, str]]) -> None:
    """Store computed functions by name, each with its recipe. A name stands for its content."""
    origin = json.dumps(plain_provenance())
    with archive._adding() as file:
        group = file[_GREENS] if _GREENS in file else file.create_group(_GREENS, track_order=True)
        for name, (greens, recipe) in entries.items():
            if name not in group:  # another process may have been quicker
                entry = group.create_group(name)
                for key in ("traces", "distances"):
                    entry.create_dataset(key, data=getattr(greens, key), fletcher32=True)
                entry["recipe"], entry["provenance"] = recipe, origin
                entry.attrs.update(
                    {key: getattr(greens, key) for key in ("depth", "interval", "highest")}
                )


def _greens(entry: Any) -> Greens:
    return Greens(
        traces=_values(_entry(entry, "traces")),
        distances=_values(_entry(entry, "distances")),
        depth=float(entry.attrs["depth"]),
        interval=float(entry.attrs["interval"]),
        highest=float(entry.attrs["highest"]),
    )


def _storable(items: Any) -> Iterator[Record | Chain | StoredFit]:
    from stepdata.models import load_model
    from stepdata.recordfile import as_records

    single = not isinstance(items, Iterable) or is_a(items, "obspy", "Trace", "Stream", "Inventory")
    for item in [items] if single or isinstance(items, str) else items:
        if isinstance(item, Record | Chain | StoredFit):
            yield item
        elif is_a(item, "obspy", "Trace", "Stream"):
            yield from as_records(item)
        else:
            yield load_model(item)


def _has(group: Any, name: str) -> bool:
    """To HDF5 a name may be a path, which could lead through a link."""
    return name.isprintable() and "/" not in name and name not in ("", ".") and name in group


def _entry(group: Any, name: str) -> Any:
    """Only the links on the way are checked, so one entry costs the same in any size of archive."""
    import h5py

    if not _has(group, name):
        raise KeyError(name)
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(_LINK)
    return group[name]


def _values(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} points to another file, which is not read. Remove it.")
    limits.enforce(dataset.size, limits.SAMPLES, "samples")
    return dataset[()]


def _pick(file: Any, group: str, name: str | None) -> str:
    if name and _has(file[group], name):
        return name
    names = list(file[group])
    if name is None and len(names) == 1:
        return names[0]
    if name is None:
        raise InputError(f"holds {len(names)} {group}; pick one as FILE:NAME. {suggest('', names)}")
    raise InputError(f'has no "{name}" among its {group}. {suggest(name, names)}')


def _model(file: Any, name: str) -> Chain:
    with located(f"model {name}"):
        return modelfile.chain_from(
            parse_toml(_values(_entry(file["models"], name)).decode()), name
        )


def _free_name(group: Any, wanted: str, numbers: _Numbers) -> str:
    stem = name = re.sub(r"[^\w.+-]+", "-", wanted).strip(".-")[:80] or "entry"
    while name in group:
        numbers[group.name, stem] += 1
        name = f"{stem}-{numbers[group.name, stem] + 1}"
    return name


def _store(
    file: Any, item: Record | Chain | StoredFit, origin: str, numbers: _Numbers, name: str = ""
) -> str:
    import tomli_w

    if isinstance(item, StoredFit):
        name = _free_name(file["fits"], _stem(item.record), numbers)
        origin = json.dumps(item.provenance) if item.provenance else origin
        entry = file["fits"].create_group(name)
        for key in ("record", "input", "model", "fitted"):
            if (part := getattr(item, key)) is not None:
                own = name if key == "record" else f"{name}.{key}"
                entry.attrs[key] = _store(file, part, origin, numbers, own)
        entry["covariance"] = np.asarray(item.covariance, dtype=float)
        entry["options"], entry["result"] = json.dumps(item.options), json.dumps(item.result)
        entry["provenance"] = origin
        return name
    if isinstance(item, Chain):
        name = _free_name(file["models"], name or Path(item.name).name, numbers)
        file["models"][name] = tomli_w.dumps(modelfile.document_of(item))
        file["models"][name].attrs["provenance"] = origin
        return name
    name = _free_name(file["records"], name or _stem(item), numbers)
    dataset = file["records"].create_dataset(
        name, data=item.samples, compression="gzip", shuffle=True, fletcher32=True
    )
    dataset.attrs.update(
        {key: getattr(item, key) for key in ("rate", "start", "id", "unit", "emulated")}
    )
    dataset.attrs["provenance"] = origin
    return name


def _stem(record: Record) -> str:
    file, _, entry = Path(record.source).name.partition(":")
    return entry or Path(file).stem
