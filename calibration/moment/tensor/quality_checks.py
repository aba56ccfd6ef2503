"""Quality checks of a moment tensor: the reasons not to trust it, and lesser warnings."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from calibration.moment.tensor.mechanism import rotation_between
from calibration.moment.tensor.result import MomentTensor
from calibration.moment.tensor.settings import TensorSettings
from calibration.report.view import counted

#: Beyond this ratio of singular values, some combination of elements is not recorded at all.
_UNRESOLVED = 1000.0
#: The opposite mechanism counts as the better if it leaves less than this share of the misfit.
_CLEARLY_BETTER = 0.8
#: A trace has the right shape from this correlation on; its size is wrong beyond this factor,
#: of which an ordinary path explains up to about 1.5.
_ALIKE, _WRONG_SIZE = 0.8, 1.7
#: Stations on one side only: the usual limit for a well-placed event, in degrees.
_ONE_SIDED = 180.0
#: Local magnitudes differ from Mw by up to about 1; a wrong unit of 100 makes 1.3.
_FAR_FROM_CATALOGUE = 1.25
#: More stations than this are unlikely to have wrong clocks at once.
_FEW = 2
#: A catalogue's depth is seldom wrong by more than this many km.
_FAR_BELOW = 30.0
#: SED inverts from about the first; beyond the second a regional source is no longer a point.
_SMALLEST, _LARGEST = 3.5, 7.0


def doubts_of(
    tensor: MomentTensor,
    settings: TensorSettings,
    pinned: Sequence[str],
    reverse: float,
    condition: float,
) -> Iterator[str]:
    """Yield each reason not to trust a tensor.

    `pinned` stations have their shift at its limit; `reverse` is the opposite mechanism's fit.
    """
    rule, count = f"{100 * settings.least_fit:g} %", len(tensor.stations)
    good = sum(trace.variance_reduction >= settings.least_fit for trace in tensor.traces)
    if tensor.variance_reduction < settings.least_fit:
        yield f"the variance reduction is below {rule}"
    needed = max(settings.fewest_traces, math.ceil(settings.fitting_share * len(tensor.traces)))
    if good < needed:
        yield f"{good} of {len(tensor.traces)} traces are fitted to {rule}, and {needed} are needed"
    if count < settings.fewest_stations:
        yield f"it rests on {counted(count, 'station')}"
    if tensor.gap > settings.widest_gap:
        yield f"the stations leave a gap of {tensor.gap:.0f}°"
    if tensor.rotation > settings.largest_rotation:
        yield f"leaving out one station turns the mechanism by {tensor.rotation:.0f}°"
    if condition > _UNRESOLVED:
        yield "these traces do not determine all the tensor's elements"
    if 1 - reverse < _CLEARLY_BETTER * (1 - tensor.before.variance_reduction):
        yield (
            f"the opposite mechanism fits better ({100 * reverse:.0f} % of all traces) with "
            "shifts beyond their limit, so check the origin time and the velocity model"
        )
    elif 2 * len(pinned) > count:
        yield "most time shifts are at their limit, so check the origin and the velocity model"
    if tensor.origin.depth_km > max(each.depth_km for each in tensor.depths) + _FAR_BELOW:
        yield (
            f"the catalogue's depth of {tensor.origin.depth_km:g} km is far below those searched, "
            "so give --depths that reach it"
        )
    if abs(tensor.mw - tensor.origin.magnitude) > _FAR_FROM_CATALOGUE:
        yield (
            f"Mw is far from the catalogue's magnitude of {tensor.origin.magnitude:g}, so check "
            "units and gains"
        )


def warnings_of(
    tensor: MomentTensor, settings: TensorSettings, pinned: Sequence[str]
) -> Iterator[str]:
    """Yield the warnings about a tensor that do not by themselves make it untrustworthy."""
    yield from _depth_warnings(tensor, settings)
    turn = rotation_between(tensor.elements, tensor.before.elements)
    if turn > settings.largest_rotation:
        yield f"Dropping traces turned the mechanism by {turn:.0f}°. Look at the waveforms."
    if _ONE_SIDED < tensor.gap <= settings.widest_gap:
        yield f"The stations lie on one side: they leave a gap of {tensor.gap:.0f}°."
    poor = [t for t in tensor.traces if t.used and t.variance_reduction < settings.least_fit]
    if poor and not all(trace.used for trace in tensor.traces):
        names = ", ".join(f"{trace.station} {trace.component}" for trace in poor)
        yield f"Kept despite a poor fit, so that enough traces remain: {names}."
    if pinned:
        cause = "their clocks" if len(pinned) <= _FEW else "the origin and the velocity model"
        yield f"The time shift is at its limit for {', '.join(pinned)}. Check {cause}."
    if not _SMALLEST <= tensor.mw <= _LARGEST:
        yield f"The method is meant for Mw {_SMALLEST:g} to {_LARGEST:g}."
    if tensor.full:
        yield "At these periods a shallow source's isotropic part trades against CLVD and depth."
    yield from _gain_warnings(tensor)


def _depth_warnings(tensor: MomentTensor, settings: TensorSettings) -> Iterator[str]:
    searched = [each.depth_km for each in tensor.depths]
    if len(searched) > 1 and tensor.depth_km in (min(searched), max(searched)):
        yield f"The best depth, {tensor.depth_km:g} km, is at the end of those searched."
    shallow, deep = tensor.depth_range_km
    rivals = [each for each in tensor.depths if shallow <= each.depth_km <= deep]
    turn, depth = max((rotation_between(tensor.elements, r.elements), r.depth_km) for r in rivals)
    if turn > settings.largest_rotation:
        yield (
            f"At {depth:g} km a mechanism turned by {turn:.0f}° fits nearly as well. If the depth "
            "is known otherwise, give --depths."
        )


def _gain_warnings(tensor: MomentTensor) -> Iterator[str]:
    for station in dict.fromkeys(trace.station for trace in tensor.traces):
        traces = [trace for trace in tensor.traces if trace.station == station]
        observed = np.concatenate([trace.observed for trace in traces])
        synthetic = np.concatenate([trace.synthetic for trace in traces])
        if not (modelled := float(np.linalg.norm(synthetic))):
            continue
        ratio = float(np.linalg.norm(observed)) / modelled
        alike = observed @ synthetic > _ALIKE * ratio * modelled**2
        if alike and not 1 / _WRONG_SIZE < ratio < _WRONG_SIZE:
            yield f"{station} has the model's shape at {ratio:.2g} times its size. Check its gain."
