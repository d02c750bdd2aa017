"""Turns a picture into a matplotlib figure, or into an SVG file with the same bytes each time."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

WIDTH = 6.5  # inches: a journal's page
INK = "#14497a"
# Lines differ in their dashes as well as their colours.
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes}
    for colour, dashes in zip(
        (INK, "#b4500a", "0.1", "#1c7a5a", "#7a3d8c", "0.5"),
        ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1))),
        strict=True,
    )
]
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
    draw: Callable[[Any], None]  # on a matplotlib Axes
    caption: str
    height: float = 3.4

    def on(self, axes: Any) -> Any:
        """Draws with the project's style, and returns the axes."""
        with _styled():
            self.draw(axes)
            for label in (axes.xaxis.label, axes.yaxis.label, *axes.get_yticklabels()):
                label.set_parse_math(False)
            if labels := axes.get_legend_handles_labels()[1]:
                columns = max(1, min(5, 110 // (max(map(len, labels)) + 2)))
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
        return axes

    def figure(self, make: Callable[..., Any]) -> Any:
        with _styled():
            return self.on(
                make(figsize=(WIDTH, self.height), layout="constrained").add_subplot()
            ).figure

    def svg(self) -> bytes:
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context("default"), _styled():
            self.figure(Figure).savefig(
                file := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None}
            )
        return _NOT_XML.sub(b"", file.getvalue())


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import rc_context

    with rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a glyph that the font lacks, or an axis with one value
        yield
