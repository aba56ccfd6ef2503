"""Events' known moment magnitudes, from a table or a bulletin."""

from instrument_sim.errors import InputError
from stepdata.files import PathLike, split_address
from stepdata.formats.tables.magnitudelists import are_alike, read_magnitude_list


def read_moments(address: PathLike) -> dict[str, float]:
    """Mw by event. A column of no stated type counts only if it is named, as FILE:COLUMN."""
    listed = read_magnitude_list(address, "Mw")
    if not (are_alike(listed.type, "Mw") if listed.type else split_address(address)[1]):
        raise InputError(
            f"{listed.file}: its magnitudes are {listed.type or 'of no stated type'}, and moments "
            "need Mw. Give a column mw, or name it as FILE:COLUMN."
        )
    if listed.table is not None:
        listed.table.require("event", remedy="It names the origin of each Mw.")
    rows = listed.frame.dropna(subset="magnitude").drop_duplicates(["event", "magnitude"])
    if len(twice := rows["event"][rows["event"].duplicated()]):
        raise InputError(f'{listed.file}: event "{twice.iloc[0]:.60}" has two Mw. Keep one.')
    return dict(zip(rows["event"], rows["magnitude"].tolist(), strict=True))


def stated_moments(events: PathLike) -> dict[str, float]:
    """The Mw that a file of origins holds, if any."""
    try:
        return read_moments(events)
    except InputError:  # origins need no magnitude, and the result says what it is relative to
        return {}
