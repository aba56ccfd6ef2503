"""Wrong options are refused by name, before any work."""

import numpy as np
import pytest

from benchmarks.coverage import RATE, coil_steps
from calibration.fitting.fitter import fit
from calibration.fitting.options import FitOptions
from instrument_sim import InputError
from stepdata import Record, load_model

RECORD = Record(np.arange(100.0), 10.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "0.1 5"}, "band is '0.1 5'. Give a low and a higher value in Hz"),
        ({"band": "15"}, "band is '15'"),
        ({"band": 5}, "band is 5"),
        ({"band": (1,)}, "band is"),
        ({"band": (1, 2, 3)}, "band is"),
        ({"band": (None, 2)}, "band is"),
        ({"band": (-1, 2)}, "band begins at -1 Hz"),
        ({"band": (2, 1)}, "band is"),
        ({"band": (6, 0)}, "above the Nyquist"),
        ({"window": np.eye(2)}, "window is"),
        ({"window": (0, np.nan)}, "window is"),
        ({"window": (0, 1)}, "left to fit: 10,"),
        ({"trend": None}, "trend is None. Give a whole number"),
        ({"trend": 1.5}, "trend is 1.5"),
        ({"trend": 9}, "0 to 8"),
        ({"band_order": "4"}, "band_order is"),
        ({"free": "sensor"}, "free is 'sensor'. Give a list of names"),
        ({"free": [1]}, "free is"),
        ({"fixed": None}, "fixed is None"),
        ({"fixed": {"gain": "1"}}, "fixed is"),
        ({"fixed": {"gain": np.inf}}, "not finite"),
        ({"bounds": {"gain": 1}}, "bounds is"),
        ({"drive": None}, "drive is None"),
        ({"drive": "coils"}, 'Did you mean "coil"'),
        ({"step": "1 mA"}, "step is"),
        ({"step": 0}, "other than 0"),
        ({"coil_constant": 1j}, "coil_constant is"),
        ({"coil_constant": 1, "drive": "tap"}, "does not apply"),
        ({"tilt": "no"}, "tilt is 'no'. Give True or False"),
        ({"feedthrough": True}, "Give the input"),
        ({"windows": (0, 5)}, 'takes no "windows". Did you mean "window"'),
    ],
)
def test_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(RECORD, load_model("sensor"), **options)


def test_a_band_and_a_window_may_be_arrays():
    record = Record(1e3 * coil_steps(1.3, 0.55, 5.003, 17.007), RATE)
    result = fit(record, load_model("sensor"), band=np.array([0, 5]), window=np.array([1, 28]))
    assert result.parameters["sensor.period"].value == pytest.approx(1.3, rel=1e-4)


def test_numpy_values_and_any_list_of_names_are_taken():
    options = FitOptions(
        band=np.array([0.1, 5]),
        window=[0, np.float32(9)],
        step=np.array(1e-3),
        trend=np.int64(2),
        tilt=np.True_,
        free={"sensor.period": 1}.keys(),
    )
    assert (options.trend, list(options.free)) == (2, ["sensor.period"])
