"""What has no estimate because a cell is empty, and what has no error beyond rounding.

The fit leaves out one column for each empty cell. The tables put those terms back, empty.
"""

from itertools import compress

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.design.empty_cells import ROUNDING
from semilong.estimate import Term
from semilong.inference.fit import Fit

# Of the variance that the residuals' size implies. A variance that cancels leaves about 1e-16.
ONLY_ROUNDING = 1e-12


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


def is_unknown(fit: Fit, terms: list[Term]) -> Array:
    """Whether an empty cell, or separation in a model for the weights, leaves each term unknown."""
    empty = fit.panel.design.empty_cells
    unknown = {Term("mean", name) for name in empty.unknown} if empty else set()
    unknown |= {block.terms[place] for block in fit.estimate.blocks for place in block.unknown}
    return np.array([term in unknown for term in terms], dtype=bool)


def estimable_equations(fit: Fit, equations: Array) -> Array:
    """The estimable combinations of rows (c, −d) on `all_terms`, as rows on the fitted terms.

    With the null vectors V, they are the aᵀ(c, −d) for which aᵀCV = 0.
    """
    empty = fit.panel.design.empty_cells
    if empty is None:
        return equations
    terms = all_terms(fit)
    by_term = pd.DataFrame(empty.null_vectors, [Term("mean", name).label for name in empty.names])
    null_vectors = by_term.reindex([term.label for term in terms], fill_value=0).to_numpy()
    contrasts = equations[:, :-1]
    magnitudes = (np.abs(contrasts) @ np.abs(null_vectors)).max(axis=0)
    overlap = contrasts @ null_vectors / np.where(magnitudes > 0, magnitudes, 1)
    is_clear = np.abs(overlap).max(axis=1) <= ROUNDING
    directions, singular_values, _ = np.linalg.svd(overlap[~is_clear])
    rank = np.count_nonzero(singular_values > ROUNDING)
    estimable = np.vstack([equations[is_clear], directions[:, rank:].T @ equations[~is_clear]])
    fitted = set(fit.estimate.terms)
    estimable = estimable[:, [*(term in fitted for term in terms), True]]
    return estimable[np.abs(estimable[:, :-1]).max(axis=1) > ROUNDING * np.abs(contrasts).max()]


def rounding_variance(fit: Fit, loadings: Array) -> Array:
    """The variance under which each row of the mean's loadings has no error but rounding."""
    on_parameters = np.nan_to_num(loadings[:, : len(fit.mean.parameters)])
    return ONLY_ROUNDING * np.sum(on_parameters @ fit.implied_covariance * on_parameters, axis=1)


def rounding_of_contrasts(fit: Fit, contrasts: Array) -> Array:
    """`rounding_variance` for rows on the fitted terms."""
    return rounding_variance(fit, contrasts[:, : len(fit.mean.terms)] @ fit.mean.to_reported)


def is_exact(fit: Fit) -> Array:
    """Whether each fitted term's error is only rounding."""
    variances = np.diag(fit.uncertainty.coefficients)
    return variances < rounding_of_contrasts(fit, np.eye(len(variances)))


def with_empty_entries(table: pd.DataFrame, fit: Fit, log: Log) -> pd.DataFrame:
    """The coefficient table with every term, and without the numbers that mean nothing."""
    terms = fit.estimate.terms
    unknown = is_unknown(fit, terms)
    exact = is_exact(fit) & ~unknown
    if not (exact | unknown).any() and fit.panel.design.empty_cells is None:
        return table
    table = table.copy()
    numbers = table.select_dtypes("number").columns
    table.loc[unknown, numbers] = np.nan
    if exact.any():
        is_zero = table["estimate"] ** 2 < rounding_of_contrasts(fit, np.eye(len(terms)))
        table.loc[exact & is_zero, "estimate"] = 0.0
        table.loc[exact, numbers.drop("estimate")] = np.nan
        warn_of_no_variation([term.label for term in compress(terms, exact)], log)
    every_term = pd.DataFrame(all_terms(fit), columns=["component", "term"])
    return every_term.merge(table, how="left", on=["component", "term"])


def warn_of_no_variation(labels: list[str], log: Log) -> None:
    log.warn(
        "no_variation",
        f"There is no test or interval for {listing(labels)}: the standard error is only "
        "rounding. Either the response does not vary in those rows, as with change from baseline "
        "at baseline, or one cluster holds them all. Leave them out with data.where.",
    )


def reported_covariance(fit: Fit) -> Array:
    """The covariance of `all_terms`, NaN for those without an estimate."""
    terms = all_terms(fit)
    fitted = set(fit.estimate.terms)
    is_fitted = np.array([term in fitted for term in terms], dtype=bool)
    covariance = np.full((len(terms), len(terms)), np.nan)
    covariance[np.ix_(is_fitted, is_fitted)] = fit.uncertainty.coefficients
    unknown = is_unknown(fit, terms)
    covariance[unknown] = np.nan
    covariance[:, unknown] = np.nan
    return covariance
