"""Empirical likelihood with quadratic inference functions (Liu, Xue and Tian), equations (2.5) to (2.14)."""

from collections.abc import Callable

import numpy as np

from semilong.common.errors import DataError, FitError, counted
from semilong.common.log import Log
from semilong.core.arrays import Array, independent_columns, invert
from semilong.core.noise import refuse_indefinite
from semilong.core.precision import Diagonal
from semilong.core.smoothers.base import NoCurve, Smoother, Weighting
from semilong.core.smoothers.conventional import LocalPolynomial
from semilong.core.solvers.regression import Regression, Regressor
from semilong.data.panel import Panel
from semilong.estimate import Block, Contributions, Estimate, Fitted, Smoothed, reported_terms
from semilong.fitting.bandwidth import with_bandwidth
from semilong.fitting.curves import mean_curves
from semilong.fitting.marginal import refuse_interpolation
from semilong.fitting.measurement_error import with_error_report
from semilong.methods.empirical_likelihood.intervals import LikelihoodInference
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

DEPENDENT = 1e-8  # the share of a moment's variance that the moments before it may leave
Basis = Callable[[Array], Array]  # a basis matrix times a vector


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    if panel.smooths:
        estimate = with_bandwidth(
            panel,
            spec,
            log,
            lambda local: _fit_with(panel, spec, log, LocalPolynomial(local, 0)),
            degree=0,
        )
    else:
        estimate = _fit_with(panel, spec, log, NoCurve())
    return with_error_report(estimate, panel, spec, fit)


def _fit_with(panel: Panel, spec: Spec, log: Log, smoother: Smoother) -> Estimate:
    outcome, clusters, ones = panel.outcome, panel.clusters, np.ones(len(panel.rows))
    centred = Regressor(panel.design.solver_columns, smoother).solve(
        outcome.y - outcome.offset, Weighting(Diagonal(ones), ones)
    )
    refuse_interpolation(centred)
    terms, to_reported = reported_terms(panel.design, "mean")
    shift, influence, moments, best, root = (
        np.zeros(0),
        np.zeros((len(clusters), 0)),
        None,
        None,
        np.eye(0),
    )
    diagnostics: dict[str, object] = {
        "correlation": {"name": spec.correlation.name, "parameters": {}, "fixed": []}
    }
    if terms:
        log.progress("Maximising the empirical likelihood")
        moments, start, root = _standardised(_moments(panel, spec, centred), panel, centred, log)
        best = _maximum(moments)
        shift, influence = start + root @ best.theta, _influence(moments, best) @ root.T
    beta, residuals = centred.coefficients + shift, centred.residuals - centred.design @ shift
    operator = centred.operator
    smoothed = Smoothed(
        operator,
        centred.totals - centred.design_totals @ shift,
        centred.design_totals,
        centred.shift,
    )
    block = Block(
        terms=terms,
        parameters=beta,
        coefficients=to_reported @ beta,
        to_reported=to_reported,
        contributions=Contributions(influence, operator.reduction.scores(clusters, residuals)),
        model_covariance=(influence.T @ influence).copy,
        curves=mean_curves(panel, spec, smoothed, beta, corrects_bias=True),
        design=panel.design,
        smoothed=smoothed,
    )
    masses = operator.reduction.scores(clusters, ones)
    inference = LikelihoodInference(panel, spec, block, moments, best, to_reported @ root, masses)
    if block.curves:
        diagnostics["curve_df"] = operator.trace
    mean = outcome.y - residuals
    return Estimate(
        [block],
        Fitted(mean, mean, residuals),
        1,
        float(np.mean(residuals**2)),
        diagnostics,
        own_inference=inference,
    )


def _bases(panel: Panel, name: str) -> list[Basis]:
    """The matrices after I that span the inverse of the correlation. Each has a zero diagonal."""
    clusters, layout = panel.clusters, panel.layout
    if name == "exchangeable":
        return [lambda vector: clusters.sum(vector)[clusters.index] - vector]
    adjacent = (np.abs(np.diff(layout.wave)) == 1) & (layout.members.position[1:] > 0)
    return (
        [lambda vector: np.r_[adjacent * vector[1:], 0] + np.r_[0, adjacent * vector[:-1]]]
        if name == "ar1"
        else []
    )


