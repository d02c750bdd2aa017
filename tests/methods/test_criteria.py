"""The criterion engine and its models: derivatives, known truths, and the kernel equation."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special

import semilong
from semilong.core.solvers.criterion import Rows
from semilong.methods.conditional_logistic import ConditionalLikelihood
from semilong.methods.linked_additive import LinkedSquares
from semilong.methods.random_intercept.quadrature import MarginalLikelihood
from tests import oracle
from tests.support import (
    ROOT,
    SANDWICH,
    assert_agrees,
    assert_recovers,
    assert_same_fit,
    component,
    unbalanced,
)


def theta(t):
    return np.sin(2 * t)


def grouped(seed, clusters, size):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(clusters), size), "lag": np.tile(np.arange(size), clusters)}
    )
    frame["t"] = rng.uniform(-1.5, 1.5, len(frame)).round(2)
    frame["x"] = 0.5 * frame["t"] + rng.normal(size=len(frame))
    frame["arm"] = frame["id"] % 2
    return frame.assign(
        eta=0.8 * frame["x"] + theta(frame["t"]), u=rng.normal(size=clusters)[frame["id"]]
    ), rng


def matched(clusters=600, size=5):
    frame, rng = grouped(1, clusters, size)
    return frame.assign(y=rng.binomial(1, special.expit(frame["eta"] + frame["u"] - 0.5)))


def linked(clusters=400):
    frame, rng = grouped(2, clusters, 3)
    total = (0.6 ** frame["lag"] * theta(frame["t"])).groupby(frame["id"]).transform("sum")
    return frame.assign(y=total + 0.3 * frame["u"])


def assert_follows(result, centred=False):
    curve = component(result.curve).query("abs(at) < 1.3")
    error = curve["estimate"] - theta(curve["at"])
    assert np.sqrt(np.mean((error - centred * error.mean()) ** 2)) < 0.17


@pytest.mark.parametrize(
    ("criterion", "own"),
    [
        (ConditionalLikelihood(), []),
        (LinkedSquares(2.0), [0.6]),
        (MarginalLikelihood("binomial", 40, ()), [0.9]),
        (MarginalLikelihood("poisson", 40, ("v",)), [0.9, 0.4]),
        (MarginalLikelihood("gaussian", 40, ("v",)), [0.9, 0.4, -0.2]),
    ],
)
def test_derivatives_match_finite_differences(criterion, own):
    rng = np.random.default_rng(0)
    y = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [1, 1, 0, 1]])
    rows = Rows(
        y, np.ones((3, 4)), np.zeros((3, 4)), {"v": np.repeat([[-1.0], [0], [2]], 4, axis=1)}
    )
    eta = rng.normal(size=(3, 4))

    def at(step):
        return criterion.evaluate(eta + step[:4], own + step[4:], rows)

    _, gradient, hessian = at(np.zeros(4 + len(own)))
    for place, step in enumerate(1e-5 * np.eye(4 + len(own))):
        np.testing.assert_allclose(
            (at(step)[0] - at(-step)[0]) / 2e-5, gradient[:, place], atol=1e-6
        )
        np.testing.assert_allclose(
            (at(step)[1] - at(-step)[1]) / 2e-5, hessian[:, place], atol=1e-6
        )


def test_the_conditional_likelihood_is_the_sum_over_subsets():
    eta, y = np.array([[30.0, -2, 0.5, 1, -40, 3, 0]]), np.array([[0.0, 1, 0, 1, 0, 1, 0]])
    value = ConditionalLikelihood().evaluate(eta, np.zeros(0), Rows(y, y, y, {}))[0]
    assert value[0] == pytest.approx(
        np.vdot(eta, y) - special.logsumexp([*map(sum, itertools.combinations(eta[0], 3))])
    )


def test_conditional_logistic_recovers_the_truth_and_counts_the_sets_it_drops():
    frame = matched()
    result = semilong.fit(frame, "y ~ x + s(t)", cluster="id", method="conditional_logistic")
    assert_recovers(result.coefficients, [0.8])
    assert_follows(result, centred=True)
    assert (
        result.diagnostics["clusters_dropped"]
        == (frame.groupby("id")["y"].nunique() == 1).sum()
        > 0
    )


@pytest.mark.slow
def test_a_set_of_2000_rows_with_500_cases():
    frame, rng = grouped(3, 1, 2000)
    frame["y"] = ((frame["eta"] + rng.logistic(size=2000)).rank() > 1500).astype(int)
    both = pd.concat([frame.assign(id=-1), matched(60)])
    result = semilong.fit(
        both,
        "y ~ x + s(t)",
        cluster="id",
        method="conditional_logistic",
        bandwidth=0.6,
        inference={"covariance": "model"},
    )
    assert_recovers(result.coefficients, [0.8])
    assert result.fitted["fitted"][:2000].sum() == pytest.approx(500)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("algorithm", ["profile", "backfit"])
def test_random_intercept_recovers_the_truth(family, algorithm):
    frame, rng = grouped(4, 700, 5)
    eta = frame["eta"] + 0.7 * np.exp(0.4 * frame["arm"]) * frame["u"]
    draws = {
        "gaussian": rng.normal(eta, 0.5),
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
    }
    method = {"name": "random_intercept", "variance": "arm", "algorithm": algorithm}
    result = semilong.fit(
        frame.assign(y=draws[family]),
        "y ~ x + s(t)",
        cluster="id",
        family=family,
        method=method,
        bandwidth=0.35,
    )
    assert_recovers(result.coefficients, [0.8, 0.7, 0.8, 0.5][: 3 + (family == "gaussian")])
    assert_follows(result)


def test_gaussian_random_intercept_is_the_linear_mixed_model():
    frame = unbalanced()
    peer = smf.mixedlm("y ~ x + z", frame, groups="id").fit(reml=False)
    result = semilong.fit(
        frame,
        "y ~ x + z",
        cluster="id",
        method="random_intercept",
        inference={"covariance": "model"},
    )
    assert_agrees(component(result.coefficients), peer.fe_params.to_numpy(), peer.bse_fe.to_numpy())
    assert result.diagnostics["log_likelihood"] == pytest.approx(peer.llf, abs=1e-4)


def test_linked_additive_recovers_the_truth():
    result = semilong.fit(linked(), "y ~ s(t)", cluster="id", time="lag", method="linked_additive")
    assert_recovers(result.coefficients, [0.6])
    assert_follows(result)


def test_linked_additive_is_a_literal_solution_of_the_kernel_equation():
    frame = linked(100)
    t, y, lag = (frame[name].to_numpy() for name in ("t", "y", "lag"))

    def curve_at(decay):
        """Equation (11): a local line replaces θ in one row of a cluster at a time, until none
        moves.
        """
        weights, curve = decay**lag, np.zeros(len(t))
        local = oracle.local_operator(t, t, weights**2, 0.5)
        for _ in range(150):
            others = np.bincount(frame["id"], weights * curve)[frame["id"]] - weights * curve
            curve = (curve + local @ (weights * (y - others))) / 2
        return curve, np.sum((y[::3] - np.bincount(frame["id"], weights * curve)) ** 2)

    method = {"name": "linked_additive", "ties": "separate"}
    result = semilong.fit(
        frame,
        "y ~ s(t)",
        cluster="id",
        time="lag",
        version=1,
        method=method,
        bandwidth=0.5,
        output={"at": t[:9]},
    )
    decay = result.coefficients["estimate"][0]
    np.testing.assert_allclose(
        component(result.curve)["estimate"], curve_at(decay)[0][:9], atol=1e-5
    )
    # The engine's profile step is equivalent to minimising this to first order,
    # so the two agree only roughly.
    literal = optimize.minimize_scalar(
        lambda decay: curve_at(decay)[1], bounds=(0.4, 0.8), options={"xatol": 1e-3}
    ).x
    assert abs(decay - literal) < 0.5 * result.coefficients["std_error"][0]


@pytest.mark.parametrize(
    ("method", "change", "error", "words"),
    [
        (
            "conditional_logistic",
            {"t": lambda frame: frame["id"] % 50},
            semilong.DataError,
            "t is constant in every matched set",
        ),
        (
            "conditional_logistic",
            {"x": lambda frame: frame["arm"]},
            semilong.DataError,
            "x is constant in every matched set",
        ),
        (
            "conditional_logistic",
            {"y": lambda frame: frame["arm"]},
            semilong.DataError,
            "no set has a case and a control",
        ),
        (
            "random_intercept",
            {"y": lambda frame: frame["arm"]},
            semilong.FitError,
            "y is constant in every cluster",
        ),
        (
            "conditional_logistic",
            {"x": lambda frame: frame["y"] + frame["x"] / 100},
            semilong.FitError,
            "separation",
        ),
    ],
)
def test_unidentified_models_name_the_cause(method, change, error, words):
    with pytest.raises(error, match=words):
        semilong.fit(
            matched(200).assign(**change),
            "y ~ x + s(t)",
            cluster="id",
            method=method,
            family="binomial",
            bandwidth=1,
        )


def test_the_documented_criterion_resists_outliers():
    frame = unbalanced(clusters=300)
    frame.loc[::25, "y"] += 12 * np.sign(frame["x"][::25] - 1)
    scope = {"frame": frame}
    exec(
        re.search(
            r"```python\n(.*?)```",
            (ROOT / "docs" / "criteria.md").read_text(encoding="utf-8"),
            re.S,
        )[1],
        scope,
    )
    squares = semilong.fit(frame, "y ~ x + z + s(t)", cluster="id", bandwidth=1.0)
    assert_recovers(scope["result"].coefficients, [1, -0.5])
    assert squares.coefficients["estimate"][0] > 1.2


class Squares(semilong.Criterion):
    def evaluate(self, eta, parameters, rows):
        error = rows.y - eta
        return -(error**2).sum(axis=1) / 2, error, -np.eye(eta.shape[1]) * np.ones((len(eta), 1, 1))


def test_least_squares_as_a_criterion_is_working_independence():
    fits = [
        semilong.fit(
            unbalanced(), "y ~ x + z + s(t)", cluster="id", bandwidth=1, inference=SANDWICH, **keys
        )
        for keys in ({"method": Squares()}, {"correlation": "independence"})
    ]
    assert_same_fit(*fits)


def test_a_plugged_in_parameter_adds_its_error():
    """With τ̂ the mean of x, the intercept of y − τ is the mean of y − x, and has its error."""

    class Shifted(semilong.Criterion):
        parameters, columns = ("tau",), ("x",)

        def plug_in(self, rows):
            x = rows.columns["x"]
            return {"tau": (x.mean(), np.bincount(rows.cluster, x - x.mean()) / len(x))}

        def evaluate(self, eta, parameters, rows):
            error, slopes = (
                rows.y - eta - parameters[0],
                np.c_[np.eye(eta.shape[1]), np.ones(eta.shape[1])],
            )
            return (
                -(error**2).sum(axis=1) / 2,
                error @ slopes,
                -slopes.T @ slopes * np.ones((len(eta), 1, 1)),
            )

    plugged = semilong.fit(
        unbalanced(), "y ~ 1", cluster="id", inference=SANDWICH, method=Shifted()
    ).coefficients
    direct = semilong.fit(
        unbalanced(), "I(y - x) ~ 1", cluster="id", inference=SANDWICH, correlation="independence"
    ).coefficients
    assert_agrees(plugged[:1], direct["estimate"], direct["std_error"], 1e-6, 1e-6)
