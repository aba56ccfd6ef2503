"""The settings for measuring Mw from spectra. `mwspec.toml` explains each and its source."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from instrument_sim.errors import InputError, Option
from stepdata.files import PathLike
from stepdata.settings_file import check_ranges, load_settings

VERSION = 1
#: The settings that have a flag of their own.
FLAGS = {
    "max_distance_km": "--max-distance",
    "min_snr": "--min-snr",
    "min_decades": "--min-decades",
    "reach_hz": "--reach",
    "start_hz": "--start",
    "band_hz": "--band",
}
_OPTIONS = (
    *(Option(keyword, flag=flag) for keyword, flag in FLAGS.items()),
    Option("network", flag="--inventory"),
    Option("channels"),
    Option("settings"),
)


def within(low: float, high: float) -> Any:
    """Declare a setting's range: wide enough for any use, narrow enough to catch a wrong unit."""
    return field(metadata={"range": (low, high)})


def ranges_of(settings: Any) -> dict[str, tuple[float, float]]:
    return {key.name: key.metadata["range"] for key in fields(settings) if key.metadata}


@dataclass(frozen=True, kw_only=True)
class SpectralSettings:
    """The limits and constants for measuring Mw from spectra. A name ends in its unit, if any."""

    max_distance_km: float = within(0.001, 2000)
    min_snr: float = within(0, 1000)
    min_decades: float = within(0, 4)
    reach_hz: float = within(0, 10_000)
    start_hz: float = within(0.001, 10_000)
    band_hz: tuple[float, ...] = within(0.001, 10_000)
    nyquist_share: float = within(0.05, 1)
    least_cycles: float = within(1, 50)
    least_response: float = within(1e-6, 0.9)
    verticals: bool
    vertical_factor: float = within(0.1, 10)
    vertical_std: float = within(0, 1)
    p_speed_km_s: float = within(1, 10)
    s_speed_km_s: float = within(0.5, 6)
    lead_share: float = within(0, 1)
    search_s: float = within(0.01, 600)
    search_s_per_km: float = within(0, 1)
    highpass_hz: float = within(0.001, 1000)
    energy_share: float = within(0.3, 1)
    shortest_window_s: float = within(0.01, 600)
    noise_gap_s: float = within(0, 600)
    radiation: float = within(0.05, 1)
    free_surface: float = within(1, 4)
    density_kg_m3: float = within(1000, 5000)
    shear_speed_km_s: float = within(0.5, 6)
    crossover_km: float = within(1, 2000)
    q: float = within(10, 100_000)
    kappa_s: float = within(0, 0.3)
    corners_hz: tuple[float, ...] = within(0.001, 10_000)
    station_scatter: float = within(0.001, 1)
    corner_scatter: float = within(0, 1)
    outlier: float = within(0.05, 100)
    stress_drops_mpa: tuple[float, ...] = within(0, 1e6)

    def __post_init__(self) -> None:
        pairs = ("band_hz", "corners_hz", "stress_drops_mpa")
        for name, value in vars(self).items():
            if isinstance(value, list | tuple) != (name in pairs):
                wanted = "a low and a higher value" if name in pairs else "one value"
                raise InputError(f"{name} is {value!r:.60}. Give {wanted}.")
        for name in pairs:
            object.__setattr__(self, name, tuple(getattr(self, name)))
        check_ranges(self, ranges_of(self))
        check_limits(self, *pairs, may_be_equal=False)
        if self.s_speed_km_s >= self.p_speed_km_s:
            raise InputError("s_speed_km_s is not below p_speed_km_s. Check both.")


def check_limits(settings: object, *names: str, may_be_equal: bool = True) -> None:
    """Refuse any of the named settings that is not a low and a high value, in that order."""
    for name in names:
        ends = list(getattr(settings, name))
        if len(ends) != 2 or ends[0] > ends[1] or (ends[0] == ends[1] and not may_be_equal):
            raise InputError(f"{name} is {ends}. Give a low and a higher value.")


def options_in(remedies: str) -> list[Option]:
    """Return the options whose flags occur in a text, for an error that quotes that text."""
    return [option for option in _OPTIONS if option.on_command_line in remedies]


def load_spectral_settings(path: PathLike | None = None) -> SpectralSettings:
    """Return SED's default settings, overridden by the TOML file at `path` if one is given."""
    return load_settings(SpectralSettings, Path(__file__).with_name("mwspec.toml"), path, VERSION)
