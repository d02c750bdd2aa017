"""A curve for each level of a factor, by the kernel and by regression splines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import interpolate, linalg

import semilong
from tests import oracle
from tests.support import assert_agrees, assert_recovers, component, fitter, unbalanced


def with_factors(frame):
    """`arm` is constant in a cluster; `period` alternates inside it, as in a crossover."""
    return frame.assign(
        arm=np.where(frame["z"] == 1, "b", "a"),
        period=np.where((frame["id"] + frame["wave"]) % 2 == 1, "b", "a"),
    )


FRAME = with_factors(unbalanced())
STAGGERED = FRAME[np.where(FRAME["arm"] == "a", FRAME["t"] < 3.5, FRAME["t"] > 2)]
POINTS = [1.0, 2.5, 4.0, 5.0]
TRUTH = np.r_[np.sin(POINTS), np.sin(POINTS) - 0.5]
METHODS = {
    "efficient_kernel": {"bandwidth": 1.2},
    "random_intercept": {"bandwidth": 1.2},
    "spline": {},
    "mean_covariance": {},
    "penalized_spline": {},
}


fit = fitter(
    "y ~ x + s(t, by=arm)",
    FRAME,
    time="t",
    wave="wave",
    output={"at": {"t": POINTS}},
    inference={"covariance": "sandwich"},
)


def level_operator(frame, factor, level, points, d, h, degree):
    """K at `points`, with windows that hold only one level's rows."""
    member = (frame[factor] == level).to_numpy()
    k = np.zeros((len(points), len(frame)))
    k[:, member] = oracle.local_operator(points, frame["t"][member].values, d[member], h, degree)
    return k


def level_smoother(frame, factor, w, d, h, degree):
    """S = {I + K(W − D)}⁻¹KW."""
    k = np.zeros_like(w)
    for level in "ab":
        member = (frame[factor] == level).to_numpy()
        k[member] = level_operator(frame, factor, level, frame["t"][member], d, h, degree)
    return np.linalg.solve(np.eye(len(w)) + k @ (w - np.diag(d)), k @ w)


@pytest.mark.parametrize("factor", ["arm", "period"])
@pytest.mark.parametrize("name", ["exchangeable", "ar1"])
@pytest.mark.parametrize(("kind", "degree"), [("plain", 1), ("corrected", 2)])
@pytest.mark.parametrize("has_ties", [False, True])
def test_the_kernel_agrees_with_the_dense_solution(factor, name, kind, degree, has_ties):
    frame = FRAME.assign(t=(FRAME["t"] * 2).round() / 2) if has_ties else FRAME
    h = 1.3
    w = np.linalg.inv(oracle.correlation_matrix(frame, name, {"rho": 0.5}))
    d = (w * oracle.same(frame["t"]) * oracle.same(frame[factor] == "a")).sum(axis=1)
    s = level_smoother(frame, factor, w, d, h, 1)
    dense = oracle.profile(frame, frame[["x"]].to_numpy(), frame["y"].to_numpy(), w, s)
    pilot = level_smoother(frame, factor, w, d, h, degree)
    k = np.vstack([level_operator(frame, factor, level, POINTS, d, h, 1) for level in "ab"])
    result = fit(
        f"y ~ x + s(t, by={factor})",
        frame,
        version=1,
        bandwidth=h,
        correlation={"name": name, "rho": 0.5},
        method={"curve": kind},
    )
    assert_agrees(result.coefficients, dense.beta, dense.errors)
    rows = k @ (w - (w - np.diag(d)) @ pilot)
    assert_agrees(component(result.curve), *oracle.curve(frame, dense, rows), 0.02, 0.02)


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")]
)
def test_arms_with_nothing_in_common_are_separate_fits(response, family):
    keys = {"bandwidth": 1.5, "correlation": {"rho": 0.3}, "family": family}
    separate = [fit(f"{response} ~ s(t)", rows, **keys) for _, rows in FRAME.groupby("arm")]
    expected = pd.concat([component(result.curve) for result in separate])
    curve = component(fit(f"{response} ~ s(t, by=arm)", **keys).curve)
    assert_agrees(curve, expected["estimate"].to_numpy(), expected["std_error"].to_numpy())


