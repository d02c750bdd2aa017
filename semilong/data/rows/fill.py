"""`data.fill`: a value that stands on one row of its cluster, carried to the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import Context, DistinctCells
from semilong.data.columns.factors import as_identifiers, joined_identifiers
from semilong.data.table import Table, describe_rows
from semilong.spec.data import Data

KEY = ("data", "fill")


def filled(table: Table, data: Data, log: Log) -> Table:
    """It comes before `data.where`, which may remove the row that has the value."""
    if not data.fill or not len(table.frame):
        return table
    context = Context(table, data, Log())
    cluster = _cluster_codes(context, data)
    frame = table.frame.copy(deep=False)
    for name in data.fill:
        values = table.find(name, KEY)
        codes = _value_codes(values, context)
        givers = np.flatnonzero((codes >= 0) & (cluster >= 0))
        giver = np.full(cluster.max() + 2, -1)  # the last is for rows with no cluster
        giver[cluster[givers]] = givers
        is_filled = (codes < 0) & (giver[cluster] >= 0)
        in_doubt = cluster[givers][codes[givers] != codes[giver[cluster[givers]]]]
        in_doubt = np.intersect1d(in_doubt, cluster[is_filled])
        if len(in_doubt):
            rows = describe_rows(values[(cluster == in_doubt[0]) & (codes >= 0)])
            raise DataError(
                f"{table.name}: data.fill needs one value of '{name}' in a cluster, and one has "
                f"several, in {rows}. Correct them, or take that column out of data.fill."
            )
        sources = np.where(is_filled, giver[cluster], np.arange(len(values)))
        frame[values.name] = values.iloc[sources].set_axis(values.index)
        log.note(f"'{name}' is filled in on {counted(int(is_filled.sum()), 'row')}.")
    return replace(table, frame=frame)


def fill_advice(table: Table, data: Data, names: list[str]) -> str | None:
    """The key to set, if any of these columns has a value on just one row of most clusters."""
    names = [name for name in names if name not in data.fill]
    if not names:
        return None
    context = Context(table, data, Log())
    cluster = _cluster_codes(context, data) + 1
    has_several_rows = np.bincount(cluster) > 1
    once = []
    for name in names:
        has_value = _value_codes(table.find(name, KEY), context) >= 0
        counts = np.bincount(cluster, has_value)[has_several_rows]
        if (counts == 1).sum() > len(counts) / 2:
            once.append(name)
    if not once:
        return None
    return (
        f"Most clusters have {listing([repr(name) for name in once])} on one row only. To carry a "
        f"cluster's value to its other rows, set data.fill: [{', '.join([*data.fill, *once])}]."
    )


def _cluster_codes(context: Context, data: Data) -> Array:
    """Of each row, or −1 where it has no cluster."""
    parts = [context.table.find(name, ("data", "cluster")) for name in data.cluster_columns]
    return pd.factorize(joined_identifiers([as_identifiers(part, context) for part in parts]))[0]


def _value_codes(values: pd.Series, context: Context) -> Array:
    """Equal for equal values, and −1 for a missing one. None is a word, and NA is not."""
    if values.dtype.kind == "f" and not context.options.na_values:
        return pd.factorize(values)[0]
    cells = DistinctCells.of(values, context)
    texts = cells.texts if context.keeps("NA") else cells.texts[cells.texts != "NA"]
    by_cell = pd.Series(pd.factorize(texts)[0], texts.index)
    return by_cell.reindex(cells.codes, fill_value=-1).to_numpy()
