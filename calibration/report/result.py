"""The result of a function that has nothing to give but its report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from calibration.report.view import View
from instrument_sim.display import Shown

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class Report(Shown):
    """A listing or a study, as its command shows it."""

    _view: View

    @property
    def data(self) -> dict[str, Any]:
        """The values, under the keys of the command's JSON."""
        return self._view.data

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the input, and what an export could not hold."""
        return tuple(self._view.warnings)


def report_view(report: Report) -> View:
    return report._view
