"""The public functions that convert amplitude readings to ground motion and Wood-Anderson mm."""

import math
from typing import Unpack

from calibration.legacy.convert_readings import single_reading
from calibration.legacy.convert_readings.single_reading import ConvertedReading
from calibration.legacy.convert_readings.view import conversion_view, reading_view
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.magnitude.scales.scale_file import ScaleLike, as_scale
from calibration.readings.conversion.convert import Converted
from calibration.readings.conversion.convert import convert as convert_table
from calibration.readings.conversion.settings import Conversion, as_conversion
from calibration.report.public_function import public
from instrument_sim.errors import InputError
from stepdata.dates import TimeLike
from stepdata.files import PathLike
from stepdata.model_loading import ModelLike, load_model
from stepdata.readings import ReadingsLike


@public(reading_view)
def convert_reading(
    amplitude: float,
    model: "ModelLike | None" = None,
    *,
    period: float | None = None,
    unit: str | None = None,
    peak_to_peak: bool = False,
    scale: "ScaleLike | None" = None,
    distance_km: float | None = None,
    degrees: float | None = None,
    depth_km: float | None = None,
    component: str | None = None,
    time: "TimeLike | None" = None,
    variant: str | None = None,
    conversion: str | Conversion = "sine",
    conversion_settings: PathLike | None = None,
) -> ConvertedReading:
    """Convert one amplitude reading to ground motion, Wood-Anderson amplitude and magnitude.

    `amplitude` is zero to peak unless `peak_to_peak`, in the unit that `model` writes (mm or
    counts); without a model it is in `unit`, such as "nm". `period` is in s. A `scale` needs
    `distance_km` or `degrees`: epicentral beside `depth_km`, and else of the scale's own kind.
    `time` picks the model's epoch. `variant`, `conversion` and `conversion_settings` are those of
    `convert`.

    >>> round(convert_reading(10, "wwssn-sp:50000", period=1).ground_um, 3)
    0.2
    """
    amplitude = float(amplitude) / (2 if peak_to_peak else 1)
    chain = None if model is None else load_model(model, time=time)
    scale = None if scale is None else as_scale(scale)
    settings = as_conversion(conversion, conversion_settings)
    for name, value in (("amplitude", amplitude), ("period", period)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"the {name} is {value:g}. Give a number above 0.")
    chain, unit = single_reading.chain_and_unit(chain, unit, scale)
    row = {"amplitude": amplitude, "unit": unit, "period_s": period, "component": component}
    row |= single_reading.distance_columns(distance_km, degrees, depth_km, scale)
    variant = single_reading.variant_for(variant, scale)
    return single_reading.convert_row(row, chain, scale, variant, settings, in_km=degrees is None)


@public(conversion_view)
def convert(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    variant: str = "wood-anderson",
    default_period: float = 0.3,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> Converted:
    """Convert a table of readings to ground displacement (µm) and Wood-Anderson amplitude (mm).

    Each reading is converted with its station's epoch. "sine" takes the ground to move in one sine
    of the reading's period, or of `default_period` (s). "broadband" gives the peaks to be expected
    of an earthquake. `conversion_settings` is a file of other settings, for `load_conversion`.

    `network` is anything that `load_network` takes, or a list of such. The fits in the archive
    `calibration` ("FILE" or "FILE:NAME") replace its values. `gains` are factors of true over
    assumed gain, as `check_gains` finds them, or a table of station, factor, start and end.
    `columns`, `unit`, `channels`, `peak_to_peak`, `date_order`, `encoding` and `skip_bad` are those
    of `read_readings`.
    """
    table, network, gains, conversion = read_inputs(readings, network, gains, conversion, reading)
    return convert_table(
        table,
        network,
        variant=variant,
        default_period=default_period,
        gains=gains,
        conversion=conversion,
    )
