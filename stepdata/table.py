"""A table whose rows remember where they came from, so that errors can name the line."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from instrument_sim.arguments import wrong
from instrument_sim.arrays import Floats, Integers, Mask
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, Option, suggest
from stepdata.dates import AmbiguousDate, parse_times
from stepdata.intake import Facts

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
_OWN_WORDS = {
    "clipped": (r"c|clip(ped)?|sat(urated)?|off.?scale", r"ok|(un|not )clipped|on.?scale"),
    "emulated": (r"emulated|synthetic", r"real"),
}
_FIRST_ROWS = 10_000
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Labels:
    """A text column as each row's index into its distinct values, in order of first appearance."""

    codes: Integers
    values: list[str]

    def __getitem__(self, row: int) -> str:
        return self.values[self.codes[row]]

    def map(self, function: Callable[[str], Any], dtype: Any = None) -> Any:
        """An array with `function` of each row's text; it is called once per distinct value."""
        mapped = np.array(list(map(function, self.values)), dtype=dtype)
        if mapped.dtype != object and len(mapped) and np.all(mapped == mapped[0]):
            return np.full(len(self.codes), mapped[0])
        return mapped.take(self.codes)

    def relabel(self, function: Callable[[str], str]) -> "Labels":
        """With `function` of each text; it is called once per distinct value."""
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
        """With `join` of each row's two texts; it is called once per distinct pair."""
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
        """Without the values that no row has."""
        codes, used = pd.factorize(self.codes)
        return Labels(codes.astype(np.int32), [self.values[code] for code in used])

    def categorical(self) -> pd.Categorical:
        """As a column for pandas."""
        return pd.Categorical.from_codes(self.codes, self.values, validate=False)


@dataclass(frozen=True, eq=False)
class Table(Shown):
    """A pandas `frame` with the name of its `source`. The index holds line numbers.

    `row_name` is what a number in the index counts. `lenient` tables flag rows that cannot be
    used instead of refusing them. `notes` are warnings from reading, and `read_as` says how the
    file was understood. `channels` are patterns for the sensors to use, the preferred first.
    `sheet` is the one read of a workbook's several. `resembling` gives, for a column that the
    table lacks, the unused headers that may mean it.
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
            raise wrong("frame", self.frame, "a DataFrame (read_readings takes other things)")

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    @property
    def is_emulated(self) -> bool:
        """Whether any row is marked as emulated."""
        return bool(self.ticked("emulated").any())

    def ticked(self, column: str) -> Mask:
        """The rows in which a yes-or-no column says yes. Other words are refused."""
        if column not in self:
            return np.zeros(len(self), dtype=bool)
        labels, (yes, no) = self.labels(column), _OWN_WORDS.get(column, ("yes", "no"))

        def answer(text: str) -> int:
            word = text.casefold()
            if _YES.fullmatch(word) or re.fullmatch(yes, word):
                return 1
            return 0 if word in NO_VALUE or _NO.fullmatch(word) or re.fullmatch(no, word) else -1

        answers = labels.map(answer, np.int8)
        self.refuse(
            answers < 0,
            lambda row: f'{column} "{labels[row]:.40}" is neither yes nor no. Write yes or no.',
        )
        return answers > 0

    @property
    def title(self) -> str:
        """The source, with the sheet if the workbook has several."""
        return f'{self.source}, sheet "{self.sheet}"' if self.sheet else self.source

    def place(self, row: int) -> str:
        """The source and line of the row at this position, for a message."""
        return f"{self.title}, {self.row_name} {self.frame.index[row]}"

    def hint(self, *columns: str) -> str:
        """For a refusal: a question about unused headers that resemble these columns, or ""."""
        headers = dict.fromkeys(h for column in columns for h in self.resembling.get(column, ()))
        listed = " or ".join(f'"{header}"' for header in headers)
        return f"Did you mean {listed}?" if headers else ""

    def require(
        self, *columns: str, remedy: str = "Add it.", options: Iterable[Option | str] = ()
    ) -> None:
        """Raise InputError if one of the columns is missing. The `remedy` names the `options`."""
        for column in columns:
            if column not in self:
                hint = self.hint(column) or suggest(column, map(str, self.frame.columns)).replace(
                    "Choose from", "It has"
                )
                raise InputError(
                    f'{self.title}: column "{column}" is missing. {hint} {remedy}', *options
                )

    def refuse(self, bad: Mask, cause: Callable[[int], str], *options: Option | str) -> None:
        """Raise for the first `bad` row, if any, and list the others. `cause` names `options`."""
        rows = np.flatnonzero(bad)
        if len(rows):
            raise InputError(self.describe(rows, cause), *options)

    def describe(self, rows: Integers, cause: Callable[[int], str]) -> str:
        """A message with the `cause` of the first of these rows, and the lines of the others."""
        message = f"{self.place(rows[0])}: {cause(int(rows[0]))}"
        if len(rows) > 1:
            others = ", ".join(f"{self.row_name} {self.frame.index[row]}" for row in rows[1:8])
            message += f" Likewise {others}" + (
                f" and {len(rows) - 8} more." if len(rows) > 8 else "."
            )
        return message

    def with_columns(self, columns: Mapping[str, Any]) -> "Table":
        """A copy with these columns added or replaced."""
        table = replace(self, frame=self.frame.assign(**columns))
        table._labels.update({k: v for k, v in self._labels.items() if k not in columns})
        return table

    def select(self, rows: Mask) -> "Table":
        """The rows where the mask is True; they keep their line numbers."""
        return replace(self, frame=self.frame[rows])

    def labels(self, column: str) -> Labels:
        """A column as trimmed text; empty if the table lacks it."""
        if column not in self:
            return Labels(np.broadcast_to(np.int32(0), len(self)), [""])
        if column not in self._labels:
            self._labels[column] = _labels_of(self.frame[column])
        return self._labels[column]

    def follows(self, column: str, labels: Labels) -> bool:
        """Whether all rows with one of the `labels` have one text in the column."""
        if column in self and column not in self._labels and _holds_objects(self.frame[column]):
            addresses, steps = _addresses(self.frame[column]), np.diff(labels.codes)
            if steps.min(initial=0) >= 0 and np.all(
                (addresses[1:] == addresses[:-1]) | (steps > 0)
            ):
                return True
        codes = self.labels(column).codes
        one = np.zeros(len(labels.values), dtype=codes.dtype)
        one[labels.codes] = codes
        return np.array_equal(one[labels.codes], codes)

    def try_numbers(self, column: str) -> tuple[Floats, Mask]:
        """A column's values (NaN where there is none), and which cells hold something else."""
        if column not in self:
            return np.broadcast_to(np.nan, len(self)), np.zeros(len(self), dtype=bool)
        if self.frame[column].dtype.kind in "fiub":
            values = self.frame[column].to_numpy(dtype=float)
            bad = np.isinf(values)
            return (np.where(bad, np.nan, values) if bad.any() else values), bad
        labels = self.labels(column)
        texts = pd.Series(labels.values, dtype=object).str.replace("\u2212", "-")
        texts = texts.str.replace(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}\b)", "", regex=True)
        grouped = texts.str.fullmatch(_GROUPED)
        doubtful = grouped & texts.str.contains("." if self.decimal == "," else ",", regex=False)
        self.refuse(
            doubtful.to_numpy(dtype=bool)[labels.codes],
            lambda row: (
                f'{column} "{labels[row]}" may hold a decimal mark or a thousands '
                "separator. Use one decimal mark throughout and no separators."
            ),
        )
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
        unread = ~np.isfinite(numbers)
        bad = unread & ~texts.str.casefold().isin(NO_VALUE).to_numpy()
        return np.where(unread, np.nan, numbers)[labels.codes], bad[labels.codes]

    def numbers(self, column: str, *, complete: bool = False) -> Floats:
        """A column's values; NaN where a cell is empty, unless it must be `complete`."""
        if complete:
            self.require(column)
        values, bad = self.try_numbers(column)
        self.refuse(
            np.isnan(values) if complete else bad,
            lambda row: f'{column} "{self.labels(column)[row]:.40}" is not a number. Mend it.',
        )
        return values

    def times(self, column: str) -> Floats:
        """A column as seconds since 1970 (UTC); NaN where a cell is empty."""
        labels = self.labels(column)
        try:
            times = parse_times(labels.values, self.date_order)[labels.codes]
        except AmbiguousDate as error:
            row = int(np.argmax(labels.codes == error.index))
            raise InputError(f"{self.place(row)}: {error.message}", *error.options) from None
        if np.isnan(times).any():
            self.refuse(
                np.isnan(times) & labels.map(lambda text: text.casefold() not in NO_VALUE, bool),
                lambda row: (
                    f'{column} "{labels[row]:.40}" is not a date and time. Write it as '
                    "1983-09-04T21:51:00."
                ),
            )
        return times


