"""Green's functions that are computed once, and from then on taken from an archive."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace

from calibration.moment.greens import synthesis
from instrument_sim.arrays import Floats
from stepdata.archive import Archive, add_greens, stored_greens
from stepdata.files import PathLike
from stepdata.greens import Greens
from stepdata.guard import check_writable
from stepdata.velocities.model import PROPERTIES, VelocityModel


def cached_greens(
    archive: PathLike | None,
    model: VelocityModel,
    distances: Sequence[float] | Floats,
    depths: Sequence[float] | Floats,
    *,
    interval: float = 1.0,
    samples: int = 256,
    highest: float | None = None,
) -> list[Greens]:
    """As `compute_greens`. Only the depths that the archive lacks are computed, and added."""
    distances, depths = synthesis.checked_request(distances, depths, interval, samples, highest)

    def computed(wanted: Sequence[float] | Floats) -> list[Greens]:
        return synthesis.compute_greens(
            model, distances, wanted, interval=interval, samples=samples, highest=highest
        )

    if archive is None:
        return computed(depths)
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
    store, source = Archive(archive), synthesis.described(model)
    stored = os.path.exists(archive) and os.path.getsize(archive) > 0
    found = {
        name: replace(greens, source=f"{source}, taken from {archive}")
        for name, greens in (stored_greens(store, names.values()) if stored else {}).items()
    }
    if missing := [depth for depth, name in names.items() if name not in found]:
        check_writable(archive, adding=True)
        fresh = {names[greens.depth]: greens for greens in computed(missing)}
        add_greens(store, {name: (each, recipes[each.depth]) for name, each in fresh.items()})
        found |= fresh
    return [found[names[depth]] for depth in depths.tolist()]
