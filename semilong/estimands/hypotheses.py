"""Wald tests about coefficients: of each factor, and of the spec's own hypotheses."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, listing
from semilong.common.log import Log
from semilong.core.arrays import evenly, independent_columns
from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.design.reference import compared_references
from semilong.data.design.type_3 import crossed_with, holds_the_intercept, type_3_contrasts
from semilong.data.panel import Panel
from semilong.estimands.tests import Null, Tests
from semilong.estimate.blocks import Term, reported_terms
from semilong.estimate.linear import Linear
from semilong.inference.estimable import all_coefficients, all_terms, estimable_combinations
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit
from semilong.spec.hypothesis import KEY, Hypothesis, parse_hypothesis
from semilong.spec.model import Spec

SCREENED_ROWS = 5000
REPEATED = 1e-12  # the share of an equation that those before it may leave


@dataclass(frozen=True, eq=False)
class CoefficientTests(Tests):
    """Each fit gives its own hypotheses, since an imputation has its own means of numbers."""

    tested: list[Array]  # for each null, the combinations of its equations that are tested

    @classmethod
    def of(cls, fit: Fit, log: Log) -> "CoefficientTests":
        if fit.spec.term_tests == "type_3":
            _flag_hidden_interactions(fit.panel, log)
        asked = _asked(fit)
        return cls(fit.spec, list(asked), [_testable(fit, each) for each in asked.values()])

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        asked = _asked(fit)
        return [
            fit.conditions(_departures(fit, asked[null].combined(weights)))
            for null, weights in zip(self.nulls, self.tested, strict=True)
        ]


def check_hypotheses(panel: Panel, spec: Spec) -> None:
    """Before a long fit, read the hypotheses about the mean. Other terms come with the fit."""
    names = [term.name for term in reported_terms(panel.design, "mean")[0]]
    if panel.design.empty_cells:
        names = list(dict.fromkeys(names + panel.design.empty_cells.unknown))
    other_terms = (*spec.method.traits.term_prefixes, "dropout:")
    for equations in spec.inference.tests.values():
        for equation in equations:
            _refuse_compared_reference(equation, panel.design, spec, other_terms)
            if not any(prefix in equation for prefix in other_terms):
                parse_hypothesis([equation], names)


def _refuse_compared_reference(
    equation: str, design: Design, spec: Spec, other_terms: tuple[str, ...]
) -> None:
    """A hypothesis that was written for the first level as the reference."""
    references = compared_references(design.formula, design.levels, design.smooths, spec.coding)
    for name, level in references.items():
        factor = design.formula.label(name)
        gone = f"{factor}[T.{level}]"
        before = re.findall(rf"(\S*?)(?<![\w.]){re.escape(gone)}", equation)
        if any(not any(prefix in text for prefix in other_terms) for text in before):
            others = [f"{factor}[T.{other}]" for other in design.levels[name] if other != level]
            raise SpecError(
                f"inference.tests: in '{equation[:80]}', '{gone}' is not a term, because "
                f"compare.reference makes {level} the reference of the coefficients too. Write "
                f"the hypothesis with {listing(others)}, against {level}, or set "
                "compare.coefficients: first_level.",
                KEY,
            )


def _flag_hidden_interactions(panel: Panel, log: Log) -> None:
    """In `visit + base:week`, the visit interacts with base through another column."""
    design, formula = panel.design, panel.design.formula
    interactions = [term for term in dict.fromkeys(design.terms) if len(term) == 2]
    factors = [name for name in design.levels if (name,) in design.terms]
    if not (interactions and factors):
        return
    evaluator, rows = panel.evaluator(("formula",)), evenly(len(panel.rows), SCREENED_ROWS)
    values = {}
    for name in {*factors, *(name for term in interactions for name in term)}:
        value = evaluator.value(formula.factors[name])
        if name in design.levels or type(value) is np.ndarray:
            values[name] = pd.Series((value.values.codes if name in design.levels else value)[rows])
    for factor, (tied, other) in product(
        factors, [*interactions, *(t[::-1] for t in interactions)]
    ):
        is_averaged_over = other == factor or other in crossed_with(design, (factor,))
        if is_averaged_over or not {tied, other} <= values.keys():
            continue
        if values[tied].groupby(values[factor]).nunique().max() == 1 < values[tied].nunique():
            where = "its reference level" if other in design.levels else "0"
            message = (
                f"{formula.label(tied)} is a function of {formula.label(factor)} and interacts "
                f"with {formula.label(other)}, so the test of {formula.label(factor)} holds "
                f"{formula.label(other)} at {where}, and is no average over it."
            )
            if other in design.levels or values[other].min() <= 0 <= values[other].max():
                log.note(message)
            else:
                log.warn("test_not_averaged", f"{message} Write center({formula.label(other)}).")


def _asked(fit: Fit) -> dict[Null, Hypothesis]:
    """The hypotheses about `all_terms`: the formulas' terms, and then the spec's own."""
    terms = all_terms(fit)
    asked: dict[Null, Hypothesis] = {}
    for block in fit.estimate.blocks:
        if block.design is not None and block.design.names:
            asked |= _terms_are_zero(block.design, block.terms[0].component, terms, fit.spec)
    labels = [term.label for term in terms]
    for name, equations in fit.spec.inference.tests.items():
        asked[Null(name, "contrast")] = parse_hypothesis(equations, labels)
    return asked


def is_averaged(design: Design, term: tuple[str, ...], spec: Spec) -> bool:
    """Whether the term's test is of Type III contrasts, and not of its own coefficients."""
    return spec.term_tests == "type_3" and bool(crossed_with(design, term))


