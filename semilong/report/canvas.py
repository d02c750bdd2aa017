"""Turns a picture into a matplotlib figure, or into an SVG file with the same bytes each time."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

Axes = Any  # matplotlib's, which is imported only to draw

WIDTH = 6.5  # inches: a journal's page
INK = "#14497a"
ZERO_LINE: dict[str, Any] = {"color": "0.3", "linewidth": 0.6}
# Lines differ in their dashes as well as their colours.
LINES: list[dict[str, Any]] = [
    {"color": INK, "linestyle": "-"},
    {"color": "#b4500a", "linestyle": "--"},
    {"color": "0.1", "linestyle": ":"},
    {"color": "#1c7a5a", "linestyle": "-."},
    {"color": "#7a3d8c", "linestyle": (0, (8, 2))},
    {"color": "0.5", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
]
LEGEND_CHARACTERS = 110  # that fit across a figure
MOST_LEGEND_COLUMNS = 5
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # a $ in a user's label is a dollar
    "text.usetex": False,
    "svg.hashsalt": "semilong",
}
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class Picture:
    """A figure that is not drawn until it is wanted."""

    draw: Callable[[Axes], None]
    caption: str
    height: float = 3.4  # inches

    def on(self, axes: Axes) -> Axes:
        """Draws with the project's style, and returns the axes."""
        with _styled():
            self.draw(axes)
            for label in (axes.xaxis.label, axes.yaxis.label, *axes.get_yticklabels()):
                label.set_parse_math(False)
            _add_legend(axes)
        return axes

    def figure(self, make: Callable[..., Any]) -> Any:
        """Draws on a new figure from `make`, which is `Figure` or `pyplot.figure`."""
        with _styled():
            figure = make(figsize=(WIDTH, self.height), layout="constrained")
            self.on(figure.add_subplot())
        return figure

    def svg(self) -> bytes:
        from matplotlib import style
        from matplotlib.figure import Figure

        file = io.BytesIO()
        with style.context("default"), _styled():
            figure = self.figure(Figure)
            figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return _NOT_XML.sub(b"", file.getvalue())


def numbered(name: str, place: int) -> str:
    """`name`, `name_2`, `name_3` and so on."""
    return name if place == 1 else f"{name}_{place}"


def _add_legend(axes: Axes) -> None:
    """Above the plot, in as many columns as fit."""
    _, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    column_width = max(map(len, labels)) + 2
    columns = max(1, min(MOST_LEGEND_COLUMNS, LEGEND_CHARACTERS // column_width))
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=8,
        columnspacing=1.2,
        handletextpad=0.5,
        borderaxespad=0.2,
    )


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import rc_context

    with rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a glyph that the font lacks, or an axis with one value
        yield
