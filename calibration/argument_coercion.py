"""Check and convert the arguments that several public functions share, such as band and window."""

from collections.abc import Iterable, Sized
from dataclasses import replace
from typing import Any, TypeVar, cast

from instrument_sim.argument_checks import wrong_argument
from instrument_sim.chain import Chain
from instrument_sim.network import Network
from stepdata.model_loading import as_network
from stepdata.record import Record, offset_in

R = TypeVar("R")
#: A window that begins so many record lengths after the first sample is in seconds since 1970.
_FAR_BEYOND = 10


def network_if_given(network: Any) -> Network | None:
    return None if network is None else as_network(network)


def band_of(band: Any) -> tuple[float, ...] | None:
    if band is not None and not (isinstance(band, Sized) and len(band) == 2):
        raise wrong_argument("band", band, "(low, high) in Hz")
    return None if band is None else tuple(cast(Iterable[float], band))


def window_in(record: Record, window: Any) -> tuple[float, ...] | None:
    """Convert a window of times or offsets to seconds after the record's first sample."""
    if window is None:
        return None
    if isinstance(window, str) or not isinstance(window, Iterable):
        raise wrong_argument(
            "window", window, "(begin, end), as times or seconds after the first sample"
        )
    times = tuple(offset_in(record, time, "window") for time in window)
    if times and record.time and times[0] > record.duration and times[-1] > record.start > 0:
        dated = tuple(time - record.start for time in times)  # seconds since 1970
        return dated if dated[0] < record.duration < times[0] / _FAR_BEYOND else times
    return times


def add_input_warnings(result: R, *inputs: Record | Chain | None) -> R:
    """Add the warnings from reading the inputs to the result; the caller may never see those."""
    notes = [note for source in inputs if source is not None for note in source.notes]
    if not notes:
        return result
    original: Any = result
    return cast(R, replace(original, warnings=tuple(dict.fromkeys([*notes, *original.warnings]))))
