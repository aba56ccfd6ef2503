"""The command that takes moment magnitudes from S-wave spectra."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.cli import parsing
from calibration.cli.options import Channels, DateOrder, Parallel, output
from calibration.cli.writing import WriteBack
from instrument_sim.errors import InputError, located

if TYPE_CHECKING:
    from calibration.jobs.spectra import Measured
    from calibration.moment.settings import SpectralSettings
    from calibration.report.view import View


@dataclass
class SpectraInput:
    waveforms: Annotated[
        list[str],
        Argument(
            metavar="WAVEFORMS...",
            help="miniSEED, SAC or GSE2 files in counts, or the root folder of an SDS archive.",
        ),
    ]
    inventory: Annotated[
        list[str],
        Option(
            "--inventory",
            "--network",
            metavar="FILE",
            help="Responses and coordinates of the stations: files, a folder, or sed1983.",
        ),
    ]
    events: Annotated[
        str,
        Option(
            metavar="FILE",
            help="A bulletin, whose picks are used, or a table of event, time, latitude, "
            "longitude, depth_km.",
        ),
    ]
    max_distance: Annotated[
        float | None, Option(metavar="KM", help="The greatest hypocentral distance. Default: 200.")
    ] = None
    min_snr: Annotated[
        float | None, Option(help="The signal-to-noise ratio that a band must exceed. Default: 3.")
    ] = None
    min_decades: Annotated[
        float | None, Option(help="The least width of that band. Default: 1.")
    ] = None
    reach: Annotated[
        float | None, Option(metavar="HZ", help="The band must reach up to this. Default: 10.")
    ] = None
    start: Annotated[
        float | None, Option(metavar="HZ", help="It must start at or below this. Default: 5.")
    ] = None
    band: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="No frequency beyond these is used. Default: 0.1,30."),
    ] = None
    settings: Annotated[
        str | None, Option(metavar="FILE", help="TOML that changes any other limit or constant.")
    ] = None
    channels: Channels = None
    date_order: DateOrder = None

    def rules(self) -> "SpectralSettings":
        from calibration.moment.settings import load_spectral_settings

        rules = load_spectral_settings(self.settings)
        for flag, name, value in (
            ("--max-distance", "max_distance_km", self.max_distance),
            ("--min-snr", "min_snr", self.min_snr),
            ("--min-decades", "min_decades", self.min_decades),
            ("--reach", "reach_hz", self.reach),
            ("--start", "start_hz", self.start),
            ("--band", "band_hz", parsing.pair("--band", self.band)),
        ):
            if value is not None:
                with located(flag):
                    rules = replace(rules, **{name: value})  # type: ignore[arg-type]
        return rules

    @contextmanager
    def measured(self, parallel: Parallel, target: Path | None) -> Iterator["Measured"]:
        """The spectra. The journal beside `target` goes once the block has written it."""
        from calibration.jobs import spectra as jobs
        from calibration.jobs.batch import batch_results
        from stepdata.formats.bulletins.picks import read_picks
        from stepdata.readings import read_origins

        rules, origins = self.rules(), read_origins(self.events, date_order=self.date_order)
        tasks, problems = jobs.spectra_tasks(
            self.waveforms,
            self.inventory,
            origins,
            read_picks(self.events),
            rules,
            parsing.names(self.channels),
        )
        kind = jobs.SpectraOutcome
        with batch_results(
            jobs.run_spectra_task, tasks, kind, parallel.workers(target), kind.empty
        ) as results:
            spectra, warnings, errors = jobs.joined(results)
            problems += errors
            if not spectra and problems + warnings:
                raise InputError((problems + warnings)[0])
            yield jobs.Measured(spectra, origins, rules, warnings, problems)


def mwspec(
    given: SpectraInput,
    parallel: Parallel,
    back: WriteBack,
    sites: Annotated[
        str | None,
        Option(metavar="TABLE", help="Divide by these amplifications, as `sites` writes them."),
    ] = None,
    output_: Annotated[
        Path | None, output("The events: a table, QuakeML, or a copy of your bulletin with Mw.")
    ] = None,
    records: Annotated[
        Path | None,
        output("A table of each record's fit, or why it is rejected.", "--records-output"),
    ] = None,
) -> "View":
    """Fit Mw, corner frequency and stress drop to S-wave spectra.

    Example: seiscal mwspec event.mseed --inventory net.xml --events origins.xml -o with-mw.xml
    """
    from calibration.moment.magnitudes import spectral_magnitudes
    from calibration.moment.sites.amplifications import read_amplifications
    from calibration.report.views.spectra import mwspec_view
    from stepdata.formats.bulletins.writing import format_asked
    from stepdata.formats.tables.delimited import write_table

    if output_:
        format_asked(output_, given.events)  # refused before the work, not after it
    curves = read_amplifications(sites) if sites else None
    with given.measured(parallel, output_) as found:
        result = spectral_magnitudes(
            found.spectra,
            found.origins,
            found.settings,
            sites=curves,
            warnings=found.problems + found.warnings,
            source=given.events,
        )
        view = mwspec_view(result)
        view = replace(view, ok=view.ok and not found.problems)
        if records:
            write_table(records, result.records)
        return back.write_spectral(output_, given.events, result, view) if output_ else view
