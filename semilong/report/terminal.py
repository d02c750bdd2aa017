"""The terminal report. Everything goes through rich as plain text, so a user's brackets are never markup."""

import re
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.sketch import sketch

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def text(content: object, style: str = "") -> Text:
    """`content` with any terminal control character shown as its escape."""
    return Text(_CONTROL.sub(lambda match: repr(match.group())[1:-1], str(content)), style)


def print_facts(console: Console, facts: Iterable[tuple[str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, fact in facts:
        grid.add_row(text(label), text(fact))
    console.print(grid)


def print_table(console: Console, title: str, content: pd.DataFrame, labels: int = 1) -> None:
    """A table whose first `labels` columns are words, and the rest numbers."""
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="", collapse_padding=len(content.columns) > 5
    )
    for place, name in enumerate(content.columns):
        table.add_column(text(name), justify="left" if place < labels else "right", overflow="fold")
    for row in content.itertuples(index=False):
        table.add_row(*map(text, row))
    console.print()
    console.print(text(title, "bold"))
    console.print(table)


def print_report(console: Console, analysis: Analysis) -> None:
    print_facts(console, [*summary.facts(analysis), *(("Note", note) for note in analysis.diagnostics["notes"])])
    for title, table in summary.coefficient_tables(analysis).items():
        print_table(console, title, table)
    curve, shows = summary.main_curve(analysis)
    if curve["at"].nunique() > 1:
        panel, level = analysis.panel, 100 * analysis.spec.inference.level
        adjusted = panel.design.names and curve["component"].iloc[0] == "adjusted_mean"
        console.print()
        console.print(text(f"{shows} against {panel.smooth_name}", "bold"))
        console.print(text(f"{'At the covariate means, with' if adjusted else 'With'} its {level:g}% interval", "dim"))
        for line in sketch(curve, console.width, not console.options.ascii_only):
            console.print(line, no_wrap=True)
