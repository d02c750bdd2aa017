"""How fits compare with a design's truth (Morris, White and Crowther 2019)."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semilong.analysis import Analysis
from semilong.common.plain import plain
from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.inference.multiplicity import SIGNS
from semilong.simulation.designs.base import SimulationDesign
from semilong.simulation.entropy import entropy_loss
from semilong.simulation.truth import true_value
from semilong.spec.questions import Question

Row = list[Any]  # a table's labels, then a number for each of its measures
# Of one fit: each table's rows, or else the message of its `failure`. It is plain JSON, since a
# study keeps it on disk to resume from.
Score = dict[str, Any]

ARMS = ("control", "treated")  # of the designs that have them
AT_NULL = 1e-8  # a true value this near the null value is that, but for rounding
FIGURE = re.compile(r"-?\b\d[\d.,e+-]*\b")


@dataclass(frozen=True)
class SummaryColumns:
    """The columns of a summary table."""

    labels: list[str]
    measures: list[str]  # each is the mean of one number from each fit


CURVE_MEASURES = ["mse", "coverage", "band_coverage", "bias", "estimated_se"]
TABLES = {
    "coefficients": SummaryColumns(
        ["component", "term", "truth"], ["bias", "mse", "estimated_se", "coverage"]
    ),
    "curves": SummaryColumns(["component"], CURVE_MEASURES),
    "contrasts": SummaryColumns(["contrast"], CURVE_MEASURES),
    "estimands": SummaryColumns(
        ["estimand"], ["truth", "bias", "estimated_se", "coverage", "rejection", "answered"]
    ),
    "families": SummaryColumns(["adjust"], ["true_nulls", "false_rejection", "joint_coverage"]),
    "regions": SummaryColumns(["region"], ["coverage"]),
    "tests": SummaryColumns(["test"], ["rejection"]),
    "covariances": SummaryColumns(["component"], ["entropy_loss"]),
}


def score(analysis: Analysis, design: SimulationDesign, data: pd.DataFrame) -> Score:
    """One fit's contribution to each of `TABLES`."""
    truth = _true_coefficients(analysis.coefficients, design)
    loss = entropy_loss(analysis, design, data)
    rows = {
        "coefficients": _coefficient_rows(analysis.coefficients, truth),
        "curves": _curve_rows(analysis, design),
        "contrasts": _contrast_rows(analysis, design),
        **_estimand_rows(analysis, design, data),
        "regions": _region_rows(analysis, truth),
        "tests": _test_rows(analysis),
        "covariances": [] if loss is None else [["covariance", loss]],
    }
    plain_rows: Score = plain(rows)
    return plain_rows


def score_intervals(analysis: Analysis, design: SimulationDesign, data: pd.DataFrame) -> Score:
    """Its contribution to the tables of coefficients, curves and estimands alone."""
    truth = _true_coefficients(analysis.coefficients, design)
    rows = {
        "coefficients": _coefficient_rows(analysis.coefficients, truth),
        "curves": _curve_rows(analysis, design),
        **_estimand_rows(analysis, design, data),
    }
    plain_rows: Score = plain(rows)
    return plain_rows


def _true_coefficients(table: pd.DataFrame, design: SimulationDesign) -> Array:
    """The truth for each row of the table, (p,); NaN where the design has none."""
    known = design.coefficients()
    keys = zip(table["component"], table["term"], strict=True)
    return np.array([known.get(key, np.nan) for key in keys], dtype=float)


def _coefficient_rows(table: pd.DataFrame, truth: Array) -> list[Row]:
    """β̂ - β, its square, the standard error, and whether the interval covers β."""
    rows = []
    for row, true in zip(table.itertuples(), truth.tolist(), strict=True):
        if np.isfinite(true):
            error = row.estimate - true
            covers = row.conf_low <= true <= row.conf_high
            rows.append([row.component, row.term, true, error, error**2, row.std_error, covers])
    return rows


def _curve_rows(analysis: Analysis, design: SimulationDesign) -> list[Row]:
    rows = []
    for name, theta in design.curves().items():
        component, _, level = name.partition(":")
        points = analysis.curve[analysis.curve["component"] == component]
        if level:
            points = points[points["level"] == level]
        if len(points):
            rows.append([name, *_along_curve(points, theta(points["at"].to_numpy()))])
    return rows


def _contrast_rows(analysis: Analysis, design: SimulationDesign) -> list[Row]:
    """One arm less the other. A design knows the truth of no other contrast."""
    comparison = analysis.comparison
    if comparison is None or comparison.measure != "difference" or comparison.time is None:
        return []
    pairs = [tuple(comparison.levels[place] for place in pair) for pair in comparison.pairs]
    if pairs not in ([ARMS[::-1]], [ARMS]) or comparison.time.label != "t":
        return []
    sign = -1 if pairs == [ARMS] else 1
    table = analysis.tables["contrasts"]
    points = table[(table["summary"] == "value") & table["std_error"].notna()]
    true = design.contrast(points["at"].to_numpy())
    return [] if true is None else [["difference", *_along_curve(points, sign * true)]]


def _along_curve(points: pd.DataFrame, true: Array) -> Row:
    """Over a curve's points: the mean of (θ̂ - θ)², the share covered, and if the band holds θ.

    Then θ̂ - θ and its standard error at the last point, where dropout has had longest to act.
    """
    mse = np.mean((points["estimate"] - true) ** 2)
    in_interval = (points["conf_low"] <= true) & (true <= points["conf_high"])
    in_band = (points["band_low"] <= true) & (true <= points["band_high"])
    last = points.iloc[-1]
    return [mse, in_interval.mean(), in_band.all(), last["estimate"] - true[-1], last["std_error"]]


