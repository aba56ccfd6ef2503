"""Read, write and fit magnitude scales."""

from collections.abc import Mapping, Sequence

from calibration.amplitudes.settings import Conversion
from calibration.amplitudes.terms import Correction
from calibration.api.given import network_if_given
from calibration.api.terms import ScaleLike, as_gains, as_scale
from calibration.magnitude import attenuation, classes, scalefile
from calibration.magnitude.attenuation import ScaleFit
from calibration.magnitude.scale import Scale
from calibration.report.public import public
from calibration.report.views import scales  # noqa: F401  (it registers the view of a Scale)
from calibration.report.views.audits import scale_fit_view
from instrument_sim.arguments import checked
from stepdata.files import PathLike
from stepdata.models import NetworkLike
from stepdata.readings import ReadingsLike, as_readings


@checked
def load_scale(scale: ScaleLike) -> Scale:
    """A named scale or a scale file. Its `attenuation` takes km.

    >>> float(load_scale("sed-1984").attenuation(100.0)[0])
    3.0
    """
    return as_scale(scale)


@checked
def write_scale(path: PathLike, scale: ScaleLike) -> None:
    """Write a scale, with its station corrections, as a TOML file that `load_scale` reads."""
    scalefile.write_scale(path, as_scale(scale))


@public(scale_fit_view)
def fit_scale(
    readings: ReadingsLike,
    network: "NetworkLike | None" = None,
    *,
    form: str = "two-slope",
    like: "ScaleLike | None" = None,
    anchors: Mapping[float, float] | None = None,
    fixed_magnitudes: Mapping[str, float] | None = None,
    crossover_km: float | None = None,
    nodes: Sequence[float] | None = None,
    smoothing: float = 1.0,
    frequency: float = 3.0,
    gains: Sequence[Correction] | None = (),
    conversion: str | Conversion = "sine",
) -> ScaleFit:
    """Fit −log A0 as "two-slope", "log-linear" or straight lines between "nodes" (km).

    The form "fixed" keeps the curve of `like`, which may be any scale, and fits corrections alone.
    Instrument, component and averaging rules come from the scale `like`. Corrections sum to zero.
    `anchors` maps km to −log A0; without them or `fixed_magnitudes` (by event), −log A0(100 km)
    is 3. `frequency` (Hz) only enters Q. `gains` and `conversion` are those of `convert`.
    """
    rules = None if like is None else as_scale(like, "like")
    return attenuation.fit_scale(
        as_readings(readings, durations=bool(rules and rules.quantity == "duration")),
        network_if_given(network),
        form=form,
        like=rules,
        anchors=anchors,
        fixed_magnitudes=fixed_magnitudes,
        crossover_km=crossover_km,
        nodes=None if nodes is None else list(nodes),
        smoothing=smoothing,
        frequency=frequency,
        gains=as_gains(gains),
        conversion=conversion,
    )


@public(scale_fit_view)
def fit_scale_by_classes(
    readings: ReadingsLike,
    network: "NetworkLike | None" = None,
    *,
    like: "ScaleLike | None" = None,
    crossover_km: float = 60.0,
    frequency: float = 3.0,
    gains: Sequence[Correction] | None = (),
    conversion: str | Conversion = "sine",
) -> ScaleFit:
    """Kradolfer's (1984) fit of two slopes per km; the arguments are those of `fit_scale`.

    Events are put in classes 0.1 wide by Richter's scale, as the catalogue of 1983 had them. A
    slope's `std` is the spread between classes, as printed in the paper.
    """
    return classes.fit_scale_by_classes(
        as_readings(readings),
        network_if_given(network),
        like=None if like is None else as_scale(like, "like"),
        crossover_km=crossover_km,
        frequency=frequency,
        gains=as_gains(gains),
        conversion=conversion,
    )
