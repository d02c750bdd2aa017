"""The sample, with a column for each arm, and what it means for the findings."""

from collections.abc import Iterator
from itertools import starmap

import numpy as np

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.data.sample import ArmSummary, Sample, arm_sizes, describe_sample
from semilong.data.visits.attendance import Attendance
from semilong.report.document import (
    Cell,
    Count,
    MedianAndRange,
    ReportTable,
    Section,
    count_and_share,
    with_error,
)
from semilong.report.vocabulary.names import (
    Names,
    cluster_noun,
    joined,
    level_label,
    level_name,
    response_name,
    unit_of,
)

MOST_LEVELS = 8  # of a factor, with a row each
MOST_ARMS = 6  # with a count each
FEW_CLUSTERS = 20  # in an arm, below which the sandwich is noticeably too small


def section(analysis: Analysis) -> Section:
    return Section([*_dropout(analysis), *_small_arm(analysis)], [sample_table(analysis)])


def _dropout(analysis: Analysis) -> list[str]:
    attendance = analysis.panel.attendance
    if attendance is None or not attendance.unseen.count:
        return []
    unseen = attendance.unseen
    verb = "was" if unseen.count == 1 else "were"
    whose = "their own" if attendance.is_staggered else "the"
    stopped = (
        f"{unseen.count:,} of {unseen.total:,} {cluster_noun(analysis)} {verb} not seen at "
        f"{whose} last visit"
    )
    if attendance.is_staggered and analysis.panel.dropped:
        stopped += ", or had no usable row there"
    stopped += _by_arm(analysis, attendance)
    if unseen.unused:
        stopped += f". The {unseen.total:,} include {unseen.unused:,} with no usable row at all"
    if unseen.seen_unusable:
        stopped += f". Another {unseen.seen_unusable:,} came to that visit, but had no usable row"
    assumption = "The fit assumes that leaving is unrelated to the response."
    if analysis.spec.allows_for_dropout:
        assumption = (
            "The fit assumes that leaving depends only on what was recorded before it, "
            "and estimates the mean had nobody left."
        )
    return [f"{stopped}. {assumption}"]


def _by_arm(analysis: Analysis, attendance: Attendance) -> str:
    """Such as `: 4 of 20 for a, and none for the rest`."""
    arms = attendance.arms
    unseen = attendance.unseen
    if (unseen.arm < 0).any():
        return ""
    enrolled = np.bincount(unseen.arm)
    stopped = np.bincount(unseen.arm[unseen.is_unseen])
    if arms.name is None or np.count_nonzero(stopped) > MOST_ARMS:
        return ""
    names = Names.of(analysis)
    levels = [level_name(names, arms.name, level) for level in arms.levels]
    counts = [
        f"{stopped[arm]:,} of {enrolled[arm]:,} for {levels[arm]}"
        for arm in np.flatnonzero(stopped)
    ]
    if len(counts) < np.count_nonzero(enrolled):
        counts.append("none for the rest")
    return f": {joined(counts)}"


def _small_arm(analysis: Analysis) -> list[str]:
    """Only where the compared factor is constant in each cluster, and there is a correction."""
    comparison = analysis.comparison
    is_plain = analysis.fit.errors.name == "sandwich"
    correction = analysis.spec.correction
    if comparison is None or not is_plain or correction is None:
        return []
    sizes = arm_sizes(analysis.panel.clusters, comparison)
    if not sizes or min(sizes.values()) >= FEW_CLUSTERS:
        return []
    level, fewest = min(sizes.items(), key=lambda entry: entry[1])
    return [
        f"With only {fewest} {cluster_noun(analysis, fewest)} for {level_label(analysis, level)}, "
        f"the intervals may be too narrow. Set inference.covariance: {correction} to allow for "
        "small arms."
    ]


def sample_table(analysis: Analysis) -> ReportTable:
    sample = describe_sample(analysis.panel, analysis.comparison)
    names = Names.of(analysis)
    rows = [*_size_rows(analysis, sample), _response_row(analysis, sample.response)]
    for covariate in sample.covariates:
        rows += _covariate_rows(covariate, names)
    arms = sample.arms
    title = f"The sample, by {names.name(arms.name)}" if arms.name else "The sample"
    notes = []
    if analysis.spec.is_pooled:
        notes.append("first imputation, imputed values included")
    if sample.covariates_left_out:
        notes.append(f"without the last {sample.covariates_left_out:,} covariates")
    headings = [level_name(names, arms.name or "", level) for level in arms.levels]
    return ReportTable.of_rows(title, ["Characteristic", *headings], rows, notes)


def _size_rows(analysis: Analysis, sample: Sample) -> Iterator[list[Cell]]:
    names = Names.of(analysis)
    data = analysis.spec.data
    yield [f"Clusters ({names.name(data.cluster_name)})", *map(Count, sample.clusters)]
    yield ["Rows", *map(Count, sample.rows)]
    time = analysis.panel.time_name
    traits = analysis.spec.method.traits
    is_timed = traits.has_row_residuals and (data.time or traits.smooths_time)
    has_visits = time and is_timed and not data.member
    label = f"{'Visits' if has_visits else 'Rows'} per cluster, median (range)"
    yield [label, *starmap(MedianAndRange, sample.sizes)]
    if time and is_timed and sample.follow_up is not None and not analysis.panel.visit_names:
        unit = unit_of(analysis, time) or names.name(time)
        yield [f"Follow-up ({unit}), median (range)", *starmap(MedianAndRange, sample.follow_up)]


def _response_row(analysis: Analysis, response: ArmSummary) -> list[Cell]:
    label = response_name(analysis)
    if response.counts is None:
        unit = Names.of(analysis).unit(response.column)
        return _mean_row(f"{label} ({unit})" if unit else label, response)
    return _count_row(label, response.counts[1], response)


def _covariate_rows(covariate: ArmSummary, names: Names) -> Iterator[list[Cell]]:
    column = covariate.column
    if covariate.levels is None or covariate.counts is None:
        yield _mean_row(names.with_unit(column), covariate)
        return
    present = np.flatnonzero(covariate.counts.any(axis=1))
    if covariate.levels == ["0", "1"]:
        present = np.array([1])
    for code in present[:MOST_LEVELS]:
        label = f"{names.name(column)}: {level_name(names, column, covariate.levels[code])}"
        yield _count_row(label, covariate.counts[code], covariate)
    others = present[MOST_LEVELS:]
    if len(others):
        label = f"{names.name(column)}: {len(others):,} more"
        yield _count_row(label, covariate.counts[others].sum(axis=0), covariate)


def _mean_row(label: str, summary: ArmSummary) -> list[Cell]:
    assert summary.mean is not None
    assert summary.sd is not None
    return [f"{label}, mean (sd) of {_units(summary)}", *map(with_error, summary.mean, summary.sd)]


def _count_row(label: str, counts: Array, summary: ArmSummary) -> list[Cell]:
    return [f"{label}, n (%) of {_units(summary)}", *map(count_and_share, counts, summary.totals)]


def _units(summary: ArmSummary) -> str:
    return "clusters" if summary.by_cluster else "rows"
