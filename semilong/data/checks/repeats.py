"""Finds a file that holds each visit several times, or a wide table with a subject on two rows."""

import re

import numpy as np
import pandas as pd

from semilong.common.errors import counted
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.table import Table, folded
from semilong.spec.model import Spec

NEARLY_EVERY = 0.75  # of the rows: a visit that was carried forward has no observed twin
VALUES_PER_REPEAT = 3  # a column with more values identifies subjects, not kinds of row

# As mice, SAS, SPSS, Stata and CDISC name it.
_IMPUTATION = re.compile(r"[._]?(imp|imputation|impnum|imputnm|mi_m|mj)_?")


def flag_repeats(panel: Panel, table: Table, spec: Spec, log: Log) -> None:
    stacking = None if spec.data.imputation else _imputation_column(panel, table)
    if stacking:
        log.warn(
            "visits_repeated",
            f"'{stacking}' seems to number stacked imputations, which are fitted as if all were "
            f"observed. Set data.imputation: {stacking}, to pool them by Rubin's rules.",
        )
    elif "wide" in table.detected:
        _flag_repeated_subjects(panel, table, spec, log)
    elif panel.time_name or spec.data.wave:
        _flag_repeated_visits(panel, table, spec, log)


def _imputation_column(panel: Panel, table: Table) -> str | None:
    """One with such a name, whose numbers from 1 up have the same count of rows in the file."""
    for place, header in enumerate(table.headers):
        if _IMPUTATION.fullmatch(folded(header)) and header not in panel.columns:
            numbers = pd.to_numeric(table.frame.iloc[:, place].astype(str), errors="coerce")
            sizes = numbers[numbers > 0].value_counts()
            varies = panel.clusters.varies(numbers.loc[panel.rows].fillna(0).to_numpy()).any()
            if len(sizes) > 1 and sizes.nunique() == 1 and varies:
                return header
    return None


def _flag_repeated_subjects(panel: Panel, table: Table, spec: Spec, log: Log) -> None:
    file_rows = panel.rows // len(table.detected["wide"]["times"])
    _, places = np.unique(file_rows, return_index=True)  # one for each row of the file
    unit = panel.layout.members.index[places]
    sizes = np.bincount(unit)
    if sizes.max() == 1:
        return
    made = {spec.data.time, *(spec.data.wide or {})}
    apart = _telling_apart(unit, table.frame.loc[panel.rows[places]], made)
    if apart is None and np.median(sizes) > 2:
        return  # the clusters are groups of subjects, such as clinics

    first, second = places[unit == np.argmax(sizes > 1)][:2]
    remedy = "Correct the identifier, or remove the repeated row."
    if apart:
        columns = ", ".join([*spec.data.cluster_columns, apart])
        remedy = (
            f"'{apart}' tells them apart. If they are different subjects, set data.cluster: "
            f"[{columns}]. If they belong together, set data.member: {apart}."
        )
    log.warn(
        "subject_repeated",
        f"The wide table has {counted(int((sizes > 1).sum()), 'value')} of "
        f"'{spec.data.cluster_name}' on several rows, such as "
        f"{panel.labels[panel.clusters.index[first]]} in rows {file_rows[first] + 1} and "
        f"{file_rows[second] + 1}, and data.cluster makes those one subject. {remedy}",
    )


def _flag_repeated_visits(panel: Panel, table: Table, spec: Spec, log: Log) -> None:
    layout = panel.layout
    is_new = np.append(True, np.diff(layout.time) != 0) | (layout.members.position == 0)
    if spec.data.wave:
        is_new[1:] |= np.diff(layout.wave) != 0
    if is_new.all():
        return
    visit = np.cumsum(is_new) - 1
    is_repeated = np.bincount(visit)[visit] > 1
    if is_repeated.mean() < NEARLY_EVERY or _model_tells_apart(panel, visit):
        return

    y = panel.outcome.y
    share_copied = np.mean((np.diff(y) == 0)[~is_new[1:]])
    by_chance = np.sum((np.unique(y, return_counts=True)[1] / len(y)) ** 2)
    are_copies = share_copied > (0.5 if by_chance < 0.25 else 0.99)
    has_time = spec.data.time or spec.data.wave  # else the s() variable may be a baseline value
    if not (has_time or are_copies):
        return
    apart = _telling_apart(visit, table.frame.loc[panel.rows], set(panel.columns))
    if apart:
        remedy = (
            f"'{apart}' tells them apart. Keep one kind of row with data.where, or name it in "
            "data.imputation, data.cluster or data.member if it numbers imputations, sites or "
            "parts of a subject."
        )
    elif are_copies:
        remedy = "Remove the copies, or number stacked imputations and set data.imputation."
    else:
        return  # the clusters are groups of subjects, or the readings are replicates
    log.warn(
        "visits_repeated",
        f"{is_repeated.mean():.0%} of the rows share their '{spec.data.cluster_name}' and "
        f"'{panel.time_name or spec.data.wave}' with another, and each is fitted as a separate "
        f"observation. {remedy}",
    )


def _model_tells_apart(panel: Panel, visit: Array) -> bool:
    """Whether a visit's rows mostly differ in their covariates, as a left and a right eye may."""
    response = panel.design.formula.response
    in_response = response.columns if response else ()
    covariates = [panel.column(name).array for name in panel.columns if name not in in_response]
    rows = pd.DataFrame(dict(enumerate([visit, *covariates])))
    return bool(rows.duplicated(keep=False).mean() < NEARLY_EVERY / 2)


def _telling_apart(group: Array, frame: pd.DataFrame, ignored: set[str | None]) -> str | None:
    """The column with the fewest values that differs between all the rows of each group."""
    most_values = VALUES_PER_REPEAT * np.bincount(group).max()
    left_out = {folded(name) for name in ignored if name}
    n_values = {}
    for header, values in frame.items():
        if not header or folded(str(header)) in left_out:
            continue
        codes, distinct = pd.factorize(values.astype(str) if values.dtype == object else values)
        pairs = pd.Series(group * (len(distinct) + 1) + codes + 1)
        if len(distinct) <= most_values and pairs.is_unique:
            n_values[str(header)] = len(distinct)
    return min(n_values, key=n_values.__getitem__, default=None)
