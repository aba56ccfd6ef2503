"""Work out the size of a mechanical calibration step from what was measured on the bench."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from instrument_sim.errors import InputError

#: Standard gravity in m/s². Local gravity differs from it by up to 0.3 %.
GRAVITY = 9.80665
#: From a piezo table to a lifting platform, in m; and up to a sensor laid on its side, in m/s².
_POSSIBLE_SIZES = {"m": (1e-8, 0.5), "m/s²": (1e-9, GRAVITY)}


@dataclass(frozen=True)
class StepSize:
    """The size of a step: in m if `method` is "displacement", in m/s² if "tilt" or "weight"."""

    method: str
    size: float

    def __post_init__(self) -> None:
        unit = "m" if self.method == "displacement" else "m/s²"
        low, high = _POSSIBLE_SIZES[unit]
        if not low <= self.size <= high:
            raise InputError(
                f"a {self.method} step of {self.size:.4g} {unit} is impossible ({low:g} to "
                f"{high:.2g}). Check the values and their units."
            )


def step_size(
    displacement: float | None = None,
    tilt: float | None = None,
    acceleration: float | None = None,
    lift: float | None = None,
    length: float | None = None,
    weight: float | None = None,
    mass: float | None = None,
    thread: Sequence[float] | None = None,
    lever_ratio: float | None = None,
) -> StepSize:
    """Return the step that the arguments describe; they are those of `measure_generator`."""
    names = "displacement", "tilt", "acceleration", "lift", "weight"
    sizes = dict(zip(names, (displacement, tilt, acceleration, lift, weight), strict=True))
    if sum(size is not None for size in sizes.values()) != 1:
        flags = "--displacement, --tilt, --acceleration, --lift (with --length) and --weight"
        message = f"a step has one size. Give one of {flags} (with --mass)."
        raise InputError(message, *names, "length", "mass")
    accessories = {"length": length, "mass": mass, "lever ratio": lever_ratio}
    for name, size in (sizes | accessories).items():
        if size is not None and not 0 < size < math.inf:
            raise InputError(f"the {name} is {size:g}. Give a number above 0.")
    if (lift is None) != (length is None):
        raise InputError(
            "a lever's tilt is lift over length. Give --lift and --length.", "lift", "length"
        )
    if weight is not None:
        if mass is None:
            raise InputError("a weight acts against the seismometer's mass. Give --mass.", "mass")
        force = weight * GRAVITY * _horizontal_pull(thread) * (lever_ratio or 1)
        return StepSize("weight", force / mass)
    if not (mass is None and thread is None and lever_ratio is None):
        message = "--mass, --thread and --lever-ratio go with --weight. Leave them out."
        raise InputError(message, "mass", "thread", "lever_ratio", "weight")
    if displacement is not None:
        return StepSize("displacement", displacement)
    if tilt is not None:
        if tilt > math.pi / 2:
            raise InputError(f"a tilt of {tilt:.4g} rad exceeds a right angle. Check its unit.")
        return StepSize("tilt", GRAVITY * math.sin(tilt))
    return StepSize("tilt", GRAVITY * lift / length if lift and length else acceleration or 0)


def _horizontal_pull(thread: Sequence[float] | None) -> float:
    """Return the horizontal pull of a weight on a thread, as a fraction of that weight."""
    if thread is None:
        return 1.0
    if len(thread) != 2 or not all(0 < angle <= 90 for angle in thread) or min(thread) == 90:
        raise InputError(
            "a thread has two angles from the vertical, above 0 and up to 90°, and one is below "
            "90°. Give 90,45 for a level thread, or 45,45 for a V."
        )
    return 1 / sum(1 / math.tan(math.radians(angle)) for angle in thread)
