"""The only imports that point up from `instrument_sim`.

Released methods such as `Chain.plot` and `Chain.to_obspy`, and a file's name given as a model,
need the packages above this one. They get them from here, when they are called.
"""

import os
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def rendered(
    value: object,
    form: Literal["text", "fragment", "json", "page"],
    path: str | os.PathLike[str] | None = None,
) -> str:
    """A value's report as text, as HTML for a notebook, as JSON or as a whole page."""
    import calibration.instruments.object_display.view  # noqa: F401  (it registers the views of values)
    from calibration.report import notebook

    if form == "json":
        return notebook.as_json(value, path)
    if form == "page":
        return notebook.as_page(value, path)
    return notebook.text(value) if form == "text" else notebook.html(value)


def figure_of(value: object) -> "Figure":
    import calibration.instruments.object_display.view  # noqa: F401
    from calibration.report.notebook import figure

    return figure(value)


def as_obspy(value: Any) -> Any:
    from stepdata import model_loading

    return model_loading.as_obspy(value)


def load_model(model: Any) -> Any:
    from stepdata import model_loading

    return model_loading.load_model(model)


def as_time(time: Any, name: str) -> Any:
    from stepdata import dates

    return dates.as_time(time, name)
