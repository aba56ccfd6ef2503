"""Get the magnitudes that an audit starts from, computing them from readings if necessary."""

from calibration.magnitude.compute.magnitudes import Magnitudes, magnitudes_of
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.readings.conversion.settings import Conversion
from instrument_sim.argument_checks import wrong_argument
from instrument_sim.errors import InputError
from stepdata.input_descriptions import record_read_as
from stepdata.readings import ReadingsLike


class MagnitudeOptions(ReadingOptions, total=False):
    """The keyword arguments that say how to compute magnitudes from readings."""

    scale: ScaleLike
    network: NetworksLike
    gains: GainsLike
    conversion: str | Conversion


def as_magnitudes(given: "Magnitudes | ReadingsLike", options: MagnitudeOptions) -> Magnitudes:
    if isinstance(given, Magnitudes):
        if options:
            raise InputError(
                f"these magnitudes have been computed already. Give {next(iter(options))}=… to "
                "local_magnitudes, or give the readings here."
            )
        if given.read_as:
            record_read_as(given._seen.marks.table.source, **given.read_as)
        return given
    if "scale" not in options:
        raise wrong_argument("magnitudes", given, "a Magnitudes, or readings with scale=…")
    scale = as_scale(options.pop("scale"))
    network, gains = options.pop("network", None), options.pop("gains", ())
    inputs = read_inputs(given, network, gains, options.pop("conversion", "sine"), options, scale)
    return magnitudes_of(inputs, scale)
