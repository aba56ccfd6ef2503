"""Restore a whole record to ground motion, or to what another instrument would have recorded."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.legacy.restore import usable_band
from calibration.legacy.restore.gaps_and_clipping import Flaw, clipped_in, marks_of
from calibration.legacy.restore.usable_band import Band, Levels, restored_power
from calibration.quality.excluded_intervals import fill_gaps
from calibration.quality.gaps import gaps_in
from calibration.signals import response_removal
from instrument_sim.array_types import Floats
from instrument_sim.chain import Chain, title_of
from instrument_sim.display import Shown
from instrument_sim.emulation.resampling import resample
from instrument_sim.errors import InputError, Option, located
from instrument_sim.inverse import Inverse
from instrument_sim.stages.hardware import Digitizer, WoodAnderson
from instrument_sim.units import usual_spelling
from stepdata.files import PathLike
from stepdata.formats.waveforms.traces import EXTENSIONS
from stepdata.model_loading import load_model
from stepdata.record import Record, require_unit, stream_of
from stepdata.record_files import write_records

if TYPE_CHECKING:
    from obspy import Stream, Trace

MOTIONS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s^2"}
#: ObsPy's words for them.
_OBSPY_MOTIONS = {"disp": "m", "vel": "m/s", "acc": "m/s^2"}
#: The padding holds this many periods of the band's low end.
_PADDED_PERIODS = 10
#: An instrument needs the band in which it passes this share of its top for ground velocity,
#: which is about flat around an earthquake's corner. It is sought among these frequencies (Hz).
_NEEDED_GAIN, _TARGET_HZ = 0.5, np.geomspace(1e-3, 20, 400)
#: Within this factor of that band, the tapers take little away.
_BAND_SLACK = 1.1
#: Signal just beyond the band matters from this share of the strongest power within it.
_CUT_OFF = 0.1
#: Signal stands clear of the noise at this multiple of its power.
_CLEAR_OF_NOISE = 10
#: A response that is the same at these shares of the rate has neither sensor nor filters.
_FLATNESS_PROBES = np.geomspace(1e-4, 0.4, 5)
#: An end of the record is loud if it reaches this share of the largest swing.
_LOUD_END = 0.3
#: It is noise if its rms is within this factor of the quiet level, which this share of the record
#: stays under, and the largest swing is this many times that level: a steady sine's is only √2.
_LIKE_NOISE, _QUIET_SHARE, _NOISE_CREST = 2, 0.25, 3
#: The peak is sought on a grid this many times finer, around samples within this share of the
#: largest: at the top of the band, samples can miss a crest by more than half.
_OVERSAMPLING, _NEAR_PEAK, _MOST_CRESTS = 16, 0.35, 50


@dataclass(frozen=True, eq=False)
class Restoration(Shown):
    """A `record` restored to ground motion or another instrument, and the `inverse` filter used.

    `band` has the ends in Hz and what set each, from the `levels` of signal and noise. `marks`
    are the clipped stretches and gaps. The first and last `taper` seconds are faded. `peak` is
    the largest sample and `crest` the largest value between samples too, in the restored record's
    unit; neither sees into what is left blank.
    """

    record: Record
    inverse: Inverse
    band: Band
    levels: Levels
    marks: tuple[Flaw, ...]
    taper: float
    peak: float
    crest: float
    warnings: tuple[str, ...]
    _original: Record | None = field(default=None, kw_only=True)
    #: The target as it was named, and those of the `warnings` that came from reading the inputs.
    _to: str = field(default="", kw_only=True)
    _input_warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def to_obspy(self) -> "Trace | Stream":
        """Return the record as an ObsPy Trace, or as a Stream of pieces if it has blanks.

        `stats.unit` holds the unit.
        """
        return self.record.to_obspy()

    def write(self, path: PathLike, *, provenance: Mapping[str, Any] | None = None) -> None:
        """Write .mseed, .sac, .gse2, .csv, or .h5 with the band, the marks and any `provenance`."""
        Restorations((self,)).write(path, provenance=provenance)


@dataclass(frozen=True, eq=False)
class Restorations(Shown):
    """The restored `channels` of a file or Stream that holds several, each a Restoration."""

    channels: tuple[Restoration, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings from reading the inputs, then each channel's warnings under its name."""
        shared = [warning for channel in self.channels for warning in channel._input_warnings]
        named = [
            f"{channel.record.id or channel.record.source}: {warning}"
            for channel in self.channels
            for warning in channel.warnings
            if warning not in channel._input_warnings
        ]
        return tuple(dict.fromkeys(shared + named))

    def to_obspy(self) -> "Stream":
        """Return the records as an ObsPy Stream, split at any blanks; `stats.unit` has the unit."""
        return stream_of([channel.record for channel in self.channels])

    def write(self, path: PathLike, *, provenance: Mapping[str, Any] | None = None) -> None:
        """Write all channels into one file, as `Restoration.write` does for one."""
        records, suffix = [channel.record for channel in self.channels], Path(path).suffix.lower()
        form = EXTENSIONS.get(suffix)
        if form == "GSE2" and records[0].unit == "counts":
            records = [replace(channel, samples=np.rint(channel.samples)) for channel in records]
        if not form and len({channel.start for channel in records}) > 1 and suffix[:2] != ".h":
            raise InputError(f"{path}: the records start at different times. Write .mseed or .h5.")
        restored = [
            {"id": c.record.id, "band": asdict(c.band), "marks": list(map(asdict, c.marks))}
            for c in self.channels
        ]
        write_records(path, records, provenance={**(provenance or {}), "restored": restored})


