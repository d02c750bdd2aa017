"""Wald tests about coefficients: of each factor, and of the spec's own hypotheses."""

from dataclasses import dataclass

import numpy as np

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import independent_columns
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimands.tests import Null, Tests
from semilong.estimate.blocks import Term, reported_terms
from semilong.estimate.linear import Linear
from semilong.inference.estimable import all_coefficients, all_terms, estimable_combinations
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit
from semilong.spec.hypothesis import KEY, Hypothesis, parse_hypothesis
from semilong.spec.model import Spec

REPEATED = 1e-12  # the share of an equation that those before it may leave


@dataclass(frozen=True, eq=False)
class CoefficientTests(Tests):
    hypotheses: list[Hypothesis]  # about `all_terms`

    @classmethod
    def of(cls, fit: Fit, log: Log) -> "CoefficientTests":
        asked = {Null(name, "term"): zero for name, zero in _factors_are_zero(fit).items()}
        labels = [term.label for term in all_terms(fit)]
        for name, equations in fit.spec.inference.tests.items():
            asked[Null(name, "contrast")] = parse_hypothesis(equations, labels)
        return cls(fit.spec, list(asked), [_testable(fit, each) for each in asked.values()])

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        return [fit.conditions(_departures(fit, hypothesis)) for hypothesis in self.hypotheses]


def check_hypotheses(panel: Panel, spec: Spec) -> None:
    """Before a long fit, read the hypotheses about the mean. Other terms come with the fit."""
    names = [term.name for term in reported_terms(panel.design, "mean")[0]]
    if panel.design.empty_cells:
        names = list(dict.fromkeys(names + panel.design.empty_cells.unknown))
    other_terms = (*spec.method.traits.term_prefixes, "dropout:")
    for equations in spec.inference.tests.values():
        for equation in equations:
            if not any(prefix in equation for prefix in other_terms):
                parse_hypothesis([equation], names)


def _factors_are_zero(fit: Fit) -> dict[str, Hypothesis]:
    """That all its coefficients are 0, for each term with a factor or with several columns."""
    terms = all_terms(fit)
    hypotheses = {}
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
                hypotheses[label] = Hypothesis(np.eye(len(terms))[places], np.zeros(len(places)))
    return hypotheses


def _departures(fit: Fit, hypothesis: Hypothesis) -> Linear:
    """Cβ̂ − d."""
    contrasts = all_coefficients(fit).combined(hypothesis.contrasts)
    return Linear(contrasts.values - hypothesis.right_side, contrasts.loadings)


def _testable(fit: Fit, hypothesis: Hypothesis) -> Hypothesis:
    """Its equations that are estimable, have an error, and do not follow from the others."""
    hypothesis = hypothesis.combined(estimable_combinations(fit, hypothesis.contrasts))
    hypothesis = hypothesis.at(fit.has_error(_departures(fit, hypothesis)))
    return hypothesis.at(_independent(fit, hypothesis))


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
