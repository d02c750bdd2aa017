"""The means and contrasts at a few times, rounded to text."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.arrays import evenly
from semilong.report import summary
from semilong.report.compared import (
    Contrast,
    contrast_unit,
    labelled_contrasts,
    level_label,
    means_of,
    quantity_compared,
    reference_first,
    time_label,
)
from semilong.report.names import Names
from semilong.report.numbers import (
    interval,
    number,
    p_value,
    shared_precision,
    to_precision,
    with_error,
)
from semilong.report.wording import moment, response_name, span

MOST_TIMES = 4  # that fit across 80 columns
MOST_DETAILED = 3  # contrasts with a row for each time; more have only their average
MOST_ROWS = 12  # levels, or contrasts


def comparison_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    return {**_means(analysis), **_contrasts(analysis)}


def scenario_contrasts(analyses: Mapping[str, Analysis]) -> dict[str, dict[str, str]]:
    """For each scenario that has contrasts, an estimate and its error by row label."""
    columns: dict[str, dict[str, str]] = {}
    for scenario, analysis in analyses.items():
        contrasts = labelled_contrasts(analysis)
        for contrast in contrasts[:MOST_ROWS]:
            name = f"{contrast.name} (odds)" if contrast.measure == "odds_ratio" else contrast.name
            for when, row in _chosen_rows(analysis, contrast, len(contrasts)).items():
                label = f"{name}, {when}" if when else name
                cell = _cell(row["estimate"], row["std_error"])
                columns.setdefault(scenario, {})[label] = cell
    return columns


def contrasts_by_scenario(analyses: Mapping[str, Analysis]) -> dict[str, pd.DataFrame]:
    """A table for each of a few contrasts: a row for each scenario, at a few times and on average.

    Empty where the scenarios have too many contrasts or different times for that.
    """
    cells: dict[str, dict[str, dict[str, str]]] = {}  # by title, scenario and heading
    for scenario, analysis in analyses.items():
        contrasts = labelled_contrasts(analysis)
        for contrast in contrasts:
            title = f"{quantity_compared(analysis)}, {contrast.name} (standard errors)"
            cells.setdefault(title, {})[scenario] = {
                when or "Estimate": _cell(row["estimate"], row["std_error"])
                for when, row in _chosen_rows(analysis, contrast, len(contrasts)).items()
                if row["summary"] != "change"
            }
    tables = {title: pd.DataFrame(list(rows.values()), list(rows)) for title, rows in cells.items()}
    is_too_wide = any(len(table.columns) > MOST_TIMES + 1 for table in tables.values())
    if is_too_wide or len(tables) > MOST_DETAILED:
        return {}
    return {
        title: table.fillna("").reset_index(names="Scenario") for title, table in tables.items()
    }


def _cell(estimate: float, error: float) -> str:
    return number(float(estimate)) if np.isnan(error) else with_error(estimate, error)


def _mean_cell(row: pd.Series, precision: float) -> str:
    estimate = to_precision(row["estimate"], precision)
    if np.isnan(row["std_error"]):
        return estimate
    return f"{estimate} ({to_precision(row['std_error'], precision)})"


def _in_unit(title: str, unit: str | None) -> str:
    return f"{title}, in {unit}" if unit else title


def _cut_short(count: int, file: str) -> str:
    return f": the first {MOST_ROWS} of {count:,} in {file}" if count > MOST_ROWS else ""


def _when(analysis: Analysis, at: float) -> str:
    return "" if np.isnan(at) else span(analysis, time_label(analysis), at, at, 6)


def _means(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """A row for each level, and a column for each of a few times."""
    means = means_of(analysis)
    if not means:
        return {}
    times = np.unique(analysis.tables["means"]["at"].to_numpy(float))
    shown = reference_first(analysis, list(means))[:MOST_ROWS]
    precision = shared_precision(analysis.tables["means"]["std_error"])
    columns = {"Level": [level_label(analysis, level) for level in shown]}
    for at in times[evenly(len(times), MOST_TIMES)]:
        cells = []
        for level in shown:
            rows = means[level] if np.isnan(at) else means[level][means[level]["at"] == at]
            cells.append("".join(_mean_cell(row, precision) for _, row in rows.iterrows()))
        columns[_when(analysis, at) or "Mean"] = cells
    unit = Names.of(analysis).unit(analysis.panel.response_name)
    title = _in_unit(f"Mean {response_name(analysis)}", unit) + " (standard errors)"
    return {title + _cut_short(len(means), "means.csv"): pd.DataFrame(columns)}


def _chosen_rows(analysis: Analysis, contrast: Contrast, count: int) -> dict[str, pd.Series]:
    """A few times, the change to the last, and the average, by label. `count` is of contrasts."""
    values = contrast.values
    if len(values) == 1:
        return {_when(analysis, values["at"].iloc[0]): values.iloc[0]}
    chosen = {}
    if count <= MOST_DETAILED:
        for _, row in values.iloc[evenly(len(values), MOST_TIMES)].iterrows():
            chosen[_when(analysis, row["at"])] = row
        first, last = (
            moment(analysis, time_label(analysis), at) for at in values["at"].iloc[[0, -1]]
        )
        changes = contrast.summary("change")
        if len(changes):  # there are none from an empty cell
            chosen[f"change, {first} to {last}"] = changes.iloc[-1]
    return {**chosen, "average": contrast.overall}


def _contrasts(analysis: Analysis) -> dict[str, pd.DataFrame]:
    contrasts = labelled_contrasts(analysis)
    if not contrasts:
        return {}
    precision = shared_precision(analysis.tables["contrasts"]["std_error"])
    rows = []
    for contrast in contrasts[:MOST_ROWS]:
        chosen = _chosen_rows(analysis, contrast, len(contrasts))
        for place, (when, row) in enumerate(chosen.items()):
            ends = interval(row["conf_low"], row["conf_high"], precision)
            cells = {
                "Contrast": "" if place else contrast.name,
                "When": when,
                "Estimate": to_precision(row["estimate"], precision),
                f"{summary.percent(analysis)} interval": ends,
                "p": p_value(row["p_value"]),
            }
            rows.append(cells)
    table = pd.DataFrame(rows)
    if not time_label(analysis):
        table = table.drop(columns="When")
    title = _in_unit(quantity_compared(analysis), contrast_unit(analysis))
    return {title + _cut_short(len(contrasts), "contrasts.csv"): table}
