"""Rewrites the coverage table of docs/simulation.md from the result folders of `make coverage`.

Usage: python benchmarks/coverage_table.py results/coverage
"""

import json
import re
import sys
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[1] / "docs/simulation.md"
HEADER = (
    "| Study | Method | Clusters | Fits | Mean's coefficients | Other parameters | Curve | Band |\n"
    "| --- | --- | --- | --- | --- | --- | --- | --- |\n"
)
INTERVALS = 93.0, 98.0  # the percentages outside which a figure is in bold
BANDS = 92.0, 100.0


def span(shares: pd.Series, limits: tuple[float, float]) -> str:
    """The least and the greatest, as percentages."""
    percentages = (100 * shares.dropna()).round(1)
    ends = sorted({percentages.min(), percentages.max()}) if len(percentages) else []
    low, high = limits
    return " to ".join(f"{end}" if low <= end <= high else f"**{end}**" for end in ends)


def rows_of(folder: Path) -> list[tuple[str, str, int, str]]:
    """Each scenario's study, method and clusters, and the rest of its row."""
    design = json.loads((folder / "run.json").read_text(encoding="utf-8"))["study"]["design"]
    coefficients = pd.read_csv(folder / "coefficients.csv")
    curves = pd.read_csv(folder / "curves.csv").reindex(
        columns=["scenario", "coverage", "band_coverage"]
    )
    rows = []
    for method, terms in coefficients.groupby("scenario"):
        of_mean = terms["component"] == "mean"
        its_curves = curves[curves["scenario"] == method]
        fits, failed = terms["fits"].max(), terms["failed"].max()
        cells = [
            f"{fits:,} of {fits + failed:,}" if failed else f"{fits:,}",
            span(terms.loc[of_mean, "coverage"], INTERVALS),
            span(terms.loc[~of_mean, "coverage"], INTERVALS),
            span(its_curves["coverage"], INTERVALS),
            span(its_curves["band_coverage"], BANDS),
        ]
        rows.append((folder.parent.name, str(method), design["clusters"], " | ".join(cells)))
    return rows


def table(results: Path) -> str:
    """From the folders `results`/study/clusters."""
    rows = sorted(row for run in results.glob("*/*/run.json") for row in rows_of(run.parent))
    if not rows:
        sys.exit(f"{results} holds no finished study. Run make coverage.")
    lines = ["| `{}` | `{}` | {} | {} |\n".format(*row) for row in rows]
    return HEADER + "".join(lines)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    old_table = re.escape(HEADER) + r"(?:\|.*\n)*"
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(old_table, table(Path(sys.argv[1])), page), encoding="utf-8")
