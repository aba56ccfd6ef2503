"""The result class of functions that return only a report, such as listings and studies."""

from dataclasses import dataclass
from typing import Any

from calibration.report.view import View
from instrument_sim.display import Shown


@dataclass(frozen=True, eq=False)
class Report(Shown):
    """The tables, figures and values of a listing or a study, as its command shows them."""

    _view: View

    @property
    def data(self) -> dict[str, Any]:
        """The values, under the keys of the command's JSON."""
        return self._view.data

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings on the input, and on what an exported file could not hold."""
        return tuple(self._view.warnings)


def report_view(report: Report) -> View:
    return report._view