def _terms_are_zero(
    design: Design, component: str, terms: list[Term], spec: Spec
) -> dict[Null, Hypothesis]:
    """For each term of one formula that the coefficients' table does not test."""
    places = {term.name: place for place, term in enumerate(terms) if term.component == component}
    coded = design.empty_cells or design
    joint_terms = design.joint_terms
    hypotheses = {}
    for term in dict.fromkeys(design.terms):
        if is_averaged(design, term, spec):
            names, weights = type_3_contrasts(design, term)
        elif term in joint_terms:
            names = [name for name, of in zip(coded.names, coded.terms, strict=True) if of == term]
            weights = np.eye(len(names))
            if spec.term_tests == "type_3" and holds_the_intercept(design, term):
                weights = weights[1:] - weights[0]
        else:
            continue
        contrasts = np.zeros((len(weights), len(terms)))
        for name, column in zip(names, weights.T, strict=True):
            if name in places:  # or else a curve has absorbed it
                contrasts[:, places[name]] = column
        label = Term(component, design.formula.label(":".join(term))).label
        hypotheses[Null(label, "term")] = Hypothesis(contrasts, np.zeros(len(contrasts)))
    return hypotheses


def _departures(fit: Fit, hypothesis: Hypothesis) -> Linear:
    """Cβ̂ − d."""
    contrasts = all_coefficients(fit).combined(hypothesis.contrasts)
    return Linear(contrasts.values - hypothesis.right_side, contrasts.loadings)


def _testable(fit: Fit, hypothesis: Hypothesis) -> Array:
    """The sums of its q equations that are estimable, have an error, and are no repeats, (e, q)."""
    weights = estimable_combinations(fit, hypothesis.contrasts)
    weights = weights[fit.has_error(_departures(fit, hypothesis.combined(weights)))]
    return weights[_independent(fit, hypothesis.combined(weights))]


def _independent(fit: Fit, hypothesis: Hypothesis) -> Array:
    contrasts = hypothesis.contrasts
    variances = fit.errors.variances(all_coefficients(fit).loadings)
    scaled = contrasts * np.sqrt(np.maximum(variances, 1e-200))
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    kept = independent_columns(scaled @ scaled.T, REPEATED)
    both_sides = np.column_stack([contrasts, hypothesis.right_side])
    if not kept.all() and np.linalg.matrix_rank(both_sides) > np.linalg.matrix_rank(contrasts):
        raise SpecError(
            "inference.tests: the equations of a joint test contradict each other. Remove one.", KEY
        )
    return kept
