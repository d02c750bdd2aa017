"""The one-step jackknife: Newton's step from the fit to the fit without a cluster.

With the score uᵢ, and Hᵢ the cluster's part of the information H, the step is cᵢ = (H − Hᵢ)⁻¹uᵢ.
A kernel curve has no such H, so the step is written with the fit's own linear maps. A cluster has d
local quantities, such as η at its rows, with the gradient gᵢ. The fit's W coordinates move by Gᵢᵀgᵢ
for it. Taking the step c off the coordinates adds Pᵢc to gᵢ. So

    cᵢ = Gᵢᵀ(gᵢ + Pᵢcᵢ) = (I − GᵢᵀPᵢ)⁻¹Gᵢᵀgᵢ,    where Gᵢᵀgᵢ is H⁻¹uᵢ, and GᵢᵀPᵢ is H⁻¹Hᵢ.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semilong.core.clusters import Clusters
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array, Sparse

# A bound as in Fay and Graubard (2001). Past it, Newton's step in a variance overshoots the refit.
MOST_LEVERAGE = 0.5


class Linearised(NamedTuple):
    """The estimating equations of k clusters, near the solution."""

    clusters: Array  # (k,)
    gradient: Array  # g, (k, d)
    pull: Array  # P, minus its derivative in the coordinates: (k, d, W)
    weights: Array  # G, (k, d, W)

    def steps(self) -> Array:
        """cᵢ, (k, W), from a system of d equations or of W, whichever is the fewer."""
        gradient = self.gradient[:, :, None]
        _, size, width = self.pull.shape
        if size <= width:
            steps = self.weights.mT @ _inflated(self.pull @ self.weights.mT, gradient)
        else:
            steps = _inflated(self.weights.mT @ self.pull, self.weights.mT @ gradient)
        return steps[:, :, 0]


def _inflated(leverage: Array, values: Array) -> Array:
    """(I − A)⁻¹ values, with each A scaled down until no eigenvalue passes `MOST_LEVERAGE`.

    At an eigenvalue of 1 the other clusters have no maximum, and Newton's step has no limit.
    """
    squares = np.einsum("kij,kji->k", leverage, leverage)  # the sum of the squared eigenvalues
    suspects = np.abs(squares) > MOST_LEVERAGE**2 / 2  # the half is room for complex ones
    largest = np.zeros(len(leverage))
    largest[suspects] = np.linalg.eigvals(leverage[suspects]).real.max(axis=1, initial=0)
    shrinkage = MOST_LEVERAGE / np.maximum(largest, MOST_LEVERAGE)
    return np.linalg.solve(np.eye(leverage.shape[1]) - shrinkage[:, None, None] * leverage, values)


class ClusterHessians(ABC):
    """What a method offers to the jackknife, in `Estimate.extras`."""

    @abstractmethod
    def stacks(self) -> Iterator[Linearised]:
        """Every cluster once, on the coordinates of all the blocks."""


class OwnTerms(NamedTuple):
    """The part of each cluster's equations that is in q of the parameters, and not through η."""

    places: Array  # among the parameters, (q,)
    scores: Array  # (n, q)
    information: Array  # minus the scores' derivatives in those parameters, (n, q, q)
    mixed: Array  # and in η, (N, q)
    is_plugged: Array  # (q,): estimated elsewhere, so that its "score" is a share of its error


@dataclass(frozen=True, eq=False)
class PartiallyLinearHessians(ClusterHessians):
    """For equations in η = Xβ + θ(t), with Ω = WB. The local quantities are η and the `own`."""

    clusters: Clusters
    design: Array  # X, (N, p)
    gradient: Array  # in η, (N,)
    precision: Precision  # W, minus the gradient's derivative in η
    operator: Operator
    design_totals: Array  # (K, P), for all P parameters
    own: OwnTerms
    bread: Array  # the parameters' errors are the scores times this, (P, P)

    @classmethod
    def of_noisy(cls, regression: Regression, clusters: Clusters) -> "PartiallyLinearHessians":
        """With measurement error the score gains E(UᵢᵀWᵢUᵢ)β, and Hᵢ loses E(UᵢᵀWᵢUᵢ)."""
        assert regression.noise is not None
        assert regression.excess is not None
        places = np.arange(len(regression.coefficients))[regression.noise.columns]
        own = OwnTerms(
            places=places,
            scores=regression.excess @ regression.coefficients[places],
            information=-regression.excess,
            mixed=np.broadcast_to(0.0, (clusters.n_rows, len(places))),
            is_plugged=np.zeros(len(places), dtype=bool),
        )
        return cls(
            clusters=clusters,
            design=regression.covariates,
            gradient=regression.precision @ regression.residuals,
            precision=regression.precision,
            operator=regression.operator,
            design_totals=regression.design_totals,
            own=own,
            bread=regression.bread,
        )

    def stacks(self) -> Iterator[Linearised]:
        basis, solve, own = self.operator.basis, self.operator.solve, self.own
        n_totals, n_parameters = self.design_totals.shape
        slopes = -(basis @ (solve @ self.design_totals))  # dη/d(parameters), (N, P)
        slopes[:, : self.design.shape[1]] += self.design
        pull = self.precision @ slopes
        pull[:, own.places] += own.mixed
        # A row's gradient also moves θ, and so reaches the parameters through the other rows.
        row_weights = (slopes - basis @ (solve.T @ (basis.T @ pull))) * self._is_free @ self.bread
        own_weights = np.pad(self.bread[own.places], ((0, 0), (0, n_totals)))
        precision = self.precision.split()

        for rows in self.clusters.stacks(width=n_parameters + n_totals):
            cluster = self.clusters.index[rows[:, 0]]
            at_rows = stacked(basis, rows)
            loadings = precision.loadings[rows][:, :, None]
            rank_one = precision.coefficients[rows][:, :, None] * loadings * (loadings.mT @ at_rows)
            sparse_part = (precision.matrix[rows.ravel()] @ basis).toarray()
            weighted = sparse_part.reshape(at_rows.shape) + rank_one  # WᵢBᵢ
            row_pull = np.dstack([pull[rows], times(weighted, solve)])

            mixed = own.mixed[rows].mT
            own_pull = np.dstack([mixed @ slopes[rows], times(mixed @ at_rows, solve)])
            own_pull[:, :, own.places] += own.information[cluster]
            own_pull[:, own.is_plugged] = 0
            weights = [
                np.dstack([row_weights[rows], at_rows]),
                np.broadcast_to(own_weights, own_pull.shape),
            ]
            yield Linearised(
                clusters=cluster,
                gradient=np.hstack([self.gradient[rows], own.scores[cluster]]),
                pull=np.hstack([row_pull, own_pull]),
                weights=np.hstack(weights),
            )

    @property
    def _is_free(self) -> Array:
        """Whether the equations determine each parameter, (P,)."""
        return ~np.isin(np.arange(len(self.bread)), self.own.places[self.own.is_plugged])


def stacked(basis: Sparse, rows: Array) -> Array:
    """The `rows`, (k, m), of a sparse matrix with G columns: (k, m, G)."""
    return basis[rows.ravel()].toarray().reshape(*rows.shape, basis.shape[1])


def times(stack: Array, matrix: Array) -> Array:
    """(k, m, G) times (G, K), as one product and not as k small ones."""
    return np.tensordot(stack, matrix, axes=1)
