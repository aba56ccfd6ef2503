"""The view of power spectra and self-noise."""

from dataclasses import fields
from typing import Any

from calibration.report.view import Fixed, Grid, View, drawn
from calibration.sensor.noise.figure import noise_figure
from calibration.sensor.noise.power_spectra import Noise, SensorNoise
from calibration.sensor.side_by_side.excluded_intervals import aside_grid

_CURVE_KEYS = (
    "frequency_hz",
    "psd_db",
    "psd_std_db",
    "self_noise_db",
    "self_noise_std_db",
    "self_noise_bound_db",
)


def noise_view(result: Noise) -> View:
    sensors = result.sensors
    low, high = sensors[0].band
    doubtful = ", ".join(each.id for each in sensors if not each.plausible)
    doubt = (
        f"DOUBTFUL: a wrong response, or no ordinary ground noise, at {doubtful}. "
        if doubtful
        else "DOUBTFUL: the same motion shows at different levels, so a response is wrong. "
    )
    reasons = dict.fromkeys(each.reason for each in sensors if each.reason)
    return View(
        title=result._subject.source,
        verdict=doubt * (not result.sound)
        + f"Self-noise from {low:.3g} to {high:.3g} Hz, in dB: "
        + "; ".join(f"{each.id} {_self_noise(each)}" for each in sensors)
        + ".",
        ok=result.sound,
        data={
            "sound": result.sound,
            "band_hz": [low, high],
            "sensors": [_entry(each) for each in sensors],
            "set_aside": result.set_aside,
        },
        tables=[
            Grid(
                "Means over the band, in dB relative to 1 (m/s²)²/Hz",
                ["sensor", "power", "self-noise", "low model", "high model"],
                [
                    (
                        each.id,
                        f"{each.psd_db:.2f} ± {each.psd_std_db:.2f}",
                        _self_noise(each),
                        Fixed(each.low_model_db, 1),
                        Fixed(each.high_model_db, 1),
                    )
                    for each in sensors
                ],
            ),
            aside_grid(result.set_aside),
        ],
        notes=[
            *(f"Only a bound: {reason}." for reason in reasons),
            "The models are Peterson's (1993). The errors leave out that of the stated gain: 1 % "
            "of it is 0.09 dB. Self-noise includes the digitiser's, and local tilt or draughts.",
        ],
        warnings=result.warnings,
        figures={
            "Power spectra and self-noise, between Peterson's models.": drawn(noise_figure, result)
        },
        emulated=result._subject.emulated,
    )


def _self_noise(sensor: SensorNoise) -> str:
    if sensor.self_noise_db is None:
        return f"at most {sensor.self_noise_bound_db:.1f}"
    return f"{sensor.self_noise_db:.2f} ± {sensor.self_noise_std_db:.2f}"


def _entry(sensor: SensorNoise) -> dict[str, Any]:
    entry = {each.name: getattr(sensor, each.name) for each in fields(sensor)}
    entry["band_hz"] = entry.pop("band")
    return entry | {"curve": dict(zip(_CURVE_KEYS, sensor.curve, strict=True))}
