"""A Matplotlib figure that keeps its style, and shows in a notebook without pyplot."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure


class StyledFigure(Figure):
    #: The settings of Matplotlib that hold whenever the figure is drawn.
    style: Any = None

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(self.style):  # ticks and dates are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