@pytest.mark.parametrize("rule", ["cv", "ebbs", "plugin"])
@pytest.mark.parametrize("factor", ["arm", "period"])
def test_a_rule_ignores_the_heights_of_the_levels(rule, factor):
    formula = f"y ~ x + s(t, by={factor})"
    raised = FRAME.assign(y=FRAME["y"] + 20 * (FRAME[factor] == "b"))
    chosen = [
        fit(formula, frame, bandwidth=rule).diagnostics["bandwidth"] for frame in (FRAME, raised)
    ]
    assert 0.4 < chosen[0]["value"] < 3
    assert chosen[1]["value"] == pytest.approx(chosen[0]["value"], rel=1e-3)


@pytest.mark.parametrize("rule", ["cv", "ebbs", "plugin"])
def test_a_rule_gives_two_copies_of_the_data_the_bandwidth_of_one(rule):
    copies = pd.concat([FRAME.assign(arm="a"), FRAME.assign(arm="b", id=FRAME["id"] + 1000)])
    one = fit("y ~ x + s(t)", bandwidth=rule).diagnostics["bandwidth"]
    two = fit(frame=copies, bandwidth=rule).diagnostics["bandwidth"]
    assert two["value"] == pytest.approx(one["value"], rel=0.15)


@pytest.mark.parametrize("rule", ["cv", "ebbs", "plugin"])
@pytest.mark.parametrize("method", ["efficient_kernel", "random_intercept"])
def test_a_rule_serves_a_binary_response_over_different_ranges(rule, method):
    result = fit(
        "event ~ x + s(t, by=arm)",
        STAGGERED,
        family="binomial",
        bandwidth=rule,
        method=method,
        output={},
    )
    assert result.diagnostics["converged"]
    assert component(result.curve)["estimate"].abs().max() < 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", ["arm", "period"])
def test_every_method_recovers_the_curves(method, factor):
    frame = FRAME.assign(y=FRAME["y"] + 0.5 * FRAME["z"] - 0.5 * (FRAME[factor] == "b"))
    result = fit(f"y ~ x + s(t, by={factor})", frame, method=method, **METHODS[method])
    curve = component(result.curve)
    assert curve["level"].tolist() == list("aaaabbbb")
    assert_recovers(result.coefficients.head(1), 1)
    assert_recovers(curve, TRUTH)
    assert curve["std_error"].max() < 0.25


@pytest.mark.parametrize("method", METHODS)
def test_each_arm_is_reported_over_its_own_range(method):
    result = fit(frame=STAGGERED, method=method, output={}, **METHODS[method])
    for level, curve in component(result.curve).groupby("level"):
        t = STAGGERED["t"][STAGGERED["arm"] == level]
        assert curve["at"].between(t.min(), t.max()).all()
        assert np.ptp(curve["at"]) > 0.9 * np.ptp(t)
        errors = curve["estimate"] - np.sin(curve["at"]) + 0.5 * (level == "b")
        assert (errors.abs() / curve["std_error"]).max() < 4


def basis(t, count, points=None):
    """Cubic B-splines with `count` knots at the quantiles of t."""
    t = np.asarray(t)
    knots = np.r_[[t.min()] * 3, np.quantile(t, np.linspace(0, 1, count + 2)), [t.max()] * 3]
    return interpolate.BSpline(knots, np.eye(count + 4), 3)(t if points is None else points)


def by_level(columns, factor):
    return np.hstack([columns * (factor == level).to_numpy()[:, None] for level in "ab"])


def assert_is_least_squares(formula, frame, curves, at_points=None):
    """The fitted values and the coefficient of x; the curves too, given their rows."""
    w = np.linalg.inv(oracle.correlation_matrix(frame, "ar1", {"rho": 0.5}))
    x = np.hstack([frame[["x"]], curves])
    weights = np.linalg.pinv(x.T @ w @ x, 1e-12) @ x.T @ w
    beta = weights @ frame["y"].to_numpy()
    shares = oracle.cluster_sums(frame, weights.T * (frame["y"].to_numpy() - x @ beta)[:, None])
    result = fit(
        formula,
        frame,
        method={"name": "spline", "knots": 3},
        correlation={"name": "ar1", "rho": 0.5},
    )
    np.testing.assert_allclose(result.predict(frame)["estimate"], x @ beta, atol=1e-6)
    table, rows = result.coefficients, np.eye(1, len(beta))
    if at_points is not None:
        table = pd.concat([table, component(result.curve)])
        rows = linalg.block_diag(1, *at_points)
    assert_agrees(table, rows @ beta, np.linalg.norm(shares @ rows.T, axis=0), 1e-6, 1e-6)
    return result


