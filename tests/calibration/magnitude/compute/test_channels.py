"""Sensors, components, repeats and slips. On hutton-boore, 1 mm at 100 km is ML 3."""

from math import log10

import numpy as np
import obspy
import pandas as pd
import pytest

from calibration import convert, fit_scale, hv_ratio, load_scale, local_magnitudes
from calibration.readings.component_orientation import component_of
from instrument_sim import Epoch, InputError, Network
from stepdata import Table, load_network

HUTTON_BOORE = load_scale("hutton-boore")


def readings(**columns):
    usual = {"event": "e", "station": "A", "unit": "wa-mm", "distance_km": 100}
    return pd.DataFrame(usual | columns)


def magnitudes(scale=HUTTON_BOORE, channels=(), network=None, **columns):
    return local_magnitudes(Table(readings(**columns), channels=channels), scale, network)


@pytest.mark.parametrize(
    "channels",
    [
        ["HHN", "HHE", "BHN", "BHE"],
        ["EHN", "EHE", "HNN", "HNE"],
        ["00.BH1", "00.BH2", "10.BH1", "10.BH2"],
        ["HNN", "HNE", "HHN", "HHZ"],
        ["BHN", "BHE", "LHN", "LHE"],
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_one_sensor_a_station_counts_in_any_order(channels, order):
    result = magnitudes(channel=channels[::order], amplitude=[1, 1, 50, 50][::order])
    assert result.events["ml"][0] == pytest.approx(3)
    assert set(result.rows["flags"][::order][2:]) <= {"other_sensor", "too_slow"}


def test_channels_choose_and_rank_the_sensors():
    columns = {"station": list("AAB"), "channel": ["HHN", "BHN", "HHN"], "amplitude": [1, 10, 100]}
    assert magnitudes(channels=("BH",), **columns).events["ml"][0] == pytest.approx(4)
    assert magnitudes(channels=("bh?", "HH"), **columns).events["ml"][0] == pytest.approx(4.5)
    with pytest.raises(InputError, match="It has HHN, BHN"):
        magnitudes(channels=("EH",), **columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"station": [f"CH.SIE..HH{c}" for c in "NEZ"]},
        {"station": [f"ch_sie_00_hh{c}" for c in "nez"]},
        {"station": [f"SIE.HH{c}" for c in "NEZ"]},
        {"station": [f"FDSN:CH_SIE__H_H_{c}" for c in "NEZ"]},
        {"component": ["HHN", "HHE", "HHZ"]},
        {"component": ["north", "E-W", "vertical"]},
    ],
)
def test_identifiers_are_split(columns):
    event = magnitudes(amplitude=[0.5, 1.5, 100], **columns).events.iloc[0]
    assert (event["ml"], event["count"]) == (pytest.approx(3), 1)


def test_one_code_in_two_networks_is_two_stations():
    assert magnitudes(network=None, amplitude=[1, 100]).events["count"][0] == 1
    result = local_magnitudes(readings(network=["CH", "IV"], amplitude=[1, 100]), HUTTON_BOORE)
    assert (result.events["ml"][0], result.events["count"][0]) == (pytest.approx(4), 2)


def sensor(**angles):
    epochs = [
        Epoch(station="A", recorder=f".{code}", build=None, dip=dip, azimuth=azimuth)
        for code, (dip, azimuth) in angles.items()
    ]
    return Network("n", tuple(epochs))


@pytest.mark.parametrize(
    ("angles", "expected"),
    [
        ({"BH1": (-90, 0), "BH2": (0, 30), "BH3": (0, 120)}, "Z12"),
        ({"BH1": (0, 0), "BH2": (0, 90), "BH3": (90, 0)}, "NEZ"),
        ({"BHN": (0, 90), "BHE": (0, 180), "BHZ": (-90, 0)}, "ENZ"),
        ({"BHU": (-35, 0), "BHV": (-35, 120), "BHW": (-35, 240)}, "???"),
        ({"BHN": (0, 0), "BHE": (0, 0), "BHZ": (0, 0)}, ""),  # placeholders
    ],
)
def test_dip_and_azimuth_decide_the_component(angles, expected):
    assert "".join(component_of(sensor(**angles), "A", code)[0] for code in angles) == expected


def test_a_vertical_named_1_is_known_by_its_dip_and_an_unknown_one_is_left_out():
    columns = {"channel": ["BH1", "BH2", "BH3"], "amplitude": [100, 0.5, 1.5]}
    network = sensor(BH1=(-90, 0), BH2=(0, 30), BH3=(0, 120))
    assert magnitudes(network=network, **columns).events["ml"][0] == pytest.approx(3)
    assert "BH3 is not known to be vertical or horizontal" in magnitudes(**columns).warnings[0]


