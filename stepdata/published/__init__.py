"""Tables printed in the papers that seiscal reproduces, each with its citation."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from instrument_sim.argument_checks import checked
from instrument_sim.errors import InputError, suggest
from stepdata.formats.tables.table_files import read_table

KRADOLFER = (
    "Kradolfer, U. (1984). Magnitudenkalibrierung von Erdbebenstationen in der Schweiz. "
    "Diplomarbeit, ETH Zürich"
)
DEICHMANN = "Deichmann, N. (2009). Swiss instrumental local magnitudes. Swiss Seismological Service"
SHAPIRA = (
    "Shapira, A., Kulhánek, O. and Wahlström, R. (1979). Detection probabilities for weak regional "
    "seismic events. Journal of Geophysics 46"
)
CITATIONS = {
    "stations_1983": f"{KRADOLFER}, section 2.2.3",
    "step_gains": f"{KRADOLFER}, section 2.2.3",
    "attenuation_slopes": f"{KRADOLFER}, section 3.1",
    "station_corrections_1983": f"{KRADOLFER}, section 4.1",
    "regional_corrections_1983": f"{KRADOLFER}, section 4.2",
    "agency_comparison": f"{KRADOLFER}, chapter 6",
    "station_residuals_2002_2008": f"{DEICHMANN}, table 1",
    "uppsala_thresholds": f"{SHAPIRA}, table 1",
    "gutenberg_richter_q": (
        "Gutenberg, B. and Richter, C. F. (1956). Magnitude and energy of earthquakes. Annali di "
        "Geofisica 9; as tabulated by the USGS. Columns are depths in km"
    ),
}
_TEXT = ("station", "branch", "region", "setting", "origin_time")


@dataclass(frozen=True, eq=False)
class PublishedTable:
    """A paper's table as a pandas `frame`, in the paper's units, and its `citation`."""

    frame: pd.DataFrame
    citation: str


@checked
def published_table(name: str) -> PublishedTable:
    """Return a table from one of the papers, as it was printed, with its citation.

    >>> int(published_table("station_corrections_1983").frame["readings"].sum())
    3160
    """
    if name not in CITATIONS:
        raise InputError(f'there is no published table "{name}". {suggest(name, CITATIONS)}')
    table = read_table(Path(__file__).with_name(f"{name}.csv"), _TEXT)
    numbers = {column: table.numbers(column) for column in table.frame if column not in _TEXT}
    return PublishedTable(table.frame.assign(**numbers).reset_index(drop=True), CITATIONS[name])
