"""A table whose rows keep their line numbers, so that an error message can name the line."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from instrument_sim.argument_checks import wrong_argument
from instrument_sim.array_types import Floats, Integers, Mask
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, Option, suggest
from stepdata.dates import AmbiguousDate, parse_times
from stepdata.input_descriptions import Facts

NO_VALUE = (
    *("", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nat", "null", "none"),
    *("-", "--", "---", "–", "—", "−"),
)
_YES = re.compile(
    r"-?1([.,]0+)?|[xytj*+✓✔☑]|true|yes|ja|oui|s[iíì]|sim|tak|да|evet|wahr|vrai|vero|verdadero"
)
_NO = re.compile(
    r"0([.,]0+)?|[nf☐]|false|no|nein|non|n[aã]o|nee|nei|nej|nie|нет|hayır|falsch|faux|falso"
)
#: The words for yes and for no that suit one column only.
_COLUMN_WORDS = {
    "clipped": (r"c|clip(ped)?|sat(urated)?|off.?scale", r"ok|(un|not )clipped|on.?scale"),
    "emulated": (r"emulated|synthetic", r"real"),
}
_FIRST_ROWS = 10_000
_MAYBE_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Labels:
    """A text column, stored as its distinct values in order of appearance and each row's index."""

    codes: Integers
    values: list[str]

    def __getitem__(self, row: int) -> str:
        return self.values[self.codes[row]]

    def map(self, function: Callable[[str], Any], dtype: Any = None) -> Any:
        """Return an array of `function` of each row's text, calling it once per distinct text."""
        mapped = np.array(list(map(function, self.values)), dtype=dtype)
        if mapped.dtype != object and len(mapped) and np.all(mapped == mapped[0]):
            return np.full(len(self.codes), mapped[0])
        return mapped.take(self.codes)

    def relabel(self, function: Callable[[str], str]) -> "Labels":
        """Return labels with `function` applied to each text, calling it once per distinct text."""
        changed = list(map(function, self.values))
        if changed == self.values:
            return self
        if len(set(changed)) == len(changed):
            return Labels(self.codes, changed)
        codes, values = pd.factorize(np.array(changed, dtype=object))
        if len(values) == 1:
            return Labels(np.broadcast_to(np.int32(0), len(self.codes)), changed[:1])
        return Labels(codes.astype(np.int32).take(self.codes), values.tolist())

    def paired(self, other: "Labels", join: Callable[[str, str], str]) -> "Labels":
        """Combine two columns row by row with `join`, calling it once per distinct pair."""
        if len(other.values) == 1:
            return self.relabel(lambda text: join(text, other.values[0]))
        if len(self.values) == 1:
            return other.relabel(lambda text: join(self.values[0], text))
        width = len(other.values)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * width + other.codes)
        texts = [join(self.values[p // width], other.values[p % width]) for p in pairs.tolist()]
        merged, values = pd.factorize(np.array(texts, dtype=object))
        return Labels(merged.astype(np.int32)[codes], values.tolist())

    def compact(self) -> "Labels":
        """Return the same labels without the values that no row has."""
        codes, used = pd.factorize(self.codes)
        return Labels(codes.astype(np.int32), [self.values[code] for code in used])

    def categorical(self) -> pd.Categorical:
        """Return the labels as a categorical column for pandas."""
        return pd.Categorical.from_codes(self.codes, self.values, validate=False)


@dataclass(frozen=True, eq=False)
class Table(Shown):
    """A pandas `frame`, indexed by line number, with the name of the `source` it was read from.

    `row_name` is what a number in the index counts. `lenient` tables flag rows that cannot be
    used instead of refusing them. `notes` are warnings from reading, and `read_as` says how the
    file was understood. `channels` are patterns for the sensors to use, the preferred first.
    `sheet` names the sheet that was read, if a workbook has several. `resembling` gives, for a
    column that the table lacks, the unused headers that may mean it.
    """

    frame: pd.DataFrame = field(repr=False)
    source: str = "table"
    row_name: str = field(default="row", kw_only=True)
    date_order: str | None = field(default=None, kw_only=True)
    decimal: Literal[".", ","] | None = field(default=None, kw_only=True)
    lenient: bool = field(default=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    read_as: Facts = field(default_factory=dict, kw_only=True, repr=False)
    channels: tuple[str, ...] = field(default=(), kw_only=True)
    sheet: str = field(default="", kw_only=True, repr=False)
    resembling: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True, repr=False)
    _labels: dict[str, Labels] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.frame, pd.DataFrame):
            raise wrong_argument(
                "frame", self.frame, "a DataFrame (read_readings takes other things)"
            )

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    @property
    def is_emulated(self) -> bool:
        """Whether any row is marked as emulated."""
        return bool(self.ticked("emulated").any())

    def ticked(self, column: str) -> Mask:
        """Return a mask of the rows in which a yes-or-no column says yes. Refuse other words."""
        if column not in self:
            return np.zeros(len(self), dtype=bool)
        labels, (yes, no) = self.labels(column), _COLUMN_WORDS.get(column, ("yes", "no"))

        def answer(text: str) -> int:
            word = text.casefold()
            if _YES.fullmatch(word) or re.fullmatch(yes, word):
                return 1
            return 0 if word in NO_VALUE or _NO.fullmatch(word) or re.fullmatch(no, word) else -1

        answers = labels.map(answer, np.int8)
        self._refuse_cells(column, answers < 0, "is neither yes nor no. Write yes or no.")
        return answers > 0

    @property
    def title(self) -> str:
        """The table's name in messages: its source, with the sheet if the workbook has several."""
        return f'{self.source}, sheet "{self.sheet}"' if self.sheet else self.source

    def place(self, row: int) -> str:
        """Return the source and line of the row at this position, for use in a message."""
        return f"{self.title}, {self.row_name} {self.frame.index[row]}"

    def hint(self, *columns: str) -> str:
        """Return "Did you mean …?" with the unused headers that resemble these columns, or ""."""
        headers = dict.fromkeys(h for column in columns for h in self.resembling.get(column, ()))
        listed = " or ".join(f'"{header}"' for header in headers)
        return f"Did you mean {listed}?" if headers else ""

    def require(
        self, *columns: str, remedy: str = "Add it.", options: Iterable[Option | str] = ()
    ) -> None:
        """Raise InputError if one of the columns is missing. The `remedy` names the `options`."""
        for column in columns:
            if column not in self:
                similar = suggest(column, map(str, self.frame.columns))
                hint = self.hint(column) or similar.replace("Choose from", "It has")
                message = f'{self.title}: column "{column}" is missing. {hint} {remedy}'
                raise InputError(message, *options)

    def refuse(self, bad: Mask, cause: Callable[[int], str], *options: Option | str) -> None:
        """Raise InputError with the `cause` of the first `bad` row, if any; list the others."""
        rows = np.flatnonzero(bad)
        if len(rows):
            raise InputError(self.describe(rows, cause), *options)

    def _refuse_cells(self, column: str, bad: Mask, cause: str) -> None:
        self.refuse(bad, lambda row: f'{column} "{self.labels(column)[row]:.40}" {cause}')

    def describe(self, rows: Integers, cause: Callable[[int], str]) -> str:
        """Return a message with the `cause` of the first of these rows and the others' lines."""
        message = f"{self.place(rows[0])}: {cause(int(rows[0]))}"
        if len(rows) > 1:
            others = ", ".join(f"{self.row_name} {self.frame.index[row]}" for row in rows[1:8])
            more = f" and {len(rows) - 8} more" if len(rows) > 8 else ""
            message += f" Likewise {others}{more}."
        return message

    def with_columns(self, columns: Mapping[str, Any]) -> "Table":
        """Return a copy of the table with these columns added or replaced."""
        table = replace(self, frame=self.frame.assign(**columns))
        table._labels.update({k: v for k, v in self._labels.items() if k not in columns})
        return table

    def select(self, rows: Mask) -> "Table":
        """Return a table of the rows where the mask is True. They keep their line numbers."""
        return replace(self, frame=self.frame[rows])

    def labels(self, column: str) -> Labels:
        """Return a column as trimmed text, or empty texts if the table lacks the column."""
        if column not in self:
            return Labels(np.broadcast_to(np.int32(0), len(self)), [""])
        if column not in self._labels:
            self._labels[column] = _labels_of(self.frame[column])
        return self._labels[column]

    def follows(self, column: str, labels: Labels) -> bool:
        """Check whether rows that share one of the `labels` also share their text in `column`."""
        if column in self and column not in self._labels and _holds_objects(self.frame[column]):
            addresses, steps = _addresses(self.frame[column]), np.diff(labels.codes)
            repeats = addresses[1:] == addresses[:-1]
            if steps.min(initial=0) >= 0 and np.all(repeats | (steps > 0)):
                return True
        codes = self.labels(column).codes
        code_by_label = np.zeros(len(labels.values), dtype=codes.dtype)
        code_by_label[labels.codes] = codes
        return np.array_equal(code_by_label[labels.codes], codes)

    def try_numbers(self, column: str) -> tuple[Floats, Mask]:
        """Return a column's numbers, NaN where there is none, and a mask of unreadable cells."""
        if column not in self:
            return np.broadcast_to(np.nan, len(self)), np.zeros(len(self), dtype=bool)
        if self.frame[column].dtype.kind in "fiub":
            values = self.frame[column].to_numpy(dtype=float)
            bad = np.isinf(values)
            return (np.where(bad, np.nan, values) if bad.any() else values), bad
        labels = self.labels(column)
        texts = pd.Series(labels.values, dtype=object).str.replace("\u2212", "-")
        texts = texts.str.replace(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}\b)", "", regex=True)
        grouped = texts.str.fullmatch(_MAYBE_THOUSANDS)
        doubtful = grouped & texts.str.contains("." if self.decimal == "," else ",", regex=False)
        cause = "may hold a decimal mark or a thousands separator."
        remedy = "Use one decimal mark throughout and no separators."
        self._refuse_cells(column, doubtful.to_numpy(dtype=bool)[labels.codes], f"{cause} {remedy}")
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
        unread = ~np.isfinite(numbers)
        bad = unread & ~texts.str.casefold().isin(NO_VALUE).to_numpy()
        return np.where(unread, np.nan, numbers)[labels.codes], bad[labels.codes]

    def numbers(self, column: str, *, complete: bool = False) -> Floats:
        """Return a column's numbers. An empty cell gives NaN, or an error with `complete`."""
        if complete:
            self.require(column)
        values, bad = self.try_numbers(column)
        bad = np.isnan(values) if complete else bad
        self._refuse_cells(column, bad, "is not a number. Correct it.")
        return values

    def times(self, column: str) -> Floats:
        """Return a column's times in seconds since 1970 (UTC), with NaN where a cell is empty."""
        labels = self.labels(column)
        try:
            times = parse_times(labels.values, self.date_order)[labels.codes]
        except AmbiguousDate as error:
            row = int(np.argmax(labels.codes == error.index))
            raise InputError(f"{self.place(row)}: {error.message}", *error.options) from None
        if np.isnan(times).any():
            filled = labels.map(lambda text: text.casefold() not in NO_VALUE, bool)
            cause = "is not a date and time. Write it as 1983-09-04T21:51:00."
            self._refuse_cells(column, np.isnan(times) & filled, cause)
        return times


def _holds_objects(column: pd.Series) -> bool:
    return column.dtype == object or getattr(column.dtype, "storage", "") == "python"


def _addresses(column: pd.Series) -> Integers:
    """Return each cell's memory address. Equal texts mostly share one, and it compares fast."""
    return np.frombuffer(np.ascontiguousarray(column.array).data.toreadonly(), dtype=np.intp)


def _factorize(cells: np.ndarray) -> tuple[Integers, np.ndarray]:
    """Do what `pd.factorize` does, but twice as fast when all the texts differ."""
    if pd.api.types.infer_dtype(cells, skipna=False) in ("string", "integer"):
        keys = cells if cells.dtype != object else np.fromiter(map(hash, cells), int, len(cells))
        keys = np.sort(keys)
        if np.all(keys[1:] != keys[:-1]):
            return np.arange(len(cells)), cells
    codes, values = pd.factorize(cells)
    return codes, values


def _labels_of(column: pd.Series) -> Labels:
    is_integer = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    if is_integer or _holds_objects(column):
        cells = np.asarray(column.array)
        keys = cells if is_integer else _addresses(column)
        starts_run = np.append(True, keys[1:] != keys[:-1])[: len(cells)]
        if 4 * np.count_nonzero(starts_run) < len(cells):  # long runs, as of events and units
            heads = np.flatnonzero(starts_run)
            codes, values = _factorize(cells[heads])
            codes = np.repeat(codes.astype(np.int32), np.diff(heads, append=len(cells)))
        else:
            shared, distinct = pd.factorize(keys, size_hint=64)
            # Codes rise in order of first appearance, so the first rows mostly show them all.
            all_seen = shared[:_FIRST_ROWS].max(initial=-1) >= len(distinct) - 1
            seen = _FIRST_ROWS if all_seen else len(cells)
            one_of_each = np.zeros(len(distinct), dtype=int)
            one_of_each[shared[:seen]] = np.arange(min(seen, len(cells)))
            codes, values = pd.factorize(cells[one_of_each])
            codes = codes.astype(np.int32).take(shared)
    else:
        codes, values = pd.factorize(column, size_hint=64)
    texts = values.tolist()
    if is_integer:
        return Labels(codes, list(map(repr, texts)))
    if set(map(type, texts)) != {str}:
        texts = list(map(str, texts))
    if codes.min(initial=0) < 0:
        if "" not in texts:
            texts.append("")
        codes[codes < 0] = texts.index("")
    labels = Labels(codes.astype(np.int32, copy=False), texts)
    letters = "".join(texts)
    if letters.split(maxsplit=1) != [letters]:
        labels = labels.relabel(str.strip)
    if not letters.isascii():  # macOS stores an accent apart from its letter
        labels = labels.relabel(lambda text: unicodedata.normalize("NFC", text))
    if "'" not in letters:
        return labels
    # Without the apostrophe that kept the text from being taken for a formula or a comment.
    return labels.relabel(lambda text: re.sub(r"^'(?=[=+\-@#%]|//)", "", text))
