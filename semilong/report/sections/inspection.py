"""The data as they were understood, for `semilong check`."""

from typing import Any

from semilong.common.errors import counted, listing
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.data.sample import ColumnContents, describe_columns, tied_times
from semilong.data.table import Table
from semilong.report.document import Column, Count, Fact, ReportTable, Row
from semilong.report.rounding import number
from semilong.report.sections.facts import comparison_line, panel_line
from semilong.spec.model import Spec

# The most that are listed before the rest are counted.
MOST_LEVELS = 4
MOST_TERMS = 20
_BLANK_SEPARATORS = {"\t": "separated by tabs", " ": "separated by spaces"}


def file_facts(table: Table) -> list[Fact]:
    size = f"{counted(len(table.frame), 'row')}, {counted(len(table.headers), 'column')}"
    return [("File", f"{table.name}: {size}"), ("Detected", _form_in_words(table.detected))]


def _form_in_words(detected: dict[str, Any]) -> str:
    """How the file was read. The notes list skipped lines, and the columns that were stacked."""
    phrases = []
    if "format" in detected:
        encoding = f" in {detected['encoding']}" if detected.get("encoding") else ""
        phrases.append(f"{detected['format']}{encoding}")
    for key in ("sheet", "object"):
        if detected.get(key):
            phrases.append(f"{key} '{detected[key]}'")
    separator = detected.get("separator")
    if separator:
        phrases.append(_BLANK_SEPARATORS.get(separator, f"separator '{separator}'"))
    if detected.get("decimal"):
        phrases.append("decimal commas" if detected["decimal"] == "," else "decimal points")
    wide = detected.get("wide")
    if wide:
        times = counted(len(wide["times"]), "time")
        phrases.append(f"a wide table, made long with {listing(list(wide['columns']))} at {times}")
    return ", ".join(phrases)


def column_table(table: Table, spec: Spec) -> ReportTable:
    """The columns that the spec uses, on the rows that pass data.where."""
    rows = [
        Row([column.name, column.kind, _contents(column), Count(column.missing)])
        for column in describe_columns(table, spec)
    ]
    headings = [Column("Column"), Column("Type", is_text=True), Column("Values", is_text=True)]
    return ReportTable("Columns", [*headings, Column("Missing")], rows)


def _contents(column: ColumnContents) -> str:
    if column.levels is not None:
        return listing(column.levels, MOST_LEVELS)
    if column.extent is None:
        return f"{column.distinct:,} labels"
    low, high = column.extent
    return f"{number(low)} to {number(high)}, {column.distinct:,} distinct"


def panel_facts(panel: Panel, spec: Spec, comparison: Comparison | None) -> list[Fact]:
    """The labelled lines about the rows that would be fitted."""
    terms = panel.design.names + [smooth.label for smooth in panel.design.formula.smooths]
    facts = [
        ("Panel", panel_line(panel)),
        ("Single rows", counted(int((panel.clusters.sizes == 1).sum()), "cluster")),
        ("Order", panel.time_name or spec.data.wave or "as in the file"),
        ("Tied times", _tied_times(panel)),
        ("Dropped", _dropped(panel)),
        ("Terms", listing(terms, MOST_TERMS) or "the intercept"),
        ("Method", spec.method.name),
    ]
    if comparison:
        facts.append(("Compared", comparison_line(comparison)))
        facts.append(("Levels", listing(comparison.levels, MOST_TERMS)))
    return facts


def _tied_times(panel: Panel) -> str:
    rows, clusters = tied_times(panel)
    return f"{counted(rows, 'row')} in {counted(clusters, 'cluster')}" if rows else "none"


def _dropped(panel: Panel) -> str:
    parts = [f"{counted(count, 'row')} with {reason}" for reason, count in panel.dropped.items()]
    if panel.dropped_clusters:
        parts.append(counted(panel.dropped_clusters, "whole cluster"))
    return "; ".join(parts) or "nothing"
