"""A restoration of several channels, for the tests that show every kind of result."""

from dataclasses import replace

from instrument_sim import Faults, step
from stepdata import emulated_record, load_model


def write():
    """The manual's examples make their own records."""


def examples():
    from calibration import restore

    model = load_model("sed1983:SIE:adc")
    drive = step(1e-5, unit="m/s^2", duration=15)
    record = emulated_record(model, drive, faults=Faults(noise=3), seed=0)
    return [restore([replace(record, id=f"XX.SIE..EH{c}") for c in "NE"], model, band=(0.5, 10))]
