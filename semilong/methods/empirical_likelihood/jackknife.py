"""The delete-one-cluster jackknife of an empirical likelihood fit.

(ΓᵀΣ⁻¹Γ)⁻¹ takes Σ and Γ as known. With many conditions for the clusters, their errors are much of
β̂'s, and leaving a cluster out shows them. Shapes use N rows, n clusters, p parameters, r conditions
and K totals.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.core.arrays import cross
from semilong.core.clusters import Clusters
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.estimate.abilities import OwnJackknife
from semilong.estimate.blocks import Block, Contributions
from semilong.estimate.linear import DEBIASED, Evaluate, Linear
from semilong.methods.empirical_likelihood.maximum import Maximum, lowest_ratio
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio

LONGEST_STEP = 0.5  # standard errors: a cluster that moves θ̂ further is left out exactly
SINGULAR = 1e-10  # relative: without its cluster, a direction with less information has none
MOST_LEVERAGE = 0.9  # of a cluster on its own rows' curve, which is 1 where it is alone
BATCH_CELLS = 2_000_000  # held at once


@dataclass(frozen=True, eq=False)
class LeftOut(OwnJackknife):
    block: Block
    clusters: Clusters
    centred: Regression  # the least-squares fit, with X̃ and the smoother S = B·T·Bᵀ
    maximum: Maximum
    residuals: Array  # at β̂, (N,)

    def jackknifed(self) -> Block:
        """A curve's interval is centred on (2S − S²)(y − Xβ̂), so its errors are of that.

        Estimating the weights of the r − p spare conditions adds about (r − p)/n to β̂'s variance.
        A jackknife counts such a second-order term twice (Efron and Stein 1981), so one is removed.
        """
        maximum, operator = self.maximum, self.centred.operator
        moves = maximum.influence
        if maximum.moments is not None and maximum.best is not None:
            moves = deletion_moves(maximum.moments, maximum.best) @ maximum.root.T
            n_terms, n_conditions, n_clusters = maximum.moments.slopes.shape
            moves *= np.sqrt(1 - (n_conditions - n_terms) / n_clusters)
        own_moves = moves[self.clusters.index]
        without_beta = self.residuals + np.vecdot(self.centred.profiled_design, own_moves)
        left_out = without_beta / (1 - self._leverages())
        contributions = Contributions(moves, operator.reduction.scores(self.clusters, left_out))
        curves = self.block.curves
        if curves:
            again = cross(operator.basis, operator.basis) @ operator.solve
            twice = partial(_smoothed_twice, again, self.centred.design_totals)
            curves = [
                curve
                if curve.component in DEBIASED
                else replace(curve, widths=partial(twice, curve.evaluate))
                for curve in curves
            ]
        return replace(self.block, contributions=contributions, curves=curves)

    def degrees(self, loadings: Array) -> Array:
        """Satterthwaite's (Σvᵢ)²/Σvᵢ², less the share r/n that the conditions use up.

        vᵢ is cluster i's part of an estimate's variance in the least-squares fit to independent
        rows: the sum of its rows' squared weights.
        """
        centred, moments = self.centred, self.maximum.moments
        n_conditions = 1 if moments is None else len(moments.level)
        n_batches = len(loadings) * self.clusters.n_rows // BATCH_CELLS + 1
        effective = []
        for batch in np.array_split(loadings, n_batches):
            on_beta, on_totals = np.hsplit(batch, [len(centred.coefficients)])
            weights = centred.profiled_design @ (centred.bread @ on_beta.T)
            weights += centred.operator.basis @ on_totals.T
            parts = self.clusters.indicator(np.ones(len(weights))) @ weights**2  # v, (n, P)
            shares = parts / np.maximum(parts.sum(axis=0), np.finfo(float).tiny)
            effective.append(1 / np.maximum(np.sum(shares**2, axis=0), 1 / len(parts)))
        return np.maximum(np.concatenate(effective) * (1 - n_conditions / len(self.clusters)), 1)

    def _leverages(self) -> Array:
        """The weight that each row's curve gives to the row's own cluster, (N,)."""
        operator, clusters = self.centred.operator, self.clusters
        masses = operator.reduction.scores(clusters, np.ones(clusters.n_rows))
        own_curves = masses @ operator.solve.T  # of each cluster's indicator, (n, G)
        basis = operator.basis.tocoo()
        terms = basis.data * own_curves[clusters.index[basis.row], basis.col]
        return np.minimum(np.bincount(basis.row, terms, clusters.n_rows), MOST_LEVERAGE)


def _smoothed_twice(
    again: Array, design_totals: Array, evaluate: Evaluate, points: Array
) -> Linear:
    """The curve, with the loadings of itself plus the smooth of its residuals.

    The residuals' totals are (I − BᵀBT) times the curve's own, and `again` is BᵀBT, (K, K).
    """
    linear = evaluate(points)
    on_totals = linear.loadings[:, design_totals.shape[1] :]
    added = on_totals - on_totals @ again
    return Linear(linear.values, linear.loadings + np.hstack([-added @ design_totals, added]))


def deletion_moves(moments: Moments, best: Ratio) -> Array:
    """θ̂ less the estimate without each cluster, (n, p). A long step is replaced by a new search."""
    moves = _one_step_moves(moments, best)
    lengths = np.linalg.norm(moves, axis=1)
    for cluster in np.flatnonzero(~(lengths <= LONGEST_STEP)):
        rest = np.arange(len(moves)) != cluster
        without = Moments(moments.level[:, rest], moments.slopes[:, :, rest])
        moves[cluster] = best.theta - _estimate_near(without, best.theta)
    return moves


def _one_step_moves(moments: Moments, best: Ratio) -> Array:
    """One Newton step, (H − Hᵢ)⁻¹uᵢ, towards the saddle point of Σ log(1 + λᵀZᵢ(θ)) in (λ, θ).

    With the slopes Sᵢ and wᵢ = 1/(1 + λᵀZᵢ), cluster i has the gradient uᵢ = wᵢ(Zᵢ, −Sᵢᵀλ). Its
    Hessian is −uᵢuᵢᵀ, with −wᵢSᵢ added off the diagonal.
    """
    values = moments.at(best.theta)
    r, n = values.shape
    weights = 1 / (1 + best.multiplier @ values)
    gradients = (np.vstack([values, -best.multiplier @ moments.slopes]) * weights).T  # (n, r + p)
    slopes = (moments.slopes * weights).T  # (n, r, p)

    def hessian(products: Array, off_diagonal: Array) -> Array:
        result = -products
        result[..., :r, r:] -= off_diagonal
        result[..., r:, :r] -= off_diagonal.mT
        return result

    total = hessian(gradients.T @ gradients, slopes.sum(axis=0))
    moves = []
    for batch in np.array_split(np.arange(n), n * total.size // BATCH_CELLS + 1):
        u = gradients[batch, :, None]
        without = total - hessian(u @ u.mT, slopes[batch])
        moves.append(-(np.linalg.pinv(without, SINGULAR, hermitian=True) @ u)[:, r:, 0])
    return np.vstack(moves)


def _estimate_near(moments: Moments, theta: Array) -> Array:
    """The maximum empirical likelihood estimate, or if there is none one GMM step from `theta`."""
    values = moments.at(theta)
    jacobian = moments.slopes.sum(axis=2).T  # Γ, (r, p)
    weights = jacobian.T @ np.linalg.pinv(values @ values.T, SINGULAR, hermitian=True)  # ΓᵀΣ⁻¹
    covariance = np.linalg.pinv(weights @ jacobian, SINGULAR, hermitian=True)
    stepped = theta + covariance @ weights @ values.sum(axis=1)
    try:
        best = lowest_ratio(moments, [theta, stepped])
    except np.linalg.LinAlgError:
        return stepped
    return stepped if best is None else best.theta
