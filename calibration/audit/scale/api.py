"""The public functions that fit a magnitude scale, and the checks of their options."""

import math
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from calibration.audit.scale import attenuation
from calibration.audit.scale.attenuation import ScaleFit
from calibration.audit.scale.attenuation_by_class import fit_by_classes
from calibration.audit.scale.curve_forms import FORMS
from calibration.audit.scale.log_amplitudes import log_amplitudes_of
from calibration.audit.scale.view import scale_fit_view
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from instrument_sim.errors import InputError, Option, located, suggest
from stepdata.readings import ReadingsLike

_METHODS = ("joint", "paper")
_PAPER_CROSSOVER_KM = 60.0
#: Richter's definition: −log A0 is 3 at 100 km.
_RICHTER_ANCHOR = {100.0: 3.0}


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
    """Fit a magnitude scale: −log A0 as "two-slope", "log-linear" or lines between "nodes" (km).

    The form "fixed" keeps the curve of `like`, which may be any scale, and fits corrections alone.
    It stands in for "two-slope" where that is not an ML scale. Instrument, component and averaging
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
    nodes = None if nodes is None else list(nodes)
    _require_positive(crossover_km, frequency)
    _check_form(form, method, nodes, bool(anchors or fixed_magnitudes))
    if method == "paper":
        return fit_by_classes(given, rules, crossover_km or _PAPER_CROSSOVER_KM, frequency)
    if form == "fixed":
        if rules is None or any((anchors, fixed_magnitudes, crossover_km)):
            raise InputError(
                "the form fixed keeps the curve of a scale. Name that with --like, and give no "
                "anchor, crossover or magnitudes.",
                "like",
            )
        data = log_amplitudes_of(given, rules, None)
        with located(given.table.source):
            return attenuation.fit_corrections(data, rules)
    anchors = dict(anchors or ({} if fixed_magnitudes else _RICHTER_ANCHOR))
    _check_anchors(anchors, smoothing)
    data = log_amplitudes_of(given, rules, (nodes[0], nodes[-1]) if nodes else (1e-6, math.inf))
    attenuation.warn_of_far_anchors(data, anchors)
    with located(given.table.source):
        design = attenuation.design_with_fixed_events(data, fixed_magnitudes or {})
        law, profile = attenuation.curve_to_fit(data, form, nodes, anchors, crossover_km)
        return attenuation.fit_jointly(
            data, design, law, anchors, smoothing, rules, frequency, profile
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
    """Fit a scale of two slopes as Kradolfer (1984) did. The arguments are those of `fit_scale`.

    Events are put in classes 0.1 wide by Richter's scale, as the catalogue of 1983 had them. A
    slope's `std` is the spread between classes, as printed in the paper.
    """
    rules = None if like is None else as_scale(like, "like")
    given = read_inputs(readings, network, gains, conversion, reading)
    _require_positive(crossover_km, frequency)
    return fit_by_classes(given, rules, crossover_km, frequency)


def _check_form(form: str, method: str, nodes: list[float] | None, anchored: bool) -> None:
    if method == "paper" and (form != "two-slope" or anchored or nodes is not None):
        raise InputError(
            "the paper's method is two slopes through 3 at 100 km. Use --method joint for "
            "anything else.",
            Option("method", "joint"),
        )
    if form not in FORMS:
        raise InputError(f'form "{form}" is unknown. {suggest(form, FORMS)}')
    if nodes is not None and (
        form != "nodes" or not 2 <= len(nodes) <= 200 or not np.all(np.diff(nodes) > 0)
    ):
        raise InputError("nodes must be 2 to 200 rising distances, and go with the form nodes.")


def _check_anchors(anchors: Mapping[float, float], smoothing: float) -> None:
    valid = all(0 < km < math.inf and math.isfinite(value) for km, value in anchors.items())
    if not valid or not 0 <= smoothing < 1e9:
        raise InputError(
            "an anchor needs a distance above 0 and a value, and smoothing must be 0 or more."
        )


def _require_positive(crossover_km: float | None, frequency: float) -> None:
    if not 0 < frequency < math.inf or not 0 <= (crossover_km or 0) < math.inf:
        raise InputError("the crossover (km) and the frequency (Hz) must be above 0.")
