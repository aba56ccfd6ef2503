"""Put a fitted instrument response into existing station metadata, and leave all else as it is."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.chain import Chain
from instrument_sim.errors import InputError, located
from instrument_sim.linear.error_propagation import root_std
from instrument_sim.network import Epoch
from instrument_sim.stages.base import Stage
from instrument_sim.stages.pass_band_gain import with_generator_kept
from instrument_sim.stages.pole_zero import PoleZero
from stepdata.files import PathLike, atomic, read_xml
from stepdata.formats.responses import unknown_coordinates
from stepdata.formats.responses.channel_comments import add_comment
from stepdata.formats.responses.inventory_reader import chain_of, read_inventory, response_format
from stepdata.formats.responses.inventory_writer import inventory_of
from stepdata.formats.responses.nominal_response import inventory_for
from stepdata.formats.responses.obspy_export import (
    obspy_root,
    reference_frequency,
    response_of,
    transfer_of_stage,
)
from stepdata.formats.responses.stage_reader import with_missing_gain
from stepdata.formats.responses.stationxml_editing import is_epoch, replace_response
from stepdata.record import Record

#: The written response must read back to the fitted one within this; files round conjugates.
_READ_BACK = 1e-3
#: A stated gain that moves by more than this, though no gain was measured, is explained.
_NOTABLE_CHANGE = 0.005
_INSTEAD = "Write the fitted model as .toml instead."


class Correction(NamedTuple):
    """The `fitted` chain and a `comment`, for an `epoch` of the inventory file `original`.

    Without such a file the channel is written anew. It is the channel of the `record` if one is
    given, and the epoch is then a nominal response.
    """

    original: PathLike | None
    epoch: Epoch
    fitted: Chain
    comment: str = ""
    record: Record | None = None


def write_corrected(path: PathLike, original: PathLike, epoch: Epoch, fitted: Chain) -> list[str]:
    """Write `original` as StationXML with `epoch` changed to `fitted`, and return warnings."""
    return write_all_corrected(path, [Correction(original, epoch, fitted)])


def write_all_corrected(path: PathLike, changes: Sequence[Correction]) -> list[str]:
    """Write the corrected responses of several channels as one StationXML file; return warnings."""
    files = list(dict.fromkeys(change.original for change in changes if change.original))
    originals = {name: read_inventory(name) for name in files}
    inventories, warnings = list(originals.values()), []
    for original, epoch, fitted, comment, record in changes:
        with located(path):
            if original:
                notes = _correct_channel(originals[original], epoch, fitted, comment)
            else:
                new, notes = new_inventory(epoch, fitted, comment, record)
                inventories.append(new)
        if len(changes) > 1:
            recorder = record.codes[1] if record else epoch.recorder
            notes = [f"{recorder.lstrip('.')}: {note}" for note in notes]
        warnings += notes
    inventory, *others = inventories
    with atomic(path) as temporary:
        if files and not others and response_format(files[0]) == "STATIONXML":
            xml = read_xml(files[0])
            for change in changes:
                response = _find_channel(inventory, change.epoch).response
                xml = replace_response(xml, change.epoch, response, change.comment)
            temporary.write_bytes(xml)
        else:
            for other in others:
                with located(path):
                    _join(inventory, other)
            inventory.write(str(temporary), format="STATIONXML")
    return [f"{path}: {warning}" for warning in warnings]


def _join(inventory: Any, other: Any) -> None:
    """Add the channels of `other`, under the same network and station where there is one."""

    def key(node: Any) -> tuple[Any, ...]:
        return node.code, getattr(node, "location_code", ""), node.start_date

    def add(existing: list[Any], new: list[Any], levels: tuple[str, ...]) -> None:
        for node in new:
            same = next((old for old in existing if key(old) == key(node)), None)
            if same is None:
                existing.append(node)
            elif levels:
                add(getattr(same, levels[0]), getattr(node, levels[0]), levels[1:])
            else:
                raise InputError(f"two of the models hold channel {node.code}. Give just one file.")

    add(inventory.networks, other.networks, ("stations", "channels"))


def corrected_inventory(
    inventory: Any, epoch: Epoch, fitted: Chain, comment: str = ""
) -> tuple[Any, list[str]]:
    """Return a copy of an ObsPy inventory with `epoch` changed to `fitted`, and warnings."""
    corrected = copy.deepcopy(inventory)
    return corrected, _correct_channel(corrected, epoch, fitted, comment)


def new_inventory(
    epoch: Epoch, fitted: Chain, comment: str, record: Record | None
) -> tuple[Any, list[str]]:
    """Return an ObsPy inventory of one channel with the `fitted` response, and warnings.

    The channel is that of the `record` if one is given, and otherwise that of the `epoch`.
    """
    if epoch.origin:
        response, warnings = corrected_response(epoch.origin[2].response, fitted)
    else:
        response, warnings = response_of(with_generator_kept(epoch.chain, fitted)), []
    if record is None:
        inventory = inventory_of([epoch])[0]
        inventory[0][0][0].response = response
    else:
        inventory = inventory_for(record, epoch, response)
        if epoch.recorder:
            warnings.append(
                f"the response of {epoch.station}.{epoch.recorder} is taken as nominal, and is "
                f"written for the record's channel, {record.id}."
            )
        if fitted.rate and not math.isclose(fitted.rate, record.rate, rel_tol=1e-3):
            warnings.append(
                f"the model's stages end at {fitted.rate:g} samples/s, but the channel has the "
                f"record's {record.rate:g}. Check that the model has the station's digitiser."
            )
    channel = inventory[0][0][0]
    add_comment(channel, comment)
    return inventory, warnings + unknown_coordinates.warnings_for(
        unknown_coordinates.unknown_fields(channel)
    )


def with_response(inventory: Any, epoch: Epoch, chain: Chain, comment: str) -> Any:
    """Return a copy of an ObsPy inventory in which `chain` is the whole response of `epoch`."""
    channel = _find_channel(changed := copy.deepcopy(inventory), epoch)
    channel.response = response_of(chain)
    add_comment(channel, comment)
    return changed


def with_azimuths(inventory: Any, azimuths: Sequence[tuple[Epoch, float, float]]) -> Any:
    """Return a copy of an ObsPy inventory with each epoch's new azimuth and error, in degrees."""
    from obspy.core.inventory.util import Azimuth

    changed = copy.deepcopy(inventory)
    for epoch, azimuth, error in azimuths:
        angle = Azimuth(azimuth, lower_uncertainty=error, upper_uncertainty=error)
        _find_channel(changed, epoch).azimuth = angle
    return changed


