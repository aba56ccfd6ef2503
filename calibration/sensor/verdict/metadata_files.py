"""Identify the format of a response file, and write a measured response in its place."""

from dataclasses import replace
from pathlib import Path

from instrument_sim.chain import Chain
from instrument_sim.network import Epoch
from stepdata.archive import is_archive
from stepdata.files import is_file, split_address
from stepdata.formats.responses.inventory_reader import response_format
from stepdata.model_loading import write_model


def metadata_format(source: str) -> str | None:
    """Return the format of a response file, or None for a preset, a model file or an archive."""
    file = split_address(source)[0]
    return response_format(file) if is_file(file) and not is_archive(file) else None


def is_inventory(form: str | None) -> bool:
    """Check whether files of this format can be corrected, unlike bare poles and zeros."""
    return form not in (None, "SACPZ", "GSE")


def write_measured(path: Path, model: str, epoch: Epoch, fitted: Chain, whole: Chain) -> list[str]:
    """Write inventory `model` corrected by `fitted`, else the `whole` chain. Return warnings."""
    form = metadata_format(model)
    if path.suffix.lower() == ".xml" and is_inventory(form):
        from stepdata.formats.responses.response_correction import write_corrected

        return write_corrected(path, split_address(model)[0], epoch, fitted)
    return write_model(path, replace(epoch, build=lambda: whole) if form else whole)
