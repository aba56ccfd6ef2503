"""Compute Green's functions by summing the layers' response over wavenumber and frequency."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, j1

from calibration.moment.greens.layer_response import Motion, surface_motions
from calibration.moment.greens.wavenumber_sampling import Sampling
from instrument_sim import limits
from instrument_sim.array_types import Complexes, Floats, floats_of, require_numbers
from instrument_sim.errors import InputError
from stepdata.greens_functions import FUNCTIONS, Greens
from stepdata.velocities.velocity_model import VelocityModel

#: Part of a stored result's key. Raise it with any change in this package that moves a number.
ALGORITHM = 1
#: In m. Farther and deeper, the Earth is not flat.
FARTHEST, DEEPEST = 2000e3, 700e3
#: A step is one layer at one wavenumber and frequency; so many take a few minutes.
STEPS = 1_000_000_000
#: The sums for so many distances cost one step.
_DISTANCES_A_STEP = 50
#: Wavenumbers and frequencies of a block, whose arrays stay in the processor's cache.
_ROWS, _COLUMNS = 64, 32
#: J1(x)/x has reached its limit here.
_TINY = 1e-6


def compute_greens(
    model: VelocityModel,
    distances: ArrayLike,
    depths: ArrayLike,
    *,
    interval: float = 1.0,
    samples: int = 256,
    highest: float | None = None,
) -> list[Greens]:
    """Return the ten Green's functions at these `distances` (m), for each of the `depths` (m).

    They have `samples` at `interval` (s), and are unfiltered up to at least `highest` (Hz), or to
    three quarters of the Nyquist frequency if that is less. A lower `highest` saves time.
    """
    distances, depths = check_request(distances, depths, interval, samples, highest)
    samples = int(samples)
    sampling = Sampling.of(model, distances, interval, samples, highest)
    length = round(sampling.period / interval)
    _enforce_size_limits(sampling, len(model.vp), len(distances), depths, length)
    omega = sampling.omega()
    step_source = sampling.frequency_taper(omega) / (1j * omega * interval)
    undamping = np.exp(sampling.damping * interval * np.arange(samples))
    spectra_by_depth = _impulse_spectra(model, distances, depths, sampling)
    return [
        Greens(
            traces=np.fft.irfft(spectra * step_source, length)[..., :samples] * undamping,
            distances=distances,
            depth=float(depth),
            interval=float(interval),
            highest=sampling.highest,
            source=source_label(model),
        )
        for depth, spectra in zip(depths, spectra_by_depth, strict=True)
    ]


def source_label(model: VelocityModel) -> str:
    return f"computed for {model.name}"


def check_request(
    distances: ArrayLike, depths: ArrayLike, interval: float, samples: int, highest: float | None
) -> tuple[Floats, Floats]:
    """Refuse arguments that are out of range, and return the distances and depths as arrays."""
    distances, depths = floats_of(distances, "distances"), floats_of(depths, "depths")
    distances, depths = distances.flatten(), depths.flatten()
    require_numbers(interval=interval, samples=samples, highest=1 if highest is None else highest)
    if not (len(distances) and len(depths)):
        raise InputError("Green's functions need a distance and a depth. Give at least one each.")
    for distance in distances[~((distances >= 0) & (distances <= FARTHEST))]:
        raise InputError(
            f"a distance of {distance / 1e3:g} km is outside 0 to {FARTHEST / 1e3:g} km, where "
            "flat layers hold. Leave out that station."
        )
    for depth in depths[~((depths > 0) & (depths <= DEEPEST))]:
        raise InputError(
            f"a source at {depth / 1e3:g} km cannot be computed. Give a depth below the surface, "
            f"down to {DEEPEST / 1e3:g} km."
        )
    if not 1e-4 <= interval <= 100:
        raise InputError(f"the sampling interval is {interval:g} s. Give 0.0001 to 100 s.")
    if not (2 <= samples <= limits.SAMPLES and samples == int(samples)):
        raise InputError(f"samples is {samples:g}. Give a whole number, 2 to {limits.SAMPLES:,}.")
    if highest is not None and not highest > 0:
        raise InputError(f"the highest frequency is {highest:g} Hz. Give a positive one.")
    return distances, depths


def _enforce_size_limits(
    sampling: Sampling, layers: int, distances: int, depths: Floats, length: int
) -> None:
    remedy = "Take a shorter record, longer periods, or fewer depths or layers."
    values = len(depths) * distances * len(FUNCTIONS) * length
    limits.enforce(values, limits.SAMPLES, "samples of Green's functions", remedy)
    wavenumbers = sampling.reach(np.pi * sampling.cut, depths.min()) / sampling.step
    points = max(wavenumbers, _ROWS) * max(sampling.frequency_count, _COLUMNS)
    steps = points * (layers + len(depths) * (3 + distances / _DISTANCES_A_STEP))
    limits.enforce(steps, STEPS, "steps for the Green's functions", remedy)


def _impulse_spectra(
    model: VelocityModel, distances: Floats, depths: Floats, sampling: Sampling
) -> Complexes:
    """Return the spectra for an impulsive source, by depth, distance, function and frequency."""
    omega = sampling.omega()
    spectra = np.zeros((len(depths), len(distances), len(FUNCTIONS), len(omega)), dtype=complex)
    bands = np.array_split(np.arange(len(omega)), math.ceil(len(omega) / _COLUMNS))
    reaches = np.array(
        [[sampling.reach(omega[band[-1]].real, depth) for depth in depths] for band in bands]
    )
    for first in range(0, math.ceil(reaches.max() / sampling.step), _ROWS):
        k = sampling.step * np.arange(first, first + _ROWS, dtype=float)
        bessels = _bessels(np.outer(distances, k)) * sampling.weights(k)
        for band, reach in zip(bands, reaches, strict=True):
            if not len(active := np.flatnonzero(reach > k[0])):
                continue
            part = slice(band[0], band[-1] + 1)
            motions = surface_motions(model, depths[active], k[:, None], omega[part])
            for index, motion in zip(active, motions, strict=True):
                taper = sampling.wavenumber_taper(k[:, None], omega[part].real, depths[index])
                spectra[index, :, :, part] += _sum_wavenumbers(motion, taper, bessels)
    return spectra


def _bessels(x: Floats) -> Floats:
    """Return the Bessel terms J0, J1, J2, J1/x, 2·J2/x, J1′ and J2′."""
    x = np.maximum(x, _TINY)
    zero, one = j0(x), j1(x)
    two = 2 * one / x - zero
    return np.array([zero, one, two, one / x, 2 * two / x, zero - one / x, one - 2 * two / x])


def _sum_wavenumbers(motion: Motion, taper: Floats, bessels: Floats) -> Complexes:
    """Return the sum over one block of wavenumbers, by distance, function and frequency."""
    zero, one, two, one_over, two_over, one_slope, two_slope = bessels
    # As pairs of reals, which halves the products.
    ss_u, ss_w, ss_v, ds_u, ds_w, ds_v, dd_u, dd_w, ex_u, ex_w = (
        (part * taper).view(float) for part in motion
    )
    sums = {
        "ZSS": two @ ss_w,
        "ZDS": -(one @ ds_w),
        "ZDD": -(zero @ dd_w),
        "ZEX": -(zero @ ex_w),
        "RSS": -(two_slope @ ss_u + two_over @ ss_v),
        "RDS": one_slope @ ds_u + one_over @ ds_v,
        "RDD": -(one @ dd_u),
        "REX": -(one @ ex_u),
        "TSS": two_over @ ss_u + two_slope @ ss_v,
        "TDS": -(one_over @ ds_u + one_slope @ ds_v),
    }
    return np.stack([sums[name] for name in FUNCTIONS], axis=1).view(complex)
