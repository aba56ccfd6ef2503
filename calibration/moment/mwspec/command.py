"""The command that takes moment magnitudes from S-wave spectra."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from calibration.bulletin_output.command_options import WriteBack
from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import Channels, DateOrder, Parallel, output

if TYPE_CHECKING:
    from calibration.report.view import View


@dataclass
class SpectraInput:
    """The arguments and flags that the commands `mwspec` and `sites` share."""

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

    def keywords(self) -> dict[str, Any]:
        """Return the given values, as keywords of `spectral_magnitudes` and `site_terms`."""
        values = {
            "records": self.waveforms,
            "network": self.inventory,
            "origins": self.events,
            "max_distance_km": self.max_distance,
            "min_snr": self.min_snr,
            "min_decades": self.min_decades,
            "reach_hz": self.reach,
            "start_hz": self.start,
            "band_hz": parsing.pair("--band", self.band),
            "settings": self.settings,
            "channels": parsing.names(self.channels),
            "date_order": self.date_order,
        }
        return {name: value for name, value in values.items() if value is not None}


@command(Heading.MAGNITUDES)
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
    from calibration.moment.mwspec.api import spectral_magnitudes
    from calibration.moment.mwspec.view import mwspec_view
    from stepdata.formats.bulletins.write_back import format_asked
    from stepdata.formats.tables.table_files import write_table

    if output_:
        format_asked(output_, given.events)  # refused before the work, not after it
    result = spectral_magnitudes(
        sites=sites or None, executor=parallel.workers(output_), **given.keywords()
    )
    if records:
        write_table(records, result.records)
    view = mwspec_view(result)
    return back.write(output_, result, view) if output_ else view
