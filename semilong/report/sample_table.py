"""The table that describes the sample, with a column for each arm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.data.sample import Sample, Summary, describe_sample
from semilong.report.names import Names
from semilong.report.numbers import number, to_precision
from semilong.report.wording import level_name, response_name

MOST_LEVELS = 8  # of a factor, with a row each

Row = list[str]  # a label, and a cell for each arm


def sample_table(analysis: Analysis) -> dict[str, pd.DataFrame]:
    sample = describe_sample(analysis.panel)
    names = Names.of(analysis)
    rows = [*_size_rows(analysis, sample), _response_row(analysis, sample.response)]
    for covariate in sample.covariates:
        rows += _covariate_rows(covariate, names)
    arms = sample.arms
    title = f"The sample, by {names.name(arms.name)}" if arms.name else "The sample"
    if "imputations" in analysis.diagnostics:
        title += " (first imputation, imputed values included)"
    if sample.covariates_left_out:
        title += f", without the last {sample.covariates_left_out:,} covariates"
    headings = [level_name(names, arms.name or "", level) for level in arms.levels]
    return {title: pd.DataFrame(rows, columns=["Characteristic", *headings])}


def _size_rows(analysis: Analysis, sample: Sample) -> Iterator[Row]:
    names = Names.of(analysis)
    members = [sample.arms.codes == code for code in range(len(sample.arms.levels))]
    cluster = names.name(analysis.spec.data.cluster_name)
    yield [f"Clusters ({cluster})", *(f"{member.sum():,}" for member in members)]
    yield ["Rows", *(f"{sample.sizes[member].sum():,}" for member in members)]
    time = analysis.panel.time_name
    method = analysis.spec.method
    is_timed = method.traits.has_row_residuals and (
        analysis.spec.data.time or method.traits.smooths_time
    )
    has_visits = time and is_timed and not analysis.spec.data.member
    label = f"{'Visits' if has_visits else 'Rows'} per cluster, median (range)"
    yield [label, *(_median_and_range(sample.sizes[member]) for member in members)]
    if time and is_timed and sample.follow_up is not None:
        unit = names.unit(time) or names.name(time)
        if analysis.panel.is_date(time):
            unit = analysis.spec.data.time_unit
        cells = [_median_and_range(sample.follow_up[member]) for member in members]
        yield [f"Follow-up ({unit}), median (range)", *cells]


def _median_and_range(values: Array) -> str:
    if not len(values):
        return ""
    low, median, high = (number(float(value), 3) for value in np.quantile(values, [0, 0.5, 1]))
    return median if low == high else f"{median} ({low} to {high})"


def _response_row(analysis: Analysis, response: Summary) -> Row:
    label = response_name(analysis)
    if response.counts is None:
        unit = Names.of(analysis).unit(response.column)
        return _mean_row(f"{label} ({unit})" if unit else label, response)
    return _count_row(label, response.counts[1], response)


def _covariate_rows(covariate: Summary, names: Names) -> Iterator[Row]:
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


def _mean_row(label: str, summary: Summary) -> Row:
    assert summary.mean is not None
    assert summary.sd is not None
    cells = [
        number(float(mean))
        if np.isnan(sd)
        else f"{to_precision(mean, sd)} ({to_precision(sd, sd)})"
        for mean, sd in zip(summary.mean, summary.sd, strict=True)
    ]
    return [f"{label}, mean (sd) of {_units(summary)}", *cells]


def _count_row(label: str, counts: Array, summary: Summary) -> Row:
    cells = [
        f"{count:,} ({count / total:.0%})" if total else ""
        for count, total in zip(counts, summary.totals, strict=True)
    ]
    return [f"{label}, n (%) of {_units(summary)}", *cells]


def _units(summary: Summary) -> str:
    return "clusters" if summary.by_cluster else "rows"
