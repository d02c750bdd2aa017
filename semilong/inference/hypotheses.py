"""tests.csv: Wald tests of each factor and of the spec's hypotheses, and the curves' shapes."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import independent_columns
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Term, reported_terms
from semilong.inference.contrasts import comparison_tests
from semilong.inference.covariance import critical
from semilong.inference.estimable import all_terms, estimable_equations, rounding_of_contrasts
from semilong.inference.fit import Fit
from semilong.inference.shapes import shape_tests
from semilong.inference.wald import Hypothesis, Verdict
from semilong.spec.hypothesis import KEY, parse_hypothesis
from semilong.spec.model import Spec

LABELS = ["test", "kind"]
NUMBERS = [
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "statistic",
    "df",
    "df_denominator",
    "p_value",
]
REPEATED = 1e-12  # the share of an equation that those before it may leave
NO_TEST = Verdict(np.nan, 0, np.nan, np.nan)


def check_hypotheses(panel: Panel, spec: Spec) -> None:
    """Before a long fit, read the hypotheses about the mean. Other terms come with the fit."""
    names = [term.name for term in reported_terms(panel.design, "mean")[0]]
    if panel.design.empty_cells:
        names = list(dict.fromkeys(names + panel.design.empty_cells.unknown))
    for equations in spec.inference.tests.values():
        for equation in equations:
            if not any(
                mark in equation for mark in (*spec.method.traits.term_prefixes, "dropout:")
            ):
                parse_hypothesis(equation, names)


def hypothesis_table(fit: Fit, log: Log) -> pd.DataFrame:
    hypotheses = [
        _of_coefficients(fit, name, "term", equations)
        for name, equations in _factor_equations(fit).items()
    ]
    labels = [term.label for term in all_terms(fit)]
    for name, texts in fit.spec.inference.tests.items():
        equations = np.array([parse_hypothesis(text, labels) for text in texts])
        hypotheses.append(_of_coefficients(fit, name, "contrast", equations))
    if fit.panel.comparison:
        hypotheses += comparison_tests(fit, fit.panel.comparison)
    hypotheses += shape_tests(fit)
    for hypothesis in hypotheses:
        if hypothesis.verdict is NO_TEST:
            if hypothesis.kind == "contrast":  # a term's coefficients have their own warning
                log.warn(
                    "test_unavailable",
                    f"The test '{hypothesis.test}' has no p-value: it needs an empty cell, or its "
                    "standard error is only rounding. Test other terms.",
                )
        elif np.isnan(hypothesis.verdict.p_value):
            log.warn(
                "test_unavailable",
                f"The test '{hypothesis.test}' has no p-value: there are too few clusters for its "
                "number of conditions.",
            )
    table = pd.DataFrame([_row(hypothesis) for hypothesis in hypotheses], columns=LABELS + NUMBERS)
    return table.astype(dict.fromkeys(NUMBERS, float) | {"df": int})


def _row(hypothesis: Hypothesis) -> dict[str, str | float]:
    return {
        "test": hypothesis.test,
        "kind": hypothesis.kind,
        "estimate": hypothesis.estimate,
        "std_error": hypothesis.std_error,
        "conf_low": hypothesis.estimate - hypothesis.margin,
        "conf_high": hypothesis.estimate + hypothesis.margin,
        **asdict(hypothesis.verdict),
    }


def _factor_equations(fit: Fit) -> dict[str, Array]:
    """That all its coefficients are 0, for each term with a factor or with several columns."""
    terms = all_terms(fit)
    equations = {}
    for block in fit.estimate.blocks:
        design = block.design
        if design is None or not design.names:
            continue
        component = block.terms[0].component
        for factors in dict.fromkeys(design.terms):
            coded = design.empty_cells or design
            columns = zip(coded.names, coded.terms, strict=True)
            places = [terms.index(Term(component, name)) for name, of in columns if of == factors]
            if len(places) > 1 or any(factor in design.levels for factor in factors):
                label = Term(component, design.formula.label(":".join(factors))).label
                equations[label] = 1.0 * (np.arange(len(terms) + 1) == np.c_[places])
    return equations


def _of_coefficients(fit: Fit, name: str, kind: str, equations: Array) -> Hypothesis:
    """The Wald test of `equations`, which has a row (c, −d) for each cᵀβ = d."""
    equations = _with_error(fit, estimable_equations(fit, equations))
    if not len(equations):
        return Hypothesis(name, kind, NO_TEST)
    equations = _independent_equations(equations, fit.uncertainty.coefficients)
    contrasts = equations[:, :-1]
    values = equations @ np.r_[fit.estimate.coefficients, 1]
    covariance = contrasts @ fit.uncertainty.coefficients @ contrasts.T
    verdict = fit.uncertainty.test(contrasts, values, _freedom(fit, contrasts))
    if len(values) > 1:
        return Hypothesis(name, kind, verdict)
    std_error = np.sqrt(covariance[0, 0])
    quantile = float(critical(fit.spec.inference.level, np.array(verdict.df_denominator)))
    return Hypothesis(name, kind, verdict, values[0], std_error, quantile * std_error)


def _with_error(fit: Fit, equations: Array) -> Array:
    """Without those that hold to within rounding. One that fails with no error leaves no test."""
    contrasts = equations[:, :-1]
    rounding = rounding_of_contrasts(fit, contrasts)
    is_exact = np.sum(contrasts @ fit.uncertainty.coefficients * contrasts, axis=1) < rounding
    values = equations @ np.r_[fit.estimate.coefficients, 1]
    if (is_exact & (values**2 > rounding)).any():
        return equations[:0]
    return equations[~is_exact]


def _independent_equations(equations: Array, covariance: Array) -> Array:
    """Without those that follow from the others."""
    contrasts = equations[:, :-1]
    scaled = contrasts * np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    kept = independent_columns(scaled @ scaled.T, REPEATED)
    if not kept.all() and np.linalg.matrix_rank(equations) > np.linalg.matrix_rank(contrasts):
        raise SpecError(
            "inference.tests: the equations of a joint test contradict each other. Remove one.", KEY
        )
    return equations[kept]


def _freedom(fit: Fit, contrasts: Array) -> float | None:
    """The fewest degrees of freedom among the blocks that the contrasts touch."""
    freedoms = []
    start = 0
    for block, errors in zip(fit.estimate.blocks, fit.uncertainty.blocks, strict=True):
        part = contrasts[:, start : start + len(block.terms)]
        start += len(block.terms)
        if part.any():
            freedom = errors.joint_freedom(part[part.any(axis=1)] @ errors.on_terms(block))
            freedoms += [] if freedom is None else [freedom]
    return min(freedoms, default=None)
