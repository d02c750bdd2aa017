"""Draws a curve and its interval in text."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich.text import Text

from semilong.core.types import Array
from semilong.report.document import LEVEL_MARKS, SHARED_MARK

# Sizes, in cells of the terminal.
HEIGHT = 12
WIDEST = 100
FEWEST_COLUMNS = 10
GUTTER = 3  # the axis, and a space at each side of the plot
# The bit of each dot of a Braille cell, by row and column.
DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
BLANK_BRAILLE = 0x2800
SAMPLES_PER_DOT = 8  # across, so that a steep curve has no gaps


class Glyphs(NamedTuple):
    """The characters of a plot's frame and shading."""

    tick: str
    wall: str
    corner: str
    floor: str
    shade: str


UNICODE = Glyphs(*"┤│└─░")
ASCII = Glyphs(*"+|+-.")


@dataclass(frozen=True, eq=False)
class _Scale:
    """The map from a curve's values to the rows of the plot."""

    at: Array  # ascending, (P,)
    bottom: float
    top: float

    def depths(self, values: Array, count: int) -> Array:
        """Cells from the top at `count` even steps. The extremes are in the middle of a cell."""
        steps = np.linspace(self.at[0], self.at[-1], count)
        sampled = np.interp(steps, self.at, np.clip(values, self.bottom, self.top))
        return 0.5 + (HEIGHT - 1) * (self.top - sampled) / ((self.top - self.bottom) or 1)

    def ticks(self) -> dict[int, str]:
        """The labels of the top, middle and bottom rows, by row."""
        middle_row = HEIGHT // 2
        middle = self.top - (self.top - self.bottom) * middle_row / (HEIGHT - 1)
        labels = _labels(np.array([self.top, middle, self.bottom]))
        return dict(zip((0, middle_row, HEIGHT - 1), labels, strict=True))


def sketch(
    curve: pd.DataFrame, width: int, unicode: bool, no_effect: float | None = None
) -> list[Text]:
    """The lines of a plot of `estimate`, `conf_low` and `conf_high` against `at`."""
    curve = curve.sort_values("at")
    values = curve[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    estimate, low, high = values.T
    finite = values[np.isfinite(values)]
    if no_effect is not None:
        finite = np.append(finite, no_effect)
    scale = _Scale(curve["at"].to_numpy(float), finite.min(), finite.max())
    ticks = scale.ticks()
    glyphs = UNICODE if unicode else ASCII
    null_row = None
    if no_effect is not None:
        null_row = int(scale.depths(np.full(len(curve), no_effect), 1)[0])
        ticks[null_row] = f"{no_effect:g}"
    columns = _columns(ticks, width)

    cells = _braille_cells(scale, estimate, columns)
    upper = scale.depths(np.where(np.isnan(high), estimate, high), columns).astype(int)
    lower = scale.depths(np.where(np.isnan(low), estimate, low), columns).astype(int)
    steps = np.linspace(scale.at[0], scale.at[-1], columns)
    level = no_effect or 0
    is_clear = np.interp(steps, scale.at, np.fmax(low - level, level - high)) > 0
    plot = [Text() for _ in range(HEIGHT)]
    for row, line in enumerate(plot):
        for column, dots in enumerate(cells[row]):
            if dots:
                line.append(chr(BLANK_BRAILLE + dots) if unicode else "*", "bold cyan")
            elif row == null_row and (is_clear[column] or column % 2):
                line.append(glyphs.floor)
            else:
                in_interval = upper[column] <= row <= lower[column]
                line.append(glyphs.shade if in_interval else " ", "dim")
    return _framed(plot, ticks, scale.at, glyphs)


def sketch_levels(curves: list[pd.DataFrame], width: int, unicode: bool) -> list[Text]:
    """Several curves' estimates, each in its mark from LEVEL_MARKS."""
    together = pd.concat(curves)
    ends = np.array([together["at"].min(), together["at"].max()])
    scale = _Scale(ends, together["estimate"].min(), together["estimate"].max())
    ticks = scale.ticks()
    columns = _columns(ticks, width)
    steps = np.linspace(ends[0], ends[1], columns)
    on_steps = _Scale(steps, scale.bottom, scale.top)
    cells = np.full((HEIGHT, columns), " ")
    for curve, mark in zip(curves, LEVEL_MARKS, strict=False):
        ordered = curve.sort_values("at")
        estimate = np.interp(steps, ordered["at"], ordered["estimate"])
        seen = np.flatnonzero((steps >= curve["at"].min()) & (steps <= curve["at"].max()))
        rows = on_steps.depths(estimate, columns).astype(int)[seen]
        cells[rows, seen] = np.where(cells[rows, seen] == " ", mark, SHARED_MARK)
    plot = [Text("".join(row)) for row in cells]
    return _framed(plot, ticks, ends, UNICODE if unicode else ASCII)


def _columns(ticks: dict[int, str], width: int) -> int:
    return max(FEWEST_COLUMNS, min(width, WIDEST) - max(map(len, ticks.values())) - GUTTER)


def _framed(plot: list[Text], ticks: dict[int, str], at: Array, glyphs: Glyphs) -> list[Text]:
    """The rows of a plot, with both axes."""
    margin = max(map(len, ticks.values()))
    columns = len(plot[0])
    lines = []
    for row, cells in enumerate(plot):
        edge = glyphs.tick if row in ticks else glyphs.wall
        line = Text(f"{ticks.get(row, ''):>{margin}} {edge}") + cells
        line.rstrip()
        lines.append(line)
    indent = " " * margin
    lines.append(Text(f"{indent} {glyphs.corner}{glyphs.floor * columns}"))
    lines.append(Text(f"{indent}  {_axis_labels(at, columns)}"))
    return lines


def _braille_cells(scale: _Scale, estimate: Array, columns: int) -> Array:
    """The bits of the dots that the curve passes through, (HEIGHT, columns)."""
    dots_down, dots_across = DOTS.shape
    samples = SAMPLES_PER_DOT * dots_across * columns
    down = (dots_down * scale.depths(estimate, samples)).astype(int)
    across = np.arange(samples) // SAMPLES_PER_DOT
    row, dot_row = np.divmod(down, dots_down)
    column, dot_column = np.divmod(across, dots_across)
    cells = np.zeros((HEIGHT, columns), dtype=int)
    np.bitwise_or.at(cells, (row, column), DOTS[dot_row, dot_column])
    return cells


def _axis_labels(at: Array, columns: int) -> str:
    left, middle, right = _labels(np.linspace(at[0], at[-1], 3))
    third = columns // 3
    return f"{left:<{third}}{middle:^{columns - 2 * third}}{right:>{third}}"


def _labels(values: Array) -> list[str]:
    """Enough digits to tell the values apart, and to write up to seven without an exponent."""
    extent = np.ptp(values)
    size = np.abs(values).max()
    shared_digits = int(np.clip(np.log10(size / extent), 0, 9)) if extent > 0 else 0
    whole_digits = min(len(f"{size:.0f}"), 7)
    digits = max(3 + shared_digits, whole_digits)
    return [f"{value:.{digits}g}" for value in values]
