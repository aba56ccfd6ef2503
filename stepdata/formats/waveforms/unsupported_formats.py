"""Recognise file formats that seiscal cannot read, so that it can say how to convert them."""

import re
from pathlib import Path

from instrument_sim.errors import InputError
from stepdata.files import PathLike

_CONVERT = "Convert it to miniSEED 2 or SAC."
_EXPORT = "Export it as CSV."
_MARKS = (
    (rb"\xd0\xcf\x11\xe0", "the old Excel format", "Save it as .xlsx or .csv."),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "a compressed file", "Unpack it."),
    (rb"%PDF-", "PDF", "Copy its table into a CSV file."),
    (rb"PAR1\x15", "Parquet", _EXPORT),
    (rb"\x93NUMPY", "NumPy's format", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"TDS[mh]..\0\0", "LabVIEW TDMS", "Export it as .lvm or CSV."),
    (rb'"TOB[123]"', "Campbell's binary TOB", "Convert it to TOA5."),
    (rb"..:WFM#|:WFMP(RE)?:", "a Tektronix waveform", _EXPORT),
    (rb"fLaC\0|OggS\0|ID3[\x02-\x04]\0|FORM....AIF[FC]", "this audio format", "Convert it to WAV."),
    (rb"MS\x03", "miniSEED 3", _CONVERT),
    (rb"\x55\x3a\x01\0|\x3a\x55\0\x01", "SEG-2", _CONVERT),
    (rb"\xc3[\x40\xf0]\xf1\x40", "SEG-Y", _CONVERT),
    (rb"WID1 |XW01", "GSE1", _CONVERT),
    (rb"Origin Time {7}\d{4}/", "K-NET ASCII", _CONVERT),
    (rb"DELTA: \d.*\nLENGTH: ", "Seismic Handler ASCII", _CONVERT),
    (rb"(?:(?:[ \d.eE+-]{15}){5}\r?\n){3}[^A-Za-z]*?-12345\.0", "alphanumeric SAC", _CONVERT),
    (rb"(P\0\0\0|\0\0\0P|KP) [ -~]{70}", "a SEISAN waveform", _CONVERT),
)
#: Binary formats that only their extension identifies.
_EXTENSIONS = {
    ".gcf": ("Güralp GCF", _CONVERT),
    ".sgy": ("SEG-Y", _CONVERT),
    ".segy": ("SEG-Y", _CONVERT),
    ".evt": ("Kinemetrics EVT", _CONVERT),
    ".rt130": ("REF TEK 130", _CONVERT),
    ".seed": ("full SEED", _CONVERT),
    ".psdata": ("PicoScope's own format", _EXPORT),
    ".wfm": ("an oscilloscope's binary waveform", _EXPORT),
    ".trc": ("an oscilloscope's binary waveform", _EXPORT),
}


def refuse_unsupported(path: PathLike, head: bytes) -> None:
    """Refuse a file whose first bytes, `head`, or extension show a format that is not supported."""
    found = [known for mark, *known in _MARKS if re.match(mark, head[:1024], re.DOTALL)]
    suffix = Path(path).suffix.lower()
    if b"\0" in head[:1024] and suffix in _EXTENSIONS:
        found.append(list(_EXTENSIONS[suffix]))
    if found:
        raise InputError(f"{path}: {found[0][0]} is not read. {found[0][1]}")
