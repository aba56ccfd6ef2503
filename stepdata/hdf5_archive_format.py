"""Read and write the HDF5 archive of records, models, fits and Green's functions."""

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

from instrument_sim import limits, model_file
from instrument_sim.argument_checks import wrong_argument
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, located, suggest
from stepdata.files import PathLike, atomic, parse_toml, parsed_by_library, read_bytes, writing
from stepdata.greens_functions import Greens
from stepdata.overwrite_guard import HDF5_SIGNATURE, check_writable, note_read
from stepdata.provenance import provenance
from stepdata.record import Record, with_read_as

VERSION = 1  # docs/formats.md describes the layout
EXTENSIONS = (".h5", ".hdf5")
_FORMAT = "seiscal-archive"
_GROUPS = ("records", "models", "fits")
#: Made on first use. Releases that do not know it ignore it, so the version stays.
_GREENS = "greens_functions"
_GREENS_NUMBERS = ("depth", "interval", "highest")
#: The last number given to each name in each group, from which the search for a free one goes on.
_Numbers = Counter[tuple[str, str]]
_LINK_REFUSAL = "holds a link to elsewhere, which is not followed. Remove it."


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredFit(Shown):
    """A fit with all that is needed to repeat it. `covariance` follows `result["parameters"]`."""

    record: Record
    input: Record | None
    model: Chain
    fitted: Chain
    options: Mapping[str, Any]
    result: Mapping[str, Any]
    covariance: Floats
    provenance: Mapping[str, Any] = field(default_factory=dict)


Entry = Record | Chain | StoredFit


def is_archive(path: PathLike) -> bool:
    return read_bytes(path, head=8) == HDF5_SIGNATURE


class ArchiveFile:
    """The methods that read an archive. `stepdata.archive.Archive` adds the one that writes."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise wrong_argument("path", path, "a file name")
        self.path = path

    def __repr__(self) -> str:
        return f"Archive({str(self.path)!r})"

    def contents(self) -> dict[str, list[str]]:
        """Return the names of the records, models and fits, and of any Green's functions."""
        import h5py

        with _open_to_read(self.path) as file:
            if file.visititems_links(lambda _, link: not isinstance(link, h5py.HardLink) or None):
                raise InputError(_LINK_REFUSAL)
            return {group: list(file[group]) for group in (*_GROUPS, _GREENS) if group in file}

    def records(self, name: str | None = None) -> list[Record]:
        """Return a list with the record of that name or, without a name, with all records."""
        with _open_to_read(self.path) as file:
            names = [_choose_name(file, "records", name)] if name else file["records"]
            return [self._record(file, each) for each in names]

    def model(self, name: str | None = None) -> Chain:
        """Return a stored model; without a name, the only fitted model or the only model."""
        with _open_to_read(self.path) as file:
            if _has(file["fits"], name) if name else len(file["fits"]) == 1:
                name = _entry(file["fits"], _choose_name(file, "fits", name)).attrs["fitted"]
            return _model(file, _choose_name(file, "models", name))

    def fit(self, name: str | None = None) -> StoredFit:
        """Return the stored fit of that name or, without a name, the only fit."""
        with _open_to_read(self.path) as file:
            entry = _entry(file["fits"], _choose_name(file, "fits", name))
            links = entry.attrs
            keys = ("options", "result", "provenance")
            return StoredFit(
                record=self._record(file, links["record"]),
                input=self._record(file, links["input"]) if "input" in links else None,
                model=_model(file, links["model"]),
                fitted=_model(file, links["fitted"]),
                covariance=_values(entry, "covariance"),
                **{key: json.loads(_values(entry, key)) for key in keys},
            )

    def _record(self, file: Any, name: str) -> Record:
        attrs = _entry(file["records"], name).attrs
        record = Record(
            _values(file["records"], name),
            float(attrs["rate"]),
            start=float(attrs["start"]),
            id=str(attrs["id"]),
            unit=str(attrs["unit"]),
            emulated=bool(attrs["emulated"]),
            source=f"{self.path}:{name}",
        )
        return with_read_as(record, record.source, format="an archive's record", channel=record.id)


@contextmanager
def _open_to_read(path: PathLike) -> Iterator[Any]:
    import h5py

    if not is_archive(path):
        raise InputError(f"{path}: is not an HDF5 archive. Give another file name.")
    note_read(path)
    with parsed_by_library(path, "a seiscal archive"), h5py.File(path, "r") as file:
        if file.attrs.get("format") != _FORMAT:
            raise InputError("is HDF5 but no seiscal archive. Give another file name.")
        model_file.check_version({"version": int(file.attrs["version"])}, VERSION)
        for group in _GROUPS:
            _entry(file, group)
        yield file


