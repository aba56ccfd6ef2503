"""Commands for tests on the bench and for sensors side by side."""

import calibration as cal
from calibration.sensor.colocated.api import compare_sensors

SETUP = [
    "response sensor --set sensor.period=1.1,sensor.damping=0.6 --export bench-stated.xml",
    "sine sines.mseed --input sines-coil.mseed -o bench-ratios.csv",
]
_UNKNOWN = "colocated unknown.mseed --reference known.mseed --inventory known.cal"
_HUDDLE = "colocated huddle.mseed:00.LHZ --reference huddle.mseed:10.LHZ --inventory bench.xml"
_LIFT = "generator lift.mseed --weight 1g --mass 1 --volts-per-count 1e-6"
_TABLE = "generator table.mseed --displacement 1mm --model bench-stated.xml"
CASES = {
    "sine sines.mseed --input sines-coil.mseed --model bench-stated.xml": lambda: cal.fit_sines(
        "sines.mseed", "bench-stated.xml", input="sines-coil.mseed"
    ),
    "sine bench-ratios.csv --band 0.3,6": lambda: cal.fit_sines("bench-ratios.csv", band=(0.3, 6)),
    _LIFT: lambda: cal.measure_generator(
        "lift.mseed", "sensor", weight=1e-3, mass=1, volts_per_count=1e-6
    ),
    f"{_TABLE} --rate 50 --time 2024-05-06": lambda: cal.measure_generator(
        "table.mseed", "bench-stated.xml", displacement=1e-3, rate=50, time="2024-05-06"
    ),
    "pulse KEV_1964-05-01.csv --model wwssn-lp-30:1500": lambda: cal.fit_pulses(
        "KEV_1964-05-01.csv", "wwssn-lp-30:1500"
    ),
    _UNKNOWN: lambda: compare_sensors("unknown.mseed", "known.mseed", "known.cal"),
    f"{_UNKNOWN} --model sensor --fix sensor.period=1": lambda: compare_sensors(
        "unknown.mseed", "known.mseed", "known.cal", model="sensor", fixed={"sensor.period": 1}
    ),
    f"{_HUDDLE} --tolerance 0.05": lambda: compare_sensors(
        "huddle.mseed:00.LHZ", "huddle.mseed:10.LHZ", "bench.xml", tolerance=0.05
    ),
    "noise huddle.mseed --inventory bench.xml": lambda: cal.measure_noise(
        "huddle.mseed", "bench.xml"
    ),
    "orient turned.mseed --reference north.mseed --inventory bench.xml": lambda: (
        cal.measure_orientation("turned.mseed", "north.mseed", inventory="bench.xml")
    ),
    "orient turned.mseed north.mseed bench.xml --reference SY.BENCH.00": lambda: (
        cal.measure_orientation(["turned.mseed", "north.mseed", "bench.xml"], "SY.BENCH.00")
    ),
}
