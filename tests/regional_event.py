"""An emulated regional earthquake. Its waves are seiscal's own, so inverting them is a round trip;
the rotation and the instruments are ObsPy's."""

from functools import cache

import numpy as np
import obspy
from obspy.core.event import Catalog, Event, Magnitude, Origin
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.geodetics import gps2dist_azimuth
from obspy.signal.rotate import rotate2zne, rotate_rt_ne

from calibration.moment.greens.synthesis import compute_greens
from calibration.moment.tensor.inversion import kernels_of
from stepdata.greens_functions import FUNCTIONS
from stepdata.velocities import load_velocity_model

TIME, PLACE, DEPTH_KM, MW = obspy.UTCDateTime(2020, 6, 1, 12), (46.8, 8.2), 8.0, 4.4
PLANE = (40.0, 60.0, -30.0)
PLACES = {
    "NOR": (47.4, 8.3),
    "EAS": (46.9, 9.3),
    "SOU": (46.0, 8.6),
    "WES": (46.4, 7.0),
    "JUR": (47.4, 6.9),
}
#: Azimuth and dip: one sensor is turned and upside down, and one is oblique.
_USUAL = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
AXES = dict.fromkeys(PLACES, _USUAL) | {
    "EAS": {"Z": (0, 90), "1": (217, 0), "2": (127, 0)},
    "SOU": {"U": (0, -35.26), "V": (120, -35.26), "W": (240, -35.26)},
}
DELAYS = {"NOR": 0.0, "EAS": 2.0, "SOU": -1.5, "WES": 1.0, "JUR": 3.0}
RATE, BEFORE_S = 2.0, 200


def double_couple(strike, dip, rake, moment=1.0):
    """Aki and Richards, box 4.4: xx, yy, zz, xy, xz, yz."""
    s, d, r = np.radians([strike, dip, rake])
    sin, cos = np.sin, np.cos
    return moment * np.array(
        [
            -(sin(d) * cos(r) * sin(2 * s) + sin(2 * d) * sin(r) * sin(s) ** 2),
            sin(d) * cos(r) * sin(2 * s) - sin(2 * d) * sin(r) * cos(s) ** 2,
            sin(2 * d) * sin(r),
            sin(d) * cos(r) * cos(2 * s) + sin(2 * d) * sin(r) * sin(2 * s) / 2,
            -(cos(d) * cos(r) * cos(s) + cos(2 * d) * sin(r) * sin(s)),
            -(cos(d) * cos(r) * sin(s) - cos(2 * d) * sin(r) * cos(s)),
        ]
    )


def seismometer(period=120.0):
    pole = 2 * np.pi / period * (-0.707 + 0.707j)
    s = 2j * np.pi * 0.5
    return Response.from_paz(
        [0j, 0j],
        [pole, pole.conjugate()],
        6e8,
        stage_gain_frequency=0.5,
        output_units="COUNTS",
        normalization_frequency=0.5,
        normalization_factor=abs((s - pole) * (s - pole.conjugate()) / s**2),
    )


def regional_event():
    """A Stream in counts, its Inventory and its Catalog; each call gives its own copies."""
    stream, inventory = _recorded()
    origin = Origin(time=TIME, latitude=PLACE[0], longitude=PLACE[1], depth=5000.0)
    event = Event(
        resource_id="smi:local/emulated",
        origins=[origin],
        magnitudes=[Magnitude(mag=4.6, magnitude_type="ML")],
    )
    return stream.copy(), inventory.copy(), Catalog([event])


def write_regional_event():
    stream, inventory, catalog = regional_event()
    stream.write("quake.mseed", encoding="FLOAT64")
    inventory.write("broadband.xml", format="STATIONXML")
    catalog.write("quake.xml", format="QUAKEML")


@cache
def _recorded():
    paths = [gps2dist_azimuth(*PLACE, *place) for place in PLACES.values()]
    model, distances = load_velocity_model("central-alps"), [path[0] for path in paths]
    (greens,) = compute_greens(
        model, distances, [1000 * DEPTH_KM], interval=1 / RATE, samples=512, highest=0.125
    )
    elements = double_couple(*PLANE, 10 ** (1.5 * MW + 9.1))
    f = np.fft.rfftfreq(2048, 1 / RATE)
    response = seismometer().get_evalresp_response_for_frequencies(f, "VEL")
    stream, stations, rng = obspy.Stream(), [], np.random.default_rng(1)
    for (name, place), (_, azimuth, back), own in zip(
        PLACES.items(), paths, greens.traces, strict=True
    ):
        z, r, t = elements @ kernels_of(dict(zip(FUNCTIONS, own, strict=True)), azimuth)
        steps = np.fft.rfft(np.diff([z, *rotate_rt_ne(r, t, back)], prepend=0), 2048) * RATE
        delay = BEFORE_S + DELAYS[name] - 0.5 / RATE  # a difference lags by half a sample
        zne = np.fft.irfft(steps * response * np.exp(-2j * np.pi * f * delay))[:, :1200]
        axes = AXES[name]
        given = [x for row, angles in zip(zne, axes.values(), strict=True) for x in (row, *angles)]
        channels = []
        for (letter, angles), counts in zip(
            axes.items(), rotate2zne(*given, inverse=True), strict=True
        ):
            codes = {"network": "SY", "station": name, "channel": f"MH{letter}"}
            header = codes | {"sampling_rate": RATE, "starttime": TIME - BEFORE_S}
            stream += obspy.Trace(counts + rng.normal(size=len(counts)), header)
            channels.append(
                Channel(f"MH{letter}", "", *place, 0, 0, *angles, response=seismometer())
            )
        stations.append(Station(name, *place, 0, channels=channels))
    return stream, Inventory([Network("SY", stations)])