def _holds_objects(column: pd.Series) -> bool:
    return column.dtype == object or getattr(column.dtype, "storage", "") == "python"


def _addresses(column: pd.Series) -> Integers:
    """Equal cells are mostly one object. Their addresses are far quicker to group than text."""
    return np.frombuffer(np.ascontiguousarray(column.array).data.toreadonly(), dtype=np.intp)


def _numbered(cells: np.ndarray) -> tuple[Integers, np.ndarray]:
    """As `pd.factorize`, which takes twice as long to find that all texts differ."""
    if pd.api.types.infer_dtype(cells, skipna=False) in ("string", "integer"):
        keys = cells if cells.dtype != object else np.fromiter(map(hash, cells), int, len(cells))
        keys = np.sort(keys)
        if np.all(keys[1:] != keys[:-1]):
            return np.arange(len(cells)), cells
    codes, values = pd.factorize(cells)
    return codes, values


def _labels_of(column: pd.Series) -> Labels:
    whole = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    if whole or _holds_objects(column):
        cells = np.asarray(column.array)
        keys = cells if whole else _addresses(column)
        fresh = np.append(True, keys[1:] != keys[:-1])[: len(cells)]
        if 4 * np.count_nonzero(fresh) < len(cells):  # long runs, as of events and units
            heads = np.flatnonzero(fresh)
            codes, values = _numbered(cells[heads])
            codes = np.repeat(codes.astype(np.int32), np.diff(heads, append=len(cells)))
        else:
            shared, distinct = pd.factorize(keys, size_hint=64)
            # Codes rise in order of first appearance, so the first rows mostly show them all.
            seen = (
                len(cells)
                if shared[:_FIRST_ROWS].max(initial=-1) < len(distinct) - 1
                else _FIRST_ROWS
            )
            one_of_each = np.zeros(len(distinct), dtype=int)
            one_of_each[shared[:seen]] = np.arange(min(seen, len(cells)))
            codes, values = pd.factorize(cells[one_of_each])
            codes = codes.astype(np.int32).take(shared)
    else:
        codes, values = pd.factorize(column, size_hint=64)
    texts = values.tolist()
    if whole:
        return Labels(codes, list(map(repr, texts)))
    if set(map(type, texts)) != {str}:
        texts = list(map(str, texts))
    if codes.min(initial=0) < 0:
        texts += [""] * ("" not in texts)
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
