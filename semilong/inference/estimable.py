"""What has no estimate because a cell is empty.

The fit leaves out one column for each empty cell. The tables put those terms back, empty.
"""

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.data.design.empty_cells import ROUNDING
from semilong.estimate.blocks import Term
from semilong.estimate.linear import Linear
from semilong.inference.fit import Fit


def all_terms(fit: Fit) -> list[Term]:
    """The fitted terms, with those left out for empty cells in their places."""
    terms = fit.estimate.terms
    empty = fit.panel.design.empty_cells
    if empty is None:
        return terms
    for place in sorted(empty.left_out):
        earlier = {Term("mean", name) for name in empty.names[:place]}
        last = max((index for index, term in enumerate(terms) if term in earlier), default=-1)
        terms.insert(last + 1, Term("mean", empty.names[place]))
    return terms


def all_coefficients(fit: Fit) -> Linear:
    """Of `all_terms`. One that was left out is 0, as it is in any estimable combination."""
    coefficients = fit.errors.coordinates.coefficients
    terms, fitted = all_terms(fit), set(fit.estimate.terms)
    if len(terms) == len(fitted):
        return coefficients
    return coefficients.combined(np.eye(len(terms))[:, [term in fitted for term in terms]])


def is_unknown(fit: Fit, terms: list[Term]) -> Array:
    """Whether an empty cell, or separation in a model for the weights, leaves each term unknown."""
    empty = fit.panel.design.empty_cells
    unknown = {Term("mean", name) for name in empty.unknown} if empty else set()
    unknown |= {block.terms[place] for block in fit.estimate.blocks for place in block.unknown}
    return np.array([term in unknown for term in terms], dtype=bool)


def estimable_combinations(fit: Fit, contrasts: Array) -> Array:
    """The A, (e, q), for which AC holds all that is estimable of q contrasts C of `all_terms`.

    With the null vectors V, its rows are the a with aᵀCV = 0 that leave a fitted term.
    """
    empty = fit.panel.design.empty_cells
    each = np.eye(len(contrasts))
    if empty is None:
        return each
    terms = all_terms(fit)
    by_term = pd.DataFrame(empty.null_vectors, [Term("mean", name).label for name in empty.names])
    null_vectors = by_term.reindex([term.label for term in terms], fill_value=0).to_numpy()
    magnitudes = (np.abs(contrasts) @ np.abs(null_vectors)).max(axis=0)
    overlap = contrasts @ null_vectors / np.where(magnitudes > 0, magnitudes, 1)
    is_clear = np.abs(overlap).max(axis=1) <= ROUNDING
    directions, singular_values, _ = np.linalg.svd(overlap[~is_clear])
    rank = np.count_nonzero(singular_values > ROUNDING)
    combinations = np.vstack([each[is_clear], directions[:, rank:].T @ each[~is_clear]])
    fitted = set(fit.estimate.terms)
    on_fitted = combinations @ contrasts[:, [term in fitted for term in terms]]
    return combinations[np.abs(on_fitted).max(axis=1) > ROUNDING * np.abs(contrasts).max()]
