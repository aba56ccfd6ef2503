"""Tables of layers, and Green's functions in SAC."""

import numpy as np
import pandas as pd
import pytest
from obspy.io.sac import SACTrace

from instrument_sim.errors import InputError
from stepdata.formats.waveforms.greens_sac_files import greens_depths, read_greens
from stepdata.greens_functions import FUNCTIONS
from stepdata.velocities import load_velocity_model
from stepdata.velocities.velocity_model import PROPERTIES

HEADER = "thickness_km,vp_km_s,vs_km_s,density_g_cm3,qp,qs\n"
CRUST, MANTLE = "30,6,3.5,2.7,600,300\n", "0,8,4.5,3.3,900,400\n"
SI = "30000,6000,3500,2700,600,300\n0,8000,4500,3300,900,400\n"
EXPECTED = [(30e3, 0), (6000, 8000), (3500, 4500), (2700, 3300), (600, 900), (300, 400)]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + CRUST + MANTLE,
        HEADER + CRUST + MANTLE[1:],
        HEADER + CRUST + "inf" + MANTLE[1:],
        "H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS\n" + (CRUST + MANTLE).replace(",", " "),
        "Depth;Vp;Vs;Density;Qa;Qb\n0;6;3,5;2,7;600;300\n30;8;4,5;3,3;900;400\n",
        "Thickness (m),Vp [m/s],vs_m_s,Density (kg/m³),Qp,Qs\n" + SI,
        "thickness,vp,vs,density,qp,qs\nm,m/s,m/s,kg/m3,,\n" + SI,
        "thickness,vp,vs,density,qp,qs\nkm,km/s,km/s,g/cm3,-,-\n" + CRUST + MANTLE,
    ],
)
def test_layers_as_people_write_them(write, text):
    model = load_velocity_model(write("m.csv", text))
    assert [getattr(model, name) for name in PROPERTIES] == EXPECTED


def test_a_frame_of_layers(write):
    frame = pd.read_csv(write("m.csv", HEADER + CRUST + MANTLE))
    assert load_velocity_model(frame).vs == (3500, 4500)


@pytest.mark.parametrize(
    "text, message",
    [
        (HEADER + SI, "line 2.*in m/s"),
        (HEADER + "2,1.5,0,1.03,600,0\n" + MANTLE, "line 2.*water"),
        (HEADER + "30,3.5,6,2.7,600,300\n" + MANTLE, "swapped"),
        (HEADER + "30,6,3.5,2700,600,300\n" + MANTLE, "kg/m³"),
        (HEADER + "30,6,3.5,2.7,0.002,0.003\n" + MANTLE, "1/Q"),
        (HEADER + "500,6,3.5,2.7,600,300\n" + MANTLE, "metres"),
        (HEADER + MANTLE + CRUST, "line 2.*0 km thick"),
        (HEADER + CRUST + "0,8,,3.3,900,400\n", "line 3"),
        (HEADER.replace("thickness", "depth") + CRUST + MANTLE, "starts at 30 km"),
        (HEADER.replace("vp_km_s", "vp (ft/s)") + CRUST + MANTLE, "vp in a known unit"),
        ("thickness,vp,vs,density\n0,6,3.5,2.7\n", "gives qp"),
        (HEADER, "no (layers|rows|data)"),
    ],
)
def test_impossible_layers_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        load_velocity_model(write("m.csv", text))


def test_the_swiss_model_has_the_transcribed_figures(real):
    ours = load_velocity_model("central-alps")
    theirs = load_velocity_model(real / "mw_elm/model_central_alps.csv")
    assert all(getattr(ours, name) == getattr(theirs, name) for name in PROPERTIES)
    assert "Diehl" in ours.source and "not checked" in ours.source


def save(folder, pattern="CH.SIE..10.0000.{}.sac", **header):
    header = {"dist": 123.0, "evdp": 10.0, "b": 0.0, "o": 0.0, "delta": 1.0} | header
    for number, name in enumerate(FUNCTIONS, 1):
        data = np.float32(1e-7 * number) * np.arange(1, 9, dtype="f4")
        SACTrace(data=data, **header).write(str(folder / pattern.format(name)))


@pytest.mark.parametrize(
    "pattern",
    [
        "CH.SIE..10.0000.{}.sac",
        "CH.SIE.00.10.{}.SAC",
        "SIE.10.0000.{}",
        "012300100.{}",
        "0012300100.{}",
    ],
)
def test_sac_functions_by_each_naming(tmp_path, pattern):
    save(tmp_path, pattern)
    assert greens_depths(tmp_path) == [10e3]
    greens = read_greens(tmp_path, {"CH.SIE": 122.6e3}, 10e3, filtered=(0.02, 0.05))
    # 1e-7 cm for 1e20 dyn·cm is 1e-9 m for 1e13 N·m.
    np.testing.assert_allclose(greens.traces[0, :, 0], 1e-22 * np.arange(1, 11), rtol=1e-6)
    assert greens.filtered == (0.02, 0.05) and greens.interval == 1


@pytest.mark.parametrize(
    "begin, expected", [(2, [0, 0, 1]), (-2, [3, 4, 5]), (-1.6, [2.6, 3.6, 4.6])]
)
def test_sac_functions_are_counted_from_the_origin(tmp_path, begin, expected):
    save(tmp_path, b=begin)
    traces = read_greens(tmp_path, {"SIE": 123e3}, 10e3).traces
    assert traces[0, 0, :3] * 1e22 == pytest.approx(expected)


@pytest.mark.parametrize(
    "header, change, message",
    [
        ({"dist": 130.0}, {}, "is for 130 km"),
        ({"evdp": 12.0}, {}, "header's depth"),
        ({"b": 4.0, "a": 3.0}, {}, "misses the first waves"),
        ({}, {"unit": "m"}, "Give their unit"),
        ({}, {"depth": 11e3}, "Choose from 10"),
        ({}, {"stations": {"GR.SIE": 123e3}}, "no functions for GR.SIE"),
        ({}, {"filtered": (0.05, 0.02)}, "rising"),
    ],
)
def test_the_wrong_sac_functions_are_refused(tmp_path, header, change, message):
    save(tmp_path, **header)
    with pytest.raises(InputError, match=message):
        read_greens(tmp_path, **{"stations": {"SIE": 123e3}, "depth": 10e3} | change)


def test_a_missing_sac_function_is_named(tmp_path):
    save(tmp_path)
    (tmp_path / "CH.SIE..10.0000.REX.sac").unlink()
    with pytest.raises(InputError, match="lacks REX"):
        read_greens(tmp_path, {"SIE": 123e3}, 10e3)
