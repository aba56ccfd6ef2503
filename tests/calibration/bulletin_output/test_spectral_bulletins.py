"""Python writes spectral magnitudes as `mwspec -o` does."""

from pathlib import Path

import obspy
import pytest

from calibration import spectral_magnitudes, write_bulletin, write_quakeml
from calibration.studies.emulated_events import emulated_events
from instrument_sim import InputError


def test_new_files_and_copies_are_those_of_the_command(cli):
    emulated_events(1).write(Path())
    given = "mwspec", "quakes.mseed", "--inventory", "network.xml", "--events"
    cli.json(*given, "quakes.csv", "-o", "new.xml", "--agency", "OLD")
    result = spectral_magnitudes("quakes.mseed", "network.xml", "quakes.csv")
    write_quakeml("python.xml", result, agency="OLD")
    assert Path("python.xml").read_bytes() == Path("new.xml").read_bytes()

    cli.json(*given, "new.xml", "-o", "copy.xml", "--agency", "NEW")
    result = spectral_magnitudes("quakes.mseed", "network.xml", "new.xml")
    assert write_bulletin("python.xml", result, agency="NEW") == 1
    assert Path("python.xml").read_bytes() == Path("copy.xml").read_bytes()
    assert obspy.read_events("python.xml")[0].magnitudes[-1].creation_info.agency_id == "NEW"


@pytest.mark.parametrize("write", [write_bulletin, write_quakeml])
def test_other_results_are_refused(write):
    with pytest.raises(InputError, match="`result` is 3"):
        write("out.xml", 3)
