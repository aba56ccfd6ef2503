"""Pass a drive through a chain: the exact linear response, plus what the hardware adds to it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from instrument_sim import limits, units
from instrument_sim.argument_checks import checked
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, as_chain, derivatives, is_stages, title_of, transfer_of
from instrument_sim.emulation.drives import Drive, HeldDrive, SampledDrive
from instrument_sim.emulation.faults import Faults
from instrument_sim.emulation.fm_link import baseband_link, carrier_link
from instrument_sim.emulation.resampling import resample
from instrument_sim.errors import InputError, suggest
from instrument_sim.linear.state_space import realise
from instrument_sim.linear.time_response import forced_response, held_response
from instrument_sim.linear.transfer import Transfer
from instrument_sim.stages.hardware import Digitizer, Line

LINKS = {"baseband": baseband_link, "carrier": carrier_link}
DEFAULT_RATE = 100.0
_LINK_RATE = 2000
_LINK_CHUNK_S = 60.0
_DROPOUT_S = 0.5
_GLITCH_S = 0.02


def output_rate(chain: Chain, drive: Drive) -> float:
    """Return the chain's sampling rate, or else the higher of 100 Hz and the drive's rate."""
    return chain.rate or max(DEFAULT_RATE, drive.rate if isinstance(drive, SampledDrive) else 0)


@checked
def emulate(
    chain: Chain | Any,
    drive: Drive,
    *,
    faults: Faults | None = None,
    link: str = "baseband",
    rate: float | None = None,
    seed: int = 0,
) -> Floats:
    """The samples that `chain` records, in its output unit. Saturation and quantisation always act.

    `chain` may also be anything that `load_model` takes; units that are assumed for it give a
    warning. `link` is "baseband" or "carrier". `rate` (samples/s) is by default the chain's own,
    or else 100 or the drive's if higher. `seed` fixes the noise.

    >>> from instrument_sim import step
    >>> len(emulate("sed1983:SIE:adc", step(1e-4, unit="V", duration=10.0)))
    640
    """
    given, chain = chain, as_chain(chain)
    for note in chain.notes if is_stages(given) else ():
        warnings.warn(note, stacklevel=3)
    faults = faults or Faults()
    rate = output_rate(chain, drive) if rate is None else rate
    _check_request(link, drive.duration * rate, seed)
    count = round(drive.duration * rate)
    rng = np.random.default_rng(seed)
    path = chain.after_sensor() if drive.unit == "V" else chain
    inner = [n for n, stage in enumerate(path.stages[:-1], 1) if isinstance(stage, Digitizer)]
    if inner:
        ahead = Chain(path.stages[: inner[-1]], name=chain.name)
        own_rate = rate * (ahead.rate or rate) / (path.rate or rate)
        counts = emulate(ahead, drive, faults=faults, link=link, rate=own_rate, seed=seed)
        return _pass_later_stages(Chain(path.stages[inner[-1] :]), counts, own_rate, rate, count)
    drive = _with_glitch(drive, faults.glitch)
    # Filters that are not analog act on a finer grid, before the samples are taken.
    finer = 1 if all(stage.rational for stage in path.stages) else 4
    output = linear_response(transfer_of(path, drive.unit), drive, finer * rate, finer * count)
    if any(isinstance(stage, Line) for stage in path.stages):
        output = output + _link_effect(path, drive, faults, link, finer * rate, finer * count, rng)
    elif faults.on_line or link != "baseband":
        raise InputError(
            f"{title_of(chain)} has no line stage. Leave out the options for the link."
        )
    if faults.sensor_noise:
        output = output + _sensor_noise(path, faults.sensor_noise, finer * rate, finer * count, rng)
    if finer > 1:
        output = _apply_digital_stages(path, output, finer * rate)[::finer]
    return _quantise_if_digital(path, _add_hum_and_noise(path, output, faults, rate, rng))


def _check_request(link: str, samples: float, seed: int) -> None:
    if link not in LINKS:
        raise InputError(f'link "{link}" is unknown. {suggest(link, LINKS)}')
    limits.enforce(samples, limits.SAMPLES, "samples", "Shorten the record.")
    if not samples >= 2 or seed < 0:
        raise InputError("the record needs two samples or more, and the seed must not be negative.")


def _add_hum_and_noise(
    path: Chain, output: Floats, faults: Faults, rate: float, rng: np.random.Generator
) -> Floats:
    if faults.hum:  # as a share of the ADC's range; without one, of the largest value recorded
        last = path.stages[-1]
        scale = last.full_scale if isinstance(last, Digitizer) else float(np.abs(output).max())
        phase = math.tau * (faults.hum_frequency * np.arange(len(output)) / rate + rng.random())
        output = output + faults.hum * scale * np.sin(phase)
    return output + rng.normal(0, faults.noise, len(output)) if faults.noise else output


def _quantise_if_digital(path: Chain, output: Floats) -> Floats:
    last = path.stages[-1]
    return last.quantise(output) if isinstance(last, Digitizer) else output


def linear_response(transfer: Transfer, drive: Drive, rate: float, count: int) -> Floats:
    system = realise(transfer)
    if isinstance(drive, HeldDrive):
        return held_response(system, drive.onsets, drive.jumps, rate, count)
    return resample(forced_response(system, drive.samples, drive.rate), drive.rate, rate, count)


def _pass_later_stages(
    path: Chain, counts: Floats, own_rate: float, rate: float, count: int
) -> Floats:
    """Pass a digitiser's clipped and rounded samples, at `own_rate`, through the later stages."""
    transfer = transfer_of(path)
    if len(transfer.poles) or len(transfer.zeros):
        output = forced_response(realise(transfer), counts, own_rate)
    else:
        output = transfer.gain * counts
    if not all(stage.rational for stage in path.stages):
        output = _apply_digital_stages(path, output, own_rate)
    stride = round(own_rate / rate)
    if math.isclose(stride * rate, own_rate):
        output = output[np.minimum(stride * np.arange(count), len(output) - 1)]
    else:
        output = resample(output, own_rate, rate, count)
    return _quantise_if_digital(path, output)


