"""Finds numbers that stand for a missing value, and were about to be fitted as measurements."""

import re

import numpy as np
import pandas as pd

from semilong.common.errors import counted, listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.rows.selection import Selection, roles, uses
from semilong.data.table import Table, folded, written
from semilong.spec.model import Spec

# A gap is from a value to the nearest of the others, in units of the others' range.
FAR_GAP = 3
CLEAR_GAP = 0.25  # enough for a usual code that several clusters have, beside a measurement
MEASURED_VALUES = 10  # a column with fewer may be a design's doses or visits
SEVERAL_CLUSTERS = 3  # that must share a far-out value which is no usual code
MOST_CODES = 4  # at one end of a column, as in 997, 998, 999

_NINES = re.compile(r"-?9{2,}")
_USUAL_CODE = re.compile(r"-?(9+[789]|9{2,}\d|9+\.9+|8{2,}|7{2,}|6{3,})|-[1-9]|[89]")
_NO_ANSWER = re.compile(
    r"\b(refus(ed|al)|declined to|prefer not|(don['’]?t|do not|does not) know|unknown|missing"
    r"|no (answer|response|data)|inapplicable|skipped|keine angabe|wei(ß|ss) nicht|ne sait pas"
    r"|no sabe|not (applicable|answered|ascertained|asked|assessed|available|done|known|measured"
    r"|recorded|reported|stated))\b|^(dk|n/?a)$"
)


def flag_missing_codes(panel: Panel, usable: Selection, table: Table, spec: Spec, log: Log) -> None:
    """Warn of each numeric column with such codes. In a factor they are levels, in plain view."""
    role = roles(uses(spec))
    columns = {name: usable.columns[name] for name in usable.columns if role.get(name) != "label"}
    for label in spec.model.derived:  # the columns that they are made from are checked
        columns.pop(label, None)
    for term, replicates in usable.replicates.items():
        columns.pop(term, None)
        columns.update(replicates)
    for name, values in columns.items():
        if values.dtype.kind != "f" or panel.is_date(name):
            continue
        labels = table.value_labels.get(values.name, {})
        is_time = name in (spec.data.time, spec.data.wave)
        far_out = far_out_codes(values.to_numpy(), panel.clusters.index, is_time)
        codes = sorted({*far_out, *_labelled_codes(values, labels)})
        codes = [code for code in codes if written(code) not in spec.data.not_missing]
        if codes:
            _warn(name, values, codes, labels, log)


def _labelled_codes(values: pd.Series, labels: dict[float, str]) -> list[float]:
    codes = [code for code, label in labels.items() if _NO_ANSWER.search(folded(str(label)))]
    return [float(code) for code in codes if (values == code).any()]


def far_out_codes(values: Array, cluster: Array, is_time: bool) -> list[float]:
    """The repeated values at either end of a column that lie apart from all the others."""
    ends = (np.fmin.reduce(values), np.fmax.reduce(values))
    if not any(_is_usual_code(end) or (values == end).sum() > 1 for end in ends):
        return []  # as for most measurements, which are spared a sort
    distinct = np.sort(pd.unique(values[~np.isnan(values)]))
    splits = [
        (low, high)
        for low in range(MOST_CODES + 1)
        for high in range(MOST_CODES + 1)
        if 0 < low + high <= len(distinct) - 2
    ]
    for n_low, n_high in sorted(splits, key=sum, reverse=True):
        low, others, high = np.split(distinct, [n_low, len(distinct) - n_high])
        outer = [side for side in (low, high) if len(side)]
        if all(_are_codes(side, others, values, cluster, is_time) for side in outer):
            return np.concatenate(outer).tolist()
    return []


def _is_usual_code(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(written(float(value))))


def _are_codes(outer: Array, others: Array, values: Array, cluster: Array, is_time: bool) -> bool:
    """Whether the values `outer`, all on one side of the sorted `others`, seem to be codes."""
    gap = max(outer[0] - others[-1], others[0] - outer[-1]) / np.ptp(others)
    is_measured = len(others) >= MEASURED_VALUES
    if is_time and not all(_NINES.fullmatch(written(float(value))) for value in outer):
        return False  # a late follow-up, or a screening visit
    if not all(map(_is_usual_code, outer)):
        is_alone = len(outer) == 1 and is_measured and gap > FAR_GAP
        return is_alone and len(np.unique(cluster[values == outer[0]])) >= SEVERAL_CLUSTERS

    is_scale = bool((np.diff(others) == 1).all())  # as 0 and 1 are, or 1 to 5
    only_negatives = outer[-1] < -1 and others[0] >= 0 and gap * np.ptp(others) >= 7
    is_far = gap > FAR_GAP or (is_scale and gap >= 1 and outer[-1] != -1)
    is_clear = (is_measured and gap > CLEAR_GAP and np.abs(outer).min() > 9) or only_negatives
    if not (is_far or is_clear):
        return False
    holders = cluster[np.isin(values, outer)]
    return len(holders if is_far else np.unique(holders)) > 1


def _warn(
    name: str, values: pd.Series, codes: list[float], labels: dict[float, str], log: Log
) -> None:
    is_code = values.isin(codes)
    others = values[~is_code].dropna()
    shown = [written(code) + (f" ('{labels[code]}')" if code in labels else "") for code in codes]
    extent = f", and is otherwise {others.min():.6g} to {others.max():.6g}" if len(others) else ""
    listed = ", ".join(map(written, codes))
    log.warn(
        "code_for_missing",
        f"'{name}' is {listing(shown, 2 * MOST_CODES)} in {counted(int(is_code.sum()), 'row')}"
        f"{extent}. That is fitted as a number. If it means missing, set data.na_values: "
        f"[{listed}], which applies to every column, or leave those rows out with data.where. "
        "If it is real, list it in data.not_missing.",
    )
