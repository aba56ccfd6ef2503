"""The command that compares two catalogues' magnitudes, and applies their relation."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from calibration.bulletin_output.command_options import WriteBack
from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import output
from instrument_sim.errors import InputError

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.MAGNITUDES)
def compare(
    first: Annotated[
        str, Argument(help="A table of event and ml, TABLE:COLUMN, or BULLETIN:TYPE[:AGENCY].")
    ],
    second: Annotated[
        str,
        Argument(
            help="Likewise, maybe of the same file. With --apply, a relation's file, or from "
            "Swiss ML to Mw: edwards-2010, goertz-allmann-2011."
        ),
    ],
    back: WriteBack,
    errors: Annotated[
        str | None,
        Option(
            metavar="FIRST,SECOND",
            help="Standard errors; one with --apply. Default: the file's, else 0.1 to 0.2.",
        ),
    ] = None,
    within: Annotated[
        str | None,
        Option(metavar="S,KM", help="How near two origins of one event lie. Default: 16,100."),
    ] = None,
    apply: Annotated[bool, Option("--apply", help="Convert FIRST by the relation SECOND.")] = False,
    output_: Annotated[
        Path | None,
        output("The relation (.toml); with --apply, the table or bulletin with the new values."),
    ] = None,
) -> "View":
    """Compare two sets of magnitudes, or convert one by a relation.

    Example: seiscal compare agencies.csv:ml_sed agencies.csv:ml_ldg -o relation.toml
    """
    from calibration.magnitude.compare import api
    from calibration.magnitude.compare.relation_file import write_relation
    from calibration.magnitude.compare.view import comparison_view, converted_view

    if apply:
        try:
            std = None if errors is None else float(errors)
        except ValueError:
            raise InputError("--errors: with --apply, give one number, such as 0.15.") from None
        converted = api.convert_magnitudes(first, second, std=std)
        view = converted_view(converted)
        return back.write(output_, converted, view) if output_ else view
    if second.lower().endswith(".toml"):
        raise InputError(f"{second}: a relation holds no magnitudes. Add --apply to convert by it.")
    if output_ and output_.suffix.lower() != ".toml":
        raise InputError(f"{output_}: a relation is saved as TOML. Use .toml.")
    stds, limits = parsing.pair("--errors", errors), parsing.pair("--within", within)
    result = api.compare_catalogues(first, second, errors=stds, within=limits)
    if output_:
        write_relation(output_, replace(result.relation, name=output_.stem))
    return comparison_view(result)