def corrected_response(response: Any, fitted: Chain) -> tuple[Any, list[str]]:
    """Return a copy of an ObsPy response changed to `fitted`, and warnings.

    Unless the fit measured a gain, the generator constant is kept.
    """
    stated = chain_of(response, fitted.name or "the response")
    if _is_export(response, stated, fitted):
        return _rewrite_fitted_stages(response, stated, fitted)
    fitted = _with_omitted_stages(stated, fitted)
    target = with_generator_kept(stated, fitted)
    response, warnings = copy.deepcopy(response), []
    changed = [n for n, stage in enumerate(target.stages) if stage != stated.stages[n]]
    if changed and response.response_stages:
        sources = response.response_stages = with_missing_gain(response)[0]
        for n in changed:
            notes = _set_roots(sources[n], stated.stages[n], target, n)
            if abs(_gain(target.stages[n]) / _gain(fitted.stages[n]) - 1) > _NOTABLE_CHANGE:
                notes.append(
                    "no gain was measured, so the generator constant is kept; the gain stated near "
                    f"the corner becomes {_gain(target.stages[n]) / _gain(stated.stages[n]):.4g} "
                    "times what it was."
                )
            warnings += [f"stage {n + 1} ({target.stages[n].name}): {note}" for note in notes]
        reshaped = chain_of(response, stated.name)
        for n in changed:
            wanted, found = (transfer_of_stage(c.stages[n]).gain for c in (target, reshaped))
            sources[n].stage_gain = _scaled(sources[n].stage_gain, wanted / found)
    if changed:
        _rescale_sensitivity(response, stated, target)
    _require_equal(chain_of(response, stated.name), target)
    measured = target.covariance.names if target.covariance else ()
    if gains := [name for name in measured if name.endswith(".gain")]:
        warnings.append(f"StationXML has no place for the error of {', '.join(gains)}.")
    return response, warnings


