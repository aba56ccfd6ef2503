"""An emulated sensor of three components, for the manual's calibration sheet."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from calibration.sensor.fit.api import calibrate
from stepdata import load_model, write_model
from tests.calibration.sensor.fit.test_sheets import PERIODS, metadata, three_components


def write():
    here = Path.cwd()
    metadata("sensor.xml", PERIODS)
    for code in PERIODS:
        write_model(f"{code}.resp", load_model(f"sensor.xml:SY.ABC.00.{code}"))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        three_components()
        for file in Path().glob("*.mseed"):
            shutil.copy(file, here)


def examples():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        three_components()
        return [calibrate("out.mseed", "station.xml", input="in.mseed")]
