"""Describe or export the responses of instruments, or check a station book."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration.instruments.model_selection import ModelsLike, list_models, load_epoch
from calibration.instruments.response.view import export_view, response_view
from calibration.report.public_function import public
from calibration.report.report_only_result import Report, report_view
from instrument_sim import limits
from instrument_sim.array_types import floats_of
from instrument_sim.errors import InputError, Option
from stepdata.archive import EXTENSIONS, Archive
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.model_loading import export_model, whole_book, whole_network, write_model


@public(report_view)
def describe_response(
    models: ModelsLike,
    *,
    freq: float | Sequence[float] | None = None,
    periods: float | Sequence[float] | None = None,
    per: str = "m",
    symbolic: bool = False,
    inverse: bool = False,
    electronics: bool = False,
    parameters: Mapping[str, float] | None = None,
    time: "TimeLike | None" = None,
    export: PathLike | None = None,
    format: str | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> Report:
    """List the response of one model or several, or check a whole station book.

    The response is given at `freq` (Hz) or at `periods` (s), `per` m, m/s or m/s^2. `symbolic`
    adds the transfer function, and `inverse` the functions r1 and r2. `electronics` leaves out
    the sensor, `parameters` changes values, and `time` picks the epoch.

    `export` writes the model or a whole network, in the `format` of `write_model`. An archive
    (.h5) is added to, and stores the `provenance`.

    >>> round(describe_response("wwssn-sp:50000", periods=1).data["magnification"][0])
    50000
    """
    given, frequencies = list_models(models), _requested_frequencies(freq, periods)
    if export and len(given) > 1:
        option = Option("export", flag="--output")
        raise InputError("--output writes one model or one network. Name only one.", option)
    whole = len(given) == 1 and not parameters and not electronics and time is None
    if whole and export and (network := whole_network(given[0])):
        return Report(export_view(network, export, *export_model(export, network, format=format)))
    if whole and not (export or symbolic or inverse) and (book := whole_book(given[0])):
        from calibration.instruments.response.station_book_view import book_view

        return Report(book_view(book, frequencies or []))
    epochs = [load_epoch(model, time, parameters, electronics=electronics) for model in given]
    chains, by_period = [epoch.chain for epoch in epochs], periods is not None
    view = response_view(chains, frequencies, per, by_period, symbolic=symbolic, inverse=inverse)
    if export and Path(export).suffix.lower() in EXTENSIONS:
        Archive(export).add(chains, provenance=provenance)
    elif export:
        losses = write_model(export, epochs[0], format=format)
        view = replace(view, warnings=[*view.warnings, *losses])
    return Report(view)


def _requested_frequencies(freq: Any, periods: Any) -> list[float] | None:
    if freq is not None and periods is not None:
        message = "--freq and --periods say the same thing. Give one of them."
        raise InputError(message, "freq", "periods")
    if periods is not None:
        seconds = floats_of(periods, "periods").ravel().tolist()
        if not seconds or not all(limits.SMALLEST <= period < math.inf for period in seconds):
            raise InputError("--periods: periods must be above 0 s.", "periods")
        return [1 / period for period in seconds]
    if freq is None:
        return None
    hertz: list[float] = floats_of(freq, "freq").ravel().tolist()
    if not hertz or not all(0 < frequency < math.inf for frequency in hertz):
        raise InputError("--freq: frequencies must be above 0 Hz.", "freq")
    return hertz