def _estimand_rows(
    analysis: Analysis, design: SimulationDesign, data: pd.DataFrame
) -> dict[str, list[Row]]:
    """Each estimand against its truth, and the family of those that have a test."""
    asked, inference = analysis.agenda.questions, analysis.spec.inference
    if not asked:
        return {}
    table = analysis.tables["estimands"]
    truth = np.array([true_value(row, analysis.fit, design, data) for row in asked])
    is_known = np.isfinite(truth)
    is_answered = table["estimate"].notna()
    is_tested = table["p_value"].notna()
    # A feature's empty limit is open, but an estimand with no answer is a miss.
    covers = is_answered & ~(truth < table["conf_low"]) & ~(truth > table["conf_high"])
    rejects = table["p_adjusted"].fillna(table["p_value"]) < 1 - inference.level
    columns = [
        [f"{row.posed.name}: {row.group}" if row.group else row.posed.name for row in asked],
        truth,
        table["estimate"] - truth,
        table["std_error"],
        np.where(is_known, covers, np.nan),
        np.where(is_tested, rejects, np.nan),
        is_answered,
    ]
    rows = {"estimands": [list(row) for row in zip(*columns, strict=True)]}
    if is_tested.any() and is_known[is_tested].all():
        questions = [row.posed.question for row in asked]
        is_null = is_tested & np.array(list(map(_null_holds, questions, truth)))
        errs = rejects[is_null].any() if is_null.any() else np.nan
        rows["families"] = [[inference.adjust, is_null.sum(), errs, covers[is_tested].all()]]
    return rows


def _null_holds(question: Question, truth: float) -> bool:
    """A one-sided null holds on the whole of the other side."""
    departure = truth - question.null
    return abs(departure) <= AT_NULL or SIGNS[question.alternative] * departure < 0


def _test_rows(analysis: Analysis) -> list[Row]:
    """Whether each test rejects at one minus the confidence level."""
    alpha = 1 - analysis.spec.inference.level
    tests = analysis.tables["tests"].itertuples()
    return [[row.test, row.p_value < alpha] for row in tests if np.isfinite(row.p_value)]


def _region_rows(analysis: Analysis, truth: Array) -> list[Row]:
    """Whether each joint region for the coefficients of the mean holds the truth.

    The normal region is (β - β̂)ᵀ V⁻¹ (β - β̂) ≤ the χ² quantile on p degrees of freedom.
    """
    places = np.flatnonzero(analysis.coefficients["component"] == "mean")
    errors = (truth - analysis.coefficients["estimate"].to_numpy())[places]
    if len(places) < 2 or not np.isfinite(errors).all():
        return []
    covariance = analysis.covariance.to_numpy()[np.ix_(places, places)]
    distance = np.sum((inverse_root(covariance) @ errors) ** 2)
    critical = special.chdtri(len(places), 1 - analysis.spec.inference.level)
    rows = [["normal", distance <= critical]]
    if analysis.fit.ratio:
        regions = analysis.fit.ratio.regions_hold(errors)
        rows += [[name, holds] for name, holds in regions.items()]
    return rows


def summarise(replicates: list[dict[str, Score]]) -> dict[str, pd.DataFrame]:
    """Each of `TABLES`, from every replicate's scores by scenario."""
    return {name: _summary(name, replicates) for name in TABLES}


def _summary(name: str, replicates: list[dict[str, Score]]) -> pd.DataFrame:
    layout = TABLES[name]
    rows = []
    for scenario in replicates[0]:
        scores = [replicate[scenario] for replicate in replicates]
        failed = sum("failure" in fit for fit in scores)
        groups = _draws_by_label(name, scores)
        if name == "coefficients" and failed == len(scores):
            groups["mean", "(no fit)", np.nan] = []  # so that the scenario still has a row
        for key, draws in groups.items():
            labels = dict(zip(layout.labels, key, strict=True))
            counts = {"fits": len(draws), "failed": failed}
            measures = _measures(draws, layout.measures)
            rows.append({"scenario": scenario, **labels, **counts, **measures})
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["scenario", *layout.labels])


def _draws_by_label(name: str, scores: list[Score]) -> dict[tuple[Any, ...], list[list[float]]]:
    """For each row of the table `name`, the numbers of every fit that has that row."""
    label_count = len(TABLES[name].labels)
    groups = defaultdict(list)
    for fit in scores:
        for row in fit.get(name, []):
            groups[tuple(row[:label_count])].append(row[label_count:])
    return groups


def _measures(draws: list[list[float]], names: list[str]) -> dict[str, float]:
    """The mean of each column of `draws`, (n, measures), and its Monte Carlo error SD/√n.

    The SD of the errors is the empirical standard error. Its Monte Carlo error is SD/√(2(n - 1)).
    """
    table = pd.DataFrame(np.array(draws, dtype=float).reshape(-1, len(names)), columns=names)
    measures = {}
    for name in names:
        column = table[name]
        measures[name] = column.mean()
        measures[f"{name}_mcse"] = column.sem()
        if name == "bias":
            degrees_of_freedom = max(len(column) - 1, 1)
            measures["empirical_se"] = column.std()
            measures["empirical_se_mcse"] = column.std() / np.sqrt(2 * degrees_of_freedom)
    return measures


def failures(replicates: list[dict[str, Score]]) -> dict[str, dict[str, int]]:
    """For each scenario, the number of failed fits by cause, the commonest first.

    Messages that differ only in their figures are one cause.
    """
    counts = {}
    for scenario in replicates[0]:
        scores = [replicate[scenario] for replicate in replicates]
        causes = [FIGURE.sub("…", fit["failure"]) for fit in scores if "failure" in fit]
        counts[scenario] = dict(Counter(causes).most_common())
    return counts
