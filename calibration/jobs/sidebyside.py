"""The files of a test side by side: telling them apart, and correcting their azimuths."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from calibration.jobs.metadatafiles import is_inventory
from calibration.station.orientation import Orientation
from instrument_sim.errors import InputError
from stepdata.files import is_file, split_address
from stepdata.formats.responses.inventory import response_format
from stepdata.formats.waveforms.traces import waveform_format
from stepdata.models import load_network
from stepdata.record import Record
from stepdata.recordfile import as_records


def responses_apart(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Records, and the response files that a wildcard after --inventory leaves among them."""
    responses = [n for n in names if is_file(n) and not waveform_format(n) and response_format(n)]
    return [name for name in names if name not in responses], responses


def reference_records(names: Sequence[str], files: Sequence[str]) -> list[Record]:
    """A name that is no file may be codes in the record's `files`, such as "IU.ANMO.00"."""
    found: list[Record] = []
    held: list[Record] = []
    for name in names:
        picked = []
        if not is_file(split_address(name)[0]):
            held = held or as_records([split_address(file)[0] for file in files])
            patterns = [name.upper() + end for end in ("", ".*", "?")]
            patterns += [f"*.{pattern}" for pattern in patterns]
            picked = [r for r in held if any(fnmatchcase(r.id.upper(), p) for p in patterns)]
        found += picked or as_records(name)
    return found


def write_orientation(path: Path, result: Orientation, sources: Sequence[str]) -> str:
    """Write the source that holds the channels with their measured azimuths; returns a note."""
    from stepdata.formats.responses.azimuths import write_azimuths

    if path.suffix.lower() != ".xml":
        raise InputError(f"{path}: corrected metadata are StationXML. Use .xml.")
    if not result.sound:
        raise InputError(f"{path} is not written, as {result.reason}.")
    epochs = [channel._epoch for channel in result.channels]
    for source in sources if result.measured_from == "north" else ():
        if not is_file(source) or not is_inventory(response_format(source)):
            continue
        held = {str(epoch) for epoch in load_network(source).epochs}
        if all(str(epoch) in held for epoch in epochs):
            angles = [(c._epoch, c.azimuth.value, c.azimuth.std) for c in result.channels]
            write_azimuths(path, source, [(e, value, std) for e, value, std in angles if e])
            return f"{path} is {source} with the measured azimuths, each for its whole epoch."
    raise InputError(
        f"{path}: there are no metadata to correct. Give --inventory with the reference's "
        "azimuths, and the tested channels in one StationXML or SEED file.",
        "inventory",
    )
