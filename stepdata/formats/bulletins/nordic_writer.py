"""Add magnitudes to the type-1 lines of a Nordic file, and keep every other byte."""

import re

from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.formats.bulletins import nordic
from stepdata.formats.bulletins.added_magnitudes import AGENCY, Addition, Outcome
from stepdata.formats.bulletins.text_splicing import read_verbatim, write_verbatim
from stepdata.quantities import family_of

TYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "C": "Mc"}
TYPES |= {"G": "mbLg", "N": "MN"}
_FAMILIES = {"local": "L", "body": "b", "surface": "s", "duration": "C", "lg": "G"}


def letter_of(kind: str) -> str:
    """Return SEISAN's letter for a type of magnitude, or "" if it has none."""
    word, letter = kind.casefold(), _FAMILIES.get(family_of(kind), "")
    if letter in ("b", "s") and (word.endswith("bb") or kind in ("mB", "MS")):
        return letter.upper()
    return "W" if word.startswith("mw") else "N" if word == "mn" else letter


def write_nordic(
    path: PathLike, source: PathLike, added: list[Addition | None], agency: str, preferred: bool
) -> Outcome:
    """Copy a Nordic file with each event's `added` magnitude. Only seiscal's own are replaced."""
    if not re.fullmatch(r"[!-~]{1,3}", agency):
        raise InputError(
            f'--agency "{agency:.40}": Nordic has room for three ASCII letters.', "agency"
        )
    text, codec = read_verbatim(source)
    mark = "\ufeff" if text.startswith("\ufeff") else ""
    parts = re.split(r"(\r+\n?|\n)", text.removeprefix(mark))
    lines, ends, alike = parts[::2], [*parts[1::2], ""], 0
    for new, block in zip(added, nordic.blocks_of(source), strict=True):
        if new:
            header = block[0][1]
            further = [n - 1 for n, line in block[1:] if _continues_header(line, header)]
            rows = [block[0][0] - 1, *further]
            edited, last = [lines[row] for row in rows], len(rows) - 1
            alike += _insert_magnitude(edited, _magnitude_field(new, agency), preferred=preferred)
            edited[last:] = [(ends[rows[0]] or ends[0] or "\n").join(edited[last:])]
            for row, line in zip(rows, edited, strict=True):
                lines[row] = line
    write_verbatim(path, mark + "".join(map("".join, zip(lines, ends, strict=True))), codec)
    replaced, repeated = (alike, 0) if agency == AGENCY else (0, alike)
    return Outcome(len(added), len(added) - added.count(None), replaced, repeated)


def _continues_header(line: str, header: str) -> bool:
    """Check whether a type-1 line continues the header: it then repeats its time and agency."""
    return line[79] == "1" and (line[1:23], line[45:48]) == (header[1:23], header[45:48])


def _magnitude_field(new: Addition, agency: str) -> str:
    if not (letter := letter_of(new.type)):
        raise InputError(
            f'Nordic has no letter for the magnitude type "{new.type:.40}". Use one of '
            f"{', '.join(TYPES.values())}, or write a table."
        )
    if len(value := f"{new.value:z4.1f}") > 4:
        raise InputError(f"Nordic has no room for the magnitude {value}. Check the input's units.")
    return f"{value}{letter}{agency:3}"


def _insert_magnitude(lines: list[str], field: str, *, preferred: bool) -> bool:
    """Put a magnitude into one solution's header lines, adding a line if they are full.

    The first magnitude is the preferred one. Return whether the lines held another value of the
    same letter and agency.
    """
    places = [(row, first) for row in range(len(lines)) for first in nordic.SLOTS]
    before = [lines[row].ljust(80)[first : first + 8] for row, first in places]
    fields = [*before, " " * 8]
    alike = [n for n, old in enumerate(before) if old[4:] == field[4:]]
    same = next((n for n in alike if before[n] == field or field[5:] == AGENCY), None)
    lead = next((n for n, old in enumerate(before) if old.strip()), 0)
    # A free slot ahead of the first magnitude would make ours the preferred one.
    slot = same if same is not None else fields.index(" " * 8, lead)
    fields[slot] = field
    if preferred:
        fields[lead], fields[slot] = field, fields[lead]
    if fields[-1].strip():
        header = lines[0].ljust(80)
        lines.append(f"{header[:23]:45}{header[45:48]:10}{fields[-1]:24}1")
    for (row, first), old, now in zip(places, before, fields, strict=False):
        if now != old:
            lines[row] = lines[row][:first].ljust(first) + now + lines[row][first + 8 :]
    return any(before[n] != field for n in alike)
