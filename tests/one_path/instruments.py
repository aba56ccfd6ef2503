"""Commands about models, and the demo."""

from calibration.instruments.archive.api import list_archive
from calibration.instruments.response.api import describe_response
from calibration.instruments.simulate.api import simulate
from calibration.studies.demo.api import run_demo
from calibration.studies.reproduce.api import reproduce

SIE, FILM = "sed1983:SIE:adc", "sed1983:SIE:develocorder"

SETUP = [f"simulate {SIE} --step-volts 1e-4 --duration 5 -o emulations.h5"]

CASES = {
    f"response {SIE} {FILM}": lambda: describe_response([SIE, FILM]),
    "response wwssn-sp:50000 --periods 1,2 --inverse --symbolic": lambda: describe_response(
        "wwssn-sp:50000", periods=[1, 2], inverse=True, symbolic=True
    ),
    "response model.toml --freq 1 --electronics --set amplifier.gain=10": lambda: describe_response(
        "model.toml", freq=1, electronics=True, parameters={"amplifier.gain": 10}
    ),
    "response station.xml:BW.RJOB..EHZ --time 2007-01-01 --per m/s -o rjob.pz": lambda: (
        describe_response(
            "station.xml:BW.RJOB..EHZ", time="2007-01-01", per="m/s", export="rjob.pz"
        )
    ),
    "response station.xml -o all.pz": lambda: describe_response("station.xml", export="all.pz"),
    "archive emulations.h5": lambda: list_archive("emulations.h5"),
    f"simulate {SIE} --step-volts 1e-4 --protocol sed1983 --noise 25 --seed 3": lambda: simulate(
        SIE, step_volts=1e-4, protocol="sed1983", noise=25, seed=3
    ),
    f"simulate {SIE} {FILM} --coil-step 1e-6 --onset 2 --duration 9": lambda: simulate(
        [SIE, FILM], coil_step=1e-6, onset=2, duration=9
    ),
    f"simulate {SIE} --sine 2 --amplitude 1e-5": lambda: simulate(SIE, sine=2, amplitude=1e-5),
    f"simulate {SIE} --sweep 1,5 --amplitude 1e-6 --drive coil": lambda: simulate(
        SIE, "coil", sweep=(1, 5), amplitude=1e-6
    ),
    f"simulate {SIE} --random-binary 4 --amplitude 1e-5": lambda: simulate(
        SIE, random_binary=4, amplitude=1e-5
    ),
    f"simulate {FILM} --ground modern.mseed --inventory modern.xml --band 0.2,20": lambda: simulate(
        FILM, ground="modern.mseed", inventory="modern.xml", band=(0.2, 20)
    ),
    "demo -o second-demo": lambda: run_demo("second-demo"),
    "reproduce": reproduce,
}
