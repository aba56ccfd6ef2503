"""The public functions that judge station metadata by a calibration, and correct them."""

import math
import os
import re
from typing import TYPE_CHECKING, Any, TypeAlias

from calibration.fitting.result import FitResult
from calibration.readings import calibrated_network
from calibration.report.public_function import public
from calibration.sensor.colocated.relative_calibration import RelativeCalibration
from calibration.sensor.fit import corrected_metadata
from calibration.sensor.fit.corrected_metadata import chain_to_write, counted_fits, is_nominal
from calibration.sensor.fit.gain_check import GainCheck
from calibration.sensor.fit.run_fits import RunsResult
from calibration.sensor.generator.generator_constant import GeneratorConstant
from calibration.sensor.orient.azimuths import Orientation
from calibration.sensor.sine.series_fit import SineSeries
from calibration.sensor.verdict.metadata_check import MetadataCheck, compare_with_stated
from calibration.sensor.verdict.metadata_files import is_inventory
from calibration.sensor.verdict.stored_verdict import Verdict, joint_verdict, remaining_disagreement
from calibration.sensor.verdict.view import metadata_view
from instrument_sim.argument_checks import checked, is_a, wrong_argument
from instrument_sim.chain import Chain
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from stepdata.dates import TimeLike, as_time
from stepdata.files import PathLike
from stepdata.formats.responses import response_correction
from stepdata.formats.responses.channel_comments import has_comment
from stepdata.formats.responses.inventory_reader import (
    chain_of,
    read_inventory,
    repair_inventory,
    response_format,
)
from stepdata.formats.responses.obspy_export import response_of
from stepdata.input_descriptions import warn
from stepdata.model_loading import (
    ModelLike,
    NetworkLike,
    as_network,
    find_epoch,
    load_model,
    load_network,
)
from stepdata.record import Record
from stepdata.record_files import RecordLike, as_record

if TYPE_CHECKING:
    from obspy.core.inventory import Inventory, Response

FitLike: TypeAlias = "FitResult | RunsResult | MetadataCheck | GainCheck"
BenchLike: TypeAlias = "GeneratorConstant | SineSeries | RelativeCalibration | Orientation"
_Corrected: TypeAlias = tuple[Any, list[str]]  # the new metadata, and warnings on them
#: The end of the name of a chain that was read as a channel.
_CHANNEL = re.compile(r":(\w*\.\w+\.[\w-]*\.\w+)$")


def _fit_of(given: Any, name: str) -> FitResult:
    if isinstance(given, RunsResult):
        if given.result is None:
            raise InputError("no run could be fitted. See the reasons in its `runs`.")
        return given.result
    fit = given._fit if isinstance(given, MetadataCheck) else given
    fit = fit.fit if isinstance(fit, GainCheck) else fit
    if not isinstance(fit, FitResult):
        raise wrong_argument(
            name, given, "the result of fit, fit_runs, check_metadata or verify_gain"
        )
    return fit


def _require_converged(result: FitResult) -> FitResult:
    if not result.converged:
        raise InputError(
            "the fit has not converged, so it corrects nothing. Remove the causes that its "
            "warnings name, and fit again."
        )
    return result


def _measured_chain(result: GeneratorConstant | SineSeries | RelativeCalibration) -> Chain:
    if isinstance(result, RelativeCalibration):
        known = result.converged
    else:
        found = result.parameters.values() if isinstance(result, SineSeries) else [result.generator]
        known = all(math.isfinite(each.std) for each in found)
        known &= not (isinstance(result, GeneratorConstant) and result._too_vague)
    if result.chain is None or not known:
        raise InputError(
            "the test has not determined the response, so it corrects nothing. Remove the causes "
            "that its reason or its warnings name, and measure again."
        )
    return result.chain


