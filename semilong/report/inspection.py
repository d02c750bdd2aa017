"""The data as they were understood, for `semilong check`."""

from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import counted, listing
from semilong.common.log import Log
from semilong.common.plain import plain
from semilong.core.clusters import sort_within
from semilong.data.columns.typist import Typist
from semilong.data.panel import Panel
from semilong.data.rows.selection import select
from semilong.data.table import Table, folded
from semilong.report.numbers import number
from semilong.report.summary import comparison_line, panel_line
from semilong.spec.model import Spec

# The most that are listed before the rest are counted.
MOST_LEVELS = 4
MOST_TERMS = 20

_BLANK_SEPARATORS = {"\t": "separated by tabs", " ": "separated by spaces"}


def file_facts(table: Table) -> list[tuple[str, str]]:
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


def column_table(table: Table, spec: Spec) -> pd.DataFrame:
    """The columns that the spec uses, on the rows that pass data.where."""
    typist = Typist(table, spec.data, Log())
    selection = select(typist, spec)
    rows = []
    for role, values in selection.units.items():
        name = getattr(spec.data, role)
        rows.append((name, role, f"{values.nunique():,} labels", _missing(values)))
    for name, values in selection.columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            kind = "text"
            levels = values.cat.remove_unused_categories().cat.categories
            content = listing(list(levels), MOST_LEVELS)
        else:
            kind = "date" if folded(name) in typist.dates else "number"
            extent = f"{number(float(values.min()))} to {number(float(values.max()))}"
            content = f"{extent}, {values.nunique():,} distinct"
        rows.append((name, kind, content, _missing(values)))
    return pd.DataFrame(rows, columns=["Column", "Type", "Values", "Missing"])


def _missing(values: pd.Series) -> str:
    return f"{values.isna().sum():,}"


def panel_facts(panel: Panel, spec: Spec) -> list[tuple[str, str]]:
    """The labelled lines about the rows that would be fitted."""
    terms = panel.design.names + [smooth.label for smooth in panel.design.formula.smooths]
    facts = [
        ("Panel", panel_line(panel.source, plain(panel.describe()))),
        ("Single rows", counted(int((panel.clusters.sizes == 1).sum()), "cluster")),
        ("Order", panel.time_name or spec.data.wave or "as in the file"),
        ("Tied times", _tied_times(panel)),
        ("Dropped", _dropped(panel)),
        ("Terms", listing(terms, MOST_TERMS) or "the intercept"),
        ("Method", spec.method.name),
    ]
    if panel.comparison:
        facts.append(("Compared", comparison_line(panel.comparison)))
        facts.append(("Levels", listing(panel.comparison.levels, MOST_TERMS)))
    return facts


def _tied_times(panel: Panel) -> str:
    """How many rows repeat the time of the row before them."""
    members = panel.layout.members
    time = panel.layout.time
    gaps = np.diff(time[sort_within(members.index, time)])
    tied = (gaps == 0) & (members.position[1:] > 0)
    if not tied.any():
        return "none"
    clusters = np.unique(panel.clusters.index[1:][tied])
    return f"{counted(int(tied.sum()), 'row')} in {counted(len(clusters), 'cluster')}"


def _dropped(panel: Panel) -> str:
    parts = [f"{counted(count, 'row')} with {reason}" for reason, count in panel.dropped.items()]
    if panel.dropped_clusters:
        parts.append(counted(panel.dropped_clusters, "whole cluster"))
    return "; ".join(parts) or "nothing"
