"""A cache of Green's functions in an HDF5 archive, so that each is computed only once."""

import hashlib
import json
import os
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from calibration.moment.greens import synthesis
from stepdata.archive import Archive, add_greens, stored_greens
from stepdata.files import PathLike
from stepdata.greens_functions import Greens
from stepdata.overwrite_guard import check_writable
from stepdata.velocities.velocity_model import PROPERTIES, VelocityModel


def cached_greens(
    archive: PathLike | None,
    model: VelocityModel,
    distances: ArrayLike,
    depths: ArrayLike,
    *,
    interval: float = 1.0,
    samples: int = 256,
    highest: float | None = None,
) -> list[Greens]:
    """Return what `compute_greens` would. Depths that the archive lacks are computed and stored."""
    distances, depths = synthesis.check_request(distances, depths, interval, samples, highest)
    sampling: dict[str, Any] = {"interval": interval, "samples": samples, "highest": highest}
    if archive is None:
        return synthesis.compute_greens(model, distances, depths, **sampling)
    request = {
        "algorithm": synthesis.ALGORITHM,
        "model": {name: getattr(model, name) for name in PROPERTIES},
        "distances": distances.tolist(),
        "interval": float(interval),
        "samples": int(samples),
        "highest": highest and float(highest),
    }
    recipes = {depth: json.dumps(request | {"depth": depth}) for depth in depths.tolist()}
    names = {
        depth: f"{depth / 1e3:g}km-{hashlib.sha256(recipe.encode()).hexdigest()[:20]}"
        for depth, recipe in recipes.items()
    }
    store, source = Archive(archive), synthesis.source_label(model)
    stored = os.path.exists(archive) and os.path.getsize(archive) > 0
    by_name = {
        name: replace(greens, source=f"{source}, taken from {archive}")
        for name, greens in (stored_greens(store, names.values()) if stored else {}).items()
    }
    if missing := [depth for depth, name in names.items() if name not in by_name]:
        check_writable(archive, adding=True)
        computed = synthesis.compute_greens(model, distances, missing, **sampling)
        added = {names[greens.depth]: greens for greens in computed}
        add_greens(store, {name: (each, recipes[each.depth]) for name, each in added.items()})
        by_name |= added
    return [by_name[names[depth]] for depth in depths.tolist()]
