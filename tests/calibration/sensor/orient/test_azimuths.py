"""Azimuths of horizontals, on real records and on motion projected at known angles."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy import signal

from calibration.sensor.metadata.api import correct_inventory
from calibration.sensor.orient.api import measure_orientation
from instrument_sim import InputError
from stepdata import write_records
from tests import standins_noise as bench
from tests.standins_noise import COUNT, turned
from tests.validation_page import stated


def test_the_other_way_round_the_published_angle_is_anticlockwise(real, cli):
    file = real / "orientation/azimuth15.mseed"
    stream = obspy.read(file).detrend().filter("bandpass", freqmin=1 / 8, freqmax=1 / 3)
    first, second, tested = (trace.data for trace in stream)
    north, east = np.linalg.lstsq(np.array([first, second]).T, tested)[0]
    for arguments in (
        [file],
        [file, "--reference", file],
        [f"{file}:XX.*", "--reference", file],
        [file, "--reference", f"{file}:IU.*"],
    ):
        azimuth = cli.json("orient", *arguments)["azimuth"]["value"]
        assert 360 - azimuth == pytest.approx(15, abs=1)
        assert azimuth == pytest.approx(np.degrees(np.arctan2(east, north)) % 360, abs=0.3)
    assert [azimuth] == stated("XX.TST1, clockwise from ANMO 00")


def test_anmo_lies_the_published_15_degrees_clockwise_of_the_single_reference(real, cli):
    found = cli.json("orient", real / "orientation/azimuth15.mseed", "--reference", "XX.TST1")
    assert found["azimuth"]["value"] == pytest.approx(15, abs=0.5)
    assert (found["measured_from"][:7], found["orthogonality"]) == ("XX.TST1", None)
    assert [found["azimuth"]["value"]] == stated("ANMO 00, clockwise from XX.TST1")


@pytest.mark.parametrize("turn", [90, -90, 94])
@pytest.mark.parametrize("which", [0, 1])
def test_one_reference_channel_orients_a_pair(turn, which):
    own, reference = turned((130, 130 + turn))
    known = replace(
        reference[which], samples=reference[which].samples[500:], start=bench.START + 500
    )
    old = bench.inventory({"10.LH1": 100, "10.LH2": 100 + turn, "00.LH1": 0, "00.LH2": 90})
    result = measure_orientation(own, known, inventory=old, window=(2000, 14000))
    assert (result.verdict, result.measured_from) == ("fail", "north")
    assert result.channels[0].stretches[0].begin == pytest.approx(2000, abs=2)
    new = correct_inventory(old, result)
    assert [c.azimuth for c in new[0][0]] == pytest.approx([130, 130 + turn, 0, 90], abs=0.2)
    assert old[0][0][0].azimuth == 100


def test_relative_azimuths_correct_nothing_and_two_single_channels_give_none():
    own, reference = turned()
    result = measure_orientation(own, reference[0])
    assert result.azimuth.value == pytest.approx(30, abs=0.2)
    with pytest.raises(InputError, match="correct nothing"):
        correct_inventory(bench.inventory(bench.HORIZONTALS), result)
    with pytest.raises(InputError, match="if the record has two"):
        measure_orientation(own[0], reference[0])


def test_a_vertical_is_known_by_its_dip():
    own, reference = turned(names="23")
    stated = bench.inventory({"10.LH1": 0, "10.LH2": 30, "10.LH3": 120, "00.LH2": 0, "00.LH3": 90})
    stated[0][0][0].dip = -90
    vertical = replace(bench.three()[1], id="SY.BENCH.10.LH1")
    result = measure_orientation([vertical, *own], reference, inventory=stated)
    assert [c.azimuth.value for c in result.channels] == pytest.approx([30, 120], abs=0.2)


def test_anmo_gives_the_published_orthogonality(real, cli):
    found = cli.json("orient", real / "orientation/orthog94.mseed", "--reference", "IU.ANMO.00")
    assert found["orthogonality"]["value"] == pytest.approx(94, abs=1)
    assert [found["orthogonality"][key] for key in ("value", "std")] == stated(
        "ANMO 10, between its horizontals"
    )


@pytest.mark.parametrize("azimuth", [0, 47, 135, 250, 359.9])
def test_any_azimuth_is_found_with_channels_in_any_order(azimuth):
    own, reference = turned((azimuth, azimuth + 92), names="NE")
    result = measure_orientation(own[::-1], reference[::-1])
    assert (result.azimuth.value - azimuth + 180) % 360 == pytest.approx(180, abs=0.15)
    assert result.orthogonality.value == pytest.approx(92, abs=0.2)
    assert result.sound and not result.hints


def test_noise_in_the_reference_is_in_the_error():
    results = [measure_orientation(*turned((45,), noise=70, seed=n)) for n in range(8)]
    offs = [(each.azimuth.value - 45) / each.azimuth.std for each in results]
    assert np.sqrt(np.mean(np.square(offs))) < 2
    assert all("low coherence" in each.reason for each in results)


@pytest.mark.parametrize(
    ("azimuths", "words"),
    [
        ((2, 272), "polarity of SY.BENCH.10.LH2"),
        ((182, 92), "polarity of SY.BENCH.10.LH1"),
        ((92, 2), "are swapped"),
        ((181,), "turned by 180"),
        ((130, 40), "mirrored"),
    ],
)
def test_slips_in_the_wiring_are_named(azimuths, words):
    assert words in measure_orientation(*turned(azimuths)).hints[0]


def test_incoherent_records_give_no_angle():
    with pytest.raises(InputError, match="not coherent"):
        measure_orientation(turned(seed=5)[0], turned(seed=6)[1])


def test_a_sensor_that_was_moved_is_undecided():
    result = measure_orientation(*turned((np.where(np.arange(COUNT) < COUNT / 2, 30, 34),)))
    stretches = result.channels[0].stretches
    assert result.verdict == "undecided" and "over time" in result.reason
    assert [stretches[n].azimuth.value for n in (0, -1)] == pytest.approx([30, 34], abs=0.4)


def test_a_geophone_without_its_response_leaves_the_sense_open():
    (own,), reference = turned((30,), noise=0.1)
    samples = signal.lfilter(*signal.butter(2, 0.48, "highpass", fs=1), own.samples)
    result = measure_orientation(replace(own, samples=samples), reference)
    assert result.azimuth.value % 180 == pytest.approx(30, abs=0.2)
    assert "off by 180°" in result.reason


def test_stated_azimuths_are_judged_and_corrected(cli):
    own, reference = turned()
    for each in (*own, *reference):
        write_records(f"{each.id[-6:]}.mseed", each)
    bench.inventory({"10.LH1": 0, "10.LH2": 90, "00.LH1": 350, "00.LH2": 80}).write(
        "old.xml", format="STATIONXML"
    )
    given = [
        "orient",
        "10.LH1.mseed",
        "10.LH2.mseed",
        "--reference",
        "00.LH1.mseed",
        "00.LH2.mseed",
    ]
    found = cli.json(*given, "--inventory", "old.xml", "-o", "new.xml", "--plot", "o.png", status=1)
    assert (found["verdict"], found["measured_from"]) == ("fail", "north")
    written = [channel.azimuth for channel in obspy.read_inventory("new.xml")[0][0]]
    assert written == pytest.approx([20, 110, 350, 80], abs=0.15)
    assert cli.json(*given, "--inventory", "new.xml")["verdict"] == "pass"
    assert "no metadata to correct" in cli.refuses(*given, "-o", "none.xml")
