"""The limits and constants of MWspec. `mwspec.toml` explains each, and says how sure it is."""

from dataclasses import dataclass
from pathlib import Path

from instrument_sim.errors import InputError, Option
from stepdata.files import PathLike
from stepdata.settingsfile import check_ranges, load_settings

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
#: Wide enough for any use, and narrow enough to catch a wrong unit.
_RANGES = {
    "max_distance_km": (0.001, 2000),
    "min_snr": (0, 1000),
    "min_decades": (0, 4),
    "reach_hz": (0, 10_000),
    "start_hz": (0.001, 10_000),
    "band_hz": (0.001, 10_000),
    "nyquist_share": (0.05, 1),
    "least_cycles": (1, 50),
    "least_response": (1e-6, 0.9),
    "vertical_factor": (0.1, 10),
    "vertical_std": (0, 1),
    "p_speed_km_s": (1, 10),
    "s_speed_km_s": (0.5, 6),
    "lead_share": (0, 1),
    "search_s": (0.01, 600),
    "search_s_per_km": (0, 1),
    "highpass_hz": (0.001, 1000),
    "energy_share": (0.3, 1),
    "shortest_window_s": (0.01, 600),
    "noise_gap_s": (0, 600),
    "radiation": (0.05, 1),
    "free_surface": (1, 4),
    "density_kg_m3": (1000, 5000),
    "shear_speed_km_s": (0.5, 6),
    "crossover_km": (1, 2000),
    "q": (10, 100_000),
    "kappa_s": (0, 0.3),
    "corners_hz": (0.001, 10_000),
    "station_scatter": (0.001, 1),
    "corner_scatter": (0, 1),
    "outlier": (0.05, 100),
    "stress_drops_mpa": (0, 1e6),
}


@dataclass(frozen=True, kw_only=True)
class SpectralSettings:
    """Each name ends in its unit, if it has one."""

    max_distance_km: float
    min_snr: float
    min_decades: float
    reach_hz: float
    start_hz: float
    band_hz: tuple[float, ...]
    nyquist_share: float
    least_cycles: float
    least_response: float
    verticals: bool
    vertical_factor: float
    vertical_std: float
    p_speed_km_s: float
    s_speed_km_s: float
    lead_share: float
    search_s: float
    search_s_per_km: float
    highpass_hz: float
    energy_share: float
    shortest_window_s: float
    noise_gap_s: float
    radiation: float
    free_surface: float
    density_kg_m3: float
    shear_speed_km_s: float
    crossover_km: float
    q: float
    kappa_s: float
    corners_hz: tuple[float, ...]
    station_scatter: float
    corner_scatter: float
    outlier: float
    stress_drops_mpa: tuple[float, ...]

    def __post_init__(self) -> None:
        pairs = ("band_hz", "corners_hz", "stress_drops_mpa")
        for name, value in vars(self).items():
            if isinstance(value, list | tuple) != (name in pairs):
                wanted = "a low and a higher value" if name in pairs else "one value"
                raise InputError(f"{name} is {value!r:.60}. Give {wanted}.")
        for name in pairs:
            object.__setattr__(self, name, tuple(getattr(self, name)))
        check_ranges(self, _RANGES)
        check_limits(self, *pairs, may_be_equal=False)
        if self.s_speed_km_s >= self.p_speed_km_s:
            raise InputError("s_speed_km_s is not below p_speed_km_s. Check both.")


def check_limits(settings: object, *names: str, may_be_equal: bool = True) -> None:
    """Each of the named fields must hold a low and a high value, in that order."""
    for name in names:
        ends = list(getattr(settings, name))
        if len(ends) != 2 or ends[0] > ends[1] or (ends[0] == ends[1] and not may_be_equal):
            raise InputError(f"{name} is {ends}. Give a low and a higher value.")


def options_in(remedies: str) -> list[Option]:
    """The options that the remedies for rejected records name, for an error that quotes them."""
    return [option for option in _OPTIONS if option.on_command_line in remedies]


def load_spectral_settings(path: PathLike | None = None) -> SpectralSettings:
    """SED's rules, with whatever the file at `path` changes."""
    return load_settings(SpectralSettings, Path(__file__).with_name("mwspec.toml"), path, VERSION)
