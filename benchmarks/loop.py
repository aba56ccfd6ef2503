"""What a legacy conversion costs, and how the recursive Wood-Anderson filter differs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import REAL, Outcome
from calibration import convert, ground_motion
from calibration.legacy.conversion_check.conversion_errors import scores
from calibration.readings.station_corrections import Correction
from calibration.signals.wood_anderson import recursive_wood_anderson
from instrument_sim import Amplifier, Chain, SampledDrive, emulate
from instrument_sim.emulation.peak_reading import largest_peak
from instrument_sim.network import iso_time
from stepdata import (
    Table,
    analyst_readings,
    emulated_record,
    load_model,
    load_network,
    read_records,
)

NEEDS_REAL_DATA = True
GRIMS = Chain((Amplifier(name="sensor", gain=2.51658e9, input_unit="m/s", output_unit="counts"),))
Scores = dict[tuple[str, str], dict[str, float]]
RECORDERS = ("develocorder", "adc", "adc12", "pcm-12.5", "pcm-25")


def real_motions() -> dict[str, SampledDrive]:
    """The three components of the GRIMS and LKBD earthquakes, as ground velocity."""
    motions = {
        r.id: ground_motion(r, GRIMS)
        for r in read_records(REAL / "sed_elm_2020" / "CH.GRIMS_2020-10-25.mseed")
    }
    for record in read_records(REAL / "sed_lkbd" / "LKBD.MSEED"):
        model = load_model(REAL / "sed_lkbd" / "LKBD.dataless", record=record)
        motions[record.id] = ground_motion(record.cut(470, 570), model, band=(0.1, 45))
    return motions


def conversion_errors() -> pd.DataFrame:
    """log₁₀ of converted over true Wood-Anderson peak, with the period read and with 0.3 s.

    These earthquakes would overdrive the stations, so each gain is set for a peak of 1 V.
    """
    network, standard, rows = load_network("sed1983"), load_model("wood-anderson"), []
    for name, motion in real_motions().items():
        true = np.abs(emulate(standard, motion, rate=400)).max()
        for station, sensor in (("SIE", "1-s"), ("DIX", "2-s")):
            volts = np.abs(emulate(Chain(network.chain(station, "adc").stages[:2]), motion)).max()
            for recorder in RECORDERS:
                chain = network.chain(station, recorder)
                chain = chain.with_parameters(
                    {"amplifier.gain": chain.parameters["amplifier.gain"] / volts}
                )
                record = emulated_record(chain, motion, station=station)
                if record.unit == "V":  # a readings table has no volts: the same sum, by hand
                    peak = largest_peak(record.samples, record.rate)
                    f = 1 / np.array([round(peak.period, 2), 0.3])
                    wa = peak.amplitude * np.abs(standard.response(f) * chain.inverse(f, per="m"))
                else:
                    reading = analyst_readings([record], [chain])
                    both = pd.concat([reading, reading.assign(period_s=np.nan)], ignore_index=True)
                    wa = convert(Table(both), network).wa_mm * volts
                rows.append((name, sensor, recorder, *np.log10(wa / true)))
    return pd.DataFrame(rows, columns=["record", "sensor", "recorder", "read", "assumed"])


def replayed_readings(station: str, recorder: str) -> tuple[pd.DataFrame, list[Correction]]:
    """An analyst's readings of the real ground motions, with their true peak, and the gains.

    Each trace is recorded at a gain of its own, for a peak of 1 V.
    """
    folder, chain = REAL / "ground_motions", load_network("sed1983").chain(station, recorder)
    traces, readings, gains = pd.read_csv(folder / "traces.csv"), [], []
    records = {
        (event, record.id): record
        for event in traces["event"].unique()
        for record in read_records(folder / f"{event}.mseed")
    }
    for number, trace in enumerate(traces.itertuples()):
        record = records[trace.event, trace.channel]
        motion = SampledDrive(samples=record.samples, rate=record.rate, unit="m/s")
        factor = 1 / np.abs(emulate(Chain(chain.stages[:2]), motion)).max()
        own = chain.with_parameters({"amplifier.gain": chain.parameters["amplifier.gain"] * factor})
        readings.append(analyst_readings([emulated_record(own, motion, station=station)], [chain]))
        gains.append(Correction(station, factor, number, number + 1))
    return pd.concat(readings, ignore_index=True).assign(
        event=traces["event"],
        time=[iso_time(gain.start + 0.5) for gain in gains],
        distance_km=traces["distance_km"],
        true_mm=traces["wa_mm"],
    ), gains


def conversion_scores(station: str, recorder: str) -> Scores:
    """By how the period is read, and by conversion."""
    (readings, gains), network, found = (
        replayed_readings(station, recorder),
        load_network("sed1983"),
        {},
    )
    read = readings["period_s"]
    for case, period in (("0.01 s", read), ("0.1 s", read.round(1).clip(0.1)), ("none", np.nan)):
        for method in ("sine", "broadband"):
            result = convert(
                readings.assign(period_s=period), network, gains=gains, conversion=method
            )
            error = np.log10(result.wa_mm / readings["true_mm"].to_numpy())
            found[case, method] = scores(error, result.wa_relative_std / np.log(10))
    return found


def pooled(paths: list[Scores]) -> Scores:
    """Of paths with equally many traces."""
    powers = {"bias": 1, "rms": 2, "held": 1}
    return {
        key: {
            name: np.mean([path[key][name] ** power for path in paths]) ** (1 / power)
            for name, power in powers.items()
        }
        for key in paths[0]
    }


def _conversion_outcomes(path: str, found: Scores) -> Iterator[Outcome]:
    for case in ("0.01 s", "0.1 s", "none"):
        sine, broad = found[case, "sine"], found[case, "broadband"]
        name, timed = f"{path}, period {case}:", case != "none"
        limit = 0.02 if timed else np.inf
        detail = f"sine {sine['bias']:+.3f}"
        yield Outcome(f"{name} bias", broad["bias"], low=-limit, high=limit, detail=detail)
        yield Outcome(
            f"{name} rms over sine's",
            broad["rms"] / sine["rms"],
            high=0.75 if timed else 1,
            detail=f"{broad['rms']:.3f} over {sine['rms']:.3f}",
        )
        for method in ("sine", "broadband"):
            yield Outcome(f"{name} held by {method}", found[case, method]["held"], 0.88, 0.98)


def recursive_difference(rate: float, frequency: float) -> float:
    """The recursive filter's amplitude over the exact one, less 1."""
    phase = 2 * np.pi * frequency * np.arange(round(40 * rate)) / rate
    parts = [recursive_wood_anderson(wave, rate)[-1] for wave in (np.cos(phase), np.sin(phase))]
    return float(
        np.hypot(*parts) / abs(load_model("wood-anderson").response(frequency, per="m/s")) - 1
    )


def outcomes() -> Iterator[Outcome]:
    paths = {
        f"{station} {recorder}": conversion_scores(station, recorder)
        for station in ("SIE", "DIX")
        for recorder in ("develocorder", "adc")
    }
    for path, found in {"all four": pooled(list(paths.values())), **paths}.items():
        yield from _conversion_outcomes(path, found)
    for rate in (20, 40, 64, 100, 200):
        detail = ", ".join(
            f"{100 * recursive_difference(rate, f):+.1f} at {f} Hz" for f in (1, 5, 8)
        )
        yield Outcome(
            f"recursive over exact at {rate} samples/s, 3 Hz, %",
            round(100 * recursive_difference(rate, 3), 1),
            detail=detail,
        )
