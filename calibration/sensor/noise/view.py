"""Present the noise levels of sensors as a verdict, tables and JSON."""

from typing import Any

from calibration.report.view import Fixed, Grid, View, lazy_figure
from calibration.sensor.noise.figure import noise_figure
from calibration.sensor.noise.power_spectra import Noise, SensorNoise
from calibration.sensor.side_by_side.excluded_table import exclusions_grid


def noise_view(result: Noise) -> View:
    sensors = result.sensors
    low, high = sensors[0].band
    doubtful = ", ".join(each.id for each in sensors if not each.plausible)
    levels = "; ".join(f"{each.id} {_self_noise_text(each)}" for each in sensors)
    verdict = f"Self-noise from {low:.3g} to {high:.3g} Hz, in dB: {levels}."
    if not result.sound:
        doubt = "the same motion shows at different levels, so a response is wrong"
        if doubtful:
            doubt = f"a wrong response, or no ordinary ground noise, at {doubtful}"
        verdict = f"DOUBTFUL: {doubt}. {verdict}"
    reasons = dict.fromkeys(each.reason for each in sensors if each.reason)
    columns = ["sensor", "power", "self-noise", "low model", "high model"]
    rows = [_row(sensor) for sensor in sensors]
    means = Grid("Means over the band, in dB relative to 1 (m/s²)²/Hz", columns, rows)
    caption = "Power spectra and self-noise, between Peterson's models."
    return View(
        title=result._subject.source,
        verdict=verdict,
        ok=result.sound,
        data={
            "sound": result.sound,
            "band_hz": [low, high],
            "sensors": [_json_entry(each) for each in sensors],
            "set_aside": result.set_aside,
        },
        tables=[means, exclusions_grid(result.set_aside)],
        notes=[
            *(f"Only a bound: {reason}." for reason in reasons),
            "The models are Peterson's (1993). The errors leave out that of the stated gain: 1 % "
            "of it is 0.09 dB. Self-noise includes the digitiser's, and local tilt or draughts.",
        ],
        warnings=result.warnings,
        figures={caption: lazy_figure(noise_figure, result)},
        emulated=result._subject.emulated,
    )


def _self_noise_text(sensor: SensorNoise) -> str:
    if sensor.self_noise_db is None:
        return f"at most {sensor.self_noise_bound_db:.1f}"
    return f"{sensor.self_noise_db:.2f} ± {sensor.self_noise_std_db:.2f}"


def _row(sensor: SensorNoise) -> tuple[Any, ...]:
    power = f"{sensor.psd_db:.2f} ± {sensor.psd_std_db:.2f}"
    low, high = Fixed(sensor.low_model_db, 1), Fixed(sensor.high_model_db, 1)
    return sensor.id, power, _self_noise_text(sensor), low, high


def _json_entry(sensor: SensorNoise) -> dict[str, Any]:
    entry = dict(vars(sensor))
    entry["band_hz"] = entry.pop("band")
    keys = ["frequency_hz", "psd_db", "psd_std_db"]
    keys += ["self_noise_db", "self_noise_std_db", "self_noise_bound_db"]
    return entry | {"curve": dict(zip(keys, sensor.curve, strict=True))}
