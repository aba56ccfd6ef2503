"""Calls from Python that gave a misleading number or message."""

import math

import numpy as np
import obspy
import pandas as pd
import pytest

from calibration import (
    AmplitudeOptions,
    FitOptions,
    Scale,
    check_metadata,
    fit,
    local_magnitudes,
    restore,
)
from instrument_sim import Chain, Faults, FormulaStage, InputError, Seismometer
from stepdata import Record, load_model, read_readings, read_record
from tests.obspy_objects import channel, coil_calibration

ROW = {"event": "a", "station": "X", "component": "E", "amplitude": 1.0, "distance_km": 100.0}


def formula(text, **parameters):
    return Chain(
        [FormulaStage(transfer=text, parameters=parameters, input_unit="m/s", output_unit="V")]
    )


def test_noise_near_the_stated_frequency_does_not_shift_the_sound_band(real):
    """With CALEX's corner, stated at 5 Hz and without the high pair."""
    output, drive = (obspy.read(real / f"majo_sts1/step_{n}.mseed") for n in ("output", "input"))
    stated = channel("BHZ", 368.23, 0.7145, "2000-01-01").response
    curve = check_metadata(fit(output, stated, input=drive), stated).response
    sound = curve[(curve.frequencies > 0.002) & (curve.frequencies < 0.1)]
    assert len(sound.ratio) > 15 and np.abs(sound.ratio) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("text", "stated", "verdict"),
    [
        ("s^2/(s^2 + 2 h w s + w^2)", {"w": math.pi}, "pass"),
        ("s^2/(s^2 + 2 h w s + w^2)", {"w": 2.7}, "fail"),
        ("s^2/(s^2 + 2 h (2 pi/T) s + (2 pi/T)^2)", {"T": 2}, "pass"),
        ("s^2/(s^2 + 2 h (2 pi/T) s + (2 pi/T)^2)", {"T": 2.03}, "fail"),
    ],
)
def test_a_tap_judges_a_formula_whatever_its_names(text, stated, verdict):
    t = np.maximum(np.arange(1500) / 50 - 5.013, 0)
    swing = 100 * np.exp(-0.3 * math.pi * t) * np.sin(math.pi * math.sqrt(1 - 0.3**2) * t)
    record = Record(swing + np.random.default_rng(0).normal(0, 0.01, len(t)), 50.0)
    model = formula(text, h=0.3, **stated)
    check = check_metadata(fit(record, model, drive="tap"), model, curve_tolerance=0.1)
    assert check.verdict == verdict


def test_a_root_without_brackets_is_not_halved():
    with pytest.raises(InputError, match=r"write \^\(1/2\)"):
        formula("a^1/2/(s + 1)", a=16)
    assert formula("a^(1/2)/(s + 1)", a=16).response(0) == pytest.approx(4)
    assert formula("a^2/2/(s + 1)", a=4).response(0) == pytest.approx(8)


@pytest.mark.parametrize("kind", [FitOptions, AmplitudeOptions, Faults, Scale, Record, Seismometer])
def test_a_constructor_names_a_wrong_keyword(kind):
    with pytest.raises(InputError, match=f'{kind.__name__} takes no "bnd"') as caught:
        kind(bnd=(1, 2))
    assert isinstance(caught.value, TypeError)


def test_python_hears_of_keywords_and_the_command_line_of_flags(cli, write):
    write("r.csv", "counts\n" + "1\n2\n" * 50)
    with pytest.raises(InputError, match="Give rate=… in samples/s, or time_column=…"):
        read_record("r.csv")
    with pytest.raises(InputError, match="Give rate=…"):
        fit("r.csv", "sensor")
    assert "--rate" in cli.refuses("fit", "r.csv", "--model", "sensor")
    with pytest.raises(InputError, match="Give network=…"):
        local_magnitudes(pd.DataFrame([ROW]).assign(unit="counts"), "hutton-boore")


def test_no_gains_may_be_none():
    result = local_magnitudes(pd.DataFrame([ROW]).assign(unit="wa-mm"), "hutton-boore", gains=None)
    assert result.events["ml"].tolist() == pytest.approx([3], abs=0.005)


def test_the_response_of_another_channel_is_not_taken_silently():
    (output, _), inventory = coil_calibration()
    result = restore(output, inventory.select(channel="EHN"), to="velocity")
    assert "lacks XX.STA..EHZ, so XX.STA..EHN is used" in result.warnings[0]
    assert not load_model(inventory, record=output).notes


def test_obspy_drops_the_distance_of_a_nordic_station_without_a_pick(obspy_files):
    path = obspy_files / "io/nordic/tests/data/select.out"
    catalog = obspy.read_events(path)
    own, theirs = (read_readings(source).frame for source in (path, catalog))
    known = own["epicentral_km"].notna().to_numpy()
    (lost,) = np.flatnonzero(known & theirs["epicentral_km"].isna().to_numpy())
    row = theirs.iloc[lost]
    (event,) = (e for e in catalog if str(e.resource_id) == row["event"])
    picks = [p.phase_hint for p in event.picks if p.waveform_id.station_code == row["station"]]
    assert picks == ["IAML"]
