"""The public function that recomputes the numbers printed in the papers."""

from calibration.report.public_function import public
from calibration.report.report_only_result import Report, report_view
from calibration.studies.reproduce.paper_arithmetic import arithmetic
from calibration.studies.reproduce.published_numbers import computed_claims
from calibration.studies.reproduce.view import claims_view


@public(report_view)
def reproduce() -> Report:
    """Recompute the figures of the papers behind seiscal, and list them beside the printed ones."""
    return Report(claims_view(computed_claims(), arithmetic()))
