"""A reader's error names a keyword in Python and a flag on the command line."""

import pytest

from instrument_sim import InputError
from stepdata import read_origins, read_readings, read_record
from stepdata.formats.tables.digitised_points import Axes
from stepdata.formats.tables.sine_table import read_sine_table


@pytest.mark.parametrize(
    ("read", "text", "flag"),
    [
        (read_record, "counts\n" + "1\n2\n" * 50, "--rate"),
        (read_record, "time (s),counts\n" + "0.1,1\n0.2,2\n" * 50, "--time-column"),
        (read_origins, "event,time,latitude,longitude\na,03/04/1983 12:00,46,8\n", "--date-order"),
        (read_readings, "event,station,amplitude (mm),unit\na,SIE,1,nm\n", "--unit"),
        (read_sine_table, "frequency,phase\n1,2\n", "--input"),
        (lambda file: Axes(time_unit="ell"), "", "--time-unit"),
    ],
)
def test_no_flag_reaches_python(write, read, text, flag):
    with pytest.raises(InputError) as caught:
        read(write("table.csv", text))
    assert flag in caught.value.message and "--" not in str(caught.value)
