"""The moment tensor: closed forms, ObsPy, and round trips on an emulated event."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from obspy.imaging.beachball import MomentTensor, aux_plane, beach, mt2axes
from obspy.io.quakeml.core import _validate
from scipy import signal

from calibration.moment.tensor import mechanism
from calibration.moment.tensor.api import moment_tensors, tensor_catalog
from calibration.moment.tensor.batch_inversion import GreensSource
from calibration.moment.tensor.event_inversion import Request, invert_counts, invert_displacement
from calibration.moment.tensor.figure import beach_ball
from calibration.moment.tensor.preprocessing import Preparation, band_pass_gain
from calibration.moment.tensor.settings import TensorOptions, load_tensor_settings
from instrument_sim.errors import InputError
from stepdata.greens_functions import FUNCTIONS
from stepdata.model_loading import as_network
from stepdata.readings import as_origins
from stepdata.record_files import as_records
from stepdata.velocities import load_velocity_model
from tests.regional_event import (
    DELAYS,
    DEPTH_KM,
    MW,
    PLANE,
    TIME,
    double_couple,
    regional_event,
    seismometer,
    write_regional_event,
)

PLANES = [PLANE, (233, 66, -6), (141, 53, -69), (10, 30, 100), (300, 80, 170)]
BAND = (0.02, 0.05)
FILES = ("quake.mseed", "--inventory", "broadband.xml", "--events", "quake.xml")
COMMAND = ("tensor", *FILES, "--velocity-model", "central-alps", "--depths", "8,14")


@cache
def _functions(stations, *rest):
    model = load_velocity_model("central-alps")
    return GreensSource(model=model, depths_km=(4, 8, 14))(Request(dict(stations), None, *rest))


def supplier(request):
    return _functions(tuple(request.stations.items()), *request[2:])


def inverted(stream=None, inventory=None, late=0.0, **options):
    own = regional_event()
    (origin,) = as_origins(own[2])
    return invert_counts(
        replace(origin, time=origin.time - late),
        as_records(stream or own[0]),
        as_network(inventory or own[1]),
        supplier,
        TensorOptions(**options),
    )


def turned(tensor):
    return mechanism.rotation_between(tensor.elements, double_couple(*PLANE))


@pytest.mark.parametrize("plane", PLANES)
def test_planes_are_those_of_aki_and_richards_and_obspy(plane):
    elements = double_couple(*plane, 2e15)
    expected = sorted([plane, aux_plane(*plane)])
    assert np.array(mechanism.planes_of(elements)) == pytest.approx(np.array(expected), abs=1e-6)
    assert mechanism.scalar_moment(elements) == pytest.approx(2e15)


def test_shares_and_rotations_of_pure_sources():
    assert mechanism.decompose([2, -1, -1, 0, 0, 0])[1] == pytest.approx((0, 1, 0))
    assert mechanism.decompose([1, 1, 1, 1, 0, 0])[1] == pytest.approx((0.5, 0, 0.5))
    slip = double_couple(0, 90, 0)
    assert mechanism.rotation_between(slip, double_couple(25, 90, 0)) == pytest.approx(25)
    assert mechanism.rotation_between(slip, -slip) == pytest.approx(90)


@pytest.mark.parametrize("plane", PLANES)
def test_the_beach_ball_is_filled_where_obspy_fills_it(plane):
    # ObsPy draws a pure double couple's planes as ellipses, and any other tensor in equal area.
    elements = double_couple(*plane) + np.array([0.1, -0.04, -0.06, 0, 0, 0])
    points = np.random.default_rng(0).uniform(-0.68, 0.68, (300, 2))
    points = points[np.abs(mechanism.radiation(elements, *points.T)) > 0.1]
    theirs = beach(list(mechanism.spherical_elements(elements).values()), width=2, facecolor="k")
    expected = np.zeros(len(points), dtype=bool)
    for path, colour in zip(theirs.get_paths(), theirs.get_facecolors(), strict=True):
        expected[path.contains_points(points)] = colour[0] == 0
    axes = Figure().subplots()
    beach_ball(axes, elements)
    filled = axes.collections[0].get_paths()[1].to_polygons()
    drawn = sum(Outline(each).contains_points(points).astype(int) for each in filled) % 2
    assert 20 < expected.sum() < len(points) - 20
    assert drawn.tolist() == expected.tolist()


def test_the_filter_is_a_butterworth_run_both_ways():
    f = np.geomspace(0.003, 0.3, 30)
    below = signal.butter(3, 2 * np.pi * np.array(BAND), "bandpass", analog=True)
    assert band_pass_gain(f, BAND, 3) == pytest.approx(
        np.abs(signal.freqs(*below, 2 * np.pi * f)[1]) ** 2
    )


def test_round_trip_through_turned_oblique_and_late_sensors():
    tensor = inverted()
    assert (tensor.depth_km, tensor.trusted, tensor.emulated) == (DEPTH_KM, True, True)
    assert tensor.mw == pytest.approx(MW, abs=0.005)
    assert turned(tensor) < 1
    assert tensor.variance_reduction > 0.999
    assert {t.station[3:]: t.shift_s for t in tensor.traces} == DELAYS
    assert (len(tensor.traces), tensor.rejected, tensor.warnings) == (15, (), ())
    assert inverted(full=True).shares.iso < 0.02


def test_a_wild_trace_and_a_wrong_gain_are_dropped_and_named():
    stream = regional_event()[0]
    wild = stream.select(station="NOR", channel="MHZ")[0]
    wild.data += 1e5 * np.random.default_rng(2).normal(size=len(wild))
    for trace in stream.select(station="WES"):
        trace.data /= 2
    tensor = inverted(stream)
    dropped = {t.station[3:] + t.component for t in tensor.traces if not t.used}
    assert dropped == {"NORZ", "WESZ", "WESR", "WEST"}
    assert tensor.mw == pytest.approx(MW, abs=0.005)
    assert tensor.before.variance_reduction < 0.5
    assert "SY.WES has the model's shape at 0.5 times its size. Check its gain." in tensor.warnings


def test_each_rejection_has_its_reason():
    stream, inventory, catalog = regional_event()
    clipped = stream.select(station="NOR", channel="MHZ")[0]
    clipped.data = np.clip(clipped.data, *np.array([-0.3, 0.3]) * clipped.data.max())
    broken = stream.select(station="WES", channel="MHE")
    stream.remove(broken[0])
    stream += broken.cutout(TIME + 40, TIME + 45)
    stream.select(station="EAS", channel="MHZ").trim(None, TIME + 50)
    for channel in inventory[0][-1]:
        channel.response = seismometer(1.0)
    options = TensorOptions(exclude=["sou:t", "NOWHERE"])
    preparation = Preparation(as_origins(catalog)[0], as_network(inventory), BAND, options)
    found = preparation.seismograms(as_records(stream))
    usable = {each.station[3:]: each.usable for each in found}
    assert usable == {"NOR": (0, 1, 1), "EAS": (0, 1, 1), "SOU": (1, 1, 0), "WES": (1, 0, 0)}
    reasons = {each.name: each.reason for each in preparation.rejected}
    assert reasons["SY.NOR..MHZ"] == "is clipped"
    assert reasons["SY.WES..MHE"].startswith("has a gap 40 s after")
    assert reasons["SY.EAS..MHZ"].startswith("covers -200 to 50 s")
    assert reasons["SY.JUR..MH"].startswith("a short-period sensor")
    assert reasons["SY.SOU T"] == "deselected"
    assert '"NOWHERE"' in preparation.warnings[0]


@pytest.mark.parametrize("late", [-13, 12])
def test_half_a_cycle_in_the_origin_time_is_not_trusted(late):
    assert any("opposite mechanism" in doubt for doubt in inverted(late=late).doubts)
    given = inverted(late=late, shifts={name: late + delay for name, delay in DELAYS.items()})
    assert given.trusted
    assert turned(given) < 1


def test_noise_is_never_whittled_down_to_a_trusted_fit():
    stream, inventory, catalog = regional_event()
    origin, options = replace(as_origins(catalog)[0], magnitude=np.nan), TensorOptions()
    found = Preparation(origin, as_network(inventory), BAND, options).seismograms(
        as_records(stream)
    )
    rng, passed = np.random.default_rng(3), band_pass_gain(np.fft.rfftfreq(2048, 0.5), BAND, 3)
    for _ in range(10):
        noisy = []
        for each in found:
            noise = np.fft.irfft(np.fft.rfft(rng.normal(size=(3, 2048))) * passed) * 1e-6
            count = 2 * each.windows.shape[-1]
            windows = [noise[:, k : k + count : 2] for k in range(len(each.shifts))]
            noisy.append(replace(each, windows=np.array(windows)))
        tensor = invert_displacement(origin, noisy, BAND, supplier, options)
        assert not tensor.trusted
        assert sum(trace.used for trace in tensor.traces) >= 8


def test_a_source_far_below_the_search_is_not_trusted():
    stream, inventory, catalog = regional_event()
    origin = replace(as_origins(catalog)[0], depth_km=120.0)
    given = as_records(stream), as_network(inventory), supplier, TensorOptions()
    (doubt,) = invert_counts(origin, *given).doubts
    assert "120 km is far below" in doubt


def test_read_functions_must_be_displacement_with_herrmanns_signs():
    stream, inventory, catalog = regional_event()
    given = as_origins(catalog)[0], as_records(stream), as_network(inventory)

    def read(change):
        return lambda request: [
            replace(each, traces=change(each.traces), highest=None) for each in supplier(request)
        ]

    assert invert_counts(*given, read(np.array), TensorOptions()).mw == pytest.approx(MW, abs=0.005)
    with pytest.raises(InputError, match="velocity"):
        invert_counts(*given, read(lambda traces: np.gradient(traces, axis=-1)), TensorOptions())
    signs = np.array([[-1 if name[2] == "S" else 1] for name in FUNCTIONS])
    with pytest.raises(InputError, match=r"RSS.* not Herrmann's"):
        invert_counts(*given, read(lambda traces: signs * traces), TensorOptions())


def test_a_station_weighs_the_same_at_any_sampling():
    stream, inventory, catalog = regional_event()
    origin, options = as_origins(catalog)[0], TensorOptions(keep_all=True, shifts=DELAYS)
    *others, last = Preparation(origin, as_network(inventory), BAND, options).seismograms(
        as_records(stream)
    )
    fine = replace(last, windows=2 * last.windows)
    coarse = replace(fine, windows=fine.windows[..., :-1:2], interval_s=2 * fine.interval_s)
    one, other = (
        invert_displacement(origin, [*others, each], BAND, supplier, options).mw
        for each in (fine, coarse)
    )
    assert one == pytest.approx(other, abs=0.002) and one > MW + 0.03


def test_the_better_of_two_sensors_is_used_and_the_other_named():
    stream, inventory, catalog = regional_event()
    stream, station = stream.select(station="NOR"), inventory[0][0]
    for trace, channel in zip(stream.copy(), station.copy(), strict=True):
        trace.stats.location = channel.location_code = "10"
        stream += trace
        station.channels.append(channel)
    stream.remove(stream.select(location="", channel="MHZ")[0])
    preparation = Preparation(as_origins(catalog)[0], as_network(inventory), BAND, TensorOptions())
    (found,) = preparation.seismograms(as_records(stream))
    assert (found.sensor, found.usable) == ("10.MH", (True,) * 3)
    assert [(each.name, each.reason) for each in preparation.rejected] == [
        ("SY.NOR..MH", "another sensor is used")
    ]


def test_transverse_traces_alone_do_not_give_a_tensor():
    assert any("do not determine" in doubt for doubt in inverted(components="T").doubts)


def test_band_and_window_follow_the_settings(write):
    settings = load_tensor_settings()
    assert [settings.band(size)[1] for size in (3.6, 4.0, np.nan, 6.5)] == [0.08, 0.05, 0.05, 0.033]
    assert [settings.window(km, (0.03, 0.08)) for km in (20, 150, 450)] == [80, 100, 180]
    assert settings.shift_limit((0.03, 0.1)) == 2.5
    assert load_tensor_settings(write("a.toml", "version = 1\nleast_fit = 0.5")).least_fit == 0.5
    with pytest.raises(InputError, match=r"b\.toml: least_fit is 70"):
        load_tensor_settings(write("b.toml", "version = 1\nleast_fit = 70"))


def test_the_command_adds_to_quakeml_once_and_keeps_the_rest(cli):
    write_regional_event()
    result = cli.json(*COMMAND, "-o", "out.xml", "--archive", "g.h5", "--report", "r.html")
    assert (result["depth_km"], result["emulated"]) == (DEPTH_KM, True)
    assert result["planes"][0] == pytest.approx(PLANE, abs=1)
    assert _validate("out.xml")
    written = Path("out.xml").read_text().splitlines()
    assert set(Path("quake.xml").read_text().splitlines()) < set(written)
    again = [*COMMAND[:5], "out.xml", *COMMAND[6:], "-o", "twice.xml", "--archive", "g.h5"]
    assert "taken from g.h5" in cli.json(*again)["functions"]
    (event,) = obspy.read_events("twice.xml")
    assert [len(each) for each in (event.origins, event.magnitudes)] == [2, 2]
    (focal,) = event.focal_mechanisms
    assert event.preferred_focal_mechanism_id == focal.resource_id
    assert Path("twice.xml").read_text().count("<preferredFocalMechanismID>") == 1
    moment = focal.moment_tensor
    centroid = moment.derived_origin_id.get_referred_object()
    assert (centroid.origin_type, centroid.depth) == ("centroid", 8000)
    assert event.preferred_origin().depth == 5000
    assert moment.moment_magnitude_id.get_referred_object().mag == pytest.approx(MW, abs=0.005)
    assert moment.variance_reduction > 99.9
    six = [moment.tensor[f"m_{name}"] for name in ("rr", "tt", "pp", "rt", "rp", "tp")]
    for theirs, name in zip(mt2axes(MomentTensor(six, 0)), "tnp", strict=True):
        ours = focal.principal_axes[f"{name}_axis"]
        assert (ours.azimuth, ours.plunge) == pytest.approx((theirs.strike, theirs.dip), abs=0.1)


def test_several_events_from_a_table_on_two_processes(cli, write):
    write_regional_event()
    rows = f"a,{TIME},46.8,8.2\nlate,{TIME - 12},46.8,8.2\nnone,{TIME + 9999},46.8,8.2\n"
    table = write("e.csv", "event,time,latitude,longitude\n" + rows)
    command = [*COMMAND[:5], table, *COMMAND[6:], "--jobs", 2, "-o", "new.xml", "--plot", "p.png"]
    result = cli.json(*command, "--archive", "g.h5", status=1)
    assert len(cli.json("archive", "g.h5")["greens_functions"]) == 2
    assert [(e["event"], e["trusted"]) for e in result["events"]] == [("a", True), ("late", False)]
    assert [each["event"] for each in result["unsolved"]] == ["none"]
    assert _validate("new.xml")
    states = [e.focal_mechanisms[0].evaluation_status for e in obspy.read_events("new.xml")]
    chosen = [bool(e.preferred_focal_mechanism_id) for e in obspy.read_events("new.xml")]
    assert chosen == [True, False]
    assert states == ["preliminary", "rejected"]
    assert [(o.event, o.time) for o in as_origins("new.xml")] == [("a", TIME), ("late", TIME - 12)]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (("--band", "20,50"), "such as 0.02,0.05"),
        (("--depths", "8000"), "in km"),
        (("--components", "NE"), "Z, R and T"),
        (("--exclude", "NOR:E"), "STATION:ZRT"),
        (("--exclude", "*"), "deselected"),
        (("--channels", "HH", "-o", "a.xml"), "--channels names"),
        (("--greens", "."), "either --velocity-model"),
        (("-o", "a.csv"), "written as QuakeML"),
        (("--unit", "cm"), "Give --prepared too"),
    ],
)
def test_bad_options_are_refused(cli, more, words):
    write_regional_event()
    assert words in cli.refuses(*COMMAND, *more)
    assert len(list(Path().iterdir())) == 3


def test_a_unit_without_prepared_records_is_ignored_with_a_warning():
    result = moment_tensors(*regional_event(), "central-alps", depths=[8], unit="cm")
    assert result.events[0].mw == pytest.approx(MW, abs=0.02)
    assert any("unit is ignored" in text for text in result.warnings)


def test_python_takes_obspy_objects():
    result = moment_tensors(*regional_event(), "central-alps", depths=[8], exclude=["JUR"])
    assert "Mw 4.40" in repr(result)
    assert "Diehl" in result.events[0].functions
    assert tensor_catalog(result)[0].magnitudes[0].station_count == 4
