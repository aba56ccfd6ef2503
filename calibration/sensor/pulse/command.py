"""The command `seiscal pulse`, which fits calibration pulses digitised from paper or film."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli.command_runner import Heading, command
from calibration.cli.options import DateOrder, output

if TYPE_CHECKING:
    from calibration.report.view import View


@dataclass
class PulseOptions:
    time_unit: Annotated[
        str | None,
        Option(metavar="UNIT", help="Of the time axis: s, min, ms; or mm, cm, in of paper."),
    ] = None
    paper_speed: Annotated[
        float | None, Option(metavar="MM/MIN", help="For a time axis that is a length.")
    ] = None
    unit: Annotated[
        str | None, Option(help="Of the deflection on the original record: mm, cm or in.")
    ] = None
    force_per_mass: Annotated[
        float | None, Option(metavar="M/S^2", help="The step of force, for the magnification.")
    ] = None
    current: Annotated[
        float | None, Option(metavar="A", help="Or the current in the calibration coil.")
    ] = None
    motor_constant: Annotated[
        float | None, Option(metavar="N/A", help="Of that coil, referred to the mass.")
    ] = None
    mass: Annotated[float | None, Option(metavar="KG", help="Of the seismometer.")] = None
    log: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of file, and any of station, time and current (A)."),
    ] = None
    date_order: DateOrder = None


@command(Heading.CALIBRATE)
def pulse(
    files: Annotated[
        list[str],
        Argument(help="Tables of digitised points, a pulse each; FILE:COLUMN picks a curve."),
    ],
    models: Annotated[
        str,
        Option(
            "--model", "--models", metavar="A,B", help="Candidate instruments: presets or files."
        ),
    ],
    options: PulseOptions,
    output_: Annotated[Path | None, output("Write a row for each pulse (CSV, xlsx).")] = None,
) -> "View":
    """Fit calibration pulses digitised from paper or film.

    Example: seiscal pulse ALQ_*.csv --model wwssn-lp-15:1500,wwssn-lp-30:1500 --time-unit s
    """
    from calibration.sensor.pulse.api import fit_pulses
    from calibration.sensor.pulse.view import history_view
    from stepdata.formats.tables.table_files import write_table

    history = fit_pulses(files, models, **vars(options))
    if output_:
        write_table(output_, history.frame)
    return history_view(history)
