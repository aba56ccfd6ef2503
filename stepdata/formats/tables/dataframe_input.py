"""Read a pandas DataFrame by the same rules as the CSV file that it would be saved as."""

from dataclasses import replace

import pandas as pd

from instrument_sim.argument_checks import is_a
from stepdata.files import InMemoryFile
from stepdata.formats.tables.column_matching import meaning_of
from stepdata.formats.tables.header_synonyms import DISTANCE, READINGS
from stepdata.formats.tables.reading_columns import COLUMNS, WIDE
from stepdata.formats.tables.table_files import escape_formulas
from stepdata.quantities import METRES, unit_name
from stepdata.table import Table

SOURCE = "DataFrame"
#: So many cells are inspected to learn what a column holds.
_INSPECTED_CELLS = 1000


def normalise_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn an index such as "event" into a column, and ObsPy's unhashable times into text."""
    names = [name for name in frame.index.names if name not in (None, "line", *frame.columns)]
    frame = frame.reset_index(names) if names else frame
    times = {
        name: column.map(str, na_action="ignore")
        for name, column in frame.items()
        if column.dtype == object and is_a(_first_value(column), "obspy", "UTCDateTime")
    }
    return frame.assign(**times) if times else frame


def _first_value(column: pd.Series) -> object:
    cells = column.array[:_INSPECTED_CELLS]
    return next((cell for cell in cells if pd.isna(cell) is not True), None)


def as_csv_file(frame: pd.DataFrame) -> InMemoryFile:
    text = escape_formulas(normalise_frame(frame)).to_csv(index=False, lineterminator="\n")
    return InMemoryFile.of(SOURCE, text.encode())


def restore_frame_rows(table: Table, frame: pd.DataFrame) -> Table:
    """Give a table that was read from `frame` the frame's index and its other columns back."""
    positions = table.frame.index - 2  # the header is line 1
    rows = table.frame.set_axis(frame.index[positions])
    for name in frame.columns.difference(COLUMNS, sort=False).intersection(rows.columns):
        rows[name] = frame[name].array[positions]
    return replace(table, frame=rows, row_name="row")


def needs_reading(table: Table) -> bool:
    """Check whether the readings reader would rename, convert or decide anything in a table."""
    frame = table.frame
    if "amplitude" not in frame or "date" in frame or not frame.columns.is_unique:
        return True
    synonyms = READINGS | {"distance": DISTANCE}
    for header in (str(name) for name in frame.columns if name not in COLUMNS):
        lower = header.casefold()
        meaning = lower if lower in COLUMNS else meaning_of(header, synonyms)
        if meaning and meaning not in WIDE and meaning not in frame:
            return True
    is_text = frame["amplitude"].dtype.kind not in "fiu"
    return is_text or METRES in map(unit_name, table.labels("unit").values)
