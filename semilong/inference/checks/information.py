"""Criteria for choosing a working correlation: QIC (Pan 2001) and CIC (Hin and Wang 2009)."""

import numpy as np

from semilong.core.arrays import banded_gram
from semilong.core.precision import Diagonal
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.estimate.abilities import IndependenceFit
from semilong.estimate.diagnostics import InformationCriteria
from semilong.inference.errors.sandwich import Sandwich, cross_products
from semilong.inference.fit import Fit


def information_criteria(fit: Fit) -> InformationCriteria | None:
    """QIC = 2(CIC − Q), for the quasi-likelihood Q. QICu has the degrees of freedom for CIC.

    None where the method has no regression, or no working-independence fit.
    """
    outcome = fit.panel.outcome
    regression = fit.estimate.blocks[0].regression
    independence = fit.estimate.extras.find(IndependenceFit)
    if regression is None or independence is None:
        return None
    independent = independence.working
    is_at_hand = fit.errors.name == Sandwich.name and len(fit.estimate.blocks) == 1
    meat = fit.errors.sampling if is_at_hand else cross_products([fit.mean.contributions])
    cic = _cic(regression, independent.root**2 / independent.scale, meat)
    by_row = independent.outcome.family.quasi_likelihood(outcome.y, fit.estimate.fitted.mean)
    quasi_likelihood = float(outcome.weights @ by_row)
    parameters = len(regression.bread) + regression.operator.trace
    return InformationCriteria(
        quasi_likelihood=quasi_likelihood,
        qic=2 * (cic - quasi_likelihood),
        qicu=2 * (parameters - quasi_likelihood),
        cic=cic,
    )


def _cic(regression: Regression, weights: Array, meat: Array) -> float:
    """The trace of the information under independence times the sandwich, over β and the curve.

    With the design X, the curve's basis B, the map S from totals to its coefficients and the
    `weights` W, the information is [X, BS]ᵀW[X, BS]. `meat` is (p + K, p + K), with β first.
    """
    operator = regression.operator
    p = len(regression.bread)
    mixed, design_gram = Diagonal(weights).products(operator.basis, regression.profiled_design)
    cic = float(np.sum(design_gram * meat[:p, :p]))
    if operator.solve.size:
        cic += 2 * np.sum(operator.solve.T @ mixed * meat[p:, :p])
        basis_gram = banded_gram(operator.basis, weights)
        cic += np.sum(basis_gram @ operator.solve * (operator.solve @ meat[p:, p:]))
    return cic
