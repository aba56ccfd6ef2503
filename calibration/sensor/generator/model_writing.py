"""Write what a measurement of the generator constant gives."""

import math
from pathlib import Path

from calibration.sensor.generator.constant import GeneratorConstant
from calibration.sensor.verdict.metadata_files import write_changed
from instrument_sim.errors import InputError


def write_measured(path: Path, result: GeneratorConstant, model: str) -> list[str]:
    """The metadata that `model` names, corrected; or the model alone. Returns warnings."""
    chain = result.chain
    if chain is None:
        raise InputError(
            f"{path}: the model gives volts, and the constant is in counts. Give "
            "--volts-per-count.",
            "volts_per_count",
        )
    if math.isinf(result.generator.std):
        return [f"{path} is not written, because the constant's error is unknown."]
    if result._too_vague and path.suffix.lower() == ".xml":
        return [f"{path} is not written, because the test is too vague to correct the metadata."]
    assert result._epoch is not None
    return write_changed(path, model, result._epoch, chain, chain)
