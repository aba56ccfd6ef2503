"""Detect the format of a bulletin file, and refuse by name the formats that are not read."""

import re
from collections.abc import Callable

from instrument_sim.errors import InputError
from stepdata.files import PathLike, peek_text, read_bytes
from stepdata.formats.bulletins import hypoinverse, ims, neic, nordic, xml_reader
from stepdata.formats.bulletins.origin import Bulletin

_PACKED = {b"\x1f\x8b": "gzip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7z"}
_CONVERT = "Convert it to QuakeML, as ObsPy can, or to a table."
_EXPORT = "Export the readings as QuakeML or as a table."
_HYPO71 = r"(?m)^[\w ]{4}[IE ]P[UDC+\- ][0-4 ] [\d ]{12}\.?\d"
_NOT_READ = (
    ("a NonLinLoc file", r"(?m)^NLLOC .*\"(LOCATED|REJECTED|ABORTED)\"| GAU +\d\.\d+e", _CONVERT),
    ("a Global CMT (NDK) catalogue", r"(?m)^CENTROID: ", _CONVERT),
    ("a CMTSOLUTION file", r"(?m)^event name: .*\n^time shift:", _CONVERT),
    ("an NEIC machine-readable bulletin (mchedr)", r"\AHY\d{8} ", _CONVERT),
    ("a Seismic Handler event file", r"(?m)^Event ID +: .*\n^Station code +:", _CONVERT),
    ("a hypoDD phase file", r"\A# +(19|20)\d\d( +[\d.-]+){12}", _EXPORT),
    ("a CNSS composite catalogue", r"(?m)^\$(fmt cnss|beg\s*\n\$loc)", _EXPORT),
    ("a SeisComP text bulletin", r"(?m)^ +\d+ (Phase arrivals|Station magnitudes):", _EXPORT),
    ("a JMA bulletin", r"\A[JUI](19|20)\d{14}[ \d]{20}", _EXPORT),
    ("an SCEDC STP phase listing", r"(?m)^ *\d+ +(le|re|eq|qb) +\w? *\d{4}/\d\d/\d\d,", _EXPORT),
    ("a GSE2 waveform file", r"(?m)^WID2 ", "Measure it with seiscal amplitudes."),
    ("a Hypo71 or pre-Y2000 phase file", _HYPO71, _EXPORT),
    ("JSON", r"\A\s*(\{\s*\"|\[\s*\{)", _EXPORT),
)


def bulletin_reader(path: PathLike) -> Callable[[PathLike], Bulletin] | None:
    """Return the function that reads this bulletin file, or None if the file may be a table."""
    start = read_bytes(path, head=8)
    if packing := next((name for mark, name in _PACKED.items() if start.startswith(mark)), None):
        raise InputError(f"{path}: is compressed with {packing}. Unpack it first.")
    if start.startswith(b"PK\3\4"):
        return None
    head = peek_text(path)
    first = next((line for line in head.split("\n") if line.strip()), "")
    if re.match(r"\s*<[?!\w]", first):
        return _xml_reader(path, head)
    if ims.MARK.search(head):
        return ims.read_ims
    if neic.MARK.search(head):
        return neic.read_neic
    if hypoinverse.SUMMARY.match(first):
        return hypoinverse.read_hypoinverse
    if nordic.HEADER.match(first.ljust(80)) or re.search(r"(?m)^ STAT (SP IPHASW|COM NTLO)", head):
        return nordic.read_nordic
    for name, pattern, remedy in _NOT_READ:
        if re.search(pattern, head):
            raise InputError(f"{path}: is {name}, which is not read. {remedy}")
    return None


def _xml_reader(path: PathLike, head: str) -> Callable[[PathLike], Bulletin]:
    root = re.search(r"<(?:[\w.-]+:)?(\w[\w.-]*)[\s>/]", re.sub(r"(?s)<!--.*?-->", "", head))
    name = root[1] if root else ""
    if name.casefold() == "seiscomp":
        return xml_reader.read_seiscomp
    if "quakeml" in head.casefold() and name.casefold() != "html":
        return xml_reader.read_quakeml
    if ims.MARK.search(head):  # as the ISC's pages have it, inside <pre>
        return ims.read_ims
    kind = {"FDSNStationXML": "StationXML", "html": "a web page"}.get(name, f"XML of <{name:.40}>")
    raise InputError(
        f"{path}: is {kind}, neither QuakeML nor SeisComP XML. Give a bulletin or a table."
    )
