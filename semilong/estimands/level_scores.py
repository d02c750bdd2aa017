"""The levels' curves linearised about the null, for tests of a binary or count response.

On the link's scale a stretch with few events has a low estimate and a small standard error at once,
so a Wald test rejects too often. As in a score test, each level's mean m is compared with the
null's μ₀ = g⁻¹(η₀) instead, through the working value η₀ + (m − μ₀)/μ′(η₀). Shapes use L levels, P
times and W coordinates.
"""

import numpy as np

from semilong.common.log import Log
from semilong.core.families import Family, Link
from semilong.core.types import Array
from semilong.data.comparison import Comparison
from semilong.estimate.linear import Linear
from semilong.inference.errors.base import FReference
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit, conditions_with

SWEEPS = 50  # of proportional fitting; under the log link one is exact
STRETCHES = 5  # of follow-up: as many as a level has conditions
FEW_EVENTS = 5  # in a level's stretch


def has_events(fit: Fit) -> bool:
    """Whether the response is binary or a count, with a fitted mean that is not linear in η."""
    family = fit.panel.outcome.family
    is_counted = fit.spec.family.name in ("binomial", "poisson", "negative_binomial")
    return is_counted and family.link.name != "identity" and fit.spec.method.has_level


def is_by_score(fit: Fit) -> bool:
    """A bootstrap has errors of the reported curves only, which may be too smooth for this form."""
    is_asked = fit.spec.defaults.level_scores and fit.spec.inference.shape_tests == "score"
    return is_asked and fit.errors.name != "bootstrap"


def score_differences(
    fitted: Array, tested: list[Linear], family: Family, shares: Array, is_parallel: bool
) -> list[Linear]:
    """Each level's working values less the first's, weighted by the null's information.

    `fitted` is η̂, (L, P), `tested` the curves that tests are made on, which are a linear step from
    it, and `shares` the levels' shares of the rows, (L,). The loadings, (P, (1 + L)·W), are
    independent parts side by side: the fit's errors, and then each level's borrowed spread.
    """
    link = family.link
    null = _null_predictors(link.mean(fitted), link, shares, is_parallel)
    slope, null_slope = link.slope(fitted), link.slope(null)
    means = link.mean(fitted) + slope * (np.array([each.values for each in tested]) - fitted)
    working = null + (means - link.mean(null)) / null_slope
    of_means = [each.loadings * its[:, None] for each, its in zip(tested, slope, strict=True)]
    largest = int(shares.argmax())
    borrowed = _borrowed_spread(means, link.mean(null), link.mean(fitted), family, shares)
    levels = []
    for level, own_part in enumerate(np.eye(len(shares))):
        added = np.kron(own_part, borrowed[level][:, None] * of_means[largest])
        loadings = np.hstack([of_means[level], added]) / null_slope[level][:, None]
        levels.append(Linear(working[level], loadings))
    first, *others = levels
    information = 1 / np.sum(1 / (shares[:, None] * np.abs(null_slope)), axis=0)  # (P,)
    information /= information.sum()
    weights = np.diag(information)
    if is_parallel:  # less the weighted average, which the null leaves free
        weights -= np.outer(information, information)
    return [(other - first).combined(weights * len(information)) for other in others]


def _borrowed_spread(
    means: Array, null: Array, fitted: Array, family: Family, shares: Array
) -> Array:
    """What a small level short of events lacks in error, in units of the largest level's, (L, P).

    With n and n′ rows, the pooled variance of a difference exceeds V(m)/n + V(m′)/n′ by
    (V(μ₀) − V(m))·(n′/n − n/n′)/n′. That is 0 for equal sizes. An excess of events is left alone.
    """
    shortfall = np.maximum(family.variance(null) - np.maximum(family.variance(means), 0), 0)
    imbalance = shares.max() / shares - shares / shares.max()
    of_largest = np.maximum(family.variance(fitted), family.variance(null))[shares.argmax()]
    return np.sqrt(imbalance[:, None] * shortfall / of_largest)


def score_conditions(fit: Fit, conditions: Linear, levels: int, spare_clusters: int) -> Estimates:
    """For a test of combinations of `score_differences`, with their parts' covariances summed."""
    own, *borrowed = np.hsplit(conditions.loadings, 1 + levels)
    joint = fit.curve_conditions(Linear(conditions.values, own), spare_clusters).joint
    assert joint is not None
    added = sum(map(fit.errors.without_bias().covariance, borrowed))
    covariance, reference, count = joint.covariance + added, joint.reference, len(conditions.values)
    if reference is not None and np.isfinite(reference.denominator):
        # Satterthwaite's degrees of freedom, with the borrowed part taken as known.
        own_share = np.trace(np.linalg.pinv(covariance) @ joint.covariance) / count
        degrees = reference.denominator + count - 1
        raised = min(degrees / own_share**2, spare_clusters)
        if np.any(added) and raised > degrees:
            reference = FReference.hotelling(raised, count)
    return conditions_with(conditions.values, covariance, reference)


def _null_predictors(means: Array, link: Link, shares: Array, is_parallel: bool) -> Array:
    """η₀, (L, P), that keeps each time's pooled mean, and if parallel each level's average too."""
    by_time, by_level = link.predictor(shares @ means), link.predictor(means.mean(axis=1))
    null = np.tile(by_time, (len(means), 1))
    for _ in range(SWEEPS if is_parallel else 0):
        null += (by_level - link.predictor(link.mean(null).mean(axis=1)))[:, None]
        null += by_time - link.predictor(shares @ link.mean(null))
    return null


def flag_few_events(fit: Fit, comparison: Comparison, log: Log) -> None:
    """For the Wald tests. A binary response may as well be short of non-events."""
    outcome, times = fit.panel.outcome, comparison.times
    edges = np.unique(np.quantile(times, (np.arange(STRETCHES) + 0.5) / STRETCHES))
    stretch = np.searchsorted((edges[:-1] + edges[1:]) / 2, times)
    cell = np.unique(comparison.codes * STRETCHES + stretch, return_inverse=True)[1]
    trials = outcome.weights / fit.panel.represented
    events = np.bincount(cell, trials * outcome.y)
    if fit.spec.family.name == "binomial":
        events = np.minimum(events, np.bincount(cell, trials) - events)
    if events.min() <= FEW_EVENTS:
        log.warn(
            "few_events_for_test",
            f"A level of {comparison.factor.label} has only {events.min():.0f} of the rarer "
            "outcome in a stretch of follow-up, so the p-values of the tests equal and parallel "
            "may be far too small. Use version: 3 with inference.shape_tests: score and no "
            "bootstrap, or read the contrasts.",
        )