def restore_record(
    record: Record,
    model: Chain,
    target: Chain | str,
    band: Sequence[float] | None,
    *,
    keep_clipped: bool,
) -> Restoration:
    """Turn one record of `model` into `target`, which is a chain or a unit of ground motion.

    >>> from instrument_sim import sine
    >>> from stepdata import emulated_record
    >>> model = load_model("sed1983:SIE:adc12")
    >>> record = emulated_record(model, sine(1e-5, 2.0, unit="m/s^2", duration=60))
    >>> restored = restore_record(record, model, "m/s^2", None, keep_clipped=False).record
    >>> f"{restored.cut(20, 40).samples.std() * 2**0.5:.1e} {restored.unit}"
    '1.0e-05 m/s^2'
    """
    require_unit(record, model)
    rate, count = record.rate, len(record.samples)
    with located(record.source):
        for chain in (model, target):
            if isinstance(chain, Chain):
                chain.response(1.0, per="m")  # refuses a chain without a sensor
        missing = gaps_in(record.samples, rate, model)
        raw = np.where(missing, np.nan, record.samples)
        known = raw[~missing]
        if len(known) < response_removal.FEWEST_SAMPLES or np.ptp(known) == 0:
            raise InputError("the record is flat or very short. Give one that holds a signal.")
        samples = fill_gaps(raw, missing)
        levels = usable_band.levels_of(samples, missing, rate)
        used, remarks = _choose_band(levels, model, target, band, rate)
    clipped, maybe_saturated = clipped_in(raw, samples, rate, model)
    if band is None and (clipped.any() or missing.any()):
        reason = "clipping" if clipped.any() else "gaps"
        used = usable_band.within_passband(used, model, levels.frequencies, reason)
    if maybe_saturated:
        remarks.append(
            "the line came near its limit at frequencies that the recorder barely passes. It may "
            "have saturated unseen, and the peak would then be low."
        )
    inverse = Inverse(model, (used.low, used.high), to=target)
    padding = max(response_removal.PADDING_S, _PADDED_PERIODS / used.low)
    trace = response_removal.apply_response(samples, rate, inverse.response, padding=padding)
    # What clipping or a gap takes away is made of half cycles of the record's main frequency.
    pulse = 0.5 / levels.frequencies[np.argmax(levels.frequencies * levels.loud)]
    marks = [
        *marks_of("clipped", clipped, rate, inverse, pulse),
        *marks_of("gap", missing, rate, inverse, pulse),
    ]
    blanked = trace.copy()
    for mark in marks:
        if mark.kind == "gap" or not keep_clipped:
            blanked[round(mark.spoilt_begin * rate) : round(mark.spoilt_end * rate)] = np.nan
    if np.isnan(blanked).all():
        raise InputError(
            f"{record.source}: gaps and clipping spoil all of it. Raise the low end of --band, "
            "or give --keep-clipped.",
            "band",
            Option("keep_clipped", True),
        )
    peak, taper = float(np.nanmax(np.abs(blanked))), response_removal.taper_length(count, rate)
    remarks += [
        *_model_warnings(record, model),
        *_flaw_warnings(marks, keep_clipped),
        *_taper_warnings(samples, taper, rate),
        *_target_warnings(levels, inverse, peak, marked=bool(marks)),
    ]
    restored = Record(
        blanked,
        rate,
        start=record.start,
        id=record.id,
        unit=inverse.output_unit,
        emulated=record.emulated or _is_other_instrument(target),
        source=record.source,
    )
    return Restoration(
        restored,
        inverse,
        used,
        levels,
        tuple(sorted(marks, key=lambda mark: mark.begin)),
        taper / rate,
        peak,
        max(peak, _peak_between_samples(trace, blanked)),
        tuple(remarks),
        _original=record,
    )


