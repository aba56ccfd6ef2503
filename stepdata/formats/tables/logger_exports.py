"""Find the samples, rate and unit in a text file exported by a data logger or oscilloscope."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from stepdata.formats.tables.column_headers import SECONDS, unit_of
from stepdata.formats.tables.layout_detection import (
    NUMBER,
    Layout,
    Recogniser,
    first_row_layout,
    header_cells,
    is_blank,
    is_comment,
    is_missing,
    is_value,
    split_line,
    units_in,
    with_units,
)

_MAKERS = (
    (r"LabVIEW Measurement", "a LabVIEW measurement file"),
    (r"(?s)(.*\n)?Record Length,.*\nSample Interval,", "a Tektronix export"),
)
_SAMPLE = r"(?:sampl(?:e|ing)|scan|data|acquisition)[ _-]*"
_STATED = (
    r"(?![a-z])[ \"]*(?:[(\[](?P<before>[^)\]]{1,12})[)\]])?[\s\",;:=|]*"
    r"(?P<number>\d*[.,]?\d+(?:e[-+]?\d+)?) *(?P<after>[^\s,;\"|)]*)"
)
_KEY = r"(?:^|[#%,;(|\t\"]|  )\s*"
_RATE = re.compile(
    rf"(?i)(?:{_SAMPLE}(?:rate|freq(?:uency)?)|abtastrate|samples per second|"
    rf"{_KEY}(?:rate|fs|sps))(?:_hz)?{_STATED}"
)
_INTERVAL = re.compile(
    rf"(?i)(?:{_SAMPLE}(?:interval|period)|"
    rf"{_KEY}(?:delta[ _]?[xt]|dt|x?increment|tinc|time[ _]?step)){_STATED}"
)
_PER_SECOND = re.compile(r"(?i)([kM]?)(hz|sps|sa?/s|samples?(/s(ec)?)?)?\.?")
_VERTICAL = re.compile(r"(?im)^(?:vertical units?|y_unit_label)[\t,;: ]+(\w+)")


def record_layout(lines: list[str], recognise: Recogniser) -> Layout:
    """Find the data as the run of lines that look alike, and seek their header above them."""
    if lines[0].lstrip('"').startswith("TOA5") and len(lines) > 3:
        units = tuple(split_line(lines[2], ","))
        return Layout(",", split_line(lines[1], ","), 4, units, (2, 3), form="a Campbell TOA5 file")
    if (run := _find_data(lines, recognise)) is None:
        return first_row_layout(lines)
    separator, first, anchor = run
    layout = _find_header(lines, separator, first, recognise)
    preamble = lines[: layout.first_line]
    if anchor > 1 and not any(layout.names):  # the settings stand beside the first samples
        preamble += [",".join(split_line(line, separator)[:anchor]) for line in lines[first:][:30]]
    text = "\n".join(preamble)
    form = next((name for mark, name in _MAKERS if re.match(mark, text)), layout.form)
    return replace(layout, preamble=(*preamble, *layout.preamble), form=form)


def _line_shape(line: str) -> tuple[str, tuple[int, ...]] | None:
    """Return the separator that splits a line mostly into values, and the columns of these."""
    best, most = None, 0.49
    for separator in (";", "\t", "|", ",", " "):
        cells = split_line(line, separator)
        places = tuple(n for n, cell in enumerate(cells) if is_value(cell))
        if places:
            share = len(places) / sum(not is_missing(cell) for cell in cells)
            if (share := share if len(cells) > 1 else 0.495) > most:
                best, most = (separator, places), share
    return best


def _find_data(lines: list[str], recognise: Recogniser) -> tuple[str, int, int] | None:
    """Return the separator, the first line of data, and the first column that holds values."""
    rows = [n for n, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    shapes = {n: _line_shape(lines[n]) for n in rows}
    counts = Counter(shape for shape in shapes.values() if shape)
    if not counts:
        return _find_data_among_text(lines, rows)
    usual = max(counts, key=lambda shape: counts[shape] * len(shape[1]))
    separator, anchor = usual[0], usual[1][0]
    cells = [split_line(lines[n], separator) for n in rows]
    alike = [index for index, n in enumerate(rows) if shapes[n] == usual]
    index = _first_data_row(cells, alike, anchor, recognise)
    body = [lines[n].strip() for n in rows[index:]]
    if separator == "," and _has_decimal_commas(body, lines[rows[index - 1]] if index else ""):
        separator = ";"
    return separator, rows[index], anchor


def _first_data_row(
    cells: list[list[str]], alike: list[int], anchor: int, recognise: Recogniser
) -> int:
    """Find where the data begin. The rows `alike` have their usual shape, from column `anchor`."""
    valued = [len(row) > anchor and is_value(row[anchor]) for row in cells]
    index = next((index for index in alike if all(valued[index : index + 3])), alike[0])
    # Rows like these that text cuts off from the run are data too, unless that text is a header.
    for before in range(index - 1, -1, -1):
        if not valued[before] and any(map(recognise, cells[before])):
            break
        if before in alike and [*map(bool, cells[before])] == [*map(bool, cells[index])]:
            index = before
    width = len(cells[index])
    while index and valued[index - 1] and len(cells[index - 1]) >= width:
        index -= 1
    return index


def _find_data_among_text(lines: list[str], rows: list[int]) -> tuple[str, int, int] | None:
    for separator in (";", "\t", "|", ",", " "):
        for n in rows:
            places = [k for k, cell in enumerate(split_line(lines[n], separator)) if is_value(cell)]
            if len(places) > 1:
                return separator, n, places[0]
    return None


def _has_decimal_commas(body: list[str], above: str) -> bool:
    """Check whether lines such as -0,012 hold one number each, not two."""
    numbers = "," not in above and all(map(NUMBER.fullmatch, body[:-1]))
    return numbers and any(re.match(r"-0,|[-+]?\d+,0\d", line) for line in body)


def _find_header(lines: list[str], separator: str, first: int, recognise: Recogniser) -> Layout:
    cells = split_line(lines[first], separator)
    above = [n for n in range(first - 1, -1, -1) if not is_blank(lines[n])][:8]
    headers = {n: header_cells(lines[n].lstrip("#% "), separator) for n in above}
    if len(above) > 1 and (rigol := _rigol_layout(headers[above[1]], lines, above[0], separator)):
        return rigol
    adjacent: list[int] = []
    with_unit_row = bool(above and units_in(lines[above[0]], separator))
    named, connected = [], True
    for n, names in headers.items():
        if not _fits_row(names, cells, recognise):
            # Only comments, or rows that will be refused, can stand between a header and its data.
            connected = connected and is_comment(lines[n])
            continue
        if n in above[: 2 if with_unit_row else 1]:
            adjacent.insert(0, n)
        if connected and any(map(recognise, names)) and not any(map(is_value, names)):
            named.append(n)
    if len(adjacent) > 1 and adjacent[0] in named:
        named = adjacent
    for n in named or adjacent:
        return with_units(Layout(separator, headers[n], n + 1), lines)
    return Layout(separator, [""] * len(cells), first)


def _fits_row(names: list[str], cells: list[str], recognise: Recogniser) -> bool:
    filled = max(n for n, cell in enumerate(cells, 1) if cell)
    longer = len(names) > filled > 1 and bool(recognise(names[0]))
    return longer or filled <= len(names) <= len(cells) + 1


def _rigol_layout(names: list[str], lines: list[str], line: int, separator: str) -> Layout | None:
    """Recognise a Rigol export, which counts samples and gives their interval below the header."""
    if [name.casefold() for name in names if name][-2:] != ["start", "increment"]:
        return None
    at, below = (
        [name.casefold() for name in names].index("start"),
        split_line(lines[line], separator),
    )
    stated = tuple(f"{n},{cell}" for n, cell in zip(names[at:], below[at:], strict=False))
    names = ["Sequence", *names[1:at]]
    return Layout(separator, names, line + 1, ("", *below[1:at]), (line,), stated, "a Rigol export")


def stated_rate(preamble: Sequence[str]) -> float | None:
    """Return the sampling rate (Hz) that the text above the data states, if it states just one.

    >>> stated_rate(["Sample rate: 2 kHz"]), stated_rate(["Sample Interval (ms),10"])
    (2000.0, 100.0)
    """
    rates = []
    for line in preamble:
        for pattern in (_RATE, _INTERVAL):
            match = pattern.search(line[:300])
            if not match or re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["number"]):
                continue
            value = float(match["number"].replace(",", "."))
            unit = match["before"] or match["after"]
            if pattern is _RATE and (per := _PER_SECOND.fullmatch(unit)):
                rates.append(value * {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}.get(per[1], 1))
            elif (size := SECONDS.get(unit_of(unit or "s") or "")) and value > 1e-12:
                rates.append(1 / (value * size))
    rates = [rate for rate in rates if 1e-9 < rate < 1e9]
    return float(f"{rates[0]:.12g}") if rates and max(rates) < 1.001 * min(rates) else None


def stated_unit(preamble: Sequence[str]) -> str:
    """Return the unit that the text above the data states for all channels, or else ""."""
    text = "\n".join(preamble)
    if not (match := _VERTICAL.search(text)):
        return ""
    units = {unit_of(word) for word in re.findall(r"\w+", text[match.start(1) :].split("\n")[0])}
    return (units.pop() or "") if len(units) == 1 else ""
