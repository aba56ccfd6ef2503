"""The command-line options for writing magnitudes back into the user's own bulletin."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from calibration.bulletin_output.api import AnyMagnitudes
    from calibration.report.view import View


@dataclass
class WriteBack:
    agency: Annotated[
        str | None,
        Option(metavar="CODE", help="Of the magnitudes added to your bulletin. Default: SCL."),
    ] = None
    prefer: Annotated[
        bool, Option("--prefer", help="Make the added magnitudes the preferred ones.")
    ] = False

    def write(self, path: Path, result: "AnyMagnitudes", view: "View") -> "View":
        """Write the magnitudes to `path`, and return the report with notes on what was written."""
        from calibration.bulletin_output.api import write_magnitudes

        done = write_magnitudes(path, result, agency=self.agency, preferred=self.prefer)
        return replace(
            view,
            data=view.data | ({"written": done.outcome._asdict()} if done.outcome else {}),
            notes=[*view.notes, *done.notes],
            warnings=[*view.warnings, *done.warnings],
        )