def _is_export(response: Any, stated: Chain, fitted: Chain) -> bool:
    """Check whether a response was exported from a model like `fitted`, with other stage types."""
    names = [stage.name for stage in response.response_stages]
    kinds = {(stage.name, type(stage)) for stage in stated.stages}
    return (
        len(set(names)) == len(names) == len(stated.stages)
        and all(stage.name in names for stage in fitted.stages)
        and any((stage.name, type(stage)) not in kinds for stage in fitted.stages)
    )


def _rewrite_fitted_stages(response: Any, stated: Chain, fitted: Chain) -> tuple[Any, list[str]]:
    response, warnings = copy.deepcopy(response), []
    names = [stage.name for stage in response.response_stages]
    measured = fitted.covariance.names if fitted.covariance else tuple(fitted.parameters)
    at = np.array(reference_frequency(stated))
    for stage, new in zip(fitted.stages, response_of(fitted).response_stages, strict=True):
        if not any(name.startswith(f"{stage.name}.") for name in measured):
            continue
        old = stated.stages[n := names.index(stage.name)]
        if (old.input_unit, old.output_unit) != (stage.input_unit, stage.output_unit):
            raise InputError(f"stage {stage.name} has other units in the metadata. {_INSTEAD}")
        new.stage_sequence_number, new.description = n + 1, response.response_stages[n].description
        response.response_stages[n] = new
        change = float(abs(stage.response(at) / old.response(at)))
        if abs(change - 1) > _NOTABLE_CHANGE and f"{stage.name}.{stage.SCALE}" not in measured:
            warnings.append(
                f"stage {n + 1} ({stage.name}): no gain was measured, so it is the fitted model's; "
                f"at {at:g} Hz that is {change:.4g} times what was stated."
            )
    if response.instrument_sensitivity and response.instrument_sensitivity.value:
        _rescale_sensitivity(response, stated, chain_of(response, stated.name))
    return response, warnings


def _correct_channel(inventory: Any, epoch: Epoch, fitted: Chain, comment: str) -> list[str]:
    channel = _find_channel(inventory, epoch)
    add_comment(channel, comment)
    channel.response, warnings = corrected_response(channel.response, fitted)
    unknown: list[str] = []
    for station in (station for network in inventory for station in network):
        for node in (*station.channels, station):
            if fields := unknown_coordinates.unknown_fields(node, station):
                unknown_coordinates.mark(node, fields)
                unknown += fields
    return warnings + unknown_coordinates.warnings_for(unknown)


def _find_channel(inventory: Any, epoch: Epoch) -> Any:
    for network in inventory:
        for station in network:
            for channel in station:
                codes = (network.code, station.code, channel.location_code, channel.code)
                if is_epoch(epoch, codes, channel.start_date, channel.end_date):
                    return channel
    raise InputError(f"{epoch} is not in the metadata. Give the file that the model came from.")


def _with_omitted_stages(stated: Chain, fitted: Chain) -> Chain:
    """Complete `fitted` with the stated stages that it omits, such as a sensor under a voltage."""
    unmatched = {stage.name: stage for stage in fitted.stages}
    stages = tuple(unmatched.pop(stage.name, stage) for stage in stated.stages)
    pairs = zip(stated.stages, stages, strict=True)
    unmatched |= {new.name: new for old, new in pairs if type(new) is not type(old)}
    if unmatched:
        raise InputError(f"the metadata has no stage like {', '.join(unmatched)}. {_INSTEAD}")
    return replace(fitted, stages=stages)


def _gain(stage: Stage) -> float:
    return stage.parameters["gain"]


def _scaled(value: float, factor: float) -> float:
    return value if abs(factor - 1) < 1e-9 else float(value * factor)


