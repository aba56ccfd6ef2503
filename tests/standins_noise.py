"""Emulated records of sensors side by side, for the manual's examples and the tests."""

import numpy as np
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy import signal

from calibration import measure_noise, measure_orientation
from stepdata import Record, write_records

START, GAIN, COUNT = 1.6e9, 1e9, 14400
#: The one-sided density of unit white noise at 1 sample/s, as ground acceleration in dB.
UNIT_DB = 10 * np.log10(2 / GAIN**2)


def microseism(rng, size=300.0, count=COUNT):
    shape = signal.butter(2, (0.13, 0.3), "bandpass", fs=1)
    return size * signal.lfilter(*shape, rng.normal(size=count))


def record(samples, code, rate=1.0):
    return Record(samples, rate, start=START, id=f"SY.BENCH.{code}", emulated=True)


def inventory(azimuths):
    """Accelerometers of `GAIN` counts per m/s², with an azimuth for each "LOC.CHA"."""
    channels = [
        Channel(
            *code.split(".")[::-1],
            *(0, 0, 0, 0),
            azimuth=azimuth,
            dip=-90 * code.endswith("Z"),
            start_date=UTCDateTime(2020, 1, 1),
            response=Response.from_paz([], [], GAIN, input_units="M/S**2", output_units="COUNTS"),
        )
        for code, azimuth in azimuths.items()
    ]
    return Inventory([Network("SY", [Station("BENCH", 0, 0, 0, channels)])])


VERTICALS = dict.fromkeys(("00.LHZ", "10.LHZ", "20.LHZ"), 0)
HORIZONTALS = {"10.LH1": 30, "10.LH2": 120, "00.LH1": 0, "00.LH2": 90}


def three(noises=(10, 15, 20), ground=50.0, seed=1):
    rng = np.random.default_rng(seed)
    shared = microseism(rng) + ground * rng.normal(size=COUNT)
    return [
        record(shared + size * rng.normal(size=COUNT), code)
        for size, code in zip(noises, VERTICALS, strict=True)
    ]


def turned(azimuths=(30, 120), noise=5.0, seed=2, names="12"):
    """A sensor's horizontals at these azimuths, and a reference's at 0° and 90°."""
    rng = np.random.default_rng(seed)
    north, east = microseism(rng), microseism(rng, 200)

    def channel(azimuth, code):
        angle = np.radians(azimuth)
        motion = north * np.cos(angle) + east * np.sin(angle)
        return record(motion + noise * rng.normal(size=COUNT), code)

    own = [channel(a, f"10.LH{name}") for a, name in zip(azimuths, names, strict=False)]
    return own, [channel(0, f"00.LH{names[0]}"), channel(90, f"00.LH{names[1]}")]


def write():
    own, reference = turned()
    write_records("huddle.mseed", three())
    write_records("turned.mseed", own)
    write_records("north.mseed", reference)
    inventory(VERTICALS | HORIZONTALS).write("bench.xml", format="STATIONXML")


def examples():
    return [measure_noise(three(), inventory(VERTICALS)), measure_orientation(*turned())]