def _moments(panel: Panel, spec: Spec, centred: Regression) -> Moments:
    """Equation (2.7), reduced to each cluster's small matrices, with β measured from the least-squares fit."""
    assert isinstance(spec.method, EmpiricalLikelihood)
    clusters, noise, count = panel.clusters, panel.noise, centred.design.shape[1]
    kept: Array = np.ones(clusters.n_rows)
    if trim := spec.method.trim:
        kept = 1.0 * ((panel.sole_smooth.t >= trim[0]) & (panel.sole_smooth.t <= trim[1]))
        if kept.sum() <= count:
            raise DataError(
                f"method.trim keeps {counted(int(kept.sum()), 'row')}, too few to fit. Widen it."
            )
    bases: list[Basis] = [np.positive, *_bases(panel, spec.correlation.name)]
    level, slopes = (
        np.empty((len(bases), count, len(clusters))),
        np.empty((count, len(bases), count, len(clusters))),
    )
    for place, basis in enumerate(bases):
        for row, column in enumerate(centred.design.T):
            sums = clusters.indicator(kept * basis(kept * column))
            level[place, row] = sums @ centred.residuals
            for other in range(row + 1):
                slopes[other, place, row] = slopes[row, place, other] = (
                    sums @ centred.design[:, other]
                )
        if noise is not None:
            excess = noise.excess(kept * (place == 0), kept * basis(kept))
            if place == 0:
                observed = slopes[:, 0].sum(axis=2)
                refuse_indefinite(noise.corrected(observed, excess), observed)
            slopes[noise.columns[:, None], place, noise.columns] -= excess.T
            level[place, noise.columns] += (excess @ centred.coefficients[noise.columns]).T
    return Moments(level.reshape(-1, len(clusters)), slopes.reshape(count, -1, len(clusters)))


def _standardised(
    raw: Moments, panel: Panel, centred: Regression, log: Log
) -> tuple[Moments, Array, Array]:
    """The independent moments, whitened, in the θ of β = start + root·θ. The ratio is unchanged by all of this."""
    count, total = len(raw.slopes), raw.slopes.sum(axis=2).T
    start = invert(total[:count]) @ raw.level[:count].sum(axis=1)
    values = raw.at(start)
    gram = values @ values.T
    # Against the largest moment of the same column, one that is rounding error alone is seen to be so.
    size = np.tile(np.sqrt(np.diag(gram)).reshape(-1, count).max(axis=0), len(gram) // count)
    kept = independent_columns(gram / np.outer(size, size), DEPENDENT)
    if kept.sum() >= len(panel.clusters):
        raise DataError(
            f"{counted(len(panel.clusters), 'cluster')} cannot support {len(kept)} moment conditions: empirical "
            "likelihood needs more clusters than conditions. Remove terms, or use correlation: independence."
        )
    if kept.sum() < count or np.abs(centred.residuals).max() <= 1e-11 * np.ptp(panel.outcome.y):
        raise FitError(
            "Some coefficient is fitted without error, so its empirical likelihood is degenerate. Remove a term that "
            "repeats the response, or merge levels that occur in one cluster."
        )
    if not kept.all():
        log.note(
            f"{int((~kept).sum())} of the {len(kept)} moment conditions repeat the others, and were dropped."
        )
    whiten = np.zeros((kept.sum(), len(kept)))
    whiten[:, kept] = (
        np.linalg.inv(np.linalg.cholesky((gram / np.outer(size, size))[np.ix_(kept, kept)]))
        / size[kept]
    )
    root = np.linalg.cholesky(invert((whiten @ total).T @ (whiten @ total)))
    return Moments(whiten @ values, np.tensordot(root.T, whiten @ raw.slopes, 1)), start, root


def _maximum(moments: Moments) -> Ratio:
    """From the two-step GMM estimate, or failing that from the working-independence one."""
    two_step = moments.slopes.sum(axis=2) @ moments.level.sum(axis=1)
    start = moments.ratio(two_step) or moments.ratio(0 * two_step)
    best = start and moments.minimise(start, np.eye(len(two_step)), 1e-14)
    if (
        best is None
        or best.gradient @ np.linalg.solve(best.hessian, best.gradient) > 1e-6
        or max(abs(best.theta)) > 1e3
    ):
        raise FitError(
            "The empirical likelihood has no maximum: the clusters' moment conditions cannot all average zero. "
            "Remove terms, merge rare levels, or use correlation: independence."
        )
    return best


def _influence(moments: Moments, best: Ratio) -> Array:
    """Each cluster's share of θ̂. Their cross-product is (ΓᵀΣ⁻¹Γ)⁻¹."""
    values, total = moments.at(best.theta), moments.slopes.sum(axis=2)
    weights = total @ invert(values @ values.T)
    return values.T @ (invert(weights @ total.T) @ weights).T
