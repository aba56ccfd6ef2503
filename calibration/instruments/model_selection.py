"""Load the instrument models that a command is given, and apply the user's changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from instrument_sim.errors import InputError, Option
from instrument_sim.network import Epoch
from instrument_sim.stages.base import Stage
from instrument_sim.stages.other_libraries import is_system
from stepdata.dates import as_time
from stepdata.model_loading import ModelLike, find_epoch
from stepdata.seismograph_checks import with_doubts

ModelsLike: TypeAlias = "ModelLike | Sequence[ModelLike]"


def list_models(models: Any) -> list[Any]:
    """Return the models as a list. A list of stages is one model, as it is for `load_model`."""
    if not isinstance(models, list | tuple):
        return [models]
    is_one = all(isinstance(each, Stage) or is_system(each) for each in models)
    return [models] if is_one else list(models)


def load_epoch(
    model: Any, time: Any, parameters: Mapping[str, float] | None, *, electronics: bool = False
) -> Epoch:
    """Return the model's epoch at `time`, with `parameters` changed. A chain has no station."""
    epoch = find_epoch(model, time=None if time is None else as_time(time))
    chain = epoch.chain
    try:
        chain = with_doubts(chain.with_parameters(parameters)) if parameters else chain
    except InputError as error:
        raise InputError(f"--set: {error.message}", Option("parameters", flag="--set")) from None
    return replace(epoch, build=lambda: chain.after_sensor() if electronics else chain)