def test_hv_takes_its_three_components_from_one_sensor():
    channels = [f"{band}{axis}" for band in ("HH", "HN") for axis in "NEZ"]
    assert hv_ratio(readings(channel=channels, amplitude=[3, 4, 5, 30, 40, 1])).mean == 1


def test_duplicates_count_once_and_repeats_are_averaged():
    scale = load_scale("sed-1984")
    once = magnitudes(scale, component=list("NE"), amplitude=[3, 4]).events["ml"][0]
    assert once == pytest.approx(3 + log10(5))
    twice = magnitudes(scale, component=list("NENE"), amplitude=[3, 4, 3, 4])
    assert twice.events["ml"][0] == once and twice.flag_counts == {"duplicate": 2}
    assert "row 2: repeats a reading" in twice.warnings[0]
    again = magnitudes(scale, component=list("NEN"), amplitude=[1, 4, 9])
    assert again.events["ml"][0] == pytest.approx(once) and "averaged" in again.warnings[0]


def test_one_name_at_distant_times_is_two_events():
    times = ["1983-09-04T21:51:00", "1983-09-04T21:51:09", "1984-09-04T21:51:00"]
    result = magnitudes(station=list("ABA"), time=times, amplitude=[1, 1, 10])
    assert result.events["event"].tolist() == ["e 1983-09-04", "e 1984-09-04"]
    assert result.events["ml"].tolist() == pytest.approx([3, 4])
    assert "taken as several" in result.warnings[0]
    assert not magnitudes(station=list("AB"), time=times[:2], amplitude=1).warnings


@pytest.mark.parametrize(
    ("columns", "slip", "counted"),
    [
        ({"amplitude": [1, 1.2e6]}, "in nm (wa-nm)", 1),
        ({"amplitude": [1, 4.9e4], "distance_km": 300}, "in nm (wa-nm)", 2),
        ({"amplitude": [500, 1.2e-6], "unit": "nm"}, "in m?", 1),
        ({"amplitude": [12, 9000], "unit": "mm"}, "in counts", 1),
        ({"amplitude": 12, "unit": "mm", "period_s": [0.8, 800]}, "in ms", 1),
        ({"amplitude": 1, "correction": [0, -999]}, "a mark for no value", 1),
        ({"amplitude": 1, "distance_km": [0.37, 0.49]}, "in degrees", 2),
        ({"amplitude": 1, "distance_km": [41, 55_000]}, "in metres", 1),
        ({"amplitude": 1, "depth_km": [5, 12_000]}, "in metres", 1),
    ],
)
def test_values_outside_the_physical_range_name_the_slip(sed, columns, slip, counted):
    result = magnitudes(network=sed, station=["SIE", "DIX"], **columns)
    assert len(result.warnings) == 1 and slip in result.warnings[0]
    assert result.events["count"][0] == counted


def test_an_anchor_far_from_the_readings_is_a_warning():
    rng = np.random.default_rng(0)
    table = readings(
        event=np.arange(60) // 5,
        station=np.arange(60) % 5,
        distance_km=rng.uniform(4, 12, 60),
        amplitude=rng.uniform(1, 2, 60),
    )
    assert "anchor at 100 km lies far outside" in " ".join(fit_scale(table).warnings)


def test_velocities_convert_by_their_period_and_durations_not_at_all():
    result = convert(readings(unit=["um/s", "m/s^2", "s"], amplitude=[10, 1e-3, 60], period_s=0.5))
    assert result.ground_um[:2] == pytest.approx([10 / (4 * np.pi), 1e3 / (4 * np.pi) ** 2])
    assert np.isnan(result.wa_mm[2]) and result.flag_counts == {"other_quantity": 1}


def test_another_channels_response_never_stands_in(obspy_files):
    network = load_network(obspy_files / "core/tests/data/IRIS_single_channel_with_response.xml")
    with pytest.raises(InputError, match="has no channel LHZ"):
        convert(readings(station=["ANMO"], channel="LHZ", unit="count", amplitude=100), network)


def measured(cli, folder, waveforms, inventory, events, *options):
    files = (folder / waveforms, "--inventory", folder / inventory, "--events", folder / events)
    return cli.json("amplitudes", *files, "-o", "r.csv", *options)


@pytest.mark.parametrize(
    ("case", "files", "scale", "expected", "slow"),
    [
        ("channels-of-one-station-mixed", "hasli.mseed hasli.xml event.csv", "iaspei", 3.99, 3),
        ("channels-of-one-station-mixed", "hasli.mseed hasli.xml event.csv", "sed-1984", 4.32, 3),
        ("sds-long-period-channels", "sds station.xml events.csv", "hutton-boore", 4.40, 1),
        ("vertical-not-named-z", "fdf.mseed fdf.xml event.csv", "iaspei", 4.12, 0),
    ],
)
def test_real_stations_with_several_channels(cli, cases, case, files, scale, expected, slow):
    measured(cli, cases / "bulletins" / case, *files.split())
    result = cli.json("ml", "r.csv", "--scale", scale)
    assert result["events"][0]["ml"] == pytest.approx(expected, abs=0.005)
    assert result["flags"].get("too_slow", 0) == slow


