"""Wald tests: of each factor, of the spec's hypotheses, and of the curve's shape."""

import re
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import Array, independent_columns
from semilong.data.panel import Panel
from semilong.estimate import Estimate, coefficient_labels, reported_terms
from semilong.inference.covariance import Uncertainty, critical
from semilong.inference.shapes import shape_tests
from semilong.inference.wald import wald_test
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
    table = pd.DataFrame([*rows, *shape_tests(panel, spec, estimate, uncertainty)], columns=COLUMNS)
    for name in table["test"][table["p_value"].isna()]:
        log.warn(
            "test_unavailable",
            f"The test '{name}' has no p-value: there are too few clusters for its number of conditions.",
        )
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
    row = wald_test(values, covariance, min(freedom, default=None))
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
