"""The settings for converting readings: the method, the earthquake model, and their TOML file."""

from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from instrument_sim.argument_checks import checked, checks_keywords
from instrument_sim.errors import InputError, located, suggest
from instrument_sim.model_file import check_version
from stepdata.files import PathLike, read_toml, write_text
from stepdata.settings_file import (
    build_dataclass,
    build_dataclasses,
    check_ranges,
    shipped_document,
)

VERSION = 1
_PUBLISHED = Path(__file__).with_name("conversion.toml")
METHODS = ("sine", "broadband")
#: An adjustment knows its instrument by the response at these frequencies.
SHAPE_HZ = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
#: Wide enough for any crust, and narrow enough to catch a wrong unit.
_RANGES = {
    "simulations": (400, 20_000),
    "seed": (0, 2**32),
    "stress_drop_mpa": (0.01, 200),
    "shear_speed_km_s": (1, 6),
    "density_kg_m3": (1000, 5000),
    "magnitudes": (-2, 8),
    "distances_km": (0.1, 2000),
    "duration_s_per_km": (0, 1),
    "resonance_hz": (0.05, 100),
    "resonance_gain": (1, 30),
    "q": (10, 10_000),
    "q_exponent": (0, 1.2),
    "kappa_s": (0, 0.3),
    "crossover_km": (1, 2000),
    "ringing_s": (0, 20),
    "amplification_hz": (1e-4, 1000),
    "amplification": (0.01, 100),
    "response_db": (-1000, 1000),
    "offset": (-2, 2),
    "spread": (0.01, 100),
    "traces": (0, 1e9),
} | {f"{name}_scatter": (0, 1) for name in ("stress_drop", "q", "kappa", "period", "size")}


@dataclass(frozen=True, kw_only=True)
class Region:
    """A simulated region: a path with Q(f) = `q`·f^`q_exponent`, and a site ringing `ringing_s`."""

    source: str = ""
    q: float
    q_exponent: float = 0.0
    kappa_s: float
    crossover_km: float = 100.0
    ringing_s: float = 0.0
    amplification_hz: tuple[float, ...] = (1.0,)
    amplification: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        f = self.amplification_hz
        if not f or len(f) != len(self.amplification) or list(f) != sorted(set(f)):
            raise InputError("give rising amplification_hz, and one amplification for each.")


@dataclass(frozen=True, kw_only=True)
class Earthquakes:
    """The constants of the simulated earthquakes; `conversion.toml` explains and cites each one."""

    simulations: int
    seed: int
    stress_drop_mpa: float
    stress_drop_scatter: float
    shear_speed_km_s: float
    density_kg_m3: float
    magnitudes: tuple[float, ...]
    distances_km: tuple[float, ...]
    duration_s_per_km: float
    q_scatter: float
    kappa_scatter: float
    resonance_hz: tuple[float, ...]
    resonance_gain: tuple[float, ...]
    period_scatter: float
    size_scatter: float
    region: tuple[Region, ...]

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        for name in ("magnitudes", "distances_km", "resonance_hz", "resonance_gain"):
            ends, wide = getattr(self, name), not name.startswith("resonance")
            if len(ends) != 2 or ends[0] > ends[1] or (wide and ends[0] == ends[1]):
                raise InputError(f"{name} is {list(ends)}. Give a low and a higher value.")
        if not self.region:
            raise InputError("there is no region. Give at least one [[region]].")


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """An empirical correction, from a replay, for the instrument with `response_db` at `SHAPE_HZ`.

    `offset` is added to log₁₀ of the Wood-Anderson amplitude, and `spread` multiplies its error.
    Each has two values: for readings with a period, and for those without.
    """

    model: str = ""
    traces: int = 0
    response_db: tuple[float, ...]
    offset: tuple[float, ...]
    spread: tuple[float, ...] = (1.0, 1.0)

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        if (len(self.response_db), len(self.offset), len(self.spread)) != (len(SHAPE_HZ), 2, 2):
            raise InputError(
                f"give {len(SHAPE_HZ)} values of response_db, and two each of offset and spread."
            )


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Conversion:
    """How readings are converted, "sine" or "broadband", with the model that gives the errors."""

    method: str
    earthquakes: Earthquakes
    adjustments: tuple[Adjustment, ...] = ()

    def __post_init__(self) -> None:
        if (method := self.method) not in METHODS:
            raise InputError(f'conversion "{method}" is unknown. {suggest(str(method), METHODS)}')


@checked
def load_conversion(path: PathLike | None = None, *, method: str = "broadband") -> Conversion:
    """Read the conversion settings from a file; what it leaves out keeps its published value.

    >>> load_conversion().earthquakes.stress_drop_mpa
    4.0
    """
    conversion = _published_conversion()
    if path is not None:
        document = read_toml(path)
        with located(path):
            conversion = _parse_conversion(shipped_document(_PUBLISHED) | document)
    return replace(conversion, method=method)


def as_conversion(conversion: str | Conversion, settings: PathLike | None = None) -> Conversion:
    """Return a Conversion unchanged, or build one from a method's name and a file of `settings`."""
    if not isinstance(conversion, Conversion):
        return load_conversion(settings, method=conversion)
    if settings is not None:
        message = "a Conversion has its own settings. Leave out --conversion-settings."
        raise InputError(message, "conversion_settings")
    return conversion


def write_conversion(path: PathLike, conversion: Conversion) -> None:
    """Write a conversion's constants and adjustments as a TOML file for `load_conversion`."""
    import tomli_w

    document = {"version": VERSION, **asdict(conversion.earthquakes)}
    document["adjustment"] = [asdict(entry) for entry in conversion.adjustments]
    write_text(path, tomli_w.dumps(document))


@cache
def _published_conversion() -> Conversion:
    return _parse_conversion(shipped_document(_PUBLISHED))


def _parse_conversion(document: dict[str, Any]) -> Conversion:
    check_version(document, VERSION)
    constants = {
        key: value for key, value in document.items() if key not in ("version", "adjustment")
    }
    constants["region"] = build_dataclasses(Region, document, "region")
    earthquakes = build_dataclass(Earthquakes, constants)
    adjustments = tuple(build_dataclasses(Adjustment, document, "adjustment"))
    return Conversion(method="broadband", earthquakes=earthquakes, adjustments=adjustments)
