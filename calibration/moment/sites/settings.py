"""The constants of site terms. `sites.toml` explains each."""

from dataclasses import dataclass
from pathlib import Path

from calibration.moment.mwspec.settings import check_limits, ranges_of, within
from calibration.signals.wood_anderson import wood_anderson
from stepdata.files import PathLike
from stepdata.settings_file import check_ranges, load_settings

VERSION = 1
#: A level from one known moment would have no error.
LEAST_MOMENTS = 2


@dataclass(frozen=True, kw_only=True)
class SiteSettings:
    """The constants for estimating site terms. A name ends in its unit; scatters are in log₁₀."""

    q_scatter: float = within(0, 1)
    stress_drop_mpa: float = within(0.01, 200)
    stress_drop_scatter: float = within(0, 1)
    level_scatter: float = within(0, 1)
    min_events: int = within(2, 100_000)
    corner_hz: float = within(0.05, 100)
    t_star_s: float = within(0, 0.5)
    corner_range_hz: tuple[float, ...] = within(0.05, 100)
    t_star_range_s: tuple[float, ...] = within(0, 0.5)
    wood_anderson: str
    min_covered: float = within(0, 1)
    held_scatter: float = within(0, 1)

    def __post_init__(self) -> None:
        check_ranges(self, ranges_of(self))
        check_limits(self, "corner_range_hz", "t_star_range_s")
        wood_anderson(self.wood_anderson)


def load_site_settings(path: PathLike | None = None) -> SiteSettings:
    return load_settings(SiteSettings, Path(__file__).with_name("sites.toml"), path, VERSION)
