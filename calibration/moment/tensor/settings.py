"""The constants of the moment tensor inversion (see `tensor.toml`), and the user's options."""

import bisect
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from calibration.moment.mwspec.settings import check_limits, ranges_of, within
from calibration.moment.tensor.inversion import COMPONENTS
from instrument_sim.errors import InputError
from stepdata.files import PathLike
from stepdata.settings_file import check_ranges, load_settings

VERSION = 1
#: Hz. Below it lie the Earth's free oscillations; above it no flat model predicts a waveform.
_BANDS = (0.002, 2.0)
_DEPTHS_KM, _MOST_DEPTHS = (0.1, 700.0), 100
_LARGEST_SHIFT_S = 60.0
#: The band's shortest period has at least so many samples.
_SAMPLES_A_PERIOD = 10


@dataclass(frozen=True, kw_only=True)
class TensorSettings:
    """The constants of the moment tensor inversion, one for each key of `tensor.toml`."""

    distances_km: tuple[float, ...] = within(0.1, 2000)
    depths_km: tuple[float, ...] = within(*_DEPTHS_KM)
    band_magnitudes: tuple[float, ...] = within(-2, 10)
    band_low_hz: tuple[float, ...] = within(*_BANDS)
    band_high_hz: tuple[float, ...] = within(*_BANDS)
    usual_magnitude: float = within(-2, 10)
    poles: int = within(1, 8)
    window_s: tuple[float, ...] = within(2, 2000)
    window_speed_km_s: float = within(0.5, 8)
    window_periods: float = within(0, 10)
    largest_shift_s: float = within(0, _LARGEST_SHIFT_S)
    least_response: float = within(0, 1)
    least_fit: float = within(0, 1)
    kept_share: float = within(0, 1)
    fitting_share: float = within(0, 1)
    fewest_traces: int = within(1, 1000)
    fewest_stations: int = within(1, 1000)
    widest_gap: float = within(0, 360)
    largest_rotation: float = within(0, 120)
    depth_misfit: float = within(0, 1)

    def __post_init__(self) -> None:
        check_ranges(self, ranges_of(self))
        check_limits(self, "distances_km", "window_s")
        steps, lows, highs = self.band_magnitudes, self.band_low_hz, self.band_high_hz
        if list(steps) != sorted(steps) or not len(steps) + 1 == len(lows) == len(highs):
            raise InputError(
                "give rising band_magnitudes, and one more value each of band_low_hz and "
                "band_high_hz."
            )
        for band in zip(lows, highs, strict=True):
            _check_band(band)
        _check_depths(self.depths_km)

    def band(self, magnitude: float) -> tuple[float, float]:
        size = magnitude if math.isfinite(magnitude) else self.usual_magnitude
        index = bisect.bisect_right(self.band_magnitudes, size)
        return self.band_low_hz[index], self.band_high_hz[index]

    def window(self, distance_km: float, band: Sequence[float]) -> float:
        """Return the length in seconds of the window that is inverted at this distance."""
        arrival, (shortest, longest) = distance_km / self.window_speed_km_s, self.window_s
        usual = min(max(arrival + self.window_periods / band[0], shortest), longest)
        return max(usual, arrival + 0.5 / band[0])

    def shift_limit(self, band: Sequence[float]) -> float:
        return min(self.largest_shift_s, 0.25 / band[1])

    def interval(self, band: Sequence[float]) -> float:
        """Return the sampling interval in seconds for this band, a power of two."""
        return float(2.0 ** math.floor(math.log2(1 / (_SAMPLES_A_PERIOD * band[1])) - 1e-9))


def load_tensor_settings(path: PathLike | None = None) -> TensorSettings:
    """Return the default settings, overridden by the TOML file at `path` if one is given."""
    return load_settings(TensorSettings, Path(__file__).with_name("tensor.toml"), path, VERSION)


@dataclass(frozen=True, kw_only=True)
class TensorOptions:
    """The user's options for a moment tensor inversion, as `moment_tensors` describes them."""

    settings: TensorSettings = field(default_factory=load_tensor_settings)
    band: Sequence[float] | None = None
    depths: Sequence[float] | None = None
    full: bool = False
    keep_all: bool = False
    components: str = COMPONENTS
    exclude: Sequence[str] = ()
    channels: Sequence[str] = ()
    shifts: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.band is not None:
            _check_band(self.band)
        if self.depths is not None:
            _check_depths(self.depths)
            object.__setattr__(self, "depths", sorted({float(each) for each in self.depths}))
        letters = self.components.upper().replace(",", "")
        if not letters or set(letters) - set(COMPONENTS):
            raise InputError(
                f'--components is "{self.components:.40}". Give some of Z, R and T.', "components"
            )
        object.__setattr__(self, "components", letters)
        for entry in self.exclude:
            if set(entry.upper().partition(":")[2]) - set(COMPONENTS):
                raise InputError(
                    f'--exclude has "{entry:.40}". Write STATION or STATION:ZRT.', "exclude"
                )
        for station, shift in self.shifts.items():
            if not abs(shift) <= _LARGEST_SHIFT_S:
                raise InputError(
                    f"the shift of {station:.40} is {shift:g}. Give seconds, within "
                    f"±{_LARGEST_SHIFT_S:g}."
                )

    def wanted(self, station: str) -> tuple[bool, ...]:
        """Return whether each of a station's Z, R and T components is selected."""
        entries = (entry.upper().partition(":") for entry in self.exclude)
        barred = "".join(part or COMPONENTS for name, _, part in entries if _matches(name, station))
        return tuple(letter in self.components and letter not in barred for letter in COMPONENTS)

    def shift_of(self, station: str) -> float | None:
        return next((s for name, s in self.shifts.items() if _matches(name, station)), None)

    def unmatched(self, stations: Collection[str]) -> list[str]:
        """Return a warning for each station in `exclude` or `shifts` that has no record."""
        names = [*(entry.partition(":")[0] for entry in self.exclude), *self.shifts]
        return [
            f'No record is of station "{name:.40}", so what was asked for it has no effect.'
            for name in names
            if not any(_matches(name, station) for station in stations)
        ]


def _matches(pattern: str, station: str) -> bool:
    """Check whether a pattern names a station, with or without network and location codes."""
    parts = station.upper().split(".")
    forms = (station.upper(), ".".join(parts[:2]), parts[min(1, len(parts) - 1)])
    return any(fnmatchcase(form, pattern.upper()) for form in forms)


def _check_band(band: Sequence[float]) -> None:
    if len(band) != 2 or not _BANDS[0] <= band[0] < band[1] <= _BANDS[1]:
        raise InputError(
            f"the band is {list(band)}. Give two rising frequencies from {_BANDS[0]:g} to "
            f"{_BANDS[1]:g} Hz, such as 0.02,0.05 for periods of 50 to 20 s."
        )


def _check_depths(depths: Sequence[float]) -> None:
    low, high = _DEPTHS_KM
    if not 0 < len(depths) <= _MOST_DEPTHS or not all(low <= each <= high for each in depths):
        raise InputError(
            f"the depths are {list(depths)!s:.60}. Give up to {_MOST_DEPTHS}, in km from {low:g} "
            f"to {high:g}."
        )
