"""Draws a curve and its interval in text."""

import numpy as np
import pandas as pd
from rich.text import Text

from semilong.core.arrays import Array

HEIGHT = 12
# The bit of each dot of a Braille cell, by row and column.
DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def sketch(curve: pd.DataFrame, width: int, unicode: bool) -> list[Text]:
    """The lines of a plot of `estimate`, `conf_low` and `conf_high` against `at`."""
    curve = curve.sort_values("at")
    at, estimate, low, high = (
        curve[name].to_numpy(float) for name in ("at", "estimate", "conf_low", "conf_high")
    )
    finite = np.r_[estimate, low, high][np.isfinite(np.r_[estimate, low, high])]
    bottom, top = finite.min(), finite.max()
    ticks = dict(
        zip(
            (0, HEIGHT // 2, HEIGHT - 1),
            _labels(np.array([top, top - (top - bottom) * (HEIGHT // 2) / (HEIGHT - 1), bottom])),
            strict=True,
        )
    )
    margin = max(map(len, ticks.values()))
    columns = max(10, min(width, 100) - margin - 3)

    def heights(values: Array, count: int) -> Array:
        """In cells from the top, with the extremes in the middle of the first and last."""
        sampled = np.interp(np.linspace(at[0], at[-1], count), at, np.clip(values, bottom, top))
        return 0.5 + (HEIGHT - 1) * (top - sampled) / ((top - bottom) or 1)

    cells = np.zeros((HEIGHT, columns), dtype=int)
    down, across = (4 * heights(estimate, 16 * columns)).astype(int), np.arange(16 * columns) // 8
    np.bitwise_or.at(cells, (down // 4, across // 2), DOTS[down % 4, across % 2])
    upper, lower = heights(high, columns).astype(int), heights(low, columns).astype(int)
    tick, wall, corner, floor, shade = "┤│└─░" if unicode else "+|+-."
    lines = []
    for row in range(HEIGHT):
        line = Text(f"{ticks.get(row, ''):>{margin}} {tick if row in ticks else wall}")
        for column, dots in enumerate(cells[row]):
            if dots:
                line.append(chr(0x2800 + dots) if unicode else "*", "bold cyan")
            else:
                line.append(shade if upper[column] <= row <= lower[column] else " ", "dim")
        line.rstrip()
        lines.append(line)
    left, middle, right = _labels(np.linspace(at[0], at[-1], 3))
    axis = f"{left:<{columns // 3}}{middle:^{columns - 2 * (columns // 3)}}{right:>{columns // 3}}"
    return [
        *lines,
        Text(f"{'':>{margin}} {corner}{floor * columns}"),
        Text(f"{'':>{margin}}  {axis}"),
    ]


def _labels(values: Array) -> list[str]:
    """Enough digits to tell the values apart."""
    spread, size = np.ptp(values), np.abs(values).max()
    digits = 3 + (int(np.clip(np.log10(size / spread), 0, 9)) if spread > 0 else 0)
    return [f"{value:.{max(digits, min(len(f'{size:.0f}'), 7))}g}" for value in values]
