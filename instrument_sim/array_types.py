"""Array types used in annotations, and the check of arguments that should be numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument_sim.errors import InputError, brief

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def floats_of(values: Any, name: str) -> Floats:
    """Convert real numbers to an array of floats of the same shape, and refuse anything else."""
    try:
        if values is not None and not np.iscomplexobj(values):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {brief(values)}. Give real numbers.")


def require_numbers(**values: Any) -> None:
    """Refuse each argument that is not one real number."""
    for name, value in values.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"{name} is {brief(value)}. Give a number.")
