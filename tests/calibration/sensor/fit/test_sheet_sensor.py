"""The calibration sheet names the sensor that the metadata state."""

import obspy
import pytest
from lxml import html
from obspy.core.inventory import Equipment

from stepdata import write_model
from tests.calibration.sensor.fit.test_sheets import three_components


def with_sensors(name, sensors):
    inventory = obspy.read_inventory(name)
    for channel, sensor in zip(inventory[0][0], sensors, strict=True):
        channel.sensor = sensor
    inventory.write(name, format="STATIONXML")


def sensor_rows():
    page = html.parse("s.html")
    assert not page.xpath("//script")
    return [row.text_content() for row in page.xpath("//dt[.='Sensor']/following-sibling::dd[1]")]


@pytest.mark.parametrize(
    ("sensor", "rows"),
    [
        (None, []),
        (Equipment(vendor="Shop", type=" "), []),
        (Equipment(serial_number="007"), ["serial number 007"]),
        (
            Equipment("STS-2", "<script>x</script> & co", "Streckeisen", None, "STS-2", "<b>9"),
            ["Streckeisen, STS-2, <script>x</script> & co, serial number <b>9"],
        ),
    ],
)
def test_the_sheet_of_a_fit(cli, sensor, rows):
    three_components()
    with_sensors("station.xml", [sensor] * 3)
    cli(
        "fit",
        "BHZ.mseed",
        "--input",
        "BHZ-in.mseed",
        "--model",
        "station.xml",
        "--report",
        "s.html",
    )
    assert sensor_rows() == rows


def test_components_name_their_common_sensor_once(cli):
    three_components()
    with_sensors("station.xml", [Equipment(description="STS-2; warm", serial_number="9")] * 3)
    cli("fit", "out.mseed", "--input", "in.mseed", "--model", "station.xml", "--report", "s.html")
    assert sensor_rows() == ["STS-2, warm, serial number 9."]


def test_the_serial_number_of_another_channel_is_marked(cli):
    three_components()
    with_sensors("station.xml", [Equipment(serial_number=code) for code in "123"])
    model = "station.xml:SY.ABC.00.BHN"
    cli("fit", "BHZ.mseed", "--input", "BHZ-in.mseed", "--model", model, "--report", "s.html")
    assert sensor_rows() == [
        "serial number 2 (stated for SY.ABC.00.BHN, not for the record's channel)"
    ]


def test_the_sheet_of_a_gain(cli):
    write_model("line.xml", "sed1983:SIE:adc")
    with_sensors("line.xml", [Equipment(model="S-13", serial_number="42")])
    cli.json("simulate", "sed1983:SIE:adc", "--step-volts", 1e-4, "-o", "step.mseed")
    run = cli(
        "gain", "step.mseed", "--model", "line.xml", "--step-volts", 1e-4, "--report", "s.html"
    )
    assert run.status != 2, run.err
    (row,) = sensor_rows()
    assert row.startswith("S-13, serial number 42")
