"""The public functions for magnitude scales."""

from calibration.magnitude.scales import scale_file, view  # noqa: F401  (it registers a view)
from calibration.magnitude.scales.scale import Scale
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from instrument_sim.argument_checks import checked
from stepdata.files import PathLike


@checked
def load_scale(scale: ScaleLike) -> Scale:
    """Load a magnitude scale by its name or from its TOML file. Its `attenuation` takes km.

    >>> float(load_scale("sed-1984").attenuation(100.0)[0])
    3.0
    """
    return as_scale(scale)


@checked
def write_scale(path: PathLike, scale: ScaleLike) -> None:
    """Write a scale, with its station corrections, as a TOML file that `load_scale` reads."""
    scale_file.write_scale(path, as_scale(scale))
