"""The commands fit and gain."""

import calibration as cal
from calibration.sensor.fit.api import calibrate

STEPS, DIX = ["step-DIX.mseed", "step-MMK.mseed"], "sed1983:DIX:adc"
SIE = "step-SIE.mseed", "sed1983:SIE:adc"

SETUP = ["fit BHZ.mseed --input in.mseed:BCZ --model sensor --archive stored-fit.h5"]
CASES = {
    "fit BHZ.mseed --model sensor": lambda: cal.fit("BHZ.mseed", "sensor"),
    "fit BHZ.mseed --model sensor --window 5,150": lambda: cal.fit_runs(
        "BHZ.mseed", "sensor", window=(5, 150)
    ),
    "fit BHZ.mseed --model sensor.xml --tolerance 0.05 --time 2024-03-05": lambda: calibrate(
        "BHZ.mseed", "sensor.xml", tolerance=0.05, time="2024-03-05"
    ),
    "fit out.mseed --input in.mseed --model sensor.xml": lambda: calibrate(
        "out.mseed", "sensor.xml", input="in.mseed"
    ),
    f"fit {' '.join(STEPS)} missing.mseed --model {DIX} --step-volts 0.0008": lambda: calibrate(
        [*STEPS, "missing.mseed"], DIX, step_volts=0.0008
    ),
    "fit calex.par": lambda: calibrate("calex.par"),
    "fit stored-fit.h5": lambda: calibrate("stored-fit.h5"),
    f"gain {SIE[0]} --model {SIE[1]} --step-volts 0.00011 --expected 9420": lambda: cal.verify_gain(
        *SIE, step=0.00011, expected=9420
    ),
}
