"""Render a report as one self-contained HTML page, or as a fragment for a notebook."""

import base64
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from calibration.report.figure_style import image_of
from calibration.report.view import Sheet, View, cell
from stepdata.files import PathLike, write_text


def _png(draw: Callable[[], Any], emulated: bool) -> str:
    return base64.b64encode(image_of(draw, "png", emulated)).decode()


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell, "png": _png}
    return environment


def page_of(view: View, provenance: Mapping[str, Any]) -> str:
    page = _templates().get_template("page.html")
    return page.render(view=view, is_sheet=isinstance(view, Sheet), provenance=provenance)


def write_page(path: PathLike, view: View, provenance: Mapping[str, Any]) -> None:
    write_text(path, page_of(view, provenance))


def fragment(view: View) -> str:
    return _templates().get_template("fragment.html").render(view=view)
