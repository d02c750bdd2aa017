"""How fits compare with a design's truth, with Monte Carlo errors (Morris, White and Crowther 2019)."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semilong.analysis import Analysis
from semilong.common.plain import plain
from semilong.core.arrays import Array, inverse_root
from semilong.report.digest import Digest
from semilong.report.numbers import number
from semilong.simulation.designs.base import Design

Score = dict[
    str, Any
]  # of one fit: for each table, rows of labels and then numbers; or its `failure`

# Each table's labels, and the measures that are the mean of a number from each fit.
TABLES = {
    "coefficients": (["component", "term", "truth"], ["bias", "mse", "estimated_se", "coverage"]),
    "curves": (["component"], ["mse", "coverage", "band_coverage"]),
    "regions": (["region"], ["coverage"]),
    "tests": (["test"], ["rejection"]),
}
HEADINGS = {
    "mse": "MSE",
    "empirical_se": "SD",
    "estimated_se": "Mean SE",
    "band_coverage": "Band covers",
    "coverage": "Covers",
    "rejection": "Rejects",
}


def score(analysis: Analysis, design: Design) -> Score:
    table, known, alpha = (
        analysis.coefficients,
        design.coefficients(),
        1 - analysis.spec.inference.level,
    )
    truth = np.array(
        [known.get(key, np.nan) for key in zip(table["component"], table["term"], strict=True)],
        dtype=float,
    )
    coefficients = [
        [
            row.component,
            row.term,
            true,
            row.estimate - true,
            (row.estimate - true) ** 2,
            row.std_error,
            row.conf_low <= true <= row.conf_high,
        ]
        for row, true in zip(table.itertuples(), truth.tolist(), strict=True)
        if np.isfinite(true)
    ]
    curves = []
    for name, shape in design.curves().items():
        if len(rows := analysis.curve[analysis.curve["component"] == name]):
            true = shape(rows["at"].to_numpy())
            inside, in_band = (
                (rows[f"{kind}_low"] <= true) & (true <= rows[f"{kind}_high"])
                for kind in ("conf", "band")
            )
            curves.append(
                [name, np.mean((rows["estimate"] - true) ** 2), inside.mean(), in_band.all()]
            )
    tests = [
        [row.test, row.p_value < alpha]
        for row in analysis.tables["tests"].itertuples()
        if np.isfinite(row.p_value)
    ]
    found: Score = plain(
        {
            "coefficients": coefficients,
            "curves": curves,
            "regions": _regions(analysis, truth),
            "tests": tests,
        }
    )
    return found


def _regions(analysis: Analysis, truth: Array) -> list[list[Any]]:
    """Whether each joint region for the coefficients of the mean holds the truth."""
    places = np.flatnonzero(analysis.coefficients["component"] == "mean")
    errors, own = (
        (truth - analysis.coefficients["estimate"].to_numpy())[places],
        analysis.estimate.own_inference,
    )
    if len(places) < 2 or not np.isfinite(errors).all():
        return []
    distance = np.sum(
        (inverse_root(analysis.uncertainty.coefficients[np.ix_(places, places)]) @ errors) ** 2
    )
    rows = [["normal", distance <= special.chdtri(len(places), 1 - analysis.spec.inference.level)]]
    if own:
        rows += [
            [name, holds] for name, holds in own.regions_hold(errors, analysis.diagnostics).items()
        ]
    return rows


def summarise(replicates: list[dict[str, Score]]) -> dict[str, pd.DataFrame]:
    return {name: _summary(name, replicates) for name in TABLES}


def _summary(name: str, replicates: list[dict[str, Score]]) -> pd.DataFrame:
    (labels, measures), rows = TABLES[name], []
    for scenario in replicates[0]:
        scores, groups = [replicate[scenario] for replicate in replicates], defaultdict(list)
        for row in (row for found in scores for row in found.get(name, [])):
            groups[tuple(row[: len(labels)])].append(row[len(labels) :])
        if name == "coefficients" and all("failure" in found for found in scores):
            groups["mean", "(no fit)", np.nan] = []
        for key, values in groups.items():
            draws = pd.DataFrame(
                np.array(values, dtype=float).reshape(-1, len(measures)), columns=measures
            )
            row = {"scenario": scenario, **dict(zip(labels, key, strict=True)), "fits": len(draws)}
            row["failed"] = sum("failure" in found for found in scores)
            for measure, column in draws.items():
                row |= {measure: column.mean(), f"{measure}_mcse": column.sem()}
                if measure == "bias":
                    row |= {
                        "empirical_se": column.std(),
                        "empirical_se_mcse": column.std() / np.sqrt(2 * max(len(column) - 1, 1)),
                    }
            rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["scenario", *labels])


def failures(replicates: list[dict[str, Score]]) -> dict[str, dict[str, int]]:
    """For each scenario, the number of failed fits by cause, with the figures in the messages left out."""
    return {
        scenario: dict(
            Counter(
                re.sub(r"-?\b\d[\d.,e+-]*\b", "…", own[scenario]["failure"])
                for own in replicates
                if "failure" in own[scenario]
            ).most_common()
        )
        for scenario in replicates[0]
    }


def study_digest(
    facts: list[tuple[str, str]], tables: dict[str, pd.DataFrame], failed: dict[str, dict[str, int]]
) -> Digest:
    shown = {}
    for name, table in tables.items():
        measures = [column.removesuffix("_mcse") for column in table if column.endswith("_mcse")]
        table = table[table["fits"] > 0] if len(table) else table
        for scenario, rows in (
            table.groupby("scenario", sort=False)
            if name == "coefficients"
            else [(None, table)] * bool(len(table))
        ):
            if scenario:
                columns = {
                    "Term": rows["term"].where(
                        rows["component"] == "mean", rows["component"] + ":" + rows["term"]
                    )
                }
            else:
                columns = {"Scenario": rows["scenario"] + ": " + rows[TABLES[name][0][0]]}
            for measure in measures:
                share = measure.endswith(("coverage", "rejection"))
                columns[HEADINGS.get(measure, measure.capitalize())] = [
                    f"{100 * value:.1f}% ({100 * error:.1f})"
                    if share
                    else number(value, 3) + f" ({error:.1g})" * (measure == "bias")
                    for value, error in zip(rows[measure], rows[f"{measure}_mcse"], strict=True)
                ]
            shown[f"Coefficients: {scenario}" if scenario else name.capitalize()] = pd.DataFrame(
                columns
            )
    warnings = [
        f"{scenario}: {sum(causes.values()):,} fits failed and are left out. The commonest cause: {next(iter(causes))}"
        for scenario, causes in failed.items()
        if causes
    ]
    return Digest([*facts, ("In brackets", "Monte Carlo standard errors")], shown, warnings)
