"""From a table to a checked panel."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from semilong.common.errors import counted, suggestion
from semilong.common.log import Log
from semilong.core.clusters import Clusters, sort_within
from semilong.core.correlation import Layout
from semilong.core.types import Array
from semilong.data.checks.codes import flag_missing_codes
from semilong.data.checks.curves import check_curves
from semilong.data.checks.offsets import check_offsets
from semilong.data.checks.older_defaults import flag_older_defaults
from semilong.data.checks.panel import check_panel, flag_lone_levels, refuse_rows
from semilong.data.checks.repeats import flag_repeats
from semilong.data.checks.wide_names import flag_near_misses
from semilong.data.columns.typist import Typist
from semilong.data.design.compared import compared_factor
from semilong.data.design.matrix import build_design
from semilong.data.panel import Panel
from semilong.data.rows.measurement import build_noise
from semilong.data.rows.outcome import build_outcome, with_trials
from semilong.data.rows.selection import Selection, complete, select
from semilong.data.table import Table, folded
from semilong.data.visits.attendance import count_attendance, find_arms
from semilong.data.visits.dropout import rows_after_gaps, with_dropout_model
from semilong.data.visits.labels import NamedVisits
from semilong.data.visits.schedule import scheduled_waves
from semilong.spec.expression import CONSTANTS, Expression, column
from semilong.spec.model import Spec

MAX_WAVE_SPAN = 1_000_000
# The keys that `_evaluated` reads, beside a method's own formulas and `Spec.coding`.
DECIDES_ROWS = {"version", "data", "formula", "family", "weights", "measurement_error", "dropout"}


@dataclass(frozen=True, eq=False)
class _Unchecked:
    panel: Panel
    usable: Selection  # its columns, in its order
    log: Log


def build_panel(table: Table, spec: Spec, log: Log) -> Panel:
    """The checked panel. Scenarios that differ only in how they fit share its arrays."""
    own_formulas = spec.method.model_dump_json() if spec.formulas else ""
    key = spec.model_dump_json(include=DECIDES_ROWS) + own_formulas + repr(spec.coding)
    if key not in table.last_panel:
        table.last_panel.clear()
        table.last_panel[key] = _evaluated(table, spec, Log(log.progress, dropped=log.dropped))
    unchecked = table.last_panel[key]
    log.absorb(unchecked.log)
    return _checked(unchecked.panel, unchecked.usable, table, spec, log)


def _evaluated(table: Table, spec: Spec, log: Log) -> _Unchecked:
    """Select the rows, sort them, and evaluate the formulas on them."""
    log.absorb(table.log)
    typist = Typist(table, spec.data, log)
    selected = select(typist, spec)
    log.dropped.update(selected.dropped)
    usable = with_trials(_weighted(complete(selected, spec), spec), spec)
    log.dropped.update(usable.dropped)
    time = spec.time
    usable, labels, layout = _arrange(usable, spec, time)
    if spec.dropout:
        after_gap = rows_after_gaps(layout, labels, spec, table.name, log)
        if after_gap.any():
            monotone = usable.without(after_gap, "an earlier missed visit")
            usable, labels, layout = _arrange(monotone, spec, time)
    log.dropped.update(usable.dropped)
    outcome, event = build_outcome(usable, table, spec, log)
    lost_clusters = 0
    if len(usable.rows) < len(selected.rows):
        lost_clusters = selected.units["cluster"].nunique() - len(labels)
        _report_dropped(selected, usable, lost_clusters, log)
    panel = Panel(
        source=table.name,
        rows=usable.rows,
        labels=labels,
        layout=layout,
        outcome=outcome,
        design=build_design(spec.model, usable.evaluator(("formula",)), spec.coding),
        designs={
            key: build_design(formula, usable.evaluator(("method", key)))
            for key, formula in spec.formulas.items()
        },
        time_name=time.label if time else None,
        event=event,
        dropped=usable.dropped,
        dropped_clusters=lost_clusters,
        origin=typist.origin,
        dates=typist.dates,
        zones=typist.zones,
        file_labels=table.variable_labels,
        constants=frozenset(CONSTANTS).difference(usable.columns),
        columns=dict(usable.columns),
        named_times=usable.named.get(spec.data.time or ""),
        named_waves=usable.named.get(spec.data.wave or ""),
    )
    return _Unchecked(panel, usable, log)


def _checked(panel: Panel, usable: Selection, table: Table, spec: Spec, log: Log) -> Panel:
    if len(panel.labels) == len(usable.rows):
        advice = table.wide_advice(None)
        if advice:
            log.warn("looks_wide", f"Every cluster has one row. {advice}")
    _note_unknown_labels(table, usable, spec, log)
    flag_near_misses(table, spec, log)
    flag_repeats(panel, table, spec, log)
    flag_missing_codes(panel, usable, table, spec, log)
    evaluator = usable.evaluator(("formula",))
    check_offsets(panel, evaluator, log)
    check_curves(panel, spec, log)
    flag_older_defaults(panel.design, evaluator, spec, log)
    check_panel(panel, spec, log)
    flag_lone_levels(panel, evaluator, log)
    compared = compared_factor(panel.design, evaluator, spec)
    find = partial(find_arms, panel.design, compared, evaluator, panel.clusters)
    panel = replace(
        panel,
        noise=build_noise(usable, panel.design, panel.clusters, spec, log),
        attendance=count_attendance(panel.layout, find, spec, log),
    )
    return with_dropout_model(panel, usable, spec, log) if spec.dropout else panel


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


def _report_dropped(selected: Selection, usable: Selection, lost_clusters: int, log: Log) -> None:
    lost_rows = len(selected.rows) - len(usable.rows)
    reasons = " or ".join(reason for reason in usable.dropped if reason not in selected.dropped)
    message = f"Dropped {counted(lost_rows, 'row')} with {reasons}"
    if lost_clusters:
        message += f", and with them {counted(lost_clusters, 'whole cluster')}"
    if lost_rows > len(usable.rows):
        remedy = "That is most of the data. Leave the emptiest column out, or impute it."
        log.warn("most_rows_dropped", f"{message}. {remedy}")
    else:
        log.note(f"{message}.")


def _weighted(selection: Selection, spec: Spec) -> Selection:
    if spec.weights is None:
        return selection
    weights = selection.evaluator(("weights",)).numbers(column(spec.weights))
    refuse_rows(
        selection,
        weights,
        weights < 0,
        f"the weights '{spec.weights}' are negative",
        "Correct them.",
    )
    return selection.without(weights == 0, "zero weight")


def _arrange(
    selection: Selection, spec: Spec, time: Expression | None
) -> tuple[Selection, Array, Layout]:
    """Sort by cluster, member and time. Tied times keep file order."""
    cluster, labels = pd.factorize(selection.units["cluster"], sort=True)
    unit = cluster
    if "member" in selection.units:
        member, members = pd.factorize(selection.units["member"], sort=True)
        unit = pd.factorize(cluster * len(members) + member, sort=True)[0]
    wave = _waves(selection, spec.data.wave) if spec.data.wave else None
    times = wave
    if spec.data.time in selection.named:
        named, codes = _named(selection, spec.data.time)
        times = named.numbers[codes]
        wave = named.waves[codes] if wave is None else wave
    elif time:
        times = selection.evaluator(("data", "time")).numbers(time)
    order = np.argsort(unit, kind="stable") if times is None else sort_within(unit, times)
    clusters = Clusters.from_sorted(cluster[order])
    members = clusters if unit is cluster else Clusters.from_sorted(unit[order])
    if wave is not None:
        wave = wave[order]
    elif times is not None and spec.defaults.waves_from_schedule:
        wave = scheduled_waves(times[order], members)
    if wave is None:
        wave = members.position + 1
    layout = Layout(
        clusters, members, (wave if times is None else times[order]).astype(float), wave
    )
    return selection.take(order), np.asarray(labels), layout


def _named(selection: Selection, name: str) -> tuple[NamedVisits, Array]:
    return selection.named[name], selection.columns[name].cat.codes.to_numpy()


def _waves(selection: Selection, name: str) -> Array:
    if name in selection.named:
        named, codes = _named(selection, name)
        return named.waves[codes]
    wave = selection.evaluator(("data", "wave")).numbers(column(name))
    wrong = (wave != np.round(wave)) | (np.abs(wave - wave.min()) > MAX_WAVE_SPAN)
    problem = (
        f"data.wave '{name}' is not a whole visit number within {MAX_WAVE_SPAN:,} of the first"
    )
    refuse_rows(selection, wave, wrong, problem, "Number the visits, or use car1 with data.time.")
    return wave.astype(np.int64)
