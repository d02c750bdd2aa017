"""A document in the terminal.

Everything goes through rich as plain text, so a user's brackets are never markup.
"""

import re
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from semilong.report.document import Document, Fact, Sketch
from semilong.report.render.layout import Room, laid_out
from semilong.report.render.sketch import sketch, sketch_levels

MOST_PADDED_COLUMNS = 5  # a wider table needs the room to fit 80 characters
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def text(content: object, style: str = "") -> Text:
    """`content` with any terminal control character shown as its escape."""
    return Text(_CONTROL.sub(lambda match: repr(match.group())[1:-1], str(content)), style)


def print_document(document: Document, title: str | None) -> None:
    """The findings first, and the methods last. The command puts the warnings on stderr."""
    console = Console()
    if title:
        console.print()
        console.print(text(title, "bold underline"))
    if not document.findings:
        if document.facts:
            _print_facts(console, document.facts)
        _print_tables(console, document)
        return
    console.print(text(document.title, "bold"))
    console.print(text(document.subtitle, "dim"))
    _print_findings(console, document)
    for curve in document.sketches[:1]:
        _print_sketch(console, curve)
    _print_tables(console, document)
    for curve in document.sketches[1:]:
        _print_sketch(console, curve)
    _print_heading(console, "Appendix: methods, diagnostics and provenance")
    _print_facts(console, [*document.facts, *document.provenance])


def _print_heading(console: Console, heading: str) -> None:
    console.print()
    console.print(text(heading, "bold"))


def _print_facts(console: Console, facts: Iterable[Fact], gap: int = 2) -> None:
    grid = RichTable.grid(padding=(0, gap))
    grid.add_column(style="bold", max_width=24, overflow="fold")
    grid.add_column(overflow="fold")
    for label, fact in facts:
        grid.add_row(text(label), text(fact))
    for line in console.render_lines(grid, pad=False):
        padded = Text.assemble(*((part.text, part.style or "") for part in line))
        length = len("".join(part.text for part in line).rstrip())
        console.print(padded[:length])


def _print_findings(console: Console, document: Document) -> None:
    _print_heading(console, "Findings")
    lines = [("-", sentence) for sentence in document.findings]
    for caution in document.cautions:
        pointer = " See the warnings." if caution.number else ""
        lines.append(("!", f"Caution: {caution.text}{pointer}"))
    _print_facts(console, lines, gap=1)
    console.print()
    console.print(text(document.reading, "dim"))


def _print_tables(console: Console, document: Document) -> None:
    for table in laid_out(document.tables, Room()):
        grid = RichTable(
            box=box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
            header_style="",
            collapse_padding=len(table.columns) > MOST_PADDED_COLUMNS,
        )
        for index, column in enumerate(table.columns):
            is_text = index == 0 or column.is_text
            grid.add_column(
                text(column.heading), justify="left" if is_text else "right", overflow="fold"
            )
        for row in table.rows:
            grid.add_row(*map(text, row))
        _print_heading(console, table.caption)
        console.print(grid)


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
