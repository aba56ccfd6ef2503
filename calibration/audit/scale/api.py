"""The public functions for a fitted magnitude scale."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from calibration.audit.scale import attenuation, magnitude_classes
from calibration.audit.scale.attenuation import ScaleFit
from calibration.audit.scale.view import scale_fit_view
from calibration.magnitude.inputs import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from instrument_sim.errors import InputError, Option, suggest
from stepdata.readings import ReadingsLike

_METHODS = ("joint", "paper")
_PAPER_CROSSOVER_KM = 60.0


@public(scale_fit_view)
def fit_scale(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    form: str = "two-slope",
    method: str = "joint",
    like: "ScaleLike | None" = None,
    anchors: Mapping[float, float] | None = None,
    fixed_magnitudes: Mapping[str, float] | None = None,
    crossover_km: float | None = None,
    nodes: Sequence[float] | None = None,
    smoothing: float = 1.0,
    frequency: float = 3.0,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> ScaleFit:
    """Fit −log A0 as "two-slope", "log-linear" or straight lines between "nodes" (km).

    The form "fixed" keeps the curve of `like`, which may be any scale, and fits corrections alone.
    It stands in for "two-slope" where that scale is no ML. Instrument, component and averaging
    rules come from the scale `like`. Corrections sum to zero. `anchors` maps km to −log A0;
    without them or `fixed_magnitudes` (by event), −log A0(100 km) is 3. `frequency` (Hz) only
    enters Q.

    The `method` "joint" inverts for everything at once; "paper" is `fit_scale_by_classes`. The
    other keywords are those of `convert`.
    """
    if method not in _METHODS:
        raise InputError(f'method "{method}" is unknown. {suggest(method, _METHODS)}')
    rules = None if like is None else as_scale(like, "like")
    if rules and rules.quantity != "amplitude" and form == "two-slope":
        form = "fixed"
    given = read_inputs(readings, network, gains, conversion, reading, rules)
    if method == "paper":
        if form != "two-slope" or anchors or fixed_magnitudes or nodes is not None:
            raise InputError(
                "the paper's method is two slopes through 3 at 100 km. Use --method joint for "
                "anything else.",
                Option("method", "joint"),
            )
        return magnitude_classes.fit_by_classes(
            given, rules, crossover_km or _PAPER_CROSSOVER_KM, frequency
        )
    return attenuation.fit_jointly(
        given,
        form=form,
        like=rules,
        anchors=anchors,
        fixed_magnitudes=fixed_magnitudes,
        crossover_km=crossover_km,
        nodes=None if nodes is None else list(nodes),
        smoothing=smoothing,
        frequency=frequency,
    )


@public(scale_fit_view)
def fit_scale_by_classes(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    like: "ScaleLike | None" = None,
    crossover_km: float = _PAPER_CROSSOVER_KM,
    frequency: float = 3.0,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> ScaleFit:
    """Kradolfer's (1984) fit of two slopes per km; the arguments are those of `fit_scale`.

    Events are put in classes 0.1 wide by Richter's scale, as the catalogue of 1983 had them. A
    slope's `std` is the spread between classes, as printed in the paper.
    """
    rules = None if like is None else as_scale(like, "like")
    given = read_inputs(readings, network, gains, conversion, reading)
    return magnitude_classes.fit_by_classes(given, rules, crossover_km, frequency)
