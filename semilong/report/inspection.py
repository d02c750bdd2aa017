"""The data as they were understood, for `semilong check`."""

import numpy as np
import pandas as pd

from semilong.common.errors import counted, listing
from semilong.common.log import Log
from semilong.common.plain import plain
from semilong.core.clusters import sort_within
from semilong.data.columns.typist import Typist
from semilong.data.panel import Panel
from semilong.data.selection import select
from semilong.data.table import Table, folded
from semilong.report.numbers import number
from semilong.report.summary import panel_line
from semilong.spec.model import Spec


def file_facts(table: Table) -> list[tuple[str, str]]:
    detected = [
        f"{key} {value!r}"
        for key, value in table.detected.items()
        if value and key != "lines_skipped"
    ]
    size = f"{counted(len(table.frame), 'row')}, {counted(len(table.headers), 'column')}"
    return [("File", f"{table.name}: {size}"), ("Detected", ", ".join(detected))]


def column_table(table: Table, spec: Spec) -> pd.DataFrame:
    """The columns that the spec uses, on the rows that pass data.where."""
    typist, rows = Typist(table, spec.data, Log()), []
    selection = select(typist, spec)
    for role, values in selection.units.items():
        rows.append(
            (
                getattr(spec.data, role),
                role,
                f"{values.nunique():,} labels",
                f"{values.isna().sum():,}",
            )
        )
    for name, values in selection.columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            kind, content = (
                "text",
                listing(list(values.cat.remove_unused_categories().cat.categories), 4),
            )
        else:
            kind = "date" if folded(name) in typist.dates else "number"
            content = f"{number(float(values.min()))} to {number(float(values.max()))}, {values.nunique():,} distinct"
        rows.append((name, kind, content, f"{values.isna().sum():,}"))
    return pd.DataFrame(rows, columns=["Column", "Type", "Values", "Missing"])


def panel_facts(panel: Panel, spec: Spec) -> list[tuple[str, str]]:
    members, time = panel.layout.members, panel.layout.time
    tied = (np.diff(time[sort_within(members.index, time)]) == 0) & (members.position[1:] > 0)
    dropped = [f"{counted(count, 'row')} with {reason}" for reason, count in panel.dropped.items()]
    dropped += [counted(panel.dropped_clusters, "whole cluster")] * bool(panel.dropped_clusters)
    ties = f"{counted(int(tied.sum()), 'row')} in {counted(len(np.unique(panel.clusters.index[1:][tied])), 'cluster')}"
    terms = panel.design.names + [smooth.label for smooth in panel.design.formula.smooths]
    return [
        ("Panel", panel_line(panel.source, plain(panel.describe()))),
        ("Single rows", counted(int((panel.clusters.sizes == 1).sum()), "cluster")),
        ("Order", panel.time_name or spec.data.wave or "as in the file"),
        ("Tied times", ties if tied.any() else "none"),
        ("Dropped", "; ".join(dropped) or "nothing"),
        ("Terms", listing(terms, 20) or "the intercept"),
        ("Method", spec.method.name),
    ]