def _with_glitch(drive: Drive, size: float) -> Drive:
    if not size:
        return drive
    if not isinstance(drive, HeldDrive) or not drive.switches:
        raise InputError("a switch glitch needs a step drive. Leave it out.")
    height = -size * drive.jumps[drive.onsets == drive.switches[0]][0]
    begin = drive.switches[:4][-1] - 2 * _GLITCH_S
    onsets = np.append(drive.onsets, [begin, begin + _GLITCH_S])
    return replace(drive, onsets=onsets, jumps=np.append(drive.jumps, [height, -height]))


def _split_at_link(path: Chain, unit: str) -> tuple[Transfer, Line, Transfer]:
    """Split the chain at its FM link: the transfer function ahead, the line, and that behind."""
    line = next(stage for stage in path.stages if isinstance(stage, Line))
    at = path.stages.index(line)
    sections = [stage.sections(stage.parameters, math.tau) for stage in path.stages]
    ahead = [section for own in sections[:at] for section in own] + sections[at][:1]
    behind = sections[at][1:] + [section for own in sections[at + 1 :] for section in own]
    return Transfer.of(ahead).times_s(derivatives(path, unit)), line, Transfer.of(behind)


def _link_effect(
    path: Chain,
    drive: Drive,
    faults: Faults,
    link: str,
    rate: float,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Return what saturation and faults of the FM link add to the output, where they act at all."""
    ahead, line, behind = _split_at_link(path, drive.unit)
    finer = math.ceil(_LINK_RATE / rate)
    fine = finer * rate
    volts_at = _vco_input(
        ahead, drive, fine, 0 if faults.on_line or link == "carrier" else line.limit
    )
    duration = count / rate
    dropouts = rng.uniform(0, duration, rng.poisson(faults.dropouts * duration / 3600))
    system = realise(behind)
    memory = min(math.ceil(20 * rate / max(float(np.min(-behind.poles.real)), 1e-9)), count)
    chunk, margin = math.ceil(_LINK_CHUNK_S * rate), math.ceil(rate)
    effect = np.zeros(count)
    for first in range(0, count, chunk):
        length = min(chunk, count - first)
        begin, samples = (first - margin) / rate, fft.next_fast_len(finer * (length + 2 * margin))
        volts = volts_at(begin, samples)
        if volts is None:
            continue
        present = np.ones(samples, dtype=bool)
        for lost in dropouts[np.abs(dropouts - begin) < 2 * _LINK_CHUNK_S] - begin:
            present[max(round(lost * fine), 0) : max(round((lost + _DROPOUT_S) * fine), 0)] = False
        change = LINKS[link](volts, fine, line, faults, present, rng) - volts
        # Silence on either side, so that neighbouring chunks add up exactly.
        own = np.pad(
            change[finer * margin : finer * (margin + length)], (finer * margin, finer * memory)
        )
        answer = forced_response(system, own, fine)[::finer]
        skip = max(margin - first, 0)
        target = effect[first - margin + skip :][: len(answer) - skip]
        target += answer[skip:][: len(target)]
    return effect


def _vco_input(
    ahead: Transfer, drive: Drive, fine: float, limit: float
) -> Callable[[float, int], Floats | None]:
    """Return a function that gives the VCO's input from a time on, or None while within `limit`."""
    system = realise(ahead)
    samples: Floats = np.zeros(0)
    start, rate = 0.0, fine
    if isinstance(drive, SampledDrive):
        samples, rate = forced_response(system, drive.samples, drive.rate), drive.rate

    def volts_at(begin: float, count: int) -> Floats | None:
        nonlocal start, samples
        if isinstance(drive, HeldDrive) and (begin - start) * fine + count > len(samples):
            ahead_of_need = min(round(drive.duration * fine) + count, 20 * count)
            start, samples = (
                begin,
                held_response(system, drive.onsets - begin, drive.jumps, fine, ahead_of_need),
            )
        first = round((begin - start) * rate)
        near = samples[max(first - 1, 0) : first + math.ceil(count / fine * rate) + 1]
        if np.abs(near).max(initial=0) < 0.6 * limit:  # peaks between the samples may be higher
            return None
        return resample(samples, rate, fine, count, begin - start)

    return volts_at


def _sensor_noise(
    path: Chain, density: float, rate: float, count: int, rng: np.random.Generator
) -> Floats:
    if path.input_unit not in units.GROUND:
        raise InputError("under a voltage drive the sensor is unplugged. Leave out its noise.")
    shaking = SampledDrive(
        samples=rng.normal(0, density * math.sqrt(rate / 2), count), rate=rate, unit="m/s^2"
    )
    return linear_response(transfer_of(path, shaking.unit), shaking, rate, count)


def _apply_digital_stages(path: Chain, samples: Floats, rate: float) -> Floats:
    """Apply digital filters and tables; nothing passes outside a table or above a filter's band."""
    count = len(samples)
    padded = np.pad(samples, (0, fft.next_fast_len(2 * count) - count), mode="linear_ramp")
    f = fft.rfftfreq(len(padded), 1 / rate)
    spectrum = fft.rfft(padded)
    for stage in path.stages:
        spectrum *= np.nan_to_num(stage.remainder(f))
        if not stage.rational:
            spectrum[f > getattr(stage, "rate", math.inf) / 2] = 0
    return fft.irfft(spectrum, len(padded))[:count]
