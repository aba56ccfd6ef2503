"""Load the stated model that a bench test is judged against, and that its result may correct."""

import os
from dataclasses import replace
from functools import partial

from calibration.sensor.verdict.metadata_files import metadata_format
from instrument_sim.argument_checks import is_a
from instrument_sim.chain import as_chain
from instrument_sim.network import Epoch
from stepdata.dates import TimeLike, as_time
from stepdata.model_loading import ModelLike, find_epoch, load_model
from stepdata.record import Record


def stated_epoch(model: ModelLike, time: "TimeLike | None", record: Record | None) -> Epoch:
    """Return the model's epoch at `time` or at the record's date, in a form that can be pickled."""
    if isinstance(model, str | os.PathLike):
        epoch = find_epoch(model, time=None if time is None else as_time(time), record=record)
        return replace(epoch, build=partial(as_chain, epoch.chain))
    chain = load_model(model, time=time, record=record)
    return Epoch(station="", recorder="", build=partial(as_chain, chain))


def is_metadata(model: ModelLike) -> bool:
    """Check whether the model is a response file, or an object that ObsPy reads from one."""
    if isinstance(model, str | os.PathLike):
        return metadata_format(os.fspath(model)) is not None
    return is_a(model, "obspy", "Inventory", "Channel", "Response", "Trace", "Stream")