@pytest.mark.parametrize("factor", ["arm", "period"])
def test_the_spline_by_a_factor_is_least_squares(factor):
    curves = by_level(basis(FRAME["t"], 3), FRAME[factor])
    at_points = [basis(FRAME["t"], 3, POINTS)] * 2
    assert_is_least_squares(f"y ~ x + s(t, by={factor})", FRAME, curves, at_points)


def test_the_spline_by_a_number_is_least_squares():
    columns = basis(FRAME["t"], 3)
    curves = np.hstack([columns, columns * FRAME[["w"]].to_numpy()])
    at_points = [basis(FRAME["t"], 3, POINTS)] * 2
    assert_is_least_squares("y ~ x + s(t) + s(t, by=w)", FRAME, curves, at_points)


def test_several_splines_are_least_squares():
    curves = np.hstack([by_level(basis(FRAME["t"], 3), FRAME["arm"]), basis(FRAME["w"], 3)])
    curve = component(assert_is_least_squares("y ~ x + s(t, by=arm) + s(w)", FRAME, curves).curve)
    second = curve[curve["term"] == "s(w)"]
    at_rows = interpolate.CubicSpline(second["at"], second["estimate"])(FRAME["w"])
    assert at_rows.mean() == pytest.approx(0, abs=1e-4)


def test_arms_over_different_ranges_get_their_own_knots():
    frame = STAGGERED.reset_index(drop=True)
    curves = [
        basis(rows["t"], 3, frame["t"]) * (frame[["arm"]] == level).to_numpy()
        for level, rows in frame.groupby("arm")
    ]
    assert_is_least_squares("y ~ x + s(t, by=arm)", frame, np.hstack(curves))


def test_cv_scores_the_knots_by_leaving_out_clusters():
    result = fit(method={"name": "spline", "knots": "cv"}, correlation="independence")
    knots = result.diagnostics["knots"]
    y = FRAME["y"].to_numpy()
    for trial in knots["path"][:3]:
        x = np.hstack([FRAME[["x"]], by_level(basis(FRAME["t"], trial["knots"]), FRAME["arm"])])
        squares = 0
        for label in FRAME["id"].unique():
            out = (FRAME["id"] == label).to_numpy()
            squares += np.sum((y[out] - x[out] @ np.linalg.lstsq(x[~out], y[~out])[0]) ** 2)
        assert trial["score"] == pytest.approx(squares / len(y))
    assert knots["count"] == min(knots["path"], key=lambda trial: trial["score"])["knots"]


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        *[("y ~ x + s(t, by=arm)", {"method": name, **keys}) for name, keys in METHODS.items()],
        ("y ~ x + s(t, by=period)", {"bandwidth": "cv", "inference": {"covariance": "cr2"}}),
        ("y ~ s(t, by=arm) + s(x) + s(t, by=w)", {"method": "spline"}),
        ("y ~ s(t, by=arm) + s(x)", {"inference": {"covariance": "bootstrap", "replicates": 20}}),
    ],
)
def test_a_result_survives_pickling(formula, keys):
    result = fit(formula, **keys)
    predictions = result.predict(FRAME.head(20))
    restored = pickle.loads(pickle.dumps(result))
    for table in ("coefficients", "curve", "tests", "means", "contrasts"):
        assert_frame_equal(getattr(restored, table), getattr(result, table), check_exact=True)
    assert predictions["estimate"].count() == 20
    assert_frame_equal(restored.predict(FRAME.head(20)), predictions, check_exact=True)


@pytest.mark.parametrize("method", ["spline", "penalized_spline"])
@pytest.mark.parametrize(
    "terms",
    [
        "s(t, by=w) + s(w)",
        "s(t) + s(t, by=w) + s(w)",
        "s(t, by=w) + s(w, by=t)",
        "s(t, by=t) + s(t)",
        "s(t, by=arm) + s(t, by=z)",
    ],
)
def test_terms_that_hold_the_same_line_are_named(method, terms):
    with pytest.raises(semilong.DataError, match=r"s\(.*\) and s\(.*\) hold the same straight"):
        fit(f"y ~ {terms}", method=method)


@pytest.mark.parametrize(
    ("terms", "df"),
    [
        ("s(t, by=w) + s(x, by=w)", 13),
        ("s(t, by=arm) + s(x, by=z)", 20),
        ("s(t, by=arm) + s(x, by=arm)", 26),
    ],
)
def test_terms_that_share_only_a_height_count_it_once(terms, df):
    method = {"name": "spline", "knots": 3}
    result = fit(f"y ~ {terms}", method=method, control={"two_valued_by": "number"})
    assert result.diagnostics["curve_df"] == pytest.approx(df)
