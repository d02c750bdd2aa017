"""cr2 and cr3 on large clusters, against dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import semilong
from semilong.inference.errors.few_clusters import degrees, limits
from tests import oracle

CAR1 = {"name": "car1", "rho": 0.4}
EXCHANGEABLE = {"name": "exchangeable", "rho": 0.3}
CURVE = "y ~ x + z + s(t)"
FITS = {
    "independence": {"formula": CURVE, "correlation": "independence", "weights": "w"},
    "exchangeable": {"formula": CURVE, "correlation": EXCHANGEABLE, "weights": "w"},
    "car1": {"formula": CURVE, "correlation": CAR1},
    "poisson": {"formula": "count ~ x + s(t)", "correlation": "ar1", "family": "poisson"},
    "binomial": {"formula": "event ~ x + z", "correlation": EXCHANGEABLE, "family": "binomial"},
    "profile_kernel": {"formula": CURVE, "correlation": CAR1, "method": "profile_kernel"},
    "profile_exchangeable": {
        "formula": CURVE,
        "correlation": EXCHANGEABLE,
        "method": "profile_kernel",
        "weights": "w",
    },
}


def draw(sizes):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    count = len(cluster)
    frame = pd.DataFrame({"id": cluster, "z": cluster % 2, "x": rng.normal(size=count)})
    frame["t"] = rng.uniform(0, 6, count)
    frame["w"] = rng.uniform(0.5, 2, count)
    signal = frame["x"] + np.sin(frame["t"]) + 0.5 * rng.normal(size=len(sizes))[cluster]
    frame["y"] = signal + rng.normal(size=count)
    frame["count"] = rng.poisson(np.exp(0.4 * signal))
    frame["event"] = (frame["y"] > 0).astype(int)
    return frame


def fit(frame, kind, formula, **keys):
    if "s(t)" in formula:
        keys["bandwidth"] = 1.5
    return semilong.fit(frame, formula, cluster="id", inference={"covariance": kind}, **keys)


def condense_all(monkeypatch):
    monkeypatch.setattr(limits, "large_clusters", lambda hat: hat.clusters.sizes > 0)


def dense(analysis, kind):
    """The parameters' standard errors and degrees of freedom, from N × N matrices."""
    regression = analysis.estimate.blocks[0].regression
    cluster = analysis.panel.clusters.index
    identity = np.eye(len(cluster))
    precision = regression.precision @ identity
    working = np.linalg.inv(precision)
    unsmoothed = identity - regression.operator.transposed(identity).T
    design = regression.profiled_design
    rest = unsmoothed - design @ regression.bread @ design.T @ precision @ unsmoothed
    residual = rest @ working @ rest.T

    blocks = []
    for label in np.unique(cluster):
        block = np.ix_(cluster == label, cluster == label)
        inverse = linalg.sqrtm(residual[block] @ precision[block]) if kind == "cr2" else rest[block]
        blocks.append(np.linalg.inv(inverse).real)
    scores = regression.exact_weights if regression.exact_scores else precision @ design
    weights = regression.bread @ scores.T @ linalg.block_diag(*blocks)

    errors, degrees = [], []
    for row in weights:
        shares = np.equal.outer(np.unique(cluster), cluster) * row
        covariance = shares @ residual @ shares.T
        errors.append(np.linalg.norm(shares @ regression.residuals))
        degrees.append(np.trace(covariance) ** 2 / np.sum(covariance**2))
    return errors, degrees


def assert_same_intervals(first, second):
    for name in ("coefficients", "curve"):
        for column in ("std_error", "conf_high"):
            ours, theirs = getattr(first, name)[column], getattr(second, name)[column]
            np.testing.assert_allclose(ours.astype(float), theirs.astype(float), rtol=1e-7)


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
@pytest.mark.parametrize("name", FITS)
def test_condensed_clusters_agree_with_dense_matrices(name, kind, monkeypatch):
    condense_all(monkeypatch)
    monkeypatch.setattr(limits, "SYMMETRIC_ROWS", 0)
    analysis = fit(draw([3, 20, 25, 30, 30, 35, 40, 45]), kind, **FITS[name])._analysis
    block = analysis.fit.errors
    errors, degrees = dense(analysis, kind)
    loadings = np.eye(len(errors), len(block.sampling))
    np.testing.assert_allclose(np.sqrt(block.variances(loadings)), errors, rtol=1e-7)
    if kind == "cr2":
        np.testing.assert_allclose(block.degrees(loadings), degrees, rtol=1e-7)


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
@pytest.mark.parametrize("correlation", ["independence", EXCHANGEABLE, CAR1])
@pytest.mark.parametrize("formula", [CURVE, "y ~ x + lone"])
def test_condensing_changes_nothing_within_the_limits(formula, correlation, kind, monkeypatch):
    frame = draw([1, 20, 25, 30, 30, 35, 40, 45])
    frame["lone"] = (frame["id"] == 3).astype(int)
    whole = fit(frame, kind, formula, correlation=correlation)
    condense_all(monkeypatch)
    assert_same_intervals(fit(frame, kind, formula, correlation=correlation), whole)


@pytest.mark.parametrize("coupled", [200, 5])
def test_contrasts_in_batches_have_the_degrees_of_each_alone(coupled, monkeypatch):
    monkeypatch.setattr(degrees, "COUPLED", coupled)
    monkeypatch.setattr(degrees, "BATCH_CELLS", 5000)
    errors = fit(draw([2, 3, 4, 5] * 5), "cr2", CURVE)._analysis.fit.errors
    ((_, satterthwaite),) = errors.by_block
    loadings = np.random.default_rng(1).normal(size=(7, len(errors.sampling)))
    alone = [satterthwaite.together(row[None]) for row in loadings]
    np.testing.assert_allclose(errors.degrees(loadings), alone, rtol=1e-9)


def test_twelve_large_clusters_give_the_t_test_of_their_means():
    frame = draw([2250] * 12)
    row = fit(frame, "cr2", "y ~ z", correlation=EXCHANGEABLE).coefficients.iloc[1]
    means = oracle.cluster_sums(frame, frame[["y"]].to_numpy())[:, 0] / 2250
    interval = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(interval, rel=1e-6)


def test_twelve_large_clusters_with_a_curve():
    frame = draw([2250] * 12)
    fits = [fit(frame, kind, **FITS["exchangeable"]) for kind in ("sandwich", "cr2", "cr3")]
    sandwich, cr2, cr3 = (result.coefficients["std_error"] for result in fits)
    assert (sandwich < cr2).all()
    assert (cr2 < cr3).all()
    assert (cr3 < 1.3 * sandwich).all()


def test_only_memory_is_an_obstacle(monkeypatch):
    analysis = fit(draw([2250] * 12), "sandwich", "y ~ x")._analysis
    assert limits.obstacle(analysis.panel, analysis.estimate) is None
    monkeypatch.setattr(limits, "MOST_GIGABYTES", 0)
    reason = limits.obstacle(analysis.panel, analysis.estimate)
    assert "12 clusters of up to 2,250 rows" in reason
