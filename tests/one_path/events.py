"""Commands that measure the records of earthquakes."""

import calibration as cal
from calibration.magnitude.measure.api import measure_readings

QUAKES = ("quakes.mseed", "network.xml", "quakes.csv")
LOCAL = "quakes.mseed --inventory network.xml --events quakes.csv"
REGIONAL = "quake.mseed --inventory broadband.xml --events quake.xml --velocity-model central-alps"

SETUP = [f"sites {LOCAL} --reference ROCK -o site-factors.csv"]
CASES = {
    f"amplitudes {LOCAL} --channels HHN": lambda: measure_readings(*QUAKES, channels="HHN"),
    "amplitudes sds --inventory stations.xml --events origins.csv --highpass 2": lambda: (
        measure_readings("sds", "stations.xml", "origins.csv", highpass=2.0)
    ),
    f"amplitudes absent.mseed {LOCAL}": lambda: measure_readings(
        ["absent.mseed", QUAKES[0]], *QUAKES[1:]
    ),
    f"mwspec absent.mseed {LOCAL} --min-snr 4": lambda: cal.spectral_magnitudes(
        ["absent.mseed", QUAKES[0]], *QUAKES[1:], min_snr=4
    ),
    f"mwspec {LOCAL} --sites site-factors.csv": lambda: cal.spectral_magnitudes(
        *QUAKES, sites="site-factors.csv"
    ),
    f"sites {LOCAL}": lambda: cal.site_terms(*QUAKES),
    f"sites {LOCAL} --reference ROCK": lambda: cal.site_terms(*QUAKES, reference="ROCK"),
    f"tensor {REGIONAL} --depths 8 --exclude JUR": lambda: cal.moment_tensors(
        "quake.mseed", "broadband.xml", "quake.xml", "central-alps", depths=[8], exclude="JUR"
    ),
}
