"""The public function that compares station magnitudes with event magnitudes."""

from typing import Unpack

from calibration.audit.magnitude_input import MagnitudeOptions, as_magnitudes
from calibration.audit.residuals.residuals import INTERVALS, RULES, Residuals, residual_tables
from calibration.audit.residuals.view import residuals_view
from calibration.magnitude.compute.magnitudes import Magnitudes
from calibration.report.public_function import public
from instrument_sim.errors import InputError, suggest
from stepdata.readings import ReadingsLike


@public(residuals_view)
def station_residuals(
    magnitudes: "Magnitudes | ReadingsLike",
    *,
    rule: str = "kradolfer",
    interval: str = "year",
    **options: Unpack[MagnitudeOptions],
) -> Residuals:
    """Tabulate how far each station's magnitudes lie from the event magnitudes.

    Kradolfer (1984) takes events with 4 or more stations and their mean; Deichmann (2009) those
    of ML 2 or more with 7 or more, and their median. Regions come from a `region` column;
    `interval` is "year", "quarter" or "month".

    In place of `magnitudes` it takes readings, with `scale`, `network` and the other keywords of
    `convert` that say how to read them.
    """
    for word, choices in ((rule, RULES), (interval, INTERVALS)):
        if word not in choices:
            raise InputError(f'"{word}" is unknown. {suggest(word, choices)}')
    return residual_tables(as_magnitudes(magnitudes, options), rule, interval)
