"""Turn emulations into records marked as emulated, and read amplitudes as an analyst would."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from instrument_sim.argument_checks import checked, is_a
from instrument_sim.chain import is_stages
from instrument_sim.emulation.drives import Drive
from instrument_sim.emulation.emulator import emulate, output_rate
from instrument_sim.emulation.faults import Faults
from instrument_sim.emulation.peak_reading import largest_peak
from instrument_sim.errors import InputError
from instrument_sim.network import iso_time
from instrument_sim.stages.hardware import Digitizer
from stepdata.dates import TimeLike, as_time
from stepdata.model_loading import ModelLike, load_model
from stepdata.record import EMULATED_NETWORK, Record, require_unit
from stepdata.record_files import RecordsLike, as_records

if TYPE_CHECKING:
    import pandas as pd


@checked
def emulated_record(
    chain: ModelLike,
    drive: Drive,
    *,
    faults: Faults | None = None,
    link: str = "baseband",
    rate: float | None = None,
    seed: int = 0,
    station: str | int = "MODEL",
    start: TimeLike = 0.0,
) -> Record:
    """Run `instrument_sim.emulate`, and return a record of `station` that begins at `start`.

    `rate` is in samples/s; the samples are in the chain's output unit.

    >>> from instrument_sim import step
    >>> record = emulated_record("sed1983:SIE:adc", step(1e-4), start="1983-09-04")
    >>> record.id, record.unit, record.emulated
    ('SY.MODEL..SHZ', 'counts', True)
    """
    start = as_time(start, "start")
    given, chain = chain, load_model(chain)
    rate = output_rate(chain, drive) if rate is None else rate
    return Record(
        emulate(chain, drive, faults=faults, link=link, rate=rate, seed=seed),
        rate,
        start=start,
        id=f"{EMULATED_NETWORK}.{station}..SHZ",
        unit=chain.output_unit,
        emulated=True,
        source=f"emulated {chain.name}",
        notes=chain.notes if is_stages(given) else (),
    )


@checked
def analyst_readings(
    records: RecordsLike, chains: "Sequence[ModelLike] | ModelLike", *, event: str = "emulated"
) -> "pd.DataFrame":
    """Return a readings table with each record's largest swing, as resolved, and its period.

    Film is read to whole millimetres and periods to 0.01 s; a trace that rounds to nothing is
    "not detected". `chains` has a model for each record, or is one for all.
    """
    import pandas as pd

    rows = []
    loaded = as_records(records)
    single = isinstance(chains, str) or is_a(chains, "obspy", "Inventory")
    models = list(chains) if isinstance(chains, Iterable) and not single else [chains] * len(loaded)
    if (count := len(loaded)) != len(models):
        raise InputError(f"there are {count} records and {len(models)} chains. Give one each.")
    for record, model in zip(loaded, models, strict=True):
        chain = load_model(model, record=record)
        require_unit(record, chain)
        peak = largest_peak(record.samples, record.rate)
        last = chain.stages[-1]
        resolution = getattr(last, "resolution", 0)
        size = round(peak.amplitude / resolution) * resolution if resolution else peak.amplitude
        row = {
            "event": event,
            "station": record.id.split(".")[1],
            "time": iso_time(record.start + peak.time) if record.time else "",
            "amplitude": size or np.nan,
            "unit": "count" if record.unit == "counts" else record.unit,
            "period_s": round(peak.period, 2) if size else np.nan,
            "recorder": chain.name.split(":")[-1] if chain.name.count(":") == 2 else "",
            "clipped": int(isinstance(last, Digitizer) and size >= last.full_scale - resolution),
            "emulated": 1,
        }
        rows.append(row)
    return pd.DataFrame(rows)
