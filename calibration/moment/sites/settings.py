"""The constants of site terms. `sites.toml` explains each."""

from dataclasses import dataclass
from pathlib import Path

from calibration.moment.mwspec.settings import check_limits
from calibration.signals.wood_anderson import wood_anderson
from stepdata.files import PathLike
from stepdata.settingsfile import check_ranges, load_settings

VERSION = 1
#: Wide enough for any use, and narrow enough to catch a wrong unit.
_RANGES = {
    "stress_drop_mpa": (0.01, 200),
    "level_scatter": (0, 1),
    "min_events": (2, 100_000),
    "corner_hz": (0.05, 100),
    "corner_range_hz": (0.05, 100),
    "t_star_s": (0, 0.5),
    "t_star_range_s": (0, 0.5),
} | dict.fromkeys(("q_scatter", "stress_drop_scatter", "min_covered", "held_scatter"), (0, 1))


@dataclass(frozen=True, kw_only=True)
class SiteSettings:
    """Each name ends in its unit, if it has one; scatters are in log₁₀."""

    q_scatter: float
    stress_drop_mpa: float
    stress_drop_scatter: float
    level_scatter: float
    min_events: int
    corner_hz: float
    t_star_s: float
    corner_range_hz: tuple[float, ...]
    t_star_range_s: tuple[float, ...]
    wood_anderson: str
    min_covered: float
    held_scatter: float

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        check_limits(self, "corner_range_hz", "t_star_range_s")
        wood_anderson(self.wood_anderson)


def load_site_settings(path: PathLike | None = None) -> SiteSettings:
    return load_settings(SiteSettings, Path(__file__).with_name("sites.toml"), path, VERSION)
