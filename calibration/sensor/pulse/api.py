"""The public functions that fit calibration pulses digitised from paper or film."""

import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.progress import report_progress
from calibration.report.public_function import public
from calibration.sensor.pulse.instrument_changes import PulseHistory, history_of
from calibration.sensor.pulse.magnification import step_acceleration
from calibration.sensor.pulse.period_damping_fit import couplings
from calibration.sensor.pulse.pulse_fit import PulseFit, fit_points
from calibration.sensor.pulse.view import history_view, pulse_view
from instrument_sim.argument_checks import is_a, wrong_argument
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from stepdata.files import PathLike, is_file
from stepdata.formats.tables.digitised_points import Axes, Points, points_of, read_points
from stepdata.formats.tables.pulse_log import Occasion, occasions_of
from stepdata.input_descriptions import intake
from stepdata.model_loading import load_model
from stepdata.record import Record
from stepdata.record_files import as_record

_PULSE = "a file's name, a pair (times, deflections), a DataFrame of two columns or a Trace"
_PRESUMED = (
    "No unit is stated for the time axis, so seconds are presumed. Confirm it with --time-unit s, "
    "or give the unit and, for a length, --paper-speed."
)


@public(pulse_view)
def fit_pulse(pulse: Any, models: Any, **options: Any) -> PulseFit:
    """Fit one digitised calibration pulse; the arguments are those of `fit_pulses`.

    The release of a pen with a period of 1 s and a damping of 0.6, in closed form:

    >>> t = np.linspace(0, 1.5, 40) ** 2
    >>> y = np.exp(-3.77 * t) * (np.cos(5.027 * t) + 0.75 * np.sin(5.027 * t))
    >>> found = fit_pulse((t, y), "wood-anderson", time_unit="s")
    >>> [round(estimate.value, 2) for estimate in found.constants.values()]
    [1.0, 0.6]
    """
    history = fit_pulses([pulse], models, **options)
    return replace(history.records[0], warnings=history.warnings + history.records[0].warnings)


@public(history_view)
def fit_pulses(
    pulses: Any,
    models: Any,
    *,
    time_unit: str | None = None,
    unit: str | None = None,
    paper_speed: float | None = None,
    force_per_mass: float | None = None,
    current: float | None = None,
    motor_constant: float | None = None,
    mass: float | None = None,
    log: PathLike | None = None,
    date_order: str | None = None,
) -> PulseHistory:
    """Find which of the `models` wrote each calibration pulse, and when an instrument changed.

    A pulse is a file of digitised points, a pair (times, deflections), a DataFrame of those two
    columns, a Record or a Trace. `models` is a list of what `load_model` takes, or a dict of such
    by name. `time_unit` is s, min or ms; or mm, cm or in, with `paper_speed` in mm per minute.
    `unit` is that of the deflection: mm, cm or in.

    A magnification needs the step of force: `force_per_mass` (m/s²), or the coil's `current` (A)
    and `motor_constant` (N/A) with the `mass` (kg). Station and time come from a file's name, read
    in `date_order` ("dmy" or "mdy"), or from `log`, a table of file, station, time and current.
    """
    single = isinstance(pulses, str | os.PathLike | Record) or is_a(pulses, "obspy", "Trace")
    if single or is_a(pulses, "pandas", "DataFrame") or not isinstance(pulses, Iterable):
        pulses = [pulses]
    pulses, chains = list(pulses), _load_models(models)
    if not pulses:
        raise InputError("there is no pulse. Give one or more.")
    axes = Axes(time_unit=time_unit, unit=unit, paper_speed=paper_speed)
    force = {"force_per_mass": force_per_mass, "motor_constant": motor_constant, "mass": mass}
    loaded = [_load_points(pulse, number, axes) for number, pulse in enumerate(pulses, 1)]
    occasions, warnings = occasions_of([points.source for points, _ in loaded], log, date_order)
    attenuated = {name for name, chain in chains.items() if _coupling_varies(name, chain)}
    fits: list[PulseFit] = []
    for (points, stamp), occasion in zip(loaded, occasions, strict=True):
        report_progress(f"pulse {len(fits) + 1} of {len(loaded)}")
        acceleration = step_acceleration(**force, current=occasion.current or current)
        fits.append(fit_points(points, chains, stamp or occasion, acceleration, attenuated))
    if any(points.presumed for points, _ in loaded):
        warnings.append(_PRESUMED)
    notes = dict.fromkeys(note for chain in chains.values() for note in chain.notes)
    return history_of(fits, [*notes, *warnings])


def _load_models(models: Any) -> dict[str, Chain]:
    if isinstance(models, str) and not is_file(models):
        models = [name.strip() for name in models.split(",") if name.strip()]
    if isinstance(models, Mapping):
        chains = {str(name): load_model(model) for name, model in models.items()}
    else:
        chains = {}
        for number, model in enumerate(models if isinstance(models, list | tuple) else [models], 1):
            chain = load_model(model)
            if isinstance(model, str | os.PathLike):
                chains[str(model)] = chain
            else:
                chains[chain.name if chain.name not in ("", *chains) else f"model {number}"] = chain
    if not chains:
        raise InputError("--models is empty. Name one or more, such as wwssn-lp-15:1500.", "models")
    return chains


def _coupling_varies(name: str, chain: Chain) -> bool:
    """Check whether the model's preset or file has another coupling at another magnification."""
    setting = chain.name.rpartition(":")[2]
    for source in {name.rpartition(":")[0], chain.name.rpartition(":")[0]} - {""}:
        with suppress(InputError, ValueError), intake():
            other = load_model(f"{source}:{math.floor(float(setting) / 2)}").parameters
            return any(other.get(key) != chain.parameters[key] for key in couplings(chain))
    return False


def _load_points(pulse: Any, number: int, axes: Axes) -> tuple[Points, Occasion | None]:
    if isinstance(pulse, str | os.PathLike):
        return read_points(pulse, axes), None
    name = f"pulse {number}"
    if isinstance(pulse, Record) or is_a(pulse, "obspy", "Trace"):
        record = as_record(pulse)
        x, y = np.arange(len(record.samples)) / record.rate, np.asarray(record.samples, dtype=float)
        given, stated = ~np.isnan(y), ("s", "mm" if record.unit == "mm" else "")
        points = points_of(name, x[given], y[given], axes, stated=stated, emulated=record.emulated)
        occasion = Occasion(record.id.strip("."), record.start)
        return points, None if record.time is None else occasion
    try:
        pairs = np.asarray(pulse, dtype=float)
        x, y = pairs if len(pairs) == 2 else pairs.T
        if x.ndim != 1:
            raise ValueError
    except (TypeError, ValueError):
        raise wrong_argument(name, pulse, _PULSE) from None
    return points_of(name, x, y, axes), None