def _measured_azimuths(result: Orientation) -> list[tuple[Epoch, float, float]]:
    if not result.sound:
        raise InputError(f"the azimuths correct nothing, as {result.reason}.")
    found = [(c._epoch, c.azimuth.value, c.azimuth.std) for c in result.channels if c._epoch]
    if result.measured_from != "north" or len(found) < len(result.channels):
        raise InputError(
            "the azimuths correct nothing. Measure them with an inventory that holds the tested "
            "channels and the reference's azimuths."
        )
    return found


def _as_inventory(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        if not is_inventory(response_format(given)):
            raise InputError(f"{given}: is no inventory. Give StationXML, RESP or SEED.")
        return read_inventory(given)
    if not is_a(given, "obspy", "Inventory"):
        raise wrong_argument("inventory", given, "an ObsPy Inventory or Response, or its file")
    return given


def _correct_by_fit(inventory: Any, result: FitLike, record: Record | None) -> _Corrected:
    fitted = _require_converged(_fit_of(result, "result"))
    fits = counted_fits(result) if isinstance(result, RunsResult) else [fitted]
    check = result if isinstance(result, MetadataCheck) else None

    def to_write(stated: Chain) -> tuple[Chain, list[str]]:
        checks = [check] if check else [compare_with_stated(each, stated) for each in fits]
        joint = joint_verdict({n: Verdict.of(each) for n, each in enumerate(checks, 1)})
        return chain_to_write(fitted, stated, joint.verdict)

    if is_a(inventory, "obspy", "Response"):
        chain, kept = to_write(chain_of(inventory, fitted.chain.name or "the response"))
        new, notes = response_correction.corrected_response(inventory, chain)
    else:
        network = as_network(inventory := _as_inventory(inventory))
        comment = corrected_metadata.calibration_comment(fits, record)
        # A channel that this record has corrected before may have lost the nominal codes by which
        # the fit knows it.
        is_fitted_record = record is not None and record.source == fitted._subject.source
        origin = find_epoch(network, record=record).origin if is_fitted_record else None
        again = origin is not None and has_comment(origin[2], comment)
        epoch = _epoch_of(inventory, "" if again else fitted.chain.name, record)
        chain, kept = to_write(epoch.chain)
        if record and is_nominal(network, record):
            new, notes = response_correction.new_inventory(epoch, chain, comment, record)
        else:
            new, notes = response_correction.corrected_inventory(
                repair_inventory(inventory), epoch, chain, comment
            )
    if remark := remaining_disagreement(fits, chain, check.curve_tolerance if check else None):
        notes.append(f"the corrected response {remark}")
    return new, kept + notes


def _correct_by_bench_test(inventory: Any, result: BenchLike, record: Any) -> _Corrected:
    alone = is_a(inventory, "obspy", "Response")
    if isinstance(result, Orientation):
        if alone:
            raise InputError("a Response holds no azimuth. Give the Inventory.")
        return response_correction.with_azimuths(
            _as_inventory(inventory), _measured_azimuths(result)
        ), []
    chain = _measured_chain(result)
    if isinstance(result, GeneratorConstant) and record is None:
        record = result._record
    if isinstance(result, GeneratorConstant | SineSeries):
        if alone:
            return response_correction.corrected_response(inventory, chain)
        epoch = _epoch_of(inventory := _as_inventory(inventory), chain.name, record)
        return response_correction.corrected_inventory(repair_inventory(inventory), epoch, chain)
    if chain.output_unit != "counts":
        raise InputError(
            f"the fitted response ends in {chain.output_unit}, so it cannot replace a channel's. "
            "Give the reference's response with its digitiser."
        )
    if alone:
        return response_of(chain), [result._validity]
    epoch = _epoch_of(inventory := _as_inventory(inventory), f":{chain.name}", record)
    return response_correction.with_response(inventory, epoch, chain, result._validity), [
        result._validity
    ]


def _epoch_of(stations: Any, chain_name: str, record: Any) -> Epoch:
    """Return the record's epoch in the metadata, and refuse another channel than the fit's."""
    network, fitted = as_network(stations), _CHANNEL.search(chain_name)
    record = None if record is None else as_record(record)
    if record is None and fitted:
        *station, location, channel = fitted[1].split(".")
        epoch = network.epoch(".".join(station).lstrip("."), f"{location}.{channel}")
    else:
        epoch = find_epoch(network, record=record)
    if not (record and record.time) and len(network.epochs_of(epoch.station, epoch.recorder)) > 1:
        raise InputError(
            f"{epoch.station} {epoch.recorder} has several epochs. Give the dated record that was "
            "fitted, as record=."
        )
    if fitted and fitted[1].lstrip(".") != f"{epoch.station}.{epoch.recorder}":
        raise InputError(
            f"the fit is of {fitted[1]}, not of {epoch}. Give the record that was fitted."
        )
    return epoch


@public(metadata_view)
def check_metadata(
    result: FitLike,
    model: ModelLike,
    *,
    tolerance: float = 0.01,
    curve_tolerance: float | None = None,
    record: "RecordLike | None" = None,
) -> MetadataCheck:
    """Judge the stated response `model` against the response that a fitted record shows.

    `tolerance` is the fraction by which period, damping and gain may differ. `curve_tolerance`
    bounds the response's amplitude as a fraction and its phase in radians; by default it is
    `tolerance`, but at least 0.02, which sound metadata of real broadband sensors meet.
    The fitted `record` picks the channel and epoch of metadata that has several.
    """
    result = _fit_of(result, "result")
    several = isinstance(model, Network) or is_a(model, "obspy", "Inventory")
    model = _epoch_of(model, result.chain.name, record) if several else model
    stated = load_model(model, record=record)
    warn((note for note in stated.notes if note not in result.warnings), stacklevel=5)
    return compare_with_stated(result, stated, tolerance=tolerance, curve_tolerance=curve_tolerance)


@checked
def correct_inventory(
    inventory: "Inventory | Response | PathLike",
    result: "FitLike | BenchLike",
    *,
    record: "RecordLike | None" = None,
) -> "Inventory | Response":
    """Return a copy of an ObsPy Inventory, Response or response file with a fit's values in it.

    The fitted `record` picks the channel and epoch, if there are several. The whole epoch changes:
    its fitted poles and zeros with their errors, its normalisation and its sensitivity. Unless the
    fit measured a gain, the generator constant is kept. All else stays as it is.

    If the stated response passes, a parameter keeps its stated value if that lies within its 95 %
    interval. The result of `check_metadata` brings its verdict; any other fit is judged with the
    default tolerances.

    The channel gets a comment with the date of the `record`. An inventory whose only channel has
    other codes than the `record` is a nominal response. The copy then holds the record's channel
    instead, from the record's start, with its rate and without a place.

    The results of `measure_generator` and `fit_sines` count as fits. That of `calibrate_relative`
    replaces the whole response, with its band in a comment; that of `measure_orientation` sets the
    azimuths.

    A fit that has not converged is refused. What the metadata cannot hold, and what the record
    still shows against the corrected response, come as Python warnings.
    """
    if isinstance(result, GeneratorConstant | SineSeries | RelativeCalibration | Orientation):
        new, notes = _correct_by_bench_test(inventory, result, record)
    else:
        record = None if record is None else as_record(record)
        new, notes = _correct_by_fit(inventory, result, record)
    warn(notes)
    return new


@checked
def with_calibration(
    network: NetworkLike,
    station: str,
    fitted: "FitLike | ModelLike",
    *,
    time: "TimeLike | None" = None,
) -> Network:
    """Return the network with a fit's parameters in the station's epoch at `time`.

    `fitted` is a fit's result or its chain. Every recorder of the station that has these
    parameters takes them; of a response file's channels, only the one that was fitted does. A
    station with several epochs needs the `time`; a number is seconds since 1970 (UTC).
    """
    is_result = isinstance(fitted, FitResult | RunsResult | MetadataCheck | GainCheck)
    return calibrated_network.with_calibration(
        network if isinstance(network, Network) else load_network(network),
        station,
        _require_converged(_fit_of(fitted, "fitted")).chain if is_result else load_model(fitted),
        time=None if time is None else as_time(time),
    )
