"""Read a station book as a network, and check each row's constants against its printed peak."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from instrument_sim import limits, model_file, nominal_setting
from instrument_sim.array_types import Mask
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.magnification import Peak, curve_peak, magnification_at
from instrument_sim.network import Epoch, Network, component_of
from instrument_sim.presets import PRESETS
from stepdata.files import PathLike, read_toml
from stepdata.formats.tables.column_headers import words_of
from stepdata.formats.tables.column_matching import (
    Column,
    meaning_of,
    read_known_sheets,
    with_standard_names,
)
from stepdata.formats.tables.header_synonyms import STATIONS
from stepdata.formats.tables.row_parser import Sheet, with_facts
from stepdata.formats.tables.station_table import coordinates_of, epoch_limits
from stepdata.formats.tables.table_files import join_sheets
from stepdata.input_descriptions import record_read_as
from stepdata.seismograph_checks import doubts_of
from stepdata.table import NO_VALUE, Table

_SECONDS = {"s": 1.0, "ms": 1e-3}
# Russian books: the Cyrillic letter that looks like T, and the one for seconds.
_T, _IN_S = "[t\u0442]", "(\u0441|\u0441ек)?"
_SENSOR, _GALVANOMETER = "(seismometer|seismo|seis|sensor|pendulum)", "(galvanometer|galvo|galv)"
_MAGNIFICATION = "(magnification|magnif|увеличение)"


def _period_column(names: str, hints: str = "") -> Column:
    return Column(f"({names}){_IN_S}", "s", _SECONDS, hints=hints)


#: The constants of a stage, under the names of its keys.
_CONSTANTS = {
    "period": _period_column(f"{_T}[s01o]|{_SENSOR}?(free|natural)?period", "period"),
    "damping": Column(f"[dh][s01]|h|{_SENSOR}?damping", hints="damping"),
    "damping_ratio": Column("ε1?|eps|epsilon|dampingratio"),
    "galvanometer_period": _period_column(f"{_T}[g2]|{_GALVANOMETER}period", _GALVANOMETER),
    "galvanometer_damping": Column(f"[dh][g2]|{_GALVANOMETER}damping", hints=_GALVANOMETER),
    "coupling": Column(
        "(\u03c3|sigma|sig)(2|sq|squared)|coupling(factor|coefficient)?", hints="\u03c3|sigma"
    ),
}
_MAGNIFICATIONS = {
    "magnification": Column(
        f"v[0o]?|(normal|static|nominal)?{_MAGNIFICATION}(v0?)?", hints="gain|mag|magnification"
    ),
    "peak_magnification": Column(f"vm|vmax|(peak|max|maximum){_MAGNIFICATION}(vm)?"),
}
_COLUMNS = {
    **{name: STATIONS[name] for name in ("start", "end", "latitude", "longitude")},
    "station": replace(STATIONS["station"], names=f"{STATIONS['station'].names}|станция"),
    "instrument": Column("(instrument|seismograph)(type|name)?|instr?|recorder|type|прибор"),
    "model": Column("model|preset"),
    "component": Column(
        "comp|cmp|components?|komp(onente)?|cha|chan|channel|компонента|составляющая"
    ),
    "date": Column("(calibration|cal)?date|calibrated|datum|дата", units={"utc": 1.0}),
    **_CONSTANTS,
    **_MAGNIFICATIONS,
    "band": _period_column(f"{_T}m|{_T}max|band|passband"),
    "band_from": _period_column(f"({_T}m|band)(from|min|low|1)"),
    "band_to": _period_column(f"({_T}m|band)(to|max|high|2)"),
}
_DITTO = re.compile(r"""(?i)[-–— ]*(["″〃»„“”]|''|,,|//|ditto|do\.)[-–— ]*""")
_BAND = re.compile(r"([\d.,]+) *(?:[-–—−÷…]|\.\.\.?|to) *([\d.,]+)")
#: Books give Vm to three or four digits, from constants of two or three.
PEAK_TOLERANCE = 0.01
#: The ends of Tm were read off a drawn curve, to this part of their size or to `_BAND_STEP` s.
_BAND_TOLERANCE, _BAND_STEP = 0.15, 0.05
_NUMBERS = (*_CONSTANTS, *_MAGNIFICATIONS, "band_from", "band_to", "peak_period")
_NEEDED = {
    "period": "Ts",
    "damping": "Ds",
    "galvanometer_period": "Tg",
    "galvanometer_damping": "Dg",
    "coupling": "sigma2 (0 only if the book says so)",
}
_ELECTROMAGNETIC = re.compile(
    r"(?i)\b(ww[ns]*n|kirnos|gal+it?zin|golitsyn|benioff|vegik|sprengnether|press|willmore|grenet"
    r"|s[gv]?k[dm]?(?![a-z])|sm-?3|кирнос|голицын|вэгик|с[вг]?к[дм]?\b)"
)
#: The WWSSN quoted a magnification at the nearest of these to the seismometer's period (s).
_WWSSN_PERIODS = (1.0, 15.0, 30.0)
#: A horizontal's azimuth in degrees: that of the direction named first, as in N-S or NW-SE.
_AZIMUTHS = {
    "NE(SW)?": 45.0,
    "SE(NW)?": 135.0,
    "SW(NE)?": 225.0,
    "NW(SE)?": 315.0,
    "([A-Z]{2})?NS?": 0.0,
    "([A-Z]{2})?EW?": 90.0,
    "[HRT]|([A-Z]{1,2})?[12]": math.nan,
}


@dataclass(frozen=True)
class BookRow:
    """One channel and epoch of a station book. Calling it builds the instrument's chain.

    The chain follows the constants and V0, whatever Vm and Tm the row prints beside them.
    """

    name: str
    place: str
    model: str
    values: Mapping[str, float]
    notes: tuple[str, ...]

    def __call__(self) -> Chain:
        notes = [f"{self.place}: {flag}" for flag in self.flags]
        return replace(self._chain, name=self.name, notes=(*self.notes, *self._chain.notes, *notes))

    @cached_property
    def peak(self) -> Peak:
        return curve_peak(self._chain)

    @property
    def peak_ratio(self) -> float:
        """The printed peak magnification Vm over the computed one; NaN without both Vm and V0."""
        if "magnification" not in self.values and ":" not in self.model:
            return math.nan
        return self.values.get("peak_magnification", math.nan) / self.peak.magnification

    @property
    def peak_flag(self) -> str:
        if not abs(self.peak_ratio - 1) > PEAK_TOLERANCE:
            return ""
        return (
            f"the printed Vm of {self.values['peak_magnification']:.6g} is {self.peak_ratio:.3f} "
            f"times the {self.peak.magnification:.0f} that the constants give. They are used; if "
            f"Vm is right, add {-math.log10(self.peak_ratio):+.2f} to its magnitudes. "
            "Check the row, or empty its V0 to go by Vm."
        )

    @property
    def band_flag(self) -> str:
        _, _, shortest, longest = self.peak
        ends = {"band_from": shortest, "band_to": longest}
        finite = {name: end for name, end in ends.items() if 0 < end < math.inf}
        pairs = [(self.values[name], end) for name, end in finite.items() if name in self.values]
        # One printed period need only lie in the band, for the top of the curve is flat.
        if single := self.values.get("peak_period"):
            pairs.append((single, min(max(single, shortest), longest)))
        if all(abs(tm - end) <= max(_BAND_TOLERANCE * end, _BAND_STEP) for tm, end in pairs):
            return ""
        return (
            f"the printed Tm of {self.printed_band} s is not the {shortest:.2f}-{longest:.2f} s "
            "that the constants give. They are used. Check the row."
        )

    @property
    def printed_band(self) -> str:
        names = ("band_from", "peak_period", "band_to")
        return "-".join(f"{self.values[name]:g}" for name in names if name in self.values)

    @cached_property
    def flags(self) -> list[str]:
        return [*filter(None, (self.peak_flag, self.band_flag)), *doubts_of(self._chain)]

    @cached_property
    def _chain(self) -> Chain:
        with located(self.place):
            constants = {name: self.values[name] for name in _CONSTANTS if name in self.values}
            if constants and ":" in self.model:
                raise InputError("the row has both a preset and constants. Give one of them.")
            return self._from_constants(constants) if constants else self._from_preset()

    def _from_constants(self, constants: dict[str, float]) -> Chain:
        coupled = any(name.startswith(("galvanometer", "coupling")) for name in constants)
        given = set(constants)
        if "damping_ratio" in constants and not coupled:
            given.add("damping")
        needed = _NEEDED if coupled else {"period": "T0", "damping": "h or epsilon"}
        if lacking := [word for name, word in needed.items() if name not in given]:
            raise InputError(f"the row lacks {', '.join(lacking)}. Fill it in.")
        # Without its galvanometer's columns, such a row would pass for a mechanical one.
        if not coupled and _ELECTROMAGNETIC.search(self.model):
            cause = "has a galvanometer, but the row lacks Tg, Dg and sigma2. Fill them in."
            raise InputError(f"{self.model} {cause}")
        stage = {"type": "electromagnetic" if coupled else "mechanical", **constants}
        stage["magnification"] = self.values.get("magnification", 1.0)
        chain = Chain(model_file.stages_from([stage]))
        if "magnification" not in self.values:
            chain = self._at_printed_peak(chain)
        return self._as_the_wwssn_quoted(chain) if "wwssn" in self.model.casefold() else chain

    def _as_the_wwssn_quoted(self, chain: Chain) -> Chain:
        """Take the magnification as the WWSSN quoted it, at one period, unless Vm shows it is V0.

        A WWSSN magnification of 1500 at 15 s, for example, is a V0 of 9470.
        """
        size, printed = self.values.get("magnification"), self.values.get("peak_magnification", 0)
        if size is None or abs(printed / curve_peak(chain).magnification - 1) <= PEAK_TOLERANCE:
            return chain
        period = min(_WWSSN_PERIODS, key=lambda each: abs(math.log(each / self.values["period"])))
        scale = size * size / float(magnification_at(chain, period))
        note = (
            f"{self.place}: {size:g} is taken as the magnification at {period:g} s, as the WWSSN "
            "quoted it. If it is the normal magnification V0, give Vm too."
        )
        return replace(chain.with_parameters({"sensor.magnification": scale}), notes=(note,))

    def _from_preset(self) -> Chain:
        name, colon, setting = self.model.partition(":")
        preset = PRESETS.get(re.sub(r"[\s_]+", "-", name.strip().casefold()))
        document = read_toml(preset) if preset else {}
        if "stage" not in document:
            hint = suggest(name, [key for key in PRESETS if "nominal" in read_toml(PRESETS[key])])
            cause = f'the row has no constants, and "{name:.40}" is no preset of an instrument.'
            raise InputError(f"{cause} {hint}")
        chain, size = model_file.chain_from(document, name), self.values.get("magnification")
        table = document.get("nominal", {})
        if colon and size is not None:
            cause = "and the magnification both set the gain. Give one."
            raise InputError(f'"{self.model:.40}" {cause}')
        if size is not None and "attenuator" in table:
            raise InputError(f"{name} takes an attenuation, not a magnification. Write {name}:12.")
        if not table:
            if colon or chain.output_unit != "mm":
                raise InputError(f'"{self.model:.40}" is no seismograph. Check the name.')
            return chain if size is None else chain.with_parameters({"sensor.magnification": size})
        if colon or size is not None or "attenuator" in table:
            return nominal_setting.at_setting(
                chain, table, setting if size is None else f"{size:.12g}"
            )[0]
        if "coupling" in table and "peak_magnification" in self.values:
            chain = nominal_setting.at_setting(
                chain, table, f"{self.values['peak_magnification']:.12g}"
            )[0]
        return self._at_printed_peak(chain)

    def _at_printed_peak(self, chain: Chain) -> Chain:
        if "peak_magnification" not in self.values:
            raise InputError("the row has no magnification. Give V0 or Vm.")
        scale = f"sensor.{chain.stages[0].SCALE}"
        factor = self.values["peak_magnification"] / curve_peak(chain).magnification
        return chain.with_parameters({scale: chain.parameters[scale] * factor})


def read_book(path: PathLike, date_order: str | None = None) -> Network | None:
    """Read a station book, or return None for another table. A faulty row is refused on use."""
    if (table := _read_book_table(path, date_order)) is None:
        return None
    if not len(table):
        raise InputError(f"{path}: lists no channel. Add a row for each.")
    limits.enforce(len(table), limits.BOOK_ROWS, f"rows in {path}")
    values = {name: table.numbers(name) for name in _NUMBERS if name in table}
    message = "a magnification is not above 0. Correct it, or leave it empty."
    for name in {"peak_magnification", "magnification"} & set(values):
        table.refuse(values[name] <= 0, lambda row: message)
    latitudes, longitudes = coordinates_of(table)
    channels = [_channel(table, row) for row in range(len(table))]
    starts, ends = _spans(table, channels)
    epochs = []
    for row, (station, recorder) in enumerate(channels):
        filled = {n: float(cells[row]) for n, cells in values.items() if not math.isnan(cells[row])}
        model = table.labels("model")[row] or table.labels("instrument")[row]
        place = f"{table.place(row)} ({f'{station} {recorder}'.strip()})"
        dip, azimuth = _direction(component_of(table.labels("component")[row]))
        epoch = Epoch(
            station=station,
            recorder=recorder,
            build=BookRow(f"{path}:{station}:{recorder}", place, model, filled, table.notes),
            start=starts[row],
            end=ends[row],
            latitude=float(latitudes[row]),
            longitude=float(longitudes[row]),
            dip=dip,
            azimuth=azimuth,
        )
        epochs.append(epoch)
    by_date = "date" in table and "start" not in table
    dated = "each from its date until the channel's next" if by_date else ""
    record_read_as(path, format="a station book", rows=len(table), epochs=dated, **table.read_as)
    return Network(str(path), tuple(epochs))


def _direction(component: str) -> tuple[float, float]:
    """Return a component's dip and azimuth in degrees, or NaN where its code does not tell."""
    code = component.rpartition(".")[2]
    for form, azimuth in _AZIMUTHS.items():
        if re.fullmatch(form, code):
            return 0.0, azimuth
    return (-90.0, 0.0) if code.endswith("Z") else (math.nan, math.nan)


def _channel(table: Table, row: int) -> tuple[str, str]:
    """Return a row's station and "INSTRUMENT.COMPONENT". A SEED code needs no instrument name."""
    component = component_of(table.labels("component")[row])
    instrument = table.labels("instrument")[row].partition(":")[0].rstrip(".")
    # A preset's name may change between a channel's epochs, so it only tells channels apart.
    if not instrument and len(component) < 3:
        instrument = re.sub(r"(?i)(?<=-[ls]p)-.*", "", table.labels("model")[row].partition(":")[0])
    return table.labels("station")[row].upper(), ".".join(filter(None, (instrument, component)))


def _spans(table: Table, channels: list[tuple[str, str]]) -> tuple[list[float], list[float]]:
    """Return each row's start and end. A row without an end lasts until its channel's next row."""
    starts, ends = epoch_limits(table, "start" if "start" in table else "date")
    following: dict[tuple[str, str], float] = {}
    twice = np.zeros(len(table), dtype=bool)
    for row in np.argsort(-starts, kind="stable"):
        channel = channels[row][0], channels[row][1].casefold()
        twice[row] = following.get(channel) == starts[row]
        if math.isinf(ends[row]):
            ends[row] = following.get(channel, math.inf)
        following[channel] = starts[row]
    cause = "from the same date. Tell them apart by instrument, component or start."
    table.refuse(twice, lambda n: f"an earlier row is also for {' '.join(channels[n])}, {cause}")
    return starts.tolist(), ends.tolist()


def book_rows(network: Network) -> list[tuple[Epoch, BookRow]]:
    """Return those epochs of a network that come from a station book, each with its row."""
    return [(epoch, epoch.build) for epoch in network.epochs if isinstance(epoch.build, BookRow)]


def _read_book_table(path: PathLike, date_order: str | None) -> Table | None:
    """Read a station book's table. Return None if it has no magnification and no model."""
    sheets = read_known_sheets(path, _COLUMNS, date_order)
    headers = [str(header) for sheet in sheets for header in sheet.table.frame.columns]
    meanings = {h if h in _COLUMNS else meaning_of(h, _COLUMNS) for h in headers}
    placed = {"latitude", "longitude"} <= meanings
    described = meanings & {*_MAGNIFICATIONS, "galvanometer_period"}
    if not described and (placed or not meanings & {*_CONSTANTS, "model", "instrument"}):
        table = sheets[0].table
        cells = [text for h in headers if h in table for text in table.labels(h).values]
        if not any(re.fullmatch(r"[a-z][\w-]+:\d\S*", text) for text in cells):
            return None
    return join_sheets([_clean_book(sheet) for sheet in sheets])


def _clean_book(sheet: Sheet) -> Table:
    table, free = with_standard_names(sheet, _COLUMNS)
    table.require("station", remedy="Add it; the first row must name the columns.")
    for header in free:
        if "coupling" not in table and words_of(header) in (["\u03c3"], ["sigma"]):
            raise InputError(
                f'{table.title}: column "{header}" may be the coupling or its root. Give the '
                "square, under the header sigma2."
            )
    for name in _COLUMNS:
        dittoed = table.labels(name).map(lambda text: bool(_DITTO.fullmatch(text)), bool)
        table = _fill_from_row_above(table, [name], dittoed)
    table = _fill_merged_cells(table)
    if "damping_ratio" in table:  # written as 5:1
        ratios = table.labels("damping_ratio").map(partial(re.sub, r" *: *1$", ""), object)
        table = table.with_columns({"damping_ratio": ratios})
    if "band" in table:
        table = _split_band(table)
    return with_facts(table, unused_columns=", ".join(free)[:200])


def _fill_merged_cells(table: Table) -> Table:
    """Fill empty cells from above: books name a station, instrument or date once for many rows."""

    def empty(name: str) -> Mask:
        return table.labels(name).map(lambda text: not text, bool)

    continued = empty("station")
    same = continued & empty("instrument") & empty("model")
    undated = same & empty("date") & empty("start") & empty("end")
    table = _fill_from_row_above(table, ["station"], continued)
    table = _fill_from_row_above(table, ["instrument", "model"], same)
    return _fill_from_row_above(table, ["date", "start", "end"], undated)


def _fill_from_row_above(table: Table, columns: list[str], rows: Mask) -> Table:
    above = np.maximum.accumulate(np.where(rows, -1, np.arange(len(table))))
    for name in columns:
        if name in table and rows.any():
            table.refuse(above < 0, lambda row: f"the {name} is missing. Write it out.")  # noqa: B023
            table = table.with_columns({name: table.labels(name).map(str, object)[above]})
            table = with_facts(table, **{name: f"taken from the row above in {rows.sum()} rows"})
    return table


def _split_band(table: Table) -> Table:
    """Split a pass band Tm such as "0.2-1.2" into two columns. One number is the peak's period."""
    labels = table.labels("band")
    bands = labels.map(_BAND.fullmatch, object)
    single = labels.map(lambda t: t.casefold() in NO_VALUE or bool(re.fullmatch(r"[\d.,]+", t)))
    cause = "is no band of periods. Write it as text: 0.2-1.2."
    bad = ~bands.astype(bool) & ~single.astype(bool)
    table.refuse(bad, lambda row: f'Tm "{labels[row]:.40}" {cause}')
    ends = {
        name: np.array([match[group] if match else "" for match in bands], dtype=object)
        for group, name in enumerate(("band_from", "band_to"), 1)
        if name not in table
    }
    peak = np.where(bands.astype(bool), "", labels.map(str, object))
    return table.with_columns(ends | {"peak_period": peak})
