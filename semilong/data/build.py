"""From a table to a checked panel."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.errors import DataError, counted, suggestion
from semilong.common.log import Log
from semilong.data.checks.codes import flag_missing_codes
from semilong.data.checks.curves import check_curves
from semilong.data.checks.offsets import check_offsets
from semilong.data.checks.older_defaults import flag_older_defaults
from semilong.data.checks.panel import check_panel, flag_lone_levels, refuse_rows
from semilong.data.checks.repeats import flag_repeats
from semilong.data.checks.weights import check_weights
from semilong.data.checks.wide_names import flag_near_misses
from semilong.data.columns.typist import Typist
from semilong.data.design.compared import compared_factor
from semilong.data.design.matrix import build_design
from semilong.data.design.random_effects import build_random_effects, covariance_levels
from semilong.data.panel import Panel
from semilong.data.rows.fill import fill_advice, filled
from semilong.data.rows.measurement import build_noise
from semilong.data.rows.outcome import build_outcome, row_weights, with_trials
from semilong.data.rows.selection import Selection, complete, select
from semilong.data.table import Table, folded
from semilong.data.visits.arranged import Arranged, arrange, tell_of_visits
from semilong.data.visits.attendance import are_visits, count_attendance, find_arms
from semilong.data.visits.dropout import monotone, with_dropout_model
from semilong.data.visits.follow_up import count_followed, is_followed_irregularly
from semilong.data.visits.followed import Followed, follow
from semilong.data.visits.history import flag_own_past, with_history
from semilong.spec.expression import CONSTANTS, column
from semilong.spec.model import Spec

OFTEN_BLANK = 0.25  # of the rows
# The keys that `_evaluated` reads, beside a method's own formulas and `Spec.coding`.
DECIDES_ROWS = {"version", "data", "formula", "family", "weights", "measurement_error", "dropout"}


@dataclass(frozen=True, eq=False)
class _Unchecked:
    panel: Panel
    usable: Selection  # its columns, in its order
    followed: Followed
    selected: Selection  # all that passed the filter
    advice: str | None  # to set data.fill
    log: Log

    @property
    def has_stray_rows(self) -> bool:
        return self.panel.visits is not None and bool(self.panel.visits.is_stray.any())


def build_panel(table: Table, spec: Spec, log: Log) -> Panel:
    """The checked panel. Scenarios that differ only in how they fit share its arrays."""
    own_formulas = spec.method.model_dump_json() if spec.formulas else ""
    key = spec.model_dump_json(include=DECIDES_ROWS) + own_formulas
    key += repr((spec.coding, spec.correlation.by_column, bool(spec.random)))
    unchecked = table.last_panel.get(key)
    if unchecked is None or unchecked.has_stray_rows:  # whose waves depend on the correlation
        table.last_panel.clear()
        its_log = Log(log.progress, dropped=log.dropped)
        unchecked = table.last_panel[key] = _evaluated(table, spec, its_log)
    log.absorb(unchecked.log)
    with _advising(unchecked.advice):
        return _checked(unchecked, table, spec, log)


def _evaluated(table: Table, spec: Spec, log: Log) -> _Unchecked:
    """Select the rows, sort them, and evaluate the formulas on them."""
    log.absorb(table.log)
    table = filled(table, spec.data, log)
    typist = Typist(table, spec.data, log)
    selected, lacks_visit = with_history(select(typist, spec), typist, spec)
    log.dropped.update(selected.dropped)
    advice = _fill_advice(selected, table, spec)
    with _advising(advice):
        usable = complete(selected.without(lacks_visit, "no visit before"), spec)
        usable = with_trials(_weighted(usable, spec), spec)
        log.dropped.update(usable.dropped)
        arranged = arrange(usable, spec)
        tell_of_visits(arranged, spec, log)
        followed = follow(arranged, selected, typist, spec, log)
        if spec.dropout:
            followed = monotone(followed, spec, log)
            arranged = _before_gaps(arranged, followed, spec)
            log.dropped.update(arranged.selection.dropped)
    lost_clusters = 0
    if len(arranged.selection.rows) < len(selected.rows):
        lost_clusters = selected.units["cluster"].nunique() - len(arranged.labels)
        _report_dropped(selected, arranged.selection, lost_clusters, advice, log)
    with _advising(advice):
        panel = _panel_of(arranged, typist, spec, log)
    panel = replace(panel, dropped_clusters=lost_clusters)
    return _Unchecked(panel, arranged.selection, followed, selected, advice, log)


def _before_gaps(arranged: Arranged, followed: Followed, spec: Spec) -> Arranged:
    """Without the rows that the weights for dropout cannot use."""
    usable = arranged.selection
    if followed.is_fitted.sum() == len(usable.rows):
        return arranged
    after_gap = ~np.isin(usable.rows, followed.arranged.selection.rows)
    return arrange(usable.without(after_gap, "an earlier missed visit"), spec)


def _panel_of(arranged: Arranged, typist: Typist, spec: Spec, log: Log) -> Panel:
    usable, table, time = arranged.selection, typist.table, spec.time
    outcome, event = build_outcome(usable, table, spec, log)
    design = build_design(spec.model, usable.evaluator(("formula",)), spec.coding)
    probability_weights = row_weights(usable, spec) if spec.has_probability_weights else None
    if probability_weights is not None and spec.model.intercept:
        design = design.recentred(probability_weights)
    units, by = (arranged.layout.clusters, arranged.labels), spec.correlation.by_column
    return Panel(
        source=table.name,
        rows=usable.rows,
        labels=arranged.labels,
        layout=arranged.layout,
        visits=arranged.visits,
        outcome=outcome,
        design=design,
        designs={
            key: build_design(formula, usable.evaluator(("method", key)))
            for key, formula in spec.formulas.items()
        },
        time_name=time.label if time else None,
        event=event,
        probability_weights=probability_weights,
        random_effects=[
            build_random_effects(
                term, usable.evaluator(("formula",)), *units, spec.data.cluster_columns
            )
            for term in spec.random
        ],
        covariance_levels=covariance_levels(by, usable.columns[by], *units, table.name)
        if by
        else None,
        dropped=usable.dropped,
        origin=typist.origin,
        dates=typist.dates,
        zones=typist.zones,
        file_labels=table.variable_labels,
        constants=frozenset(CONSTANTS).difference(usable.columns),
        columns=dict(usable.columns),
        named_times=usable.named.get(spec.data.time or ""),
        named_waves=usable.named.get(spec.data.wave or ""),
    )


def _checked(unchecked: _Unchecked, table: Table, spec: Spec, log: Log) -> Panel:
    panel, usable, followed = unchecked.panel, unchecked.usable, unchecked.followed
    if len(panel.labels) == len(usable.rows):
        advice = table.wide_advice(None)
        if advice:
            log.warn("looks_wide", f"Every cluster has one row. {advice}")
    _note_unknown_labels(table, usable, spec, log)
    flag_near_misses(table, spec, log)
    flag_own_past(usable, spec, log)
    flag_repeats(panel, table, spec, log)
    flag_missing_codes(panel, usable, table, spec, log)
    evaluator = usable.evaluator(("formula",))
    check_offsets(panel, evaluator, log)
    check_curves(panel, spec, log)
    flag_older_defaults(panel.design, evaluator, spec, log)
    check_weights(panel, spec, log)
    check_panel(panel, spec, log)
    if not spec.has_likelihood_errors:
        flag_lone_levels(panel, evaluator, log)
    compared = compared_factor(panel.design, evaluator, spec)
    find = partial(find_arms, panel.design, compared, evaluator, panel.clusters)
    panel = replace(
        panel,
        noise=build_noise(usable, panel.design, panel.layout, spec, log),
        attendance=count_attendance(followed, find, unchecked.selected, spec, log),
    )
    layout = panel.layout
    if are_visits(spec) and panel.visits is None and is_followed_irregularly(layout):
        follow_up = count_followed(layout, panel.outcome, panel.design, find(), spec, log)
        panel = replace(panel, follow_up=follow_up)
    return with_dropout_model(panel, followed, spec, log) if spec.dropout else panel


def _note_unknown_labels(table: Table, usable: Selection, spec: Spec, log: Log) -> None:
    """A label may also be for an expression in the formula, such as log(dose)."""
    if not spec.labels:
        return
    known = [*table.headers, *usable.columns, *(part.label for part in spec.model.expressions)]
    folded_names = set(map(folded, known))
    for name in spec.labels:
        if folded(name) not in folded_names:
            log.note(
                f"labels: {table.name} has no column '{name}', so its label is not used. "
                f"{suggestion(name, filter(None, known))}"
            )


def _fill_advice(selected: Selection, table: Table, spec: Spec) -> str | None:
    """For the covariates that are blank on many rows."""
    response = spec.model.response
    passed_over = {
        *(response.columns if response else ()),
        *selected.replicates,
        *spec.model.derived,
    }
    names = [
        name
        for name, values in selected.columns.items()
        if name not in passed_over and values.isna().mean() > OFTEN_BLANK
    ]
    return fill_advice(table, spec.data, names)


def _report_dropped(
    selected: Selection, usable: Selection, lost_clusters: int, advice: str | None, log: Log
) -> None:
    lost_rows = len(selected.rows) - len(usable.rows)
    reasons = " or ".join(reason for reason in usable.dropped if reason not in selected.dropped)
    message = f"Dropped {counted(lost_rows, 'row')} with {reasons}"
    if lost_clusters:
        message += f", and with them {counted(lost_clusters, 'whole cluster')}"
    if lost_rows > len(usable.rows):
        remedy = advice or "Leave the emptiest column out, or impute it."
        log.warn("most_rows_dropped", f"{message}. That is most of the data. {remedy}")
    elif advice:
        log.warn("column_not_filled", f"{message}. {advice}")
    else:
        log.note(f"{message}.")


@contextmanager
def _advising(advice: str | None) -> Iterator[None]:
    """A column that was left blank is often why the remaining rows cannot be fitted."""
    try:
        yield
    except DataError as error:
        if advice:
            error.args = (f"{error} {advice}",)
        raise


def _weighted(selection: Selection, spec: Spec) -> Selection:
    if spec.weights_column is None:
        return selection
    weights = selection.evaluator(("weights",)).numbers(column(spec.weights_column))
    refuse_rows(
        selection,
        weights,
        weights < 0,
        f"the weights '{spec.weights_column}' are negative",
        "Correct them.",
    )
    return selection.without(weights == 0, "zero weight")