def target_of(to: Chain | str, time: float | None = None) -> Chain | str:
    """Resolve the argument `to` of `restore` to an instrument, or to a unit of ground motion."""
    if isinstance(to, Chain):
        return to
    if (unit := _OBSPY_MOTIONS.get(to.casefold(), usual_spelling(to))) in MOTIONS.values():
        return unit
    try:
        return MOTIONS.get(to.casefold()) or load_model(to, time=time)
    except InputError as error:
        message = f"--to: {error.message} Ground motion is {', '.join(MOTIONS)}."
        raise InputError(message, "to", *error.options) from None


def _is_other_instrument(target: Chain | str) -> bool:
    """Check whether the output counts as emulated: any instrument's but a Wood-Anderson's does."""
    return isinstance(target, Chain) and not isinstance(target.stages[0], WoodAnderson)


def _choose_band(
    levels: Levels, model: Chain, target: Chain | str, given: Sequence[float] | None, rate: float
) -> tuple[Band, list[str]]:
    allowed, f = usable_band.chosen_band(levels, model, target), levels.frequencies
    remarks = []
    if given is not None:
        low, high = response_removal.usable_band(given, rate, usable_band.TOP)
        wanted = Band(low, high, "given", "given" if high == given[1] else "sampling")
        band = usable_band.invertible_band(wanted, model)
        if (band.low, band.high) != (given[0], given[1]):
            remarks.append(
                f"the band is cut to {band.low:.3g} to {band.high:.3g} Hz: the sampling or the "
                "model's response allows no more."
            )
        if allowed and (
            (allowed.low_set_by in ("noise", "quantisation") and band.low < allowed.low / 2)
            or (allowed.high_set_by in ("noise", "quantisation") and band.high > 2 * allowed.high)
        ):
            remarks.append(
                f"the signal stands above the noise only from {allowed.low:.3g} to "
                f"{allowed.high:.3g} Hz; the rest of the band adds amplified noise."
            )
        return band, remarks
    if allowed is None:
        passed = f[usable_band.passband(model, f)]
        allowed = Band(float(min(passed[0], passed[-1] / 2)), float(passed[-1]), *["response"] * 2)
        remarks.append("nothing stands above the noise, so the band is the model's pass band.")
    elif not levels.has_quiet_part:
        remarks.append(
            "no part is quiet enough to show the noise, so the band rests on the recorder's "
            "white noise and the model's pass band. Check it, or give --band."
        )
    return usable_band.invertible_band(allowed, model), remarks


