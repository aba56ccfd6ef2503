"""The command for steps of known mechanical size: generator."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.command import Heading, command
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

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180, "arcsec": math.pi / 648e3}
_ACCELERATIONS = {f"{name}/s2": size for name, size in _LENGTHS.items()}
_WEIGHTS = {"kg": 1.0, "g": 1e-3, "mg": 1e-6}
_SIZE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)")
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "²": "2", "°": "deg", "^": "", " ": ""})


def _sized(text: str, units: Mapping[str, float]) -> Any:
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
class Bench:
    displacement: Annotated[str | None, _sized("Each step of a table.", _LENGTHS)] = None
    tilt: Annotated[str | None, _sized("Each step of tilt.", _ANGLES)] = None
    acceleration: Annotated[str | None, _sized("Or gravity times it.", _ACCELERATIONS)] = None
    lift: Annotated[str | None, _sized("Or the rise of a lever's end.", _LENGTHS)] = None
    length: Annotated[str | None, _sized("That lever's length.", _LENGTHS)] = None
    weight: Annotated[str | None, _sized("The weight that is lifted.", _WEIGHTS)] = None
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
        return {
            "displacement": _in_si("--displacement", self.displacement, _LENGTHS),
            "tilt": _in_si("--tilt", self.tilt, _ANGLES),
            "acceleration": _in_si("--acceleration", self.acceleration, _ACCELERATIONS),
            "lift": _in_si("--lift", self.lift, _LENGTHS),
            "length": _in_si("--length", self.length, _LENGTHS),
            "weight": _in_si("--weight", self.weight, _WEIGHTS),
            "mass": self.mass,
            "thread": parsing.pair("--thread", self.thread),
            "lever_ratio": self.lever_ratio,
        }


def _fraction(text: str) -> Any:
    return Option(metavar="FRACTION", help=text)


@command(Heading.CALIBRATE)
def generator(
    record: Annotated[str, Argument(help=RECORD_HELP)],
    bench: Bench,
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
        str | None,
        Option(metavar="START,END", help="Use only these seconds after the first sample."),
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
    from calibration.sensor.generator.model_writing import write_measured
    from calibration.sensor.generator.view import generator_view

    if output_ and output_.suffix.lower() not in (".toml", ".xml", ".csv", ".xlsx"):
        raise InputError(f"{output_}: the extension names no format. Use .toml, .xml or .csv.")
    result = measure_generator(
        record,
        model,
        **bench.sizes(),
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
    remarks = []
    if output_ and output_.suffix.lower() in (".toml", ".xml"):
        remarks = write_measured(output_, result, model)
    elif output_:
        from stepdata.formats.tables.delimited import write_table

        write_table(output_, result.frame)
    return replace(generator_view(result), warnings=[*result.warnings, *remarks])
