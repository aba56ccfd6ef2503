"""Write what a measurement of the generator constant gives."""

import math
from dataclasses import asdict
from pathlib import Path

from calibration.jobs.metadatafiles import write_changed
from calibration.station.generator.constant import GeneratorConstant
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch


def write_measured(path: Path, result: GeneratorConstant, model: str, epoch: Epoch) -> list[str]:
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
    return write_changed(path, model, epoch, chain, chain)


def write_steps(path: Path, result: GeneratorConstant) -> None:
    import pandas as pd

    from stepdata.formats.tables.delimited import write_table

    rows = pd.DataFrame([asdict(step) | {"unit": result.unit} for step in result.steps])
    write_table(path, rows.rename(columns={"begin": "begin_s", "end": "end_s"}))
