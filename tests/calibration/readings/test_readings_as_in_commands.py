"""The functions that take readings take what their commands do, as files and as objects."""

import json

import numpy as np
import pandas as pd
import pytest

import calibration as c
from instrument_sim import InputError
from instrument_sim.argument_checks import checked
from stepdata import read_readings

#: Richter's definition: 1 mm of trace at 100 km is magnitude 3.
ROW = pd.DataFrame(
    [{"event": "a", "station": "X", "component": "E", "amplitude": 1, "distance_km": 100}]
)
FILM = ROW.assign(station="SIE", component="Z", unit="mm", amplitude=10, time="1983-06-01")
FACTORS = {"A": 1.0, "B": 4.0, "C": 0.5, "D": 1.0, "E": 1.0, "F": 0.5}


@pytest.fixture
def teleseisms():
    """Each station's amplitudes are its factor times the event's; the factors' product is 1."""
    rng = np.random.default_rng(0)
    rows = [
        (f"e{n}", station, (10 + n) * factor * 10 ** rng.normal(0, 0.002))
        for n in range(12)
        for station, factor in FACTORS.items()
    ]
    frame = pd.DataFrame(rows, columns=["event", "station", "amplitude"])
    return frame.assign(unit="nm", period_s=1, distance_deg=50, depth_km=30, component="Z")


def test_gains_may_be_a_file_or_a_frame(write):
    plain = c.convert(FILM, "sed1983").ground_um
    file = write("gains.csv", "station,factor\nSIE,2\n")
    for gains in (file, str(file), pd.read_csv(file)):
        assert c.convert(FILM, ["sed1983"], gains=gains).ground_um == pytest.approx(plain / 2)


def test_the_keywords_of_the_reader_apply_to_a_frame():
    frame = ROW.rename(columns={"amplitude": "swing"}).assign(swing=20)
    result = c.local_magnitudes(
        frame, "hutton-boore", columns={"amplitude": "swing"}, unit="wa-mm", peak_to_peak=True
    )
    assert result.events["ml"].tolist() == pytest.approx([4], abs=0.005)


def test_like_mb_keeps_its_curve_and_fits_corrections(teleseisms):
    fit = c.fit_scale(teleseisms, like="mb")
    found = {name: estimate.value for name, estimate in fit.corrections.items()}
    assert found == pytest.approx({n: -np.log10(f) for n, f in FACTORS.items()}, abs=0.005)
    assert "The curve of mb is kept" in fit.to_html()


def test_an_audit_writes_the_gains_that_other_functions_read(teleseisms, tmp_path):
    path = tmp_path / "gains.csv"
    c.check_gains(teleseisms, method="paper").write_gains(path)
    assert pd.read_csv(path).set_index("station")["factor"]["B"] == pytest.approx(3, rel=0.01)
    with pytest.raises(InputError, match="what is left after gains=…"):
        c.check_gains(teleseisms, gains=path).write_gains(tmp_path / "again.csv")


def test_residuals_are_the_same_of_readings_and_of_their_magnitudes(teleseisms):
    sized = c.local_magnitudes(teleseisms, "mb")
    direct = c.station_residuals(teleseisms, scale="mb")
    assert json.loads(c.station_residuals(sized).to_json()) == json.loads(direct.to_json())
    assert direct.stations["correction"][1] == pytest.approx(-np.log10(4), abs=0.005)
    for late in ({"scale": "mb"}, {"gains": "gains.csv"}, {"unit": "um"}):
        with pytest.raises(InputError, match="computed already"):
            c.station_residuals(sized, **late)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: c.station_residuals(FILM), "or readings with scale=…"),
        (lambda: c.convert(FILM, calibration="fits.h5"), "Give network=… too"),
        (lambda: c.convert(FILM, "sed1983", skip_bad="perhaps"), "Give True or False"),
        (lambda: c.hv_ratio(FILM.drop(columns="event")), "with columns=…"),
        (lambda: c.fit_scale(FILM, method="paper", form="nodes"), 'Use method="joint"'),
        (lambda: c.fit_scale(FILM, method="papr"), 'Did you mean "paper"'),
        (lambda: c.fit_scale(FILM, frequency=-3), "must be above 0"),
        (lambda: c.magnitudes(FILM, "sed-1984", "sed1983", explain="b"), 'event "b" is not in'),
        (lambda: c.compare_catalogues("a.csv", "line.toml"), "Call convert_magnitudes"),
        (
            lambda: c.convert(FILM, conversion=c.load_conversion(), conversion_settings="a.toml"),
            "Leave out conversion_settings=…",
        ),
        (
            lambda: c.convert_reading(5, unit="nm", scale="mb", degrees=50, depth_km=9),
            "Give period=…",
        ),
    ],
)
def test_a_refusal_names_the_keyword(call, remedy):
    with pytest.raises(InputError, match=remedy):
        call()


def test_settings_may_be_a_file(write):
    file = write("region.toml", "version = 1\nstress_drop_mpa = 0.2\n")
    usual, by_file, by_object = (
        c.convert(FILM, "sed1983", **options).wa_mm[0]
        for options in (
            {"conversion": "broadband"},
            {"conversion": "broadband", "conversion_settings": file},
            {"conversion": c.load_conversion(file)},
        )
    )
    assert by_file == by_object != usual


@pytest.mark.parametrize("word", ["no", "No", "false", "off", "0", "n"])
def test_a_word_for_no_arrives_as_false(word):
    @checked
    def given(first: bool, *, second: bool | None = None, text: str | bool = ""):
        return first, second, text

    assert given(word, second=word, text=word) == (False, False, word)
    assert read_readings(ROW, unit="wa-mm", skip_bad=word).lenient is False
    assert c.convert(ROW, unit="wa-mm", peak_to_peak=word).wa_mm == pytest.approx([1])
    assert c.convert(ROW, unit="wa-mm", peak_to_peak="yes").wa_mm == pytest.approx([0.5])