def _model_warnings(record: Record, model: Chain) -> Iterator[str]:
    values, last = record.samples[~np.isnan(record.samples)], model.stages[-1]
    if record.unit != model.output_unit and np.all(values == np.rint(values)):
        yield (
            f"the samples are whole numbers, like counts, but are taken as {model.output_unit}, "
            f"which {title_of(model)} gives. Check the model."
        )
    gain = model.response(record.rate * _FLATNESS_PROBES)
    if np.allclose(gain, gain[0], rtol=1e-9, atol=0):
        yield (
            f"the response is a sensitivity alone, taken as flat in {model.input_unit}. The result "
            "is wrong beyond the sensor's corners; give a full response, or keep --band inside."
        )
    if isinstance(last, Digitizer):
        if np.abs(values).max() > last.full_scale:
            yield f"the samples exceed the range of the digitiser in {model.name}. Check the model."
        elif np.any(np.diff(values) % last.resolution):
            yield (
                f"the samples do not move in the steps of {last.resolution:g} that the digitiser "
                f"in {model.name} makes. Check that they are its counts."
            )


def _flaw_warnings(marks: Sequence[Flaw], keep_clipped: bool) -> Iterator[str]:
    for kind, name in (("clipped", "is clipped"), ("gap", "has gaps")):
        if of_kind := [mark for mark in marks if mark.kind == kind]:
            spans = ", ".join(f"{m.begin:.2f} to {m.end:.2f} s" for m in of_kind[:3])
            spans += ", …" if len(of_kind) > 3 else ""
            fate = "is kept, and wrong" if keep_clipped and kind == "clipped" else "is left blank"
            yield f"{name} ({spans}). What that spoils {fate}, so the true peak may be larger."


def _taper_warnings(samples: Floats, taper: int, rate: float) -> Iterator[str]:
    swing = np.abs(samples - np.median(samples))
    pieces = swing[: len(swing) // taper * taper].reshape(-1, taper)
    quiet = np.quantile(np.sqrt(np.mean(pieces**2, axis=1)), _QUIET_SHARE)
    noise = _LIKE_NOISE * quiet if swing.max() > _NOISE_CREST * quiet else 0
    for name, part in (("starts", swing[:taper]), ("ends", swing[-taper:])):
        if part.max() > _LOUD_END * swing.max() and np.sqrt(np.mean(part**2)) > noise:
            yield (
                f"{name} in strong motion. {taper / rate:.3g} s are faded there, and the next "
                "few periods of the band's low end are less exact."
            )


def _target_warnings(
    levels: Levels, inverse: Inverse, peak: float, *, marked: bool
) -> Iterator[str]:
    (low, high), target, f = inverse.band, inverse.to, levels.frequencies
    if isinstance(target, str):
        return
    gain = np.nan_to_num(np.abs(target.response(_TARGET_HZ, per="m/s")))
    first, last = _TARGET_HZ[gain >= _NEEDED_GAIN * gain.max()][[0, -1]]
    power = restored_power(levels, levels.loud, replace(inverse, band=(f[0], f[-1])))
    inside = (f >= low) & (f <= high)
    # Where the sampling ends the band, its last level stands for what lies beyond.
    beyond = (~inside | (f == f[-1])) & (
        levels.loud > _CLEAR_OF_NOISE * levels.quiet.clip(levels.floor)
    )
    strong = f[beyond & (power > _CUT_OFF * power[inside].max(initial=0))]
    if low > _BAND_SLACK * first or _BAND_SLACK * high < last:
        yield (
            f"{target.name or 'the target'} needs {first:.2g} to {last:.2g} Hz, but the band is "
            f"{low:.3g} to {high:.3g} Hz. Motion outside it is missing, so amplitudes may be low."
        )
    elif len(strong) and not marked:  # clipping and gaps add power of their own
        yield (
            f"the signal is still strong at {strong[0]:.3g} Hz, where the band leaves it out, so "
            "amplitudes may be low."
        )
    adc = target.stages[-1]
    if isinstance(adc, Digitizer) and peak > adc.full_scale:
        yield f"{target.name} would have clipped at {adc.full_scale:g} counts; the output does not."


def _peak_between_samples(trace: Floats, blanked: Floats) -> float:
    size = np.nan_to_num(np.abs(blanked))
    near = np.flatnonzero(size >= _NEAR_PEAK * size.max())
    crests = (
        np.abs(resample(trace, 1.0, _OVERSAMPLING, _OVERSAMPLING + 1, index - 0.5)).max()
        for index in near[np.argsort(size[near])[-_MOST_CRESTS:]]
    )
    return float(max(crests, default=math.nan))
