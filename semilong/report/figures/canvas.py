"""Turns a picture into a matplotlib figure, or into an SVG file with the same bytes each time."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilong.report.figures.fonts import foreign_characters, mean_width, use_installed_fonts

Axes = Any  # matplotlib's, which is imported only to draw

WIDTH = 5.2  # inches: on a phone 360 pixels wide, a point of text is then about a pixel
LINE_HEIGHT = 0.18  # inches, of a line of text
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
# The characters that fit in a line.
LEGEND_CHARACTERS = 58
HANDLE_CHARACTERS = 6  # the room that a legend's symbol takes
X_LABEL_CHARACTERS = 48
FOREST_LABEL_CHARACTERS = 30  # under a plot that shares the width with its rows' names
Y_LABEL_CHARACTERS = 34
MOST_LINES = 10  # of one label
MOST_LEGEND_COLUMNS = 3
_STYLE: Any = {
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # a $ in a user's label is a dollar
    "text.usetex": False,
    "svg.hashsalt": "semilong",
}
_UNLABELLED = re.compile(r"_child\d+|_nolegend_")  # as matplotlib calls such an artist
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class Picture:
    """A figure that is not drawn until it is wanted."""

    draw: Callable[[Axes], None]
    caption: str
    height: float = 3.2  # inches, without the legend

    def on(self, axes: Axes) -> Axes:
        """Draws with the project's style, and returns the axes."""
        self._draw_on(axes)
        use_installed_fonts(axes)
        return axes

    def _draw_on(self, axes: Axes) -> Axes:
        with _styled():
            self.draw(axes)
            _wrap_labels(axes)
            for label in (axes.xaxis.label, axes.yaxis.label, *axes.get_yticklabels()):
                label.set_parse_math(False)
            _add_legend(axes)
        return axes

    def figure(self, make: Callable[..., Any]) -> Any:
        """Draws on a new figure from `make`, which is `Figure` or `pyplot.figure`."""
        figure = self._figure(make)
        use_installed_fonts(figure)
        return figure

    def _figure(self, make: Callable[..., Any]) -> Any:
        with _styled():
            figure = make(figsize=(WIDTH, self.height), layout="constrained")
            axes = self._draw_on(figure.add_subplot())
            figure.set_figheight(self.height + LINE_HEIGHT * _further_lines(axes))
        return figure

    def svg(self) -> bytes:
        """Letters are outlines, unless the font lacks some. The viewer then draws the text."""
        from matplotlib import rcParams, style
        from matplotlib.figure import Figure

        file = io.BytesIO()
        with style.context("default"), _styled():
            figure = self._figure(Figure)
            if foreign_characters(figure):
                rcParams["svg.fonttype"] = "none"
            figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return _NOT_XML.sub(b"", file.getvalue())


def numbered(name: str, place: int) -> str:
    """`name`, `name_2`, `name_3` and so on."""
    return name if place == 1 else f"{name}_{place}"


def wrapped(text: str, width: int) -> str:
    """In lines of at most `width` characters. The text's own line breaks stay."""
    lines = (
        textwrap.fill(line, int(width / mean_width(line)), max_lines=MOST_LINES)
        for line in text.split("\n")
    )
    return "\n".join(lines)


def line_count(text: str) -> int:
    return text.count("\n") + 1


def _wrap_labels(axes: Axes) -> None:
    is_forest = axes.yaxis_inverted()
    width = FOREST_LABEL_CHARACTERS if is_forest else X_LABEL_CHARACTERS
    axes.set_xlabel(wrapped(axes.get_xlabel(), width))
    axes.set_ylabel(wrapped(axes.get_ylabel(), Y_LABEL_CHARACTERS))


def _further_lines(axes: Axes) -> int:
    """Of the legend and a wrapped label. The figure grows by them, so the plot keeps its size."""
    lines = line_count(axes.get_xlabel()) - 1
    legend = axes.get_legend()
    if legend is None:
        return lines
    labels = [text.get_text() for text in legend.get_texts()]
    columns = np.array_split([line_count(label) for label in labels], _legend_columns(axes, labels))
    return lines + int(max(column.sum() for column in columns))


def _legend_room(axes: Axes) -> int:
    return FOREST_LABEL_CHARACTERS if axes.yaxis_inverted() else LEGEND_CHARACTERS


def _legend_columns(axes: Axes, labels: list[str]) -> int:
    """As many as fit. Four or six entries take two, which sets a level beside its symbols."""
    lines = [line for label in labels for line in label.split("\n")]
    longest = max(round(len(line) * mean_width(line)) for line in lines)
    most = 2 if len(labels) % 2 == 0 else MOST_LEGEND_COLUMNS
    return max(1, min(most, _legend_room(axes) // (longest + HANDLE_CHARACTERS)))


def _add_legend(axes: Axes) -> None:
    """Above the plot."""
    for artist in axes.lines:
        label = artist.get_label()
        if label.startswith("_") and not _UNLABELLED.fullmatch(label):
            artist.set_label(f" {label}")  # or matplotlib would leave it out
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    labels = [wrapped(label, _legend_room(axes) - 2 * HANDLE_CHARACTERS) for label in labels]
    axes.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=_legend_columns(axes, labels),
        frameon=False,
        fontsize=9.5,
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
