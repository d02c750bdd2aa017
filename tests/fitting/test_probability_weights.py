"""Probability weights, against dense equations and against repeating the clusters."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong import DataError, SpecError
from tests.support import codes

PROBABILITY = {"column": "w", "kind": "probability"}
SANDWICH = {"covariance": "sandwich"}


def survey(clusters=60):
    """`w` is a whole number for each cluster, and `v` varies inside them."""
    rng = np.random.default_rng(1)
    ids = np.repeat(np.arange(clusters), rng.integers(2, 6, clusters))
    frame = pd.DataFrame({"id": ids, "x": rng.normal(size=len(ids))})
    frame["t"] = frame.groupby("id").cumcount()
    frame["u"] = rng.uniform(0, 4, len(ids))
    frame["w"] = rng.integers(1, 5, clusters)[ids]
    frame["v"] = rng.uniform(0.5, 4, len(ids))
    eta = 0.2 * frame.w * frame.x + np.sin(frame.u) + rng.normal(size=clusters)[ids]
    frame["y"] = eta + rng.normal(size=len(ids))
    frame["n"] = rng.integers(1, 6, len(ids))
    frame["k"] = rng.binomial(frame.n, 1 / (1 + np.exp(-eta)))
    return frame


def repeated(frame):
    copies = [frame[frame.w > copy].assign(id=frame.id + 1000 * copy) for copy in range(4)]
    return pd.concat(copies, ignore_index=True)


def fit(frame, formula="y ~ x + t", **keys):
    return semilong.fit(frame, formula, cluster="id", time="t", **keys)


@pytest.mark.parametrize("covariance", ["sandwich", "cr3", "auto"])
def test_dense_equations(covariance):
    frame = survey()
    x, y, w = np.c_[np.ones(len(frame)), frame.x, frame.t], frame.y.to_numpy(), frame.v.to_numpy()

    def solve(kept):
        return np.linalg.solve(x.T * (w * kept) @ x, x.T @ (w * kept * y))

    beta, members = solve(1), [frame.id.to_numpy() == each for each in frame.id.unique()]
    residuals = y - x @ beta
    if covariance == "sandwich":
        shares = [np.linalg.solve(x.T * w @ x, x.T @ (w * own * residuals)) for own in members]
    else:
        shares = [beta - solve(~own) for own in members]
    result = fit(frame, weights=PROBABILITY | {"column": "v"}, inference={"covariance": covariance})
    assert result.coefficients.estimate.to_numpy() == pytest.approx(beta)
    errors = np.sqrt(np.square(shares).sum(axis=0))
    assert result.coefficients.std_error.to_numpy() == pytest.approx(errors)
    assert result.fitted.pearson_residual.to_numpy() == pytest.approx(residuals)


@pytest.mark.parametrize(
    "keys",
    [
        *({"correlation": name} for name in ("exchangeable", "ar1", "car1", "toeplitz")),
        {"correlation": {"name": "unstructured", "variances": "equal"}},
        {"correlation": "exchangeable", "formula": "cbind(k, n - k) ~ x + t", "family": "binomial"},
        {"correlation": "exchangeable", "dropout": {"formula": "~ 1"}, "formula": "y ~ x"},
        {
            "correlation": "exchangeable",
            "formula": "y ~ x + s(u)",
            "method": {"name": "spline", "knots": [2]},
        },
    ],
    ids=str,
)
def test_whole_weights_repeat_clusters(keys):
    frame = survey()
    if "dropout" in keys:  # whose model is unweighted, so each pattern of visits gets each weight
        others = frame.assign(w=3, id=frame.id + 100, y=frame.x)
        frame = pd.concat([frame.assign(w=1), others], ignore_index=True)
    asked = {over: {"at": {"x": 1}, "average_over": over} for over in ("clusters", "rows", "equal")}
    keys = keys | {"estimands": asked, "inference": SANDWICH}
    weighted, copied = fit(frame, weights=PROBABILITY, **keys), fit(repeated(frame), **keys)
    expected = copied.estimands.estimate.to_numpy()
    assert weighted.estimands.estimate.to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "penalized_spline", "correlation": "exchangeable"},
        {"correlation": "serial", "inference": SANDWICH},
        {"inference": {"covariance": "bootstrap", "replicates": 20}},
    ],
    ids=str,
)
def test_their_unit_changes_nothing(keys):
    frame = survey()
    one, other = (
        fit(frame.assign(w=frame.w * unit), "y ~ x + s(u)", weights=PROBABILITY, **keys)
        for unit in (1, 1e5)
    )
    pd.testing.assert_frame_equal(one.coefficients, other.coefficients, rtol=1e-5)
    pd.testing.assert_frame_equal(one.curve, other.curve, rtol=1e-5)


@pytest.mark.parametrize(
    "formula", ["y ~ w + s(u)", "y ~ w + s(u) + s(v)", "y ~ s(u) + s(u, by=v)"]
)
def test_the_adjusted_mean_is_weighted(formula):
    keys = {"method": "penalized_spline", "output": {"at": [2]}}
    result = fit(survey(), formula, weights=PROBABILITY, **keys)
    mean = result.estimate(at={"u": 2}, average_over="rows").estimate.iloc[0]
    curve = result.curve.query("component == 'adjusted_mean'")
    assert curve.estimate.iloc[0] == pytest.approx(mean)


def test_a_correlation_needs_one_weight_for_each_cluster():
    with pytest.raises(DataError, match="vary inside 60 clusters"):
        fit(survey(), weights=PROBABILITY | {"column": "v"}, correlation="ar1")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"inference": {"covariance": "model"}}, "inverse variances"),
        ({"inference": {"covariance": "cr2"}}, "inverse variances"),
        ({"method": "random_intercept"}, "for precisions"),
        ({"correlation": {"name": "ar1", "variances": "by_wave"}}, "likelihood of the sample"),
        ({"weights": {"column": "w", "kind": "survey"}}, "weights.kind: 'survey' is not a choice"),
        ({"weights": {"kind": "probability"}}, "weights.column: this key is required"),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(SpecError, match=reason):
        fit(survey(), **{"weights": PROBABILITY} | keys)


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"weights": "v"}, 1),
        ({"weights": "w"}, 0),
        ({"weights": "v", "correlation": "exchangeable"}, 0),
        ({"weights": {"column": "v", "kind": "precision"}}, 0),
        ({"weights": "n", "formula": "I(k / n) ~ x", "family": "binomial"}, 0),
    ],
)
def test_precision_weights_that_vary_are_flagged(keys, count):
    assert codes(fit(survey(), **keys)).count("weights_vary_in_clusters") == count