def _rescale_sensitivity(response: Any, stated: Chain, target: Chain) -> None:
    """Change the overall sensitivity as the chain changed; in the pass band if stated at a null."""
    if (overall := response.instrument_sensitivity) and overall.value:
        at = np.array([overall.frequency or 0.0, reference_frequency(stated)])
        with np.errstate(all="ignore"):
            ratios = np.abs(target.response(at) / stated.response(at))
        sign = math.prod(np.sign(_gain(stage)) for stage in (*stated.stages, *target.stages))
        ratio = ratios[0] if np.isfinite(ratios[0]) else ratios[1]
        overall.value = _scaled(overall.value, float(sign * ratio))


def _set_roots(source: Any, old: Stage, target: Chain, index: int) -> list[str]:
    """Give the ObsPy stage `source` the roots of the target's stage, normalised to 1."""
    new = target.stages[index]
    if source.stage_gain is None:
        source.stage_gain = 1.0
    if source.stage_gain_frequency is None:
        source.stage_gain_frequency = getattr(old, "frequency", 0.0)
    if not isinstance(old, PoleZero) or new == replace(old, gain=_gain(new)):
        return []
    listed = hasattr(source, "poles")
    kind = source.pz_transfer_function_type if listed else source.cf_transfer_function_type
    scale = math.tau if "HERTZ" in kind else 1.0
    roots = {}
    for side, terms in (("poles", "denominator"), ("zeros", "numerator")):
        if listed:
            stated = getattr(source, side)
        else:
            stated = np.roots(np.array(getattr(source, terms) or [1], dtype=float)[::-1])
        roots[side] = _replace_moved_roots(list(stated), old, target, index, side, scale)

    def normaliser(frequency: float) -> float:
        s = 1j * math.tau * frequency / scale
        above, below = (np.prod(s - np.array(roots[k], dtype=complex)) for k in ("zeros", "poles"))
        return float(abs(below / above)) if above else math.inf

    if not listed:
        sides = source.numerator, source.denominator
        lead = [np.trim_zeros(np.array(terms or [1], float))[-1] for terms in sides]
        size = math.copysign(normaliser(old.frequency) * lead[1], lead[0])
        source.numerator, source.denominator = (
            (factor * np.atleast_1d(np.poly(np.array(roots[side], complex))).real[::-1]).tolist()
            for side, factor in (("zeros", size), ("poles", lead[1]))
        )
        return ["it is written as coefficients, which cannot hold the errors of the fitted roots."]
    source.poles, source.zeros, notes = roots["poles"], roots["zeros"], []
    if not 0 < normaliser(float(source.normalization_frequency or 0)) < math.inf:
        source.normalization_frequency = old.frequency
        notes.append(f"A0 was stated at a null of the response; it is now at {old.frequency:g} Hz.")
    size = normaliser(float(source.normalization_frequency or 0))
    source.normalization_factor = math.copysign(size, source.normalization_factor)
    return notes


def _replace_moved_roots(
    stated: list[Any], old: Stage, target: Chain, index: int, side: str, scale: float
) -> list[Any]:
    before, after = (getattr(transfer_of_stage(s), side) for s in (old, target.stages[index]))
    if len(before) != len(after):
        counts = f"{len(before)} {side} in the metadata and {len(after)} in the fit"
        raise InputError(f"stage {old.name} has {counts}. {_INSTEAD}")
    free = list(range(len(stated)))
    for was, now, error in zip(before, after, root_std(target, index, side), strict=True):
        place = min(free, key=lambda n: abs(complex(stated[n]) * scale - was))
        free.remove(place)
        if now != was or error:
            stated[place] = obspy_root(now / scale, error / scale, error / scale)
    return stated


def _require_equal(written: Chain, target: Chain) -> None:
    for found, wanted in zip(written.stages, target.stages, strict=True):
        if found == wanted:
            continue
        f = np.array(getattr(wanted, "frequencies", np.geomspace(1.1e-4, 1.1e3, 57)))
        values = wanted.response(f)
        if not np.allclose(found.response(f), values, rtol=_READ_BACK, atol=0, equal_nan=True):
            raise InputError(f"the metadata cannot hold the fitted stage {wanted.name}. {_INSTEAD}")
