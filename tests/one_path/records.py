"""Commands that take whole records."""

import calibration as cal

OLD, FILM = "sed1983:SIE:adc12", "sed1983:SIE:develocorder"
SWEEP = f"simulate {OLD} --sweep 0.3,15 --amplitude 0.00001 --drive coil --noise 20"
SETUP = [
    f"{SWEEP} -o sweep.mseed",
    f"restore sweep.mseed --model {OLD} --to {OLD} -o sweep.csv",
    "restore day1.mseed --model stations.xml --to velocity --window 35,125 -o velocity.mseed",
]
CASES = {
    f"restore sweep.mseed --model {OLD}": lambda: cal.restore("sweep.mseed", OLD),
    f"restore sweep.csv --model {OLD} --to {FILM} --band 0.5,10 --window 2,20 --rate 64 "
    "--time 1983-06-01": lambda: cal.restore(
        "sweep.csv", OLD, to=FILM, band=(0.5, 10), window=(2, 20), rate=64, time="1983-06-01"
    ),
    "restore calibration.mseed --model inventory.xml:EHZ --to velocity": lambda: cal.restore(
        "calibration.mseed", "inventory.xml:EHZ", to="velocity"
    ),
    f"replay day1.mseed day2.mseed --inventory stations.xml --events origins.csv --model {FILM} "
    "--band 0.5,20": lambda: cal.replay(
        ["day1.mseed", "day2.mseed"],
        FILM,
        network="stations.xml",
        origins="origins.csv",
        band=(0.5, 20),
    ),
    f"replay velocity.mseed --unit m/s --model {FILM}": lambda: cal.replay(
        "velocity.mseed", FILM, unit="m/s"
    ),
}
