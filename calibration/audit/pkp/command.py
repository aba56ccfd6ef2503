"""Commands that audit a catalogue: pkp, scale, residuals, hv, compare, detect, reproduce."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from calibration.cli import parsing
from calibration.cli.options import ReadingsInput, ScaleName, output

if TYPE_CHECKING:
    from calibration.report.view import View


def pkp(
    given: ReadingsInput,
    method: Annotated[
        Literal["robust", "paper"], Option(help="paper: mean percentage deviations, as in 1984.")
    ] = "robust",
    floor_mm: Annotated[
        float, Option(help="Film readings under this are unreliable or were left out.")
    ] = 5.0,
    threshold: Annotated[float, Option(help="Flag constant offsets beyond this factor.")] = 1.5,
    output_: Annotated[
        Path | None, output("Corrected station epochs, for --gains of wa and ml.")
    ] = None,
) -> "View":
    """Test the documented gains on teleseisms; date their changes.

    Example: seiscal pkp teleseisms.csv --network sed1983 -o gains.csv
    """
    from calibration.audit.pkp.api import check_gains
    from calibration.audit.pkp.view import audit_view

    audit = check_gains(
        given.readings, method=method, floor_mm=floor_mm, threshold=threshold, **given.keywords()
    )
    if output_:
        audit.write_gains(output_)
    return audit_view(audit)


def scale(
    given: ReadingsInput,
    form: Annotated[
        Literal["two-slope", "log-linear", "nodes", "fixed"],
        Option(
            help="Of −log A0. fixed keeps the curve of --like, and fits station corrections; "
            "it stands in for two-slope where that scale is no ML."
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
    frequency: Annotated[float, Option(metavar="HZ", min=1e-3, help="At which Q is stated.")] = 3.0,
    output_: Annotated[Path | None, output("The scale file (.toml), for --scale.")] = None,
) -> "View":
    """Fit a magnitude scale's attenuation and station corrections.

    Example: seiscal scale readings.csv --network sed1983 --form two-slope -o my-scale.toml
    """
    from calibration.audit.pkp.view import scale_fit_view
    from calibration.audit.scale.api import fit_scale, write_scale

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


def residuals(
    given: ReadingsInput,
    scale: ScaleName,
    rule: Annotated[
        Literal["kradolfer", "deichmann"],
        Option(
            help="4 or more stations and means; or ML 2 or more, 7 or more stations and medians."
        ),
    ] = "kradolfer",
    interval: Annotated[
        Literal["year", "quarter", "month"], Option(help="Of the table over time.")
    ] = "year",
    output_: Annotated[
        Path | None, output("The station corrections, which a scale file can name.")
    ] = None,
) -> "View":
    """Show magnitude residuals by station, time and distance.

    Example: seiscal residuals readings.csv --network sed1983 --scale sed-sp --interval month
    """
    from calibration.audit.pkp.api import station_residuals
    from calibration.audit.pkp.view import residuals_view
    from stepdata.formats.tables.delimited import write_table

    result = station_residuals(
        given.readings, scale=scale, rule=rule, interval=interval, **given.keywords()
    )
    if output_:
        write_table(output_, result.stations)
    return residuals_view(result)


def hv(given: ReadingsInput) -> "View":
    """Give the ratio of horizontal to vertical peak amplitudes.

    Example: seiscal hv three-components.csv --plot hv.png
    """
    from calibration.audit.pkp.api import hv_ratio
    from calibration.audit.pkp.view import hv_view

    return hv_view(hv_ratio(given.readings, **given.keywords()))


def detect(
    given: ReadingsInput,
    station: Annotated[
        str, Option(metavar="CODE", help="Its missed events are rows with an empty amplitude.")
    ],
    scale: ScaleName,
    distance: Annotated[
        str, Option(metavar="KM,…", help="Where to state the thresholds.")
    ] = "100,200,300",
) -> "View":
    """Find the smallest magnitudes that a station detects.

    Example: seiscal detect readings.csv --station UPP --scale richter-1958 --distance 100,500
    """
    from calibration.audit.pkp.api import detection_thresholds
    from calibration.audit.pkp.view import detection_view

    distances = parsing.numbers("--distance", distance)
    result = detection_thresholds(
        given.readings, station, distances, scale=scale, **given.keywords()
    )
    return detection_view(result)


def reproduce() -> "View":
    """Recompute the papers' figures beside the printed ones.

    Example: seiscal reproduce --report figures.html
    """
    from calibration.report.notebook import view_of
    from calibration.studies.demo import api

    return view_of(api.reproduce())
