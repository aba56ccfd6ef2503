"""Records against their models' units, other spellings, and remedies that work in Python."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest

import calibration as c
from calibration.batch.serialization import as_plain
from calibration.sensor.fit.run_combination import reasons_to_leave_out
from calibration.sensor.verdict.response_ratio import Curve
from instrument_sim import (
    Chain,
    Digitizer,
    Faults,
    FormulaStage,
    InputError,
    emulate,
    random_binary,
    step,
)
from stepdata import Origin, Record, emulated_record, read_readings

ORIGIN = Origin(event="a", time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8)
ROW = pd.DataFrame([{"event": "a", "station": "X", "amplitude": 1, "distance_km": 2}])
START = 1.5e9


def typed(period):
    sensor = FormulaStage(
        name="sensor",
        transfer="G s^2 / (s^2 + 2 h w s + w^2)",
        parameters={"G": 1200, "w": math.tau / period, "h": 0.7},
        input_unit="M/S",
        output_unit="VOLTS",
    )
    return Chain([sensor, Digitizer(gain=4e5, rate=10.0)])


def recorded(period):
    drive = step(1e-4, unit="m/s^2", duration=120)
    return Record(emulate(typed(period), drive, faults=Faults(noise=5)), 10.0, start=START)


@pytest.fixture(scope="module")
def fitted():
    return c.fit(recorded(11), typed(12))


def test_a_restored_record_is_not_taken_for_counts():
    raw, inventory = obspy.read()[0], obspy.read_inventory()
    drawn = c.restore(raw, inventory).to_obspy()
    for call in (c.restore, c.ground_motion, lambda *a: c.compare_colocated(raw, inventory, *a)):
        with pytest.raises(InputError, match=r"is in mm, but .* gives counts"):
            call(drawn, inventory)
    with pytest.warns(UserWarning, match="is in mm"):
        rows = c.measure_amplitudes(drawn, inventory, ORIGIN, phase="ML")
    assert rows["amplitude"].isna().all() and rows["flags"].tolist() == ["no_response"]


def test_another_unit_leaves_a_fit_its_shape_but_no_gain():
    result = c.fit(replace(recorded(11), unit="V"), typed(12))
    assert "is in V, but the model gives counts" in result.warnings[0]
    record = replace(emulated_record("sed1983:SIE:adc", step(1e-4)), unit="V")
    with pytest.raises(InputError, match="is in V"):
        c.verify_gain(record, "sed1983:SIE:adc", step=1e-4)


@pytest.mark.parametrize(("to", "unit"), [("VEL", "m/s"), ("DISP", "m"), ("M/S**2", "m/s^2")])
def test_restore_takes_the_words_of_obspy(to, unit):
    assert c.restore(obspy.read()[0], obspy.read_inventory(), to=to).record.unit == unit


def test_shaking_that_outlasts_the_window_is_told_from_a_later_event(recwarn):
    trace, t = obspy.read()[0], np.arange(9000) / 100 - 30
    trace.stats.starttime = obspy.UTCDateTime(ORIGIN.time - 30)
    for coda, warned in ((1000, True), (10, False)):
        size = np.select([t < 0, t < 5, t < 28, t < 32], [1, 1000, coda, 3000], 1)
        trace.data = size * np.sin(math.tau * 3 * t)
        recwarn.clear()
        c.measure_amplitudes(trace, obspy.read_inventory(), ORIGIN)
        assert any("outlasts" in str(w.message) for w in recwarn) == warned


def test_remedies(fitted):
    inventory = obspy.read_inventory()
    for call, remedy in (
        (lambda: c.local_magnitudes(ROW, "hutton-boore"), "or give unit=… with one of"),
        (lambda: c.local_magnitudes(ROW, "hutton-boore", units="nm"), 'Did you mean "unit"'),
        (lambda: c.convert(read_readings(ROW), encoding="cp1252"), "encoding=… to read_readings"),
        (lambda: c.ground_motion(obspy.read(), inventory), "each trace"),
        (lambda: c.restore(obspy.read()[0], inventory, to={}), "`to` is"),
        (lambda: c.fit(recorded(11), typed(12), free=["T"]), "the model has no parameter"),
        (lambda: c.fit(recorded(11), typed(12), window=(900, 990)), "outside the record"),
        (lambda: replace(typed(1).stages[0], transfer="1/(s+1+2j)"), r"\(s \+ a\)\^2 \+ b\^2"),
    ):
        with pytest.raises(InputError, match=remedy):
            call()
    with pytest.raises(KeyError, match=r"sensor\.w, sensor\.h"):
        pickle.loads(pickle.dumps(fitted.parameters))["sensor.period"]
    assert fitted.parameters == dict(fitted.parameters) and fitted.parameters.get("x") is None


@pytest.mark.parametrize("kind", [float, obspy.UTCDateTime])
def test_a_window_may_be_dated(kind):
    result = c.fit(recorded(11), typed(12), window=(kind(START + 2), kind(START + 100)))
    assert result.traces.times[0] == pytest.approx(2)


def test_a_fitted_formula_corrects_its_own_response(fitted):
    f = np.geomspace(0.01, 2, 9)
    response = c.correct_inventory(typed(12).to_obspy(), fitted)
    found = response.get_evalresp_response_for_frequencies(f, "VEL")
    assert found == pytest.approx(typed(11).response(f), rel=1e-3)


def test_formulas_of_other_periods_are_other_sensors(fitted):
    runs = {1: fitted, 2: c.fit(recorded(6), typed(7)), 3: fitted}
    assert list(reasons_to_leave_out(runs, steps=(), sets_gain=None)) == [2]


def test_the_report_states_units_and_asks_nothing_that_is_settled():
    table = read_readings(ROW.assign(component="E"), unit="wa-mm", columns=[])
    assert "in degrees?" in str(c.local_magnitudes(table, "hutton-boore"))
    table = replace(table, read_as={"distances": "km and not degrees in 1 events"})
    report = str(c.local_magnitudes(table, "hutton-boore"))
    assert "km and not degrees" in report and "in degrees?" not in report


def test_a_larger_phase_elsewhere_is_named():
    ratio = np.array([0.9, np.exp(1j * math.radians(4)), 1, 1, 1])
    curve = Curve(np.geomspace(1, 2, 5), ratio, np.full(5, 1e-4))
    assert "the phase reaches +4.0° at 1.19 Hz" in curve.finding(0.02)


def test_a_journal_takes_numpy_values():
    assert json.dumps(as_plain([np.int64(1), np.True_, np.ones(1)])) == "[1, true, [1.0]]"


def test_loose_arguments_of_the_first_release_still_work():
    assert len(read_readings(ROW, columns=(), unit=False, skip_bad="yes")) == 1
    drive = random_binary(1e-5, 1, unit="M/S**2", duration=5, seed=None)
    record = emulated_record(typed(1), drive, faults={}, station=12)
    assert record.codes[0] == "SY.12" and len(record.samples) == 50
