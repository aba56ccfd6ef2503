"""Base classes that let results print, plot and export themselves."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from instrument_sim import upward_imports

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown:
    """A value that prints as a small report, renders in a notebook, and gives a figure and JSON."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__repr__" not in vars(cls):  # `dataclass` then leaves it alone
            cls.__repr__ = Shown.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return upward_imports.rendered(self, "text")

    def _repr_html_(self) -> str:
        return upward_imports.rendered(self, "fragment")

    def plot(self) -> "Figure":
        """The main Matplotlib figure. A notebook displays it, and its `savefig` writes it."""
        return upward_imports.figure_of(self)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the JSON that the command prints with --json, and write it to any `path`."""
        return upward_imports.rendered(self, "json", path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the page that the command writes with --report, and write it to any `path`."""
        return upward_imports.rendered(self, "page", path)


class Subject(NamedTuple):
    """The input of a result: its name, whether it is emulated, and the unit of its samples."""

    source: str = "the data"
    emulated: bool = False
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Result(Shown):
    """The base of a method's result. It remembers its input, so that its report can name it."""

    _subject: Subject = field(default=Subject(), kw_only=True, compare=False)
