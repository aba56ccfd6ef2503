"""The command that finds site amplifications and their ML corrections."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import Parallel, output
from calibration.moment.mwspec.command import SpectraInput
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def sites(
    given: SpectraInput,
    parallel: Parallel,
    reference: Annotated[
        str | None,
        Option(metavar="CODES", help="Stations on rock, whose mean is 1; or mean, for all."),
    ] = None,
    moments: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Known Mw: a table of event and mw, or a bulletin. Default: those of --events.",
        ),
    ] = None,
    site_settings: Annotated[
        str | None,
        Option(metavar="FILE", help="TOML that changes the scenario, or the events needed."),
    ] = None,
    output_: Annotated[
        Path | None, output("The amplifications, a table that mwspec takes as --sites.")
    ] = None,
    corrections: Annotated[
        Path | None,
        output(
            "The ML corrections: a table, or with --like a scale (.toml).", "--corrections-output"
        ),
    ] = None,
    like: Annotated[
        str | None, Option(metavar="SCALE", help="The ML scale that --corrections-output copies.")
    ] = None,
) -> "View":
    """Find each station's amplification and its ML correction.

    Example: seiscal sites sds --inventory net.xml --events origins.xml --reference SULZ -o amp.csv
    """
    from calibration.magnitude.scales.scale_file import write_scale
    from calibration.moment.sites.api import site_terms
    from calibration.moment.sites.view import sites_view
    from stepdata.formats.tables.table_files import write_table

    if bool(like) != bool(corrections and corrections.suffix.lower() == ".toml"):
        raise InputError(
            "a scale needs both --like SCALE and --corrections-output FILE.toml. For a table, give "
            "--corrections-output FILE.csv alone."
        )
    result = site_terms(
        reference=parsing.names(reference),
        moments=moments,
        site_settings=site_settings,
        like=like or None,
        executor=parallel.workers(output_),
        **given.keywords(),
    )
    view = sites_view(result)
    if output_:
        write_table(output_, result.amplifications)
    if corrections and result.corrections.empty:
        unwritten = f"No station has an ML correction, so {corrections} is not written."
        view = replace(view, ok=False, warnings=[unwritten, *view.warnings])
    elif corrections and result.scale:
        write_scale(corrections, result.scale)
        if result._like and result._like.corrections:
            dropped = f"The corrections that {like} had are not in {corrections}."
            view = replace(view, warnings=[*view.warnings, dropped])
    elif corrections:
        write_table(corrections, result.corrections)
    return view
