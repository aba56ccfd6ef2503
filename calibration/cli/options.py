"""Command-line options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from calibration.cli import parsing

if TYPE_CHECKING:
    from calibration.batch.executor import Workers

MODEL_HELP = "A preset (sensor, wood-anderson, sed1983:SIE:adc), a TOML, response or archive file."
RECORD_HELP = (
    "miniSEED, SAC, GSE2, WAV, SEIFE or a table; FILE:NAME picks a channel or an archive's entry."
)
SCALE_HELP = (
    "ML: sed-1984, sed-1984-routine, sed-sp, sed-mlh, sed-mlhc, richter-1958, hutton-boore, "
    "bakun-joyner, iaspei, stange-2006, seiscomp-ml, seiscomp-mlv, norway-ml. Others: mb, mb-neic, "
    "mb-bb, ms-20, ms-bb, mblg, md-neic, md-eaton, md-bergen, md-utah, sed-1984-mb. Or a file."
)
Variant = Annotated[
    Literal["wood-anderson", "wood-anderson-2080", "wood-anderson-1984"],
    Option(help="2800 with damping 0.8, 2080 with 0.7, or 2800 with 0.78."),
]
SampleColumn = Annotated[
    str | None, Option(help="The name or number of a table's column of samples.")
]
TableRate = Annotated[
    float | None, Option(metavar="HZ", help="Samples per second of a table without a clock.")
]
TimeColumn = Annotated[
    str | None,
    Option(metavar="NAME[:UNIT]", help="A table's clock, as in t or t:ms; none ignores it."),
]
Time = Annotated[str | None, Option(metavar="UTC", help="Picks the model's epoch.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, Option(help="How to read 03/04/1983.")]
BandOption = Annotated[str | None, Option(metavar="LOW,HIGH", help="The frequency band, in Hz.")]
Channels = Annotated[
    str | None,
    Option(metavar="CODES", help="The sensors to use, the preferred first, as in HH,EH,00.BH?."),
]
ConversionMethod = Annotated[
    Literal["sine", "broadband"],
    Option(help="sine: as the papers did. broadband: the peak expected of an earthquake."),
]
ConversionSettings = Annotated[
    str | None,
    Option(metavar="FILE", help="The conversion's constants and adjustments, as replay -o writes."),
]
ScaleName = Annotated[str, Option("--scale", metavar="SCALE", help=SCALE_HELP)]
Models = Annotated[list[str], Argument(metavar="MODEL...", help=MODEL_HELP)]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE,…", help="Change parameters, as in amplifier.gain=1000."),
]


def output(text: str, *names: str) -> Any:
    return Option(*(names or ("-o", "--output")), metavar="FILE", help=text)


@dataclass
class ReadingsInput:
    readings: Annotated[
        str,
        Argument(
            help="A table (CSV, xlsx), or a bulletin: QuakeML, SeisComP XML, Nordic, IMS1.0, ISF, "
            "GSE2.0, Hypoinverse or an NEIC listing."
        ),
    ]
    network: Annotated[
        list[str] | None,
        Option(
            "--network",
            "--inventory",
            metavar="NETWORK",
            help="sed1983, a network's TOML file, response files or their folder, or a list of "
            "stations.",
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        Option(metavar="OURS=THEIRS,…", help="Map column names, as in event=Evid,station=Net+Sta."),
    ] = None
    unit: Annotated[
        str | None,
        Option(
            help="What the file's amplitudes are, whatever it states: mm (film), count; nm, um, "
            "ground-m, nm/s, m/s (ground); wa-mm, wa-m (trace); wa-nm, iaspei-m (magnification 1); "
            "s (duration)."
        ),
    ] = None
    channels: Channels = None
    peak_to_peak: Annotated[
        bool, Option("--peak-to-peak", help="The amplitudes are peak to peak; halve them.")
    ] = False
    date_order: DateOrder = None
    encoding: Annotated[
        str | None, Option(help="The table's code page, if the guess is wrong.")
    ] = None
    skip_bad: Annotated[
        bool, Option("--skip-bad", help="Flag rows that cannot be used, instead of stopping.")
    ] = False
    gains: Annotated[
        str | None,
        Option(metavar="FILE", help="Gain factors by station and epoch, as pkp -o writes them."),
    ] = None
    calibration: Annotated[
        str | None,
        Option(
            metavar="FILE.h5",
            help="An archive of fits; their values and covariance replace the network's.",
        ),
    ] = None
    conversion: ConversionMethod = "sine"
    conversion_settings: ConversionSettings = None

    def keywords(self) -> dict[str, Any]:
        """Return all options but the readings file, as keywords for a public function."""
        given = {name: value for name, value in vars(self).items() if name != "readings"}
        return given | {
            "network": self.network or None,
            "columns": parsing.assignments("--columns", self.columns),
            "channels": parsing.names(self.channels),
        }


@dataclass
class Parallel:
    jobs: Annotated[int, Option(metavar="N", help="Work on N processes.")] = 1
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Work on this Dask cluster; its workers must see the same files.",
        ),
    ] = None
    journal: Annotated[
        Path | None,
        output(
            "Keep finished work here and resume from it. Default: beside the output, until done.",
            "--journal",
        ),
    ] = None

    def workers(self, output: Path | None) -> "Workers":
        """Return the executor for these options. The default journal lies beside `output`."""
        from calibration.batch.executor import Workers

        return Workers(
            jobs=self.jobs, scheduler=self.scheduler, journal=self.journal, _output=output
        )
