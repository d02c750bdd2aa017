"""Criteria for choosing a working correlation: QIC (Pan 2001) and CIC (Hin and Wang 2009)."""

import numpy as np

from semilong.core.arrays import banded_gram
from semilong.core.precision import Diagonal
from semilong.inference.fit import Fit


def information_criteria(fit: Fit) -> dict[str, float]:
    """CIC is the trace of the information under independence times the sandwich, over β and the curve together."""
    outcome, estimate, meat = fit.panel.outcome, fit.estimate, fit.robust.blocks[0].meat
    regression, independent = estimate.blocks[0].regression, estimate.independent
    if regression is None or independent is None:
        return {}
    weights, operator = independent.root**2 / independent.scale, regression.operator
    (mixed, own), count = (
        Diagonal(weights).products(operator.basis, regression.design),
        len(regression.bread),
    )
    cic = float(np.sum(own * meat[:count, :count]))
    if operator.solve.size:
        cic += 2 * np.sum(operator.solve.T @ mixed * meat[count:, :count])
        cic += np.sum(
            banded_gram(operator.basis, weights)
            @ operator.solve
            * (operator.solve @ meat[count:, count:])
        )
    quasi = float(
        outcome.weights
        @ independent.outcome.family.quasi_likelihood(outcome.y, estimate.fitted.mean)
    )
    return {
        "quasi_likelihood": quasi,
        "qic": 2 * (cic - quasi),
        "qicu": 2 * (count + operator.trace - quasi),
        "cic": cic,
    }
