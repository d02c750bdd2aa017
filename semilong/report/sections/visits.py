"""The tables by visit: who was seen, and the covariance under `variances: by_wave`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semilong.analysis import Analysis
from semilong.common.plain import plain
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate.diagnostics import WorkingCorrelation
from semilong.report.document import (
    Cell,
    Column,
    Count,
    Decimals,
    ReportTable,
    Row,
    Section,
    SeriesPlace,
    Significant,
    count_and_share,
    series_columns,
)
from semilong.report.rounding import number
from semilong.report.vocabulary.names import Names, cluster_noun

MOST_ARMS = 12


def section(analysis: Analysis) -> Section:
    attendance = attendance_table(analysis.panel, Names.of(analysis), cluster_noun(analysis))
    return Section(tables=[*attendance, *_covariance_tables(analysis)])


def attendance_table(panel: Panel, names: Names, noun: str = "clusters") -> Iterator[ReportTable]:
    """A row for each arm and a column for each visit, if any visit was missed."""
    attendance = panel.attendance
    if attendance is None:
        return
    arms = attendance.arms
    enrolled = attendance.enrolled
    present = np.flatnonzero(enrolled)
    rows = []
    for arm in present[:MOST_ARMS]:
        counts = [count_and_share(seen, enrolled[arm]) for seen in attendance.seen[arm]]
        level = names.level(arms.name or "", arms.levels[arm])
        rows.append(Row([level, Count(enrolled[arm]), *counts]))
    headings = attendance.names or [number(float(time), 6) for time in visit_times(panel)]
    factor = names.name(arms.name) if arms.name else "Group"
    notes = []
    if attendance.unseen.unused or attendance.unseen.seen_unusable:
        notes.append("usable rows only")
    if len(rows) < len(present):
        notes.append(f"the first {MOST_ARMS} of {len(present):,} levels")
    yield ReportTable(
        title=f"{noun.capitalize()} seen, by {names.with_unit(panel.time_name or 'visit')}",
        columns=[Column(factor), Column("Total"), *series_columns(headings)],
        rows=rows,
        notes=notes,
        series="visits",
    )


def visit_times(panel: Panel) -> Array:
    """The mean time of each visit, or its number from 1 where the rows have no times."""
    assert panel.attendance is not None
    times = panel.attendance.times
    return times if panel.time_name else np.arange(1.0, len(times) + 1)


def _covariance_tables(analysis: Analysis) -> Iterator[ReportTable]:
    """With variances by wave: one table, or one for each level of `correlation.by`."""
    correlation = analysis.diagnostics.find(WorkingCorrelation)
    parameters = plain(correlation.parameters) if correlation else {}
    for level, own in parameters.get("levels", {None: parameters}).items():
        if "sd" in own:
            where = "" if level is None else f", {analysis.spec.correlation.by_column}: {level}"
            yield _covariance_table(own, analysis.panel.wave_names, where)


def _covariance_table(parameters: dict[str, Any], names: dict[int, str], where: str) -> ReportTable:
    """Each wave's standard deviation, beside the lower triangle of any correlations by wave."""
    waves = [names.get(wave, str(wave)) for wave in parameters["waves"]]
    matrix = parameters.get("matrix")
    rows = []
    for index, wave in enumerate(waves):
        cells: list[Cell] = [wave, Significant(float(parameters["sd"][index]))]
        if matrix:
            cells += [Decimals(value, 3) for value in matrix[index][:index]]
            cells += [""] * (len(waves) - 1 - index)
        rows.append(Row(cells, SeriesPlace(index, len(waves))))
    columns = [Column("Wave"), Column("SD"), *(series_columns(waves)[:-1] if matrix else [])]
    title = f"Standard deviations{' and correlations' if matrix else ''} by wave{where}"
    return ReportTable(title, columns, rows, series="waves")