def test_a_seiscomp_inventory_and_chosen_channels(cli, cases):
    folder = cases / "bulletins/channels-of-one-station-mixed"
    files = ("hasli.mseed", "../refused-inputs/inventory.scml", "event.csv")
    (row,) = measured(cli, folder, *files, "--channels", "HHZ")["readings"]
    assert row["amplitude"] == pytest.approx(13.68, abs=0.005)


def test_real_tables_with_identifiers_and_station_lists(cli, cases):
    folder = cases / "bulletins"
    columns = "station=id,amplitude=S_amp,epicentral_km=epi_dist,depth_km=z_dist"
    options = ("--scale", "hutton-boore", "--unit", "wa-mm", "--columns", columns)
    (event,) = cli.json("ml", folder / "seed-id-as-station/amps.csv", *options)["events"]
    assert (event["ml"], event["count"]) == (pytest.approx(1.04, abs=0.005), 12)
    folder /= "refused-inputs"
    options = ("--scale", "iaspei", "--network", folder / "stations-fdsn.txt")
    (event,) = cli.json("ml", folder / "readings-without-distance.csv", *options)["events"]
    assert event["ml"] == pytest.approx(3.87, abs=0.005)


@pytest.mark.parametrize(
    ("form", "level"),
    [("STATIONTXT", "station"), ("STATIONTXT", "channel"), ("STATIONXML", "station")],
)
def test_lists_of_stations_place_a_folder_of_responses(tmp_path, form, level):
    inventory = obspy.read_inventory().select(station="FUR", channel="HH?")
    inventory.write(str(tmp_path / "places"), format=form, level=level)
    folder = tmp_path / "responses" / "GR"
    folder.mkdir(parents=True)
    (folder / "README").write_text("From the data centre.")
    for code in ("HHN", "HHE"):
        header = f"* NETWORK : GR\n* STATION : FUR\n* CHANNEL : {code}\n"
        (folder / code).write_text(f"{header}ZEROS 1\nPOLES 0\nCONSTANT 1e9\n")
    network = load_network(folder.parent, tmp_path / "places")
    assert {(e.recorder, e.latitude) for e in network.epochs} == {
        (code, inventory[0][0].latitude) for code in (".HHN", ".HHE")
    }
    with pytest.raises(InputError, match="response level"):
        assert load_network(tmp_path / "places").epochs[0].chain


def test_spellings_that_only_look_like_two_sensors_or_stations():
    for columns in (
        {"channel": "HN", "component": list("NE")},
        {"station": ["CH.SIE", "SIE"], "component": list("NE")},
    ):
        assert magnitudes(amplitude=[0.5, 1.5], **columns).events["ml"][0] == pytest.approx(3)
    assert magnitudes(station=["INGV.MGR", "INGV.SGT"], amplitude=1).events["count"][0] == 2


def test_a_stations_weight_does_not_depend_on_the_order_of_its_rows():
    for weights in ([1, 0.25, 1], [0.25, 1, 1]):
        columns = {"station": list("AAB"), "component": list("NEN"), "amplitude": [1, 1, 10]}
        assert magnitudes(weight=weights, **columns).events["ml"][0] == pytest.approx(3 + 1 / 1.625)


def placed(*epochs, **columns):
    network = Network(
        "n", tuple(Epoch(recorder=".HH1", build=None, longitude=7, **e) for e in epochs)
    )
    usual = {"amplitude": [1], "event_latitude": 46, "event_longitude": 7, "distance_km": np.nan}
    return local_magnitudes(readings(**usual | columns), HUTTON_BOORE, network)


def test_the_network_column_and_the_time_pick_the_place_and_the_dip():
    two = ({"station": "CH.A", "latitude": 46.1}, {"station": "GE.A", "latitude": 48})
    assert placed(*two, network="GE").terms()["distance_km"][0] == pytest.approx(222.3, abs=0.1)
    moved = (
        {"station": "A", "latitude": 46.1, "end": 1e9, "dip": 0, "azimuth": 30},
        {"station": "A", "latitude": 48, "start": 1.3e9, "dip": -90},
    )
    terms = placed(*moved, time="2020-01-01", channel="HH1").terms()
    assert (terms["distance_km"][0], terms["component"][0]) == (pytest.approx(222.3, abs=0.1), "Z")
    assert "has moved" in placed(*moved).warnings[0]
    with pytest.raises(InputError, match="latitude lies beyond 90"):
        placed(*moved, event_latitude=-117)
