"""The result of `calibrate`, which can be written as a table, a model, metadata or an archive."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibration.sensor.fit.fit_inputs import FitTask
from calibration.sensor.fit.run_fits import RunsResult
from calibration.sensor.fit.stored_summary import FitSummary
from calibration.sensor.verdict.response_ratio import worst_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError
from stepdata.archive import Archive
from stepdata.files import PathLike
from stepdata.input_descriptions import intake

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Calibration(Shown):
    """The fits of one record, of a sensor's components, or of a batch of records.

    `records` are their names, and `fits` holds what `fit_runs` gives for each. A batch keeps no
    traces, so its `fits` are empty and its values are in `table`.
    """

    records: tuple[str, ...]
    fits: tuple[RunsResult, ...]
    _summaries: tuple[FitSummary, ...] = field(kw_only=True)
    #: A batch keeps its tasks, to read the records again for an archive.
    _tasks: tuple[FitTask, ...] = field(default=(), kw_only=True)
    #: Warnings on a file that was written for several components.
    _on_file: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the fit of every record has converged."""
        return all(summary.converged for summary in self._summaries)

    @property
    def verdict(self) -> str | None:
        """The worst verdict, "pass", "undecided" or "fail", or None if no model is metadata."""
        if not any(summary.judged for summary in self._summaries):
            return None
        return worst_of(*(each.state if each.judged else "undecided" for each in self._summaries))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all records. If there are several, each names its channel or record."""
        if len(self.fits) == 1:
            return self._summaries[0].warnings
        warnings = []
        for name, summary in zip(self.records, self._summaries, strict=True):
            if self.fits:
                warnings += [f"{summary.id.rpartition('.')[2]}: {w}" for w in summary.warnings]
            elif summary.error:
                warnings.append(summary.error)
            else:
                warnings += [f"{name}: {remark}" for remark in summary.remarks]
        return (*warnings, *self._on_file)

    @property
    def table(self) -> "pd.DataFrame":
        """A table of the parameters and the verdict, with a row for each record and each run."""
        import pandas as pd

        rows = []
        for name, summary in zip(self.records, self._summaries, strict=True):
            rows.append(_row(name, summary))
            for run in summary.runs:
                facts = {key: getattr(run, key) for key in ("kind", "begin", "end", "frequency_hz")}
                rows.append(_row(name, run.fit) | {"run": str(run.run)} | facts)
        return pd.DataFrame(rows)

    def write(self, path: PathLike) -> list[str]:
        """Write the `table` (.csv, .xlsx), the fitted model (.toml) or corrected metadata (.xml).

        A model file takes one record, and metadata also a sensor's components. Returns warnings
        on what the file cannot hold or leaves wrong.
        """
        known = self.warnings
        return [each for each in self._written(Path(path)).warnings if each not in known]

    def _written(self, path: Path) -> "Calibration":
        """Write the file, and return a copy whose warnings include those on the file."""
        suffix = path.suffix.lower()
        if suffix in (".csv", ".xlsx"):
            from stepdata.formats.tables.table_files import write_table

            write_table(path, self.table)
            return self
        if not ((suffix == ".xml" and self.fits) or (suffix == ".toml" and len(self.fits) == 1)):
            raise InputError(
                f"{path}: write .csv or .xlsx; for one record, also .toml or .xml; for a sensor's "
                "components, also .xml."
            )
        from calibration.sensor.fit.corrected_metadata import write_fitted

        remarks, on_file = write_fitted(path, self.fits, [each.judged for each in self._summaries])
        if len(self.fits) == 1:
            remarks, on_file = [remarks[0] + on_file], []
        summaries = tuple(
            replace(summary, warnings=(*summary.warnings, *added))
            for summary, added in zip(self._summaries, remarks, strict=True)
        )
        return replace(self, _summaries=summaries, _on_file=tuple(on_file))

    def archive(self, path: PathLike, *, provenance: Mapping[str, Any] | None = None) -> None:
        """Add the records, models and results to an HDF5 archive, with their `provenance`."""
        with intake():  # A batch reads its records again, which is no news.
            fits = (
                summary.stored(self.fits[n]._job if self.fits else self._tasks[n].read_again())
                for n, summary in enumerate(self._summaries)
                if not summary.error
            )
            Archive(path).add(fits, provenance=provenance)


def _row(name: str, summary: FitSummary) -> dict[str, Any]:
    row: dict[str, Any] = {"record": name, "id": summary.id, "time": summary.time}
    row["converged"] = summary.converged
    for key, estimate in summary.parameters.items():
        row |= {key: estimate.value, f"{key}_std": estimate.std}
    judged = summary.judged
    return row | {
        "relative_rms": summary.relative_rms,
        "verdict": judged and judged.verdict,
        "emulated": None if summary.error else summary.emulated,
        "checked": judged and "; ".join(judged.checked),
        "unchecked": judged and "; ".join(judged.unchecked),
        "remarks": " ".join(summary.remarks),
    }
