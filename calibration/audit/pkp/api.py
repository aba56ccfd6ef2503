"""The public function that checks station gains on the amplitudes of distant earthquakes."""

from dataclasses import replace
from typing import Unpack

from calibration.audit.pkp import gain_audit
from calibration.audit.pkp.view import audit_view
from calibration.magnitude.input_loading import GainsLike, NetworksLike, ReadingOptions, read_inputs
from calibration.readings.conversion.settings import Conversion
from calibration.report.public_function import public
from stepdata.readings import ReadingsLike


@public(audit_view)
def check_gains(
    readings: ReadingsLike,
    network: NetworksLike = None,
    *,
    method: str = "robust",
    floor_mm: float = 5.0,
    threshold: float = 1.5,
    gains: GainsLike = (),
    conversion: str | Conversion = "sine",
    **reading: Unpack[ReadingOptions],
) -> gain_audit.GainAudit:
    """Flag stations whose gain is off by over the factor `threshold`, changed, drifts or varies.

    The readings are of teleseisms; each event gives one phase and band. Local events are refused,
    and a wide network is corrected for distance; `read_as` of the result says how.

    "paper" averages percentage deviations from the event mean (Kradolfer 1984, section 2.2.4).
    Film readings under `floor_mm` are dropped by it; the robust fit allows for them. The other
    keywords are those of `convert`, but teleseisms are taken as sines whatever the `conversion`.
    """
    table, network, gains, conversion = read_inputs(readings, network, gains, conversion, reading)
    audit = gain_audit.check_gains(
        table, network, method=method, floor_mm=floor_mm, threshold=threshold, gains=gains
    )
    if conversion.method == "sine":
        return audit
    warning = "the broadband conversion is for local earthquakes; teleseisms are taken as sines."
    return replace(audit, warnings=(warning, *audit.warnings))
