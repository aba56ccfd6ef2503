"""Mutations of valid files either read or are refused clearly.

For a longer search: pytest tests/stepdata/test_fuzz.py --hypothesis-profile long
"""

import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import load_scale, local_magnitudes
from instrument_sim import InputError
from stepdata import load_model, load_network, read_calex, read_readings, read_record
from stepdata.model_loading import PRESETS

SEIFE = (
    "title\n% remark\n        12(4i6)                 0.010000     0.000     0.000\n"
    + "     1    -2     3     4\n" * 3
)
MODEL = """version = 1
[[stage]]
type = "pole-zero"
name = "sensor"
input_unit = "m/s"
gain = 400
poles = [[-4.4, 4.4], [-4.4, -4.4], -90]
zeros = [0, 0]
[[stage]]
type = "bessel"
order = 4
corner = 5
[[stage]]
type = "table"
frequencies = [0.1, 10]
amplitudes = [1, 2]
[[stage]]
type = "adc"
gain = 1e3
rate = 64
[[stage]]
type = "digital"
rate = 64
numerator = [0.5, 0.5]
[covariance]
names = ["sensor.period"]
matrix = [[0.01]]
"""
ARCHIVE = (
    "198309042151077547 4560  8E4260 1000\n"
    + "SIE  CH  EHZ IPU0198309042151  909".ljust(54)
    + "41.9000 0  0  -7   0  6010400 80\n\n"
)
IMS = (
    "DATA_TYPE BULLETIN IMS1.0:short\nEVENT 1 X\n\n   Date       Time        Err   RMS Latitude\n"
    + "1983/09/04 21:51:07.75               47.7600    8.7100".ljust(71)
    + " 10.0\n\nSta     Dist\n"
    + "SIE     0.66 266.5 IAML".ljust(83)
    + "      4.7  0.20\n\nSTOP\n"
)
NORDIC = (
    " 1983  9 4 2151  7.7 L  47.760   8.710 10.0  SED  1 0.1 2.1LSED".ljust(79)
    + "1\n"
    + " SIE  SZ  IAML    2151 20.00  60    41.9 0.20".ljust(70)
    + " 73.0\n"
)
QUAKEML = """<quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters>
<event publicID="e"><preferredOriginID>o</preferredOriginID><origin publicID="o">
<time><value>1983-09-04T21:51:07Z</value></time><depth><value>5000</value></depth>
<arrival><pickID>p</pickID><distance>0.9</distance></arrival></origin>
<pick publicID="p"><time><value>1983-09-04T21:51:24Z</value></time>
<waveformID stationCode="SIE" channelCode="HHN"/></pick>
<amplitude publicID="a"><genericAmplitude><value>0.001</value></genericAmplitude><type>AML</type>
<unit>m</unit><period><value>0.3</value></period><pickID>p</pickID></amplitude>
<stationMagnitude publicID="s"><mag><value>3.0</value></mag><type>ML</type>
<originID>o</originID><amplitudeID>a</amplitudeID></stationMagnitude>
<magnitude publicID="m"><mag><value>3.0</value></mag>
<type>ML</type><stationMagnitudeContribution><stationMagnitudeID>s</stationMagnitudeID>
<weight>1</weight></stationMagnitudeContribution></magnitude></event></eventParameters></quakeml>"""
SEISCOMP = (
    re.sub(r"<event .*?</preferredOriginID>|</event>| xmlns=\S+\"", "", QUAKEML)
    .replace("quakeml", "seiscomp")
    .replace("eventParameters", "EventParameters")
    .replace("5000", "5")
)


def magnitudes(path):
    return local_magnitudes(read_readings(path), load_scale("sed-1984"), NETWORK).rows


NETWORK = load_network("sed1983")
PARSERS = {
    "model.toml": (MODEL, lambda path: load_model(path).response([1.0])),
    "network.toml": (
        PRESETS["sed1983"].read_text(),
        lambda path: load_network(path).epochs[0].chain,
    ),
    "scale.toml": (
        'average = "mean"\ncomponents = { Z = 0.4 }\ntypes = ["ML"]\ncorrections = [{ station = '
        '"A", correction = 0.1, start = "1983-01-01" }]\n[table]\ndistances_km = [0, '
        "100]\nvalues = [1, 3]\n",
        lambda path: load_scale(path).attenuation(50.0),
    ),
    "calex.par": (
        "title\n'eing'\n'ausg'\n0.1 alias\n3 m\n0 m0\n1 m1\n1 m2\n9 maxit\n1e-6 qac\n1e-3 "
        "finac\n0 ns1\n0 ns2\namp 1 0.1\ndel 0 0\nsub 0 0\ntil 0 0\nlp1\nper 0.1 0\nbp2\nper 1 "
        "0.2\ndmp 0.6 0.2\nend\n",
        read_calex,
    ),
    "seife": (SEIFE, read_record),
    "sacpz": (
        "* STATION : A\n* START : 2001-01-01T00:00:00\n* INPUT UNIT : M\nZEROS 3\n0 0\nPOLES "
        "2\n-4.4 4.4\n-4.4 -4.4\nCONSTANT 2e8\n",
        lambda path: load_model(path).response([1.0]),
    ),
    "film.arc": (ARCHIVE, magnitudes),
    "bulletin.ims": (IMS, magnitudes),
    "bulletin.nor": (NORDIC, magnitudes),
    "quake.xml": (QUAKEML, magnitudes),
    "seiscomp.xml": (SEISCOMP, magnitudes),
    "stations.txt": (
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
        "CH|SIE|46.3|7.5|900|Sierre|1980-01-01T00:00:00|\n",
        load_network,
    ),
    "readings.csv": (
        "event,station,date,time,amplitude,unit,period_s,distance_km,weight,flags\ne,SIE,1983-09-04,21:51,12,mm,0.3,40,1,\ne,DIX,1983-09-04,21:51,7,count,,90.5,0.5,clipped\n",
        magnitudes,
    ),
    "record.csv": ("time_s,counts\n0,1\n0.1,2\n0.2,-3\n0.3,4\n", read_record),
}
JUNK = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "9" * 400,
    "nan",
    "inf",
    "true",
    "[]",
    "{}",
    '"x"',
    '"',
    "\n",
    " ",
    ",",
    ";",
    "\t",
    "\0",
    "é",
    "²",
    "#",
    "[[1]]",
    "1983-01-01",
    "2.5",
]
edits = st.lists(
    st.tuples(st.integers(0, 5000), st.integers(0, 3), st.sampled_from(JUNK)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", PARSERS)
@given(edits=edits, keep=st.none() | st.floats(0, 1))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_only_clear_refusals(name, edits, keep, write):
    text, parse = PARSERS[name]
    for companion, content in (
        ("eing", SEIFE),
        ("ausg", SEIFE),
        ("sed1983.csv", "station,front\nA,l4c\n"),
    ):
        write(companion, content)
    tokens = re.findall(r'"[^"]*"|[\w.+-]+|\s+|.', text)
    for place, length, junk in edits:
        tokens[place % len(tokens) : place % len(tokens) + length] = [junk]
    mutant = "".join(tokens)
    with suppress(InputError):
        assert (
            parse(write(name, mutant if keep is None else mutant[: int(keep * len(mutant))]))
            is not None
        )


@pytest.mark.parametrize("name", PARSERS)
def test_the_seeds_are_valid(name, write):
    for companion, content in (
        ("eing", SEIFE),
        ("ausg", SEIFE),
        ("sed1983.csv", "station,front\nA,l4c\n"),
    ):
        write(companion, content)
    assert PARSERS[name][1](write(name, PARSERS[name][0])) is not None