@contextmanager
def _open_to_add(path: PathLike) -> Iterator[Any]:
    import h5py
    from filelock import FileLock

    target = Path(os.path.realpath(path))
    check_writable(path, adding=True)
    with writing(path), FileLock(target.with_name(f".{target.name}.lock")):
        stored = target.exists() and target.stat().st_size > 0
        if stored:
            ArchiveFile(path).contents()  # refuses what is not an archive of a known version
        # In memory, because the HDF5 library crashes when the disk fills under it.
        image = io.BytesIO(target.read_bytes() if stored else b"")
        with h5py.File(image, "r+" if stored else "w") as file:
            if not stored:
                file.attrs.update(format=_FORMAT, version=VERSION)
                for group in _GROUPS:
                    file.create_group(group, track_order=True)
            yield file
        with located(path):
            remedy = "Start a new archive; this one is unchanged."
            limits.enforce(image.seek(0, os.SEEK_END), limits.FILE_BYTES, "bytes", remedy)
        with atomic(path, adding=True) as temporary:
            temporary.write_bytes(image.getbuffer())


def add_entries(path: PathLike, items: Iterable[Entry], origin: Mapping | None) -> list[str]:
    """Store the items in an archive with `origin` as their provenance; return their names."""
    text = json.dumps(origin or provenance())
    numbers: _Numbers = Counter()
    with _open_to_add(path) as file:
        return [_store(file, entry, text, numbers) for entry in items]


def stored_greens(archive: ArchiveFile, names: Iterable[str]) -> dict[str, Greens]:
    """Return those of the named Green's functions that the archive holds."""
    with _open_to_read(archive.path) as file:
        group = _entry(file, _GREENS) if _has(file, _GREENS) else {}
        return {name: _greens(_entry(group, name)) for name in names if _has(group, name)}


def add_greens(archive: ArchiveFile, entries: Mapping[str, tuple[Greens, str]]) -> None:
    """Store Green's functions by name, each with its recipe. Equal names mean equal content."""
    origin = json.dumps(provenance())
    with _open_to_add(archive.path) as file:
        group = file[_GREENS] if _GREENS in file else file.create_group(_GREENS, track_order=True)
        for name, (greens, recipe) in entries.items():
            if name not in group:  # another process may have been quicker
                entry = group.create_group(name)
                for key in ("traces", "distances"):
                    entry.create_dataset(key, data=getattr(greens, key), fletcher32=True)
                entry["recipe"], entry["provenance"] = recipe, origin
                entry.attrs.update({key: getattr(greens, key) for key in _GREENS_NUMBERS})


def _greens(entry: Any) -> Greens:
    numbers: dict[str, Any] = {key: float(entry.attrs[key]) for key in _GREENS_NUMBERS}
    return Greens(traces=_values(entry, "traces"), distances=_values(entry, "distances"), **numbers)


def _has(group: Any, name: str) -> bool:
    """Check whether a group has this member. A path is refused, as it could lead through a link."""
    return name.isprintable() and "/" not in name and name not in ("", ".") and name in group


def _entry(group: Any, name: str) -> Any:
    """Return a group's member, unless it is a link. The cost does not grow with the archive."""
    import h5py

    if not _has(group, name):
        raise KeyError(name)
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(_LINK_REFUSAL)
    return group[name]


def _values(group: Any, name: str) -> Any:
    dataset = _entry(group, name)
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} points to another file, which is not read. Remove it.")
    limits.enforce(dataset.size, limits.SAMPLES, "samples")
    return dataset[()]


def _choose_name(file: Any, group: str, name: str | None) -> str:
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
        return model_file.chain_from(parse_toml(_values(file["models"], name).decode()), name)


def _free_name(group: Any, wanted: str, numbers: _Numbers) -> str:
    stem = name = re.sub(r"[^\w.+-]+", "-", wanted).strip(".-")[:80] or "entry"
    while name in group:
        numbers[group.name, stem] += 1
        name = f"{stem}-{numbers[group.name, stem] + 1}"
    return name


def _store(file: Any, item: Entry, origin: str, numbers: _Numbers, name: str = "") -> str:
    import tomli_w

    if isinstance(item, StoredFit):
        name = _free_name(file["fits"], _default_name(item.record), numbers)
        origin = json.dumps(item.provenance) if item.provenance else origin
        entry = file["fits"].create_group(name)
        for key in ("record", "input", "model", "fitted"):
            if (part := getattr(item, key)) is not None:
                part_name = name if key == "record" else f"{name}.{key}"
                entry.attrs[key] = _store(file, part, origin, numbers, part_name)
        entry["covariance"] = np.asarray(item.covariance, dtype=float)
        entry["options"], entry["result"] = json.dumps(item.options), json.dumps(item.result)
        entry["provenance"] = origin
        return name
    if isinstance(item, Chain):
        name = _free_name(file["models"], name or Path(item.name).name, numbers)
        file["models"][name] = tomli_w.dumps(model_file.document_of(item))
        file["models"][name].attrs["provenance"] = origin
        return name
    name = _free_name(file["records"], name or _default_name(item), numbers)
    dataset = file["records"].create_dataset(
        name, data=item.samples, compression="gzip", shuffle=True, fletcher32=True
    )
    for key in ("rate", "start", "id", "unit", "emulated"):
        dataset.attrs[key] = getattr(item, key)
    dataset.attrs["provenance"] = origin
    return name


def _default_name(record: Record) -> str:
    file, _, entry = Path(record.source).name.partition(":")
    return entry or Path(file).stem
