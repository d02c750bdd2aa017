"""The terminal report.

Everything goes through rich as plain text, so a user's brackets are never markup.
"""

import re
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from semilong.report.digest import Digest, Sketch
from semilong.report.findings import Findings
from semilong.report.sketch import sketch, sketch_levels

MOST_PADDED_COLUMNS = 5  # a wider table needs the room to fit 80 characters
TEXT_COLUMNS = ("Type", "Values", "When")  # aligned left, as the first column is
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def text(content: object, style: str = "") -> Text:
    """`content` with any terminal control character shown as its escape."""
    return Text(_CONTROL.sub(lambda match: repr(match.group())[1:-1], str(content)), style)


def print_facts(console: Console, facts: Iterable[tuple[str, str]], gap: int = 2) -> None:
    grid = Table.grid(padding=(0, gap))
    grid.add_column(style="bold", max_width=24, overflow="fold")
    grid.add_column(overflow="fold")
    for label, fact in facts:
        grid.add_row(text(label), text(fact))
    for line in console.render_lines(grid, pad=False):
        padded = Text.assemble(*((part.text, part.style or "") for part in line))
        length = len("".join(part.text for part in line).rstrip())
        console.print(padded[:length])


def print_table(console: Console, title: str, content: pd.DataFrame) -> None:
    """A table of labels and then numbers."""
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        header_style="",
        collapse_padding=len(content.columns) > MOST_PADDED_COLUMNS,
    )
    for place, name in enumerate(content.columns):
        is_text = place == 0 or name in TEXT_COLUMNS
        table.add_column(text(name), justify="left" if is_text else "right", overflow="fold")
    for row in content.itertuples(index=False):
        table.add_row(*map(text, row))
    console.print()
    console.print(text(title, "bold"))
    console.print(table)


def print_report(digest: Digest, title: str | None) -> None:
    console = Console()
    if title:
        console.print()
        console.print(text(title, "bold underline"))
    if digest.findings.sentences:
        _print_analysis(console, digest)
        return
    if digest.facts:
        print_facts(console, digest.facts)
    for name, table in digest.tables.items():
        print_table(console, name, table)
    for curve in digest.sketches:
        _print_sketch(console, curve)


def _print_analysis(console: Console, digest: Digest) -> None:
    """The findings first, and the methods last. The command puts the warnings on stderr."""
    console.print(text(digest.title, "bold"))
    console.print(text(digest.subtitle, "dim"))
    _print_findings(console, digest.findings)
    for curve in digest.sketches[:1]:
        _print_sketch(console, curve)
    for name, table in digest.tables.items():
        print_table(console, name, table)
    for curve in digest.sketches[1:]:
        _print_sketch(console, curve)
    _print_heading(console, "Appendix: methods, diagnostics and provenance")
    print_facts(console, [*digest.facts, *digest.provenance])


def _print_heading(console: Console, heading: str) -> None:
    console.print()
    console.print(text(heading, "bold"))


def _print_findings(console: Console, findings: Findings) -> None:
    _print_heading(console, "Findings")
    lines = [("-", sentence) for sentence in findings.sentences]
    lines += [("!", f"Caution: {each.text} See the warnings.") for each in findings.cautions]
    print_facts(console, lines, gap=1)
    console.print()
    console.print(text(findings.reading, "dim"))


def _print_sketch(console: Console, curve: Sketch) -> None:
    _print_heading(console, curve.title)
    console.print(text(curve.subtitle, "dim"))
    unicode = not console.options.ascii_only
    if isinstance(curve.rows, list):
        lines = sketch_levels(curve.rows, console.width, unicode)
    else:
        lines = sketch(curve.rows, console.width, unicode, curve.no_effect)
    for line in lines:
        console.print(line, no_wrap=True)
