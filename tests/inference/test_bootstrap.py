"""The bootstrap against its definition: the spread of separate fits to the same resamples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from semilong.data.panel import Panel
from tests.support import DEPRESSION, component, depression, fitter, unbalanced

FRAME = unbalanced(clusters=60).assign(arm=lambda frame: frame["z"].map({0: "a", 1: "b"}))
NEW = pd.DataFrame({"x": [-1.0, 2.0], "z": [0, 1], "arm": ["a", "b"], "t": [2.0, 4.0]})
REPLICATES = 20
BOOTSTRAP = {"covariance": "bootstrap", "replicates": REPLICATES}
ONE_CURVE, BY_ARM = "y ~ x + z + s(t)", "y ~ x + s(t, by=arm)"
KNOTS = [2.0, 4.0]
JOINT = {"name": "mean_covariance", "knots": KNOTS, "lag_degree": 1, "innovation": "x"}

fit = fitter(time="t", wave="wave", output={"at": {"t": [2, 4]}})


def model(method, formula, marks=(), **keys):
    name = method if isinstance(method, str) else method["name"]
    keys = {"formula": formula, "method": method, **keys}
    return pytest.param(keys, marks=marks, id=f"{name}: {formula}")


# The smoothing is given, so that the separate fits hold it as the bootstrap does.
MODELS = [
    model("efficient_kernel", ONE_CURVE, bandwidth=1.5, correlation="ar1"),
    model("efficient_kernel", BY_ARM, pytest.mark.slow, bandwidth=1.5, correlation="ar1"),
    model("profile_kernel", ONE_CURVE, bandwidth=1.5),
    model({"name": "spline", "knots": KNOTS}, ONE_CURVE),
    model({"name": "spline", "knots": KNOTS}, BY_ARM),
    model(JOINT, ONE_CURVE, pytest.mark.slow),
    model(JOINT, BY_ARM, pytest.mark.slow),
    model(
        {"name": "variance_correlation", "variance_bandwidth": 2},
        ONE_CURVE,
        pytest.mark.slow,
        bandwidth=1.5,
    ),
    model("empirical_likelihood", ONE_CURVE, pytest.mark.slow, bandwidth=1),
    model("random_intercept", ONE_CURVE, pytest.mark.slow, bandwidth=1.5),
    model("random_intercept", BY_ARM, pytest.mark.slow, bandwidth=1.5),
]


@pytest.fixture(autouse=True)
def drawn_in_order_of_label(monkeypatch):
    monkeypatch.setattr(Panel, "draw_order", property(lambda panel: np.arange(len(panel.clusters))))


def resamples(frame, seed):
    """Replicate k draws n clusters with replacement, from stream k of the seed."""
    clusters = [rows for _, rows in frame.groupby("id")]
    for k in range(REPLICATES):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(k,)))
        drawn = rng.integers(len(clusters), size=len(clusters))
        yield pd.concat([clusters[i].assign(id=new) for new, i in enumerate(drawn)])


def everything(result):
    """The coefficients, the curves, two predictions, and any contrasts of the curves."""
    tables = [result.coefficients, component(result.curve), result.predict(NEW)]
    if result.curve["level"].notna().any():
        tables.append(result.contrasts.query("summary == 'value'"))
    return pd.concat([table[["estimate", "std_error"]] for table in tables])


def reported_and_literal(fit, frame, read, seed=0, **keys):
    """The bootstrap's standard errors, and the standard deviations of the separate fits."""
    inference = {**BOOTSTRAP, "curve_intervals": "plain"}
    reported = read(fit(frame=frame, seed=seed, inference=inference, **keys))
    keys["inference"] = {"covariance": "sandwich"}
    assert_allclose(reported["estimate"], read(fit(frame=frame, **keys))["estimate"])
    draws = [read(fit(frame=rows, **keys))["estimate"] for rows in resamples(frame, seed)]
    return reported["std_error"].to_numpy(), np.std(draws, axis=0, ddof=1)


@pytest.mark.parametrize("keys", MODELS)
def test_the_errors_are_the_spread_of_separate_fits(keys):
    assert_allclose(*reported_and_literal(fit, FRAME, everything, **keys), rtol=1e-6)


def test_a_binary_response_has_the_spread_on_the_scale_of_the_link():
    def on_link(result):
        return pd.concat([result.coefficients, component(result.curve)])

    keys = {"formula": "event ~ x + s(t)", "family": "binomial", "bandwidth": 2}
    assert_allclose(*reported_and_literal(fit, FRAME, on_link, **keys), rtol=1e-6)


def test_the_bias_aware_errors_are_the_spread_of_the_local_quadratic_curve():
    keys = {"formula": ONE_CURVE, "bandwidth": 1.5, "correlation": "ar1"}
    reported = component(fit(frame=FRAME, inference=BOOTSTRAP, **keys).curve)["std_error"]
    fits = [fit(frame=rows, method={"curve": "quadratic"}, **keys) for rows in resamples(FRAME, 0)]
    draws = [component(result.curve)["estimate"] for result in fits]
    assert_allclose(reported, np.std(draws, axis=0, ddof=1), rtol=1e-6)


@pytest.mark.parametrize(
    "formula", [BY_ARM, pytest.param("y ~ z + s(t) + s(t, by=x)", marks=pytest.mark.slow)]
)
def test_a_penalty_adds_one_allowance_for_bias_whatever_the_resamples(formula):
    keys = {"formula": formula, "method": {"name": "penalized_spline", "knots": 4, "df": 6}}
    allowances = []
    for seed in (0, 1):
        reported, literal = reported_and_literal(fit, FRAME, everything, seed, **keys)
        allowances.append(reported**2 - literal**2)
        assert (literal < reported).all()
        assert (reported < 1.25 * literal).all()
    assert_allclose(*allowances, rtol=1e-6)


def test_each_resample_has_its_own_weights_for_dropout():
    keys = {"dropout": {"formula": "~ bdi"}}
    seen = DEPRESSION.dropna()
    errors = reported_and_literal(depression, seen, lambda fit: fit.coefficients, **keys)
    assert_allclose(*errors, rtol=1e-6)
