"""Define the command-line options of `seiscal scale`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from calibration.cli import parsing
from calibration.cli.command_runner import Heading, command
from calibration.cli.options import ReadingsInput, output

if TYPE_CHECKING:
    from calibration.report.view import View


@command(Heading.AUDIT)
def scale(
    given: ReadingsInput,
    form: Annotated[
        Literal["two-slope", "log-linear", "nodes", "fixed"],
        Option(
            help="The shape of −log A0. fixed keeps the curve of --like, and fits station "
            "corrections; it stands in for two-slope where that is not an ML scale."
        ),
    ] = "two-slope",
    method: Annotated[
        Literal["joint", "paper"], Option(help="paper: two slopes by magnitude class, as in 1984.")
    ] = "joint",
    like: Annotated[
        str | None,
        Option(
            metavar="SCALE", help="Take instrument, component and averaging rules from this scale."
        ),
    ] = None,
    anchor: Annotated[
        list[str] | None, Option(metavar="KM=VALUE,…", help="Hold −log A0 here. Default: 100=3.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(metavar="EVENT=ML,…", help="Hold these magnitudes, instead of the default anchor."),
    ] = None,
    crossover: Annotated[
        float | None, Option(metavar="KM", min=1e-3, help="Hold the crossover of two slopes.")
    ] = None,
    nodes: Annotated[
        str | None,
        Option(metavar="KM,…", help="The nodes. Default: 17 that share the readings evenly."),
    ] = None,
    smoothing: Annotated[float, Option(help="The weight of the nodes' second differences.")] = 1.0,
    frequency: Annotated[float, Option(metavar="HZ", min=1e-3, help="The frequency for Q.")] = 3.0,
    output_: Annotated[Path | None, output("The scale file (.toml), for --scale.")] = None,
) -> "View":
    """Fit a magnitude scale's attenuation and station corrections.

    Example: seiscal scale readings.csv --network sed1983 --form two-slope -o my-scale.toml
    """
    from calibration.audit.scale.api import fit_scale
    from calibration.audit.scale.view import scale_fit_view
    from calibration.magnitude.scales.api import write_scale

    anchors = parsing.values("--anchor", anchor)
    fit = fit_scale(
        given.readings,
        form=form,
        method=method,
        like=like or None,
        anchors={parsing.numbers("--anchor", km)[0]: value for km, value in anchors.items()},
        fixed_magnitudes=parsing.values("--fix", fix),
        crossover_km=crossover,
        nodes=parsing.numbers("--nodes", nodes) if nodes else None,
        smoothing=smoothing,
        frequency=frequency,
        **given.keywords(),
    )
    if output_:
        write_scale(output_, fit.scale)
    return scale_fit_view(fit)
