"""The chance of returning at the next visit, and the weights that make up for those who do not.

A logistic regression gives pⱼ, the chance that a cluster seen at visit j is seen again. The row at
visit j has the weight wⱼ = 1/(p₁⋯pⱼ₋₁) (Robins, Rotnitzky and Zhao 1995). Shapes use N rows, R of
them with a visit due after them, n clusters and q coefficients α. The mean may be fitted to only
some of the rows, and so to only the first of the clusters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from semilong.core.arrays import independent_columns, invert
from semilong.core.clusters import Clusters
from semilong.core.types import Array

MOST_STEPS = 40  # a separated row's log odds grow by about 1 at each
SETTLED = 1e-8  # the largest move of any log odds in the last step
CERTAIN = 18  # log odds past which a row is taken as separated
DEPENDENT = 1e-10  # the share of a column that those before it may leave
LONGEST_STEP = 5  # in any log odds


@dataclass(frozen=True, eq=False)
class ReturnModel:
    """The fitted logistic regression, logit pⱼ = zⱼᵀα.

    A separated row has a chance of exactly 0 or 1.
    """

    coefficients: Array  # α, (q,)
    chances: Array  # p, (R,)
    covariance: Array  # the inverse information, (q, q)
    unfitted: Array  # an orthonormal basis of the directions of α that no uncertain row informs


@dataclass(frozen=True, eq=False)
class Dropout:
    """The rows of the dropout model, and the inverse probability weights wⱼ = 1/(p₁⋯pⱼ₋₁)."""

    clusters: Clusters
    is_due: Array  # whether another visit was due after each row, (N,)
    columns: Array  # Z, on the rows after which one was: (R, q)
    cap: float | None  # on the weights
    is_fitted: Array  # whether each row is in the mean's model, (N,)

    def take(self, chosen: Array, ranks: Array) -> "Dropout":
        """On resampled clusters, where the model is fitted afresh.

        Those with no fitted row are drawn too: as many as a draw from all the clusters would have
        met on the way. The seed is `ranks`, which tell the chosen apart without their labels.
        """
        if len(self._unfitted):
            random = np.random.default_rng(ranks)
            fitted_share = 1 - len(self._unfitted) / len(self.clusters)
            count = random.negative_binomial(len(chosen), fitted_share)
            chosen = np.r_[chosen, random.choice(self._unfitted, count)]
        clusters, rows = self.clusters.select(chosen)
        places = (np.cumsum(self.is_due) - 1)[rows[self.is_due[rows]]]
        return Dropout(
            clusters, self.is_due[rows], self.columns[places], self.cap, self.is_fitted[rows]
        )

    @cached_property
    def _unfitted(self) -> Array:
        """The clusters with no fitted row, ordered by their contents."""
        unfitted = np.flatnonzero(self.clusters.sum(1.0 * self.is_fitted) == 0)
        cluster = self.clusters.index[self.is_due]
        sums = [np.bincount(cluster, z, len(self.clusters))[unfitted] for z in self.columns.T]
        return unfitted[np.lexsort(np.round(sums, 8))]

    @cached_property
    def returned(self) -> Array:
        """(R,)."""
        return np.r_[self.clusters.position[1:] > 0, False][self.is_due]

    @cached_property
    def model(self) -> ReturnModel:
        return _fit_logistic(self.columns, self.returned)

    @cached_property
    def uncapped(self) -> Array:
        """w, at the fitted rows."""
        log_chances = np.log(np.where(self.returned, self.model.chances, 1))
        return np.exp(-self._sum_before(log_chances))

    @cached_property
    def weights(self) -> Array:
        return self.uncapped if self.cap is None else np.minimum(self.uncapped, self.cap)

    def log_weight_slopes(self) -> Array:
        """∂ log wⱼ/∂α = −Σₖ<ⱼ(1 − pₖ)zₖ, at the fitted rows. A capped weight does not move."""
        moves = self.weights == self.uncapped
        leaving = 1 - self.model.chances
        return np.array([-self._sum_before(leaving * z) * moves for z in self.columns.T]).T

    @cached_property
    def influence(self) -> Array:
        """Each cluster's share of α̂ − α: I⁻¹sᵢ, for its score sᵢ and the information I. (n, q)."""
        cluster = self.clusters.index[self.is_due]
        errors = self.returned - self.model.chances
        scores = [np.bincount(cluster, errors * z, len(self.clusters)) for z in self.columns.T]
        return np.transpose(scores) @ self.model.covariance

    def _sum_before(self, values: Array) -> Array:
        """At each fitted row, the sum of `values`, (R,), over its cluster's earlier rows."""
        at_rows = np.zeros(len(self.is_due))
        at_rows[self.is_due] = values
        return self.clusters.sum_before(at_rows)[self.is_fitted]


def _fit_logistic(columns: Array, returned: Array) -> ReturnModel:
    """Newton's method. Rows that run to certainty are set aside, and the others fitted again."""
    chances = returned.astype(float)
    uncertain = np.ones(len(returned), dtype=bool)
    while True:
        z = columns if uncertain.all() else columns[uncertain]
        fitted, unfitted = _directions(z)
        coefficients, information, is_certain = _newton(z @ fitted, returned[uncertain])
        if not is_certain.any():
            break
        uncertain[uncertain] = ~is_certain
    alpha = fitted @ coefficients
    chances[uncertain] = special.expit(z @ alpha)
    return ReturnModel(alpha, chances, fitted @ invert(information) @ fitted.T, unfitted)


def _directions(z: Array) -> tuple[Array, Array]:
    """Unit vectors for the independent columns, (q, r), and the null space, (q, q − r)."""
    gram = z.T @ z
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    kept = independent_columns(gram / np.outer(norms, norms), DEPENDENT)
    identity = np.eye(len(gram))
    fitted = identity[:, kept]
    null = identity[:, ~kept] - fitted @ invert(gram[kept][:, kept]) @ gram[kept][:, ~kept]
    return fitted, np.linalg.qr(null)[0]


def _newton(z: Array, returned: Array) -> tuple[Array, Array, Array]:
    """α, its information, and which rows it predicts with certainty."""
    alpha = np.zeros(z.shape[1])
    log_odds = np.zeros(len(z))
    for _ in range(MOST_STEPS):
        chances = special.expit(log_odds)
        information = z.T @ (z * (chances * (1 - chances))[:, None])
        step = invert(information) @ ((returned - chances) @ z)
        move = z @ step
        longest = np.abs(move).max(initial=0)
        share = min(1, LONGEST_STEP / max(longest, SETTLED))
        alpha += share * step
        log_odds += share * move
        is_certain = np.where(returned, log_odds, -log_odds) > CERTAIN
        if longest < SETTLED:
            return alpha, information, np.zeros(len(z), dtype=bool)
        if is_certain.any() and np.abs(move[~is_certain]).max(initial=0) < np.sqrt(SETTLED):
            break
    return alpha, information, is_certain
