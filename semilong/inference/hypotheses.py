"""Wald tests: of each factor, of the spec's hypotheses, and of the curve's shape."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semilong.core import memo
from semilong.core.arrays import Array, evenly, independent_columns, inverse_root
from semilong.core.log import Log
from semilong.data.panel import Panel
from semilong.errors import SpecError
from semilong.inference.covariance import Uncertainty, critical
from semilong.methods.estimate import Estimate, coefficient_labels, level_name, reported_terms
from semilong.spec.hypothesis import KEY, parse_hypothesis
from semilong.spec.model import Spec

COLUMNS = [
    "test",
    "kind",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "statistic",
    "df",
    "df_denominator",
    "p_value",
]
SHAPE_POINTS = 40


def check_hypotheses(panel: Panel, spec: Spec) -> None:
    """Before a long fit, read the hypotheses about the mean. The other terms' names come with the fit."""
    terms = [name for _, name in reported_terms(panel.design, "mean")[0]]
    for equation in (equation for equations in spec.inference.tests.values() for equation in equations):
        if not re.search(r"(autoregressive|log_innovation|random_intercept|criterion):|decay", equation):
            parse_hypothesis(equation, terms)


def hypothesis_table(panel: Panel, spec: Spec, estimate: Estimate, uncertainty: Uncertainty, log: Log) -> pd.DataFrame:
    labels = coefficient_labels(estimate)
    rows = [
        {"test": name, "kind": "term", **_of_coefficients(contrasts, estimate, uncertainty, spec)}
        for name, contrasts in _factors(panel, estimate).items()
    ]
    for name, equations in spec.inference.tests.items():
        contrasts = np.array([parse_hypothesis(equation, labels) for equation in equations])
        rows.append({"test": name, "kind": "contrast", **_of_coefficients(contrasts, estimate, uncertainty, spec)})
    table = pd.DataFrame([*rows, *_shapes(panel, estimate, uncertainty)], columns=COLUMNS)
    for name in table["test"][table["p_value"].isna()]:
        log.warn(f"The test '{name}' has no p-value: there are too few clusters for its number of conditions.")
    return table.astype(dict.fromkeys(COLUMNS[2:], float) | {"df": int})


def _factors(panel: Panel, estimate: Estimate) -> dict[str, Array]:
    """The hypothesis that all of a term's coefficients are 0, for each term with a factor or several columns."""
    terms, found = [term for block in estimate.blocks for term in block.terms], {}
    components = {"mean": panel.design, "log_innovation": panel.designs.get("innovation")}
    for component, design in {**components, "autoregressive": panel.designs.get("lag_covariates")}.items():
        for term in dict.fromkeys(design.terms if design else []):
            assert design is not None
            places = [
                terms.index((component, name))
                for name, of in zip(design.names, design.terms, strict=True)
                if of == term
            ]
            if len(places) > 1 or any(factor in design.levels for factor in term):
                name = f"{component}:" * (component != "mean") + design.formula.label(":".join(term))
                found[name] = 1.0 * (np.arange(len(terms) + 1) == np.c_[places])
    return found


def _of_coefficients(contrasts: Array, estimate: Estimate, uncertainty: Uncertainty, spec: Spec) -> dict[str, Any]:
    """`contrasts` has a row (c, −d) for each equation cᵀβ = d."""
    coefficients = np.concatenate([block.coefficients for block in estimate.blocks])
    scaled = contrasts[:, :-1] * np.sqrt(np.maximum(np.diag(uncertainty.coefficients), 1e-200))
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    kept = independent_columns(scaled @ scaled.T, 1e-12)
    if np.linalg.matrix_rank(contrasts) > np.linalg.matrix_rank(contrasts[:, :-1]) < len(contrasts) > kept.sum():
        raise SpecError("inference.tests: the equations of a joint test contradict each other. Remove one.", KEY)
    weights, values = contrasts[kept, :-1], contrasts[kept] @ np.r_[coefficients, 1]
    covariance, freedom = weights @ uncertainty.coefficients @ weights.T, []
    parts = np.split(weights, np.cumsum([len(block.terms) for block in estimate.blocks])[:-1], axis=1)
    for part, block, own in zip(parts, estimate.blocks, uncertainty.blocks, strict=True):
        if own.freedom and part.any():
            freedom.append(own.freedom(own.padded(part[part.any(axis=1)] @ block.to_reported)))
    row = _wald(values, covariance, min(freedom, default=None))
    if len(values) > 1:
        return row
    error = np.sqrt(covariance[0, 0])
    margin = critical(spec.inference.level, np.array(row["df_denominator"])) * error
    return {
        **row,
        "estimate": values[0],
        "std_error": error,
        "conf_low": values[0] - margin,
        "conf_high": values[0] + margin,
    }


def _wald(values: Array, covariance: Array, freedom: float | None) -> dict[str, Any]:
    """χ², or Hotelling's F if the covariance has `freedom` degrees of freedom."""
    whiten, count = inverse_root(covariance), len(values)
    statistic = np.sum((whiten @ values) ** 2) if len(whiten) == count else np.nan
    if freedom is None:
        return {
            "statistic": statistic,
            "df": count,
            "df_denominator": np.nan,
            "p_value": special.chdtrc(count, statistic),
        }
    rest = freedom - count + 1 if freedom > count - 1 else np.nan
    statistic *= rest / (count * freedom)
    return {
        "statistic": statistic,
        "df": count,
        "df_denominator": rest,
        "p_value": special.fdtrc(count, rest, statistic),
    }


def _shapes(panel: Panel, estimate: Estimate, uncertainty: Uncertainty) -> list[dict[str, Any]]:
    """That θ is constant, or linear: Wald tests on a few cosine components of the curve over the ranks of t.

    Their number hardly depends on the bandwidth, so choosing that from the data costs the tests little.
    """
    own, name = uncertainty.blocks[0], level_name(estimate.blocks[0])
    if name is None or (of_line := own.curves[name].of_line) is None:
        return []
    points = memo.ordered(panel.t)[((np.arange(SHAPE_POINTS) + 0.5) / SHAPE_POINTS * len(panel.t)).astype(int)]
    points = np.unique(points if len(np.unique(points)) > 5 else panel.t)
    points = points[evenly(len(points), SHAPE_POINTS)]
    freedom, clusters = estimate.diagnostics.get("curve_df", 2), len(panel.clusters)
    count = min(int(np.clip(min(freedom / 2, clusters / 10), 4, 12)), len(points) - 1, max(2, clusters // 4))
    waves = np.cos(np.pi * np.arange(1, count + 1)[:, None] * (np.arange(len(points)) + 0.5) / len(points))
    line, linear, rows = waves @ of_line(points), own.curves[name].evaluate(points), []
    for shape, contrasts in (("constant", waves), ("linear", waves[1:] - np.outer(line[1:] / line[0], waves[0]))):
        loadings = contrasts @ linear.loadings
        covariance = loadings @ own.meat @ loadings.T
        # A very smooth curve cannot take some of the shapes, and those contrasts are rounding error.
        floor = 1e-8 * len(points) * np.mean(own.errors(linear.loadings - linear.loadings.mean(axis=0)) ** 2)
        if (kept := independent_columns(covariance / floor, 1)).any():
            degrees = own.freedom(loadings[kept]) if own.freedom else clusters - 1 - len(panel.design.names)
            test = _wald(
                contrasts[kept] @ (linear.values - linear.values.mean()), covariance[np.ix_(kept, kept)], degrees
            )
            rows.append({"test": f"s({panel.smooth_name}) is {shape}", "kind": shape, **test})
    return rows
