"""Green's functions against closed forms and Herrmann's programs, and their cache."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfilt

from calibration.moment.greens import synthesis, wavenumber_sampling
from calibration.moment.greens.cache import cached_greens
from calibration.moment.greens.synthesis import compute_greens
from instrument_sim.errors import InputError
from stepdata import Archive
from stepdata.formats.waveforms.greens_sac_files import greens_depths, read_greens
from stepdata.greens_functions import FUNCTIONS
from stepdata.velocities import VelocityModel, load_velocity_model
from tests.validation_page import stated

FORMATS = Path(__file__).parents[3] / "formats"
VP, VS, DENSITY = 6000.0, 3400.0, 2700.0
RIGIDITY, MODULUS = DENSITY * VS**2, DENSITY * VP**2
CRUST = VelocityModel(
    thickness=(5e3, 25e3, 0),
    vp=(5000, 6200, 8000),
    vs=(2900, 3600, 4600),
    density=(2400, 2750, 3300),
    qp=(600,) * 3,
    qs=(300,) * 3,
)


def uniform(*thickness):
    values = {"vp": VP, "vs": VS, "density": DENSITY, "qp": 1e9, "qs": 1e9}
    layers = {name: (value,) * (len(thickness) + 1) for name, value in values.items()}
    return VelocityModel(thickness=(*thickness, 0), **layers)


def filtered(traces):
    sections = butter(3, (0.02, 0.05), "band", fs=1, output="sos")
    return sosfilt(sections, sosfilt(sections, traces)[..., ::-1])[..., ::-1]


def misfit(ours, theirs):
    return np.linalg.norm(ours - theirs, axis=-1) / np.linalg.norm(theirs, axis=-1)


@pytest.mark.parametrize("highest", [None, 0.125])
def test_byron_agrees_with_herrmanns_programs(real, highest):
    case = real / "mw_byron"
    setup = pd.read_csv(case / "inversion_setup.csv")
    stations = dict(zip(setup.station, setup.distance_km * 1e3, strict=True))
    depths = greens_depths(case / "greens")
    assert depths == [10e3, 12e3, 20e3]
    model = load_velocity_model(case / "model_gil7.csv")
    percent = []
    for ours in compute_greens(model, setup.distance_km.round() * 1e3, depths, highest=highest):
        theirs = read_greens(case / "greens", stations, ours.depth, filtered=(0.02, 0.05))
        errors = misfit(filtered(ours.traces)[..., :150], theirs.traces[..., :150])
        assert errors.max() < 0.03 and np.median(errors) < 0.01
        percent.extend(100 * errors.ravel())
    assert len(percent) == 240
    if highest is None:
        assert [np.median(percent), max(percent)] == stated(
            "Green's functions of Byron, 240 traces"
        )


def offset_bound():
    assert stated("lasting offset in a half-space, less its known excess")[0].expected == 0.3
    return 0.003


def lasting(distance, depth):
    """The offset, less the 1 % by which it comes round the transform's period again."""
    traces = compute_greens(uniform(), [distance], [depth], samples=200)[0].traces
    return dict(zip(FUNCTIONS, 0.99 * traces[0, :, -1], strict=True))


@pytest.mark.parametrize("distance, depth", [(0, 10e3), (8e3, 10e3), (20e3, 40e3), (20e3, 10)])
def test_an_explosion_settles_at_mogis_closed_form(distance, depth):
    found = lasting(distance, depth)
    scale = 2 * np.pi * (MODULUS - RIGIDITY) * np.hypot(distance, depth) ** 2
    direction = np.array([depth, distance]) / np.hypot(distance, depth)
    assert np.abs(np.array([found["ZEX"], found["REX"]]) * scale - direction).max() < offset_bound()


def okada(x, y, d, dip, rake):
    """A point source of 1 N·m (Okada 1985, equations 8 to 12): along the strike, left, up."""
    r, s, c = np.sqrt(x * x + y * y + d * d), np.sin(dip), np.cos(dip)
    p, q, m = y * c + d * s, y * s - d * c, RIGIDITY / (MODULUS - RIGIDITY)
    cubic, square = (3 * r + d) / (r * (r + d)) ** 3, (2 * r + d) / (r**3 * (r + d) ** 2)
    i1 = m * y * (1 / (r * (r + d) ** 2) - x * x * cubic)
    i2 = m * x * (1 / (r * (r + d) ** 2) - y * y * cubic)
    i3, i4, i5 = m * x / r**3 - i2, -m * x * y * square, m * (1 / (r * (r + d)) - x * x * square)
    ray = 3 * q * np.array([x, y, d]) / r**5
    along, up = x * ray + s * np.array([i1, i2, i4]), p * ray - s * c * np.array([i3, i1, i5])
    return -(np.cos(rake) * along + np.sin(rake) * up) / (2 * np.pi * RIGIDITY)


