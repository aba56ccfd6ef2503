"""A View as one self-contained HTML page."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from calibration.report.figures.style import image_of
from calibration.report.view import View, cell
from stepdata.files import PathLike, write_text


def write_page(path: PathLike, view: View, provenance: Mapping[str, Any]) -> None:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = cell
    environment.filters["png"] = lambda draw, emulated: base64.b64encode(
        image_of(draw, "png", emulated)
    ).decode()
    template = environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    write_text(path, template.render(view=view, provenance=provenance))
