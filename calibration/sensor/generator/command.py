"""The command `seiscal generator`, which measures a generator constant from mechanical steps."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import (
    MODEL_HELP,
    RECORD_HELP,
    Changes,
    SampleColumn,
    TableRate,
    Time,
    TimeColumn,
    output,
)
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View
    from calibration.sensor.generator.generator_constant import GeneratorConstant

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180, "arcsec": math.pi / 648e3}
_ACCELERATIONS = {f"{name}/s2": size for name, size in _LENGTHS.items()}
_WEIGHTS = {"kg": 1.0, "g": 1e-3, "mg": 1e-6}
_UNITS = dict.fromkeys(("displacement", "lift", "length"), _LENGTHS)
_UNITS |= {"tilt": _ANGLES, "acceleration": _ACCELERATIONS, "weight": _WEIGHTS}
_SIZE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)")
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "²": "2", "°": "deg", "^": "", " ": ""})


def _quantity(text: str, units: Mapping[str, float]) -> Any:
    return Option(metavar="SIZE", help=f"{text} With its unit: {', '.join(units)}.")


def _in_si(flag: str, text: str | None, units: Mapping[str, float]) -> float | None:
    if text is None:
        return None
    match = _SIZE.fullmatch(text.translate(_SPELLINGS))
    if not match or match[2] not in units:
        raise InputError(
            f'{flag} is "{text}". Give a number and its unit ({", ".join(units)}), as in '
            f"1.5{list(units)[-2]}."
        )
    return float(match[1]) * units[match[2]]


@dataclass
class StepOptions:
    displacement: Annotated[str | None, _quantity("Each step of a table.", _LENGTHS)] = None
    tilt: Annotated[str | None, _quantity("Each step of tilt.", _ANGLES)] = None
    acceleration: Annotated[str | None, _quantity("Or gravity times it.", _ACCELERATIONS)] = None
    lift: Annotated[str | None, _quantity("Or the rise of a lever's end.", _LENGTHS)] = None
    length: Annotated[str | None, _quantity("That lever's length.", _LENGTHS)] = None
    weight: Annotated[str | None, _quantity("The weight that is lifted.", _WEIGHTS)] = None
    mass: Annotated[float | None, Option(metavar="KG", help="The seismometer's mass.")] = None
    thread: Annotated[
        str | None,
        Option(
            metavar="DEG,DEG",
            help="For a horizontal sensor: the angles from the vertical of the thread on each side "
            "of the weight. 90,45 pulls with the whole weight, 45,45 with half.",
        ),
    ] = None
    lever_ratio: Annotated[
        float | None,
        Option(help="For a pendulum: hinge to weight, over hinge to the centre of mass."),
    ] = None

    def sizes(self) -> dict[str, Any]:
        """Return the options in SI units, as the keywords of `measure_generator`."""
        given = vars(self)
        sizes = {name: _in_si(f"--{name}", given[name], units) for name, units in _UNITS.items()}
        return given | sizes | {"thread": parsing.pair("--thread", self.thread)}


def _fraction(text: str) -> Any:
    return Option(metavar="FRACTION", help=text)


@command(Heading.CALIBRATE)
def generator(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    step: StepOptions,
    model: Annotated[str, Option("--model", metavar="MODEL", help=MODEL_HELP)] = "sensor",
    changes: Changes = None,
    volts_per_count: Annotated[
        float | None, Option(metavar="V", help="For a model that ends in volts.")
    ] = None,
    size_error: Annotated[float | None, _fraction("The step size's standard deviation.")] = None,
    period_error: Annotated[
        float | None, _fraction("The period's. Default: a stored fit's, else 0.02.")
    ] = None,
    damping_error: Annotated[
        float | None, _fraction("The damping's. Default: a stored fit's, else 0.05.")
    ] = None,
    tolerance: Annotated[float, _fraction("By how much the stated constant may differ.")] = 0.05,
    window: Annotated[
        str | None, Option(metavar="START,END", help="The seconds to use, after the first sample.")
    ] = None,
    column: SampleColumn = None,
    rate: TableRate = None,
    time_column: TimeColumn = None,
    time: Time = None,
    output_: Annotated[
        Path | None, output("The model (.toml), corrected metadata (.xml), or the steps (.csv).")
    ] = None,
) -> "View":
    """Find the generator constant by table, tilt or weight lift.

    Record several steps of one size, in both directions, with a few seconds of rest between them.
    To pass, a short-period sensor needs a stored fit as the model, or --period-error.

    Example: seiscal generator table.mseed --model station.xml --displacement 1mm -o new.xml
    """
    from calibration.sensor.generator.api import measure_generator
    from calibration.sensor.generator.view import generator_view

    if output_ and output_.suffix.lower() not in (".toml", ".xml", ".csv", ".xlsx"):
        raise InputError(f"{output_}: the extension names no format. Use .toml, .xml or .csv.")
    result = measure_generator(
        record,
        model,
        **step.sizes(),
        parameters=parsing.values("--set", changes),
        volts_per_count=volts_per_count,
        size_error=size_error,
        period_error=period_error,
        damping_error=damping_error,
        window=parsing.pair("--window", window),
        tolerance=tolerance,
        column=column,
        rate=rate,
        time_column=time_column,
        time=parsing.moment("--time", time),
    )
    remarks = _write_result(output_, result, model) if output_ else []
    return replace(generator_view(result), warnings=[*result.warnings, *remarks])


def _write_result(path: Path, result: "GeneratorConstant", model: str) -> list[str]:
    """Write the steps, the measured model or the corrected metadata, and return warnings."""
    from calibration.sensor.verdict.metadata_files import write_measured

    if path.suffix.lower() in (".csv", ".xlsx"):
        from stepdata.formats.tables.table_files import write_table

        write_table(path, result.frame)
        return []
    if result.chain is None:
        problem = f"{path}: the model gives volts, and the constant is in counts."
        raise InputError(f"{problem} Give --volts-per-count.", "volts_per_count")
    if math.isinf(result.generator.std):
        return [f"{path} is not written, because the constant's error is unknown."]
    if result._too_vague and path.suffix.lower() == ".xml":
        return [f"{path} is not written, because the test is too vague to correct the metadata."]
    assert result._epoch is not None
    return write_measured(path, model, result._epoch, result.chain, result.chain)