@pytest.mark.parametrize("distance, depth", [(8e3, 10e3), (15e3, 500)])
def test_faults_settle_at_okadas_closed_form(distance, depth):
    g = lasting(distance, depth)
    size = 1 / (4 * np.pi * RIGIDITY * (distance**2 + depth**2))  # one site is near a node
    for dip, rake, azimuth in np.radians([(90, 0, 30), (90, 90, 50), (45, 90, 45), (60, 35, 200)]):
        normal = np.array([0, np.sin(dip), -np.cos(dip)])  # the strike is north
        slip = np.array([np.cos(rake), -np.cos(dip) * np.sin(rake), -np.sin(dip) * np.sin(rake)])
        m = np.outer(normal, slip) + np.outer(slip, normal)
        c, s, c2, s2 = np.cos(azimuth), np.sin(azimuth), np.cos(2 * azimuth), np.sin(2 * azimuth)
        half = (m[0, 0] - m[1, 1]) / 2
        z, r = (
            g[f"{axis}SS"] * (half * c2 + m[0, 1] * s2)
            + g[f"{axis}DS"] * (m[0, 2] * c + m[1, 2] * s)
            + g[f"{axis}DD"] * m[2, 2] / 2
            for axis in "ZR"
        )
        t = g["TSS"] * (half * s2 - m[0, 1] * c2) + g["TDS"] * (m[0, 2] * s - m[1, 2] * c)
        expected = okada(distance * c, -distance * s, depth, dip, rake)
        found = np.array([r * c - t * s, -r * s - t * c, z])
        assert np.abs(found - expected).max() / size < offset_bound()
        assert misfit(found, expected) < 0.01  # of the site's own offset, which a node makes small


def test_interfaces_within_one_rock_change_nothing():
    whole, split = (
        compute_greens(model, [40e3], [1e3, 3e3, 9e3, 35e3], samples=64)
        for model in (uniform(), uniform(3e3, 0.1, 20e3))
    )
    for one, other in zip(whole, split, strict=True):
        assert misfit(one.traces, other.traces).max() < 1e-6


def test_a_source_on_an_interface_lies_below_it():
    above, on, below = compute_greens(CRUST, [60e3], [30e3 - 0.01, 30e3, 30e3 + 0.01], samples=64)
    assert misfit(on.traces, below.traces).max() < 1e-4
    # Traction is continuous, so the dip-slip functions jump by the ratio of the rigidities.
    ratio, tds = 3300 * 4600**2 / (2750 * 3600**2), FUNCTIONS.index("TDS")
    assert misfit(above.traces[0, tds], ratio * on.traces[0, tds]) < 1e-3


def test_the_sums_have_converged_from_20_to_700_km(monkeypatch):
    request = (CRUST, [20e3, 700e3], [100, 40e3])
    usual = compute_greens(*request, samples=320)
    for name, value in {
        "_RING_MARGIN": 2.5,
        "_TAPER_RADIANS": 80,
        "_WRAP_ATTENUATION": 1000,
    }.items():
        monkeypatch.setattr(wavenumber_sampling, name, value)
    for one, finer in zip(usual, compute_greens(*request, samples=320), strict=True):
        assert misfit(filtered(one.traces), filtered(finer.traces)).max() < 0.01


@pytest.mark.parametrize(
    "change, message",
    [
        ({"depths": [0]}, "below the surface"),
        ({"depths": [np.nan]}, "below the surface"),
        ({"distances": [5e6]}, "flat layers"),
        ({"distances": []}, "at least one"),
        ({"samples": 100_000}, "exceed the limit"),
        ({"samples": 10.5}, "whole number"),
        ({"interval": 0}, "interval"),
        ({"highest": -1}, "positive"),
    ],
)
def test_unsound_or_endless_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        compute_greens(CRUST, **{"distances": [50e3], "depths": [5e3]} | change)


SMALL = {"model": CRUST, "distances": [90e3], "depths": [8e3], "samples": 32}


def test_the_cache_computes_only_what_it_lacks(cli, tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    path.write_bytes((FORMATS / "v1/archive.h5").read_bytes())
    before = Archive(path).contents()
    assert list(before) == ["records", "models", "fits"]
    (first,) = cached_greens(path, **SMALL)
    deeper, again = cached_greens(path, **SMALL | {"depths": [20e3, 8e3]})
    assert "taken from" in again.source and "taken from" not in deeper.source
    assert np.array_equal(first.traces, again.traces) and again.highest == first.highest
    changes = [
        {"model": replace(CRUST, qs=(300, 300, 301))},
        {"distances": [90_001]},
        {"interval": 2},
        {"samples": 33},
        {"highest": 0.2},
    ]
    for change in changes:
        assert "taken from" not in cached_greens(path, **SMALL | change)[0].source
    monkeypatch.setattr(synthesis, "ALGORITHM", -1)
    assert "taken from" not in cached_greens(path, **SMALL)[0].source
    listed = cli.json("archive", "a.h5")
    assert listed["greens_functions"][1].startswith("20km")
    assert len(listed["greens_functions"]) == 8 and listed["fits"] == before["fits"]
    with h5py.File(path) as file:
        assert file.attrs["version"] == 1


def test_a_depth_does_not_depend_on_the_others():
    alone, among = (
        compute_greens(**SMALL | {"depths": depths})[0] for depths in ([35e3], [35e3, 200])
    )
    assert misfit(alone.traces, among.traces).max() < 1e-4


def test_stored_functions_are_still_those_computed(tmp_path):
    """If the numbers move, ALGORITHM must rise, and the stored ones are then passed by."""
    path = tmp_path / "a.h5"
    path.write_bytes((FORMATS / "v2/greens.h5").read_bytes())
    (stored,) = cached_greens(path, **SMALL)
    assert ("taken from" in stored.source) == (synthesis.ALGORITHM == 1)
    assert misfit(stored.traces, compute_greens(**SMALL)[0].traces).max() < 1e-6


def test_another_file_is_not_taken_for_a_cache(write):
    path = write("notes.h5", "notes")
    with pytest.raises(InputError, match="not an HDF5 archive"):
        cached_greens(path, **SMALL)
    assert path.read_text() == "notes"
