"""Combinations of levels that no row has, and what they leave without an estimate.

An empty cell gives the coded columns [1, X] a null vector v. One column for each is left out of
the fit. A combination cᵀβ is estimable, and the same whichever is left out, if cᵀv = 0 for every v
(Searle 1971, section 5.4). Shapes use N rows, q coded columns and d null vectors.
"""

from dataclasses import dataclass
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from semilong.core.arrays import independent_columns
from semilong.core.types import Array
from semilong.data.design.evaluate import Levels

REDUNDANT = 1e-11  # the share of a column's variance that the other columns may leave
ROUNDING = 1e-7  # of a sum's terms: a total under this is 0


@dataclass(frozen=True, eq=False)
class EmptyCells:
    """The d null vectors v of the coded columns [1, X]. cᵀβ is estimable if every cᵀv = 0."""

    names: list[str]  # "Intercept", then every coded column
    terms: list[tuple[str, ...]]  # that each name comes from
    left_out: Array  # the places among `names` of the columns that are not fitted, (d,)
    null_vectors: Array  # (1 + q, d)
    sizes: Array  # each column's root mean square, (1 + q,)

    @property
    def unknown(self) -> list[str]:
        """The coefficients that are not estimable."""
        return [name for name, row in zip(self.names, self.null_vectors, strict=True) if row.any()]

    def holds(self, values: Array) -> Array:
        """Whether each row of the coded columns, (R, q), lies in an empty cell."""
        rows = np.column_stack([np.ones(len(values)), values])
        magnitudes = (np.abs(rows) + self.sizes) @ np.abs(self.null_vectors)
        return (np.abs(rows @ self.null_vectors) > ROUNDING * magnitudes).any(axis=1)


def find_empty_cells(
    values: Array,
    names: list[str],
    terms: list[tuple[str, ...]],
    factors: dict[str, Any],
    has_intercept: bool,
) -> EmptyCells | None:
    """From the uncentred columns, (N, q). None if every interaction has all its cells.

    An interaction is compared with its own margins alone, and loses no more columns than its empty
    cells explain. Any other dependence stays in the design, to be refused as aliasing.
    """
    null_vectors: dict[int, Array] = {}  # by the column that is left out
    for term in sorted(dict.fromkeys(terms), key=len):
        allowed = _columns_of_empty_cells([factors[name] for name in term])
        if not allowed:
            continue
        margins = [
            place
            for place, other in enumerate(terms)
            if set(other) < set(term) and place not in null_vectors
        ]
        columns = [place for place, other in enumerate(terms) if other == term]
        redundant = _null_vectors(values, margins + columns, has_intercept)
        if len(redundant) <= allowed and set(redundant) <= set(columns):
            null_vectors |= redundant
    if not null_vectors:
        return None
    return EmptyCells(
        names=["Intercept", *names],
        terms=[(), *terms],
        left_out=1 + np.array(list(null_vectors)),
        null_vectors=np.column_stack(list(null_vectors.values())),
        sizes=np.r_[1, np.sqrt(np.einsum("nq,nq->q", values, values) / len(values))],
    )


def column_count(value: Any) -> int:
    """The columns that one factor of a formula makes beside an intercept."""
    if isinstance(value, Levels):
        return len(value.values.categories) - 1
    return len(value) if isinstance(value, dict) else prod(np.shape(value)[1:])


def _columns_of_empty_cells(factors: list[Any]) -> int:
    """A term's empty cells, times the columns that its numeric factors give each cell."""
    crossed = [factor.values for factor in factors if isinstance(factor, Levels)]
    if len(crossed) < 2:
        return 0
    cell = np.zeros(len(crossed[0]), dtype=np.int64)
    for levels in crossed:
        cell = pd.factorize(cell * len(levels.categories) + levels.codes)[0]
    empty = prod(len(levels.categories) for levels in crossed) - int(cell.max() + 1)
    numeric = [factor for factor in factors if not isinstance(factor, Levels)]
    return empty * prod(column_count(factor) for factor in numeric)


def _null_vectors(values: Array, places: list[int], has_intercept: bool) -> dict[int, Array]:
    """A v, (1 + q,), with [1, X]v = 0 for each of these columns that those before it make up."""
    columns = values[:, places]
    centre = columns.mean(axis=0) if has_intercept else np.zeros(len(places))
    columns -= centre
    gram = columns.T @ columns
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    gram /= np.outer(norms, norms)
    kept = independent_columns(gram, REDUNDANT)
    shares = np.eye(len(places))[:, ~kept]
    shares[kept] = -np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    shares[np.abs(shares) < ROUNDING] = 0
    slopes = shares * norms[~kept] / norms[:, None]
    intercepts = -centre @ slopes
    intercepts[np.abs(intercepts) < ROUNDING * (np.abs(centre) @ np.abs(slopes))] = 0
    vectors = np.zeros((1 + values.shape[1], len(intercepts)))
    vectors[0] = intercepts
    vectors[1 + np.array(places)] = slopes
    return dict(zip(compress(places, ~kept), vectors.T, strict=True))
