"""Few-cluster corrections, the bootstrap, bands, tests, criteria, influence and prediction."""

import copy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import semilong
from tests import oracle
from tests.support import ROOT, SANDWICH, assert_agrees, component, draw, fitter, sample, unbalanced

FRAME = unbalanced().assign(arm=lambda frame: np.array(list("abc"))[frame["id"] % 3])
FEW = FRAME[FRAME["id"] < 14]
METHODS = {
    "efficient_kernel": {"bandwidth": 1},
    "profile_kernel": {"bandwidth": 1},
    "spline": {},
    "mean_covariance": {},
    "variance_correlation": {"bandwidth": 1},
    "empirical_likelihood": {"bandwidth": 0.6},
    "random_intercept": {"bandwidth": 1},
}


fit = fitter("y ~ x + z + s(t)", FRAME)


def gee(formula, family, **keys):
    return sm.GEE.from_formula(formula, "id", FRAME, family=family).fit(ctol=1e-10, **keys)


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
def test_the_corrections_count_the_smoother(kind):
    keys = {
        "version": 1,
        "bandwidth": 1.5,
        "correlation": {"name": "car1", "rho": 0.5},
        "method": {"curve": "plain"},
    }
    result = fit(frame=FEW, **keys, inference={"covariance": kind}, output={"at": [2.5]})
    phi, x = oracle.correlation_matrix(FEW, "car1", {"rho": 0.5}), FEW[["x", "z"]].to_numpy()
    w = np.linalg.inv(phi)
    s, d = oracle.efficient_smoother(FEW, w, 1.5)
    dense = oracle.profile(FEW, x, FEW["y"].to_numpy(), w, s)
    rest, blocks = np.eye(len(s)) - s - dense.design @ dense.weights, []
    for own in (np.ix_(*[FEW["id"] == label] * 2) for label in FEW["id"].unique()):
        root = linalg.sqrtm(phi[own])
        unbiased = (
            root @ np.linalg.inv(linalg.sqrtm(root @ (rest @ phi @ rest.T)[own] @ root)) @ root
        )
        blocks.append(unbiased if kind == "cr2" else np.linalg.inv(rest[own]))
    adjust, on_beta, at_point = (
        linalg.block_diag(*blocks),
        dense.bread @ dense.design.T @ w,
        oracle.update(FEW, w, d, s, [2.5], 1.5),
    )
    weights = np.vstack([on_beta, at_point - at_point @ x @ on_beta])
    errors = np.linalg.norm(
        oracle.cluster_sums(FEW, weights.T * (adjust @ dense.residuals)[:, None]), axis=0
    )
    table = pd.concat([result.coefficients, component(result.curve)])
    np.testing.assert_allclose(table["std_error"], errors, rtol=1e-5)
    degrees = []
    for row in weights:
        maps = oracle.cluster_sums(FEW, (row @ adjust)[:, None] * rest)
        degrees.append(np.trace(maps @ phi @ maps.T) ** 2 / np.sum((maps @ phi @ maps.T) ** 2))
    quantiles = stats.t.ppf(0.975, degrees) if kind == "cr2" else stats.norm.ppf(0.975)
    np.testing.assert_allclose(
        table["conf_high"] - table["estimate"], quantiles * errors, rtol=1e-5
    )


def test_cr3_is_statsmodels_bias_reduced_covariance():
    ours = fit(
        formula="event ~ x + z",
        family="binomial",
        correlation="independence",
        inference={"covariance": "cr3"},
    )
    theirs = gee("event ~ x + z", sm.families.Binomial(), cov_type="bias_reduced")
    assert_agrees(ours.coefficients, theirs.params.to_numpy(), theirs.bse.to_numpy(), 1e-4, 1e-4)


def test_a_joint_cr2_test_of_cluster_means_has_hotellings_degrees_of_freedom():
    """Two coefficients that are means over the same 12 clusters give Hotelling's test."""
    y = np.random.default_rng(0).normal(0.4, 1, (12, 2))
    frame = pd.DataFrame({"id": np.repeat(range(12), 2), "k": ["a", "b"] * 12, "y": y.ravel()})
    row = fit(
        "y ~ 0 + k",
        frame,
        correlation="independence",
        inference={"covariance": "cr2", "term_tests": "reference"},
    ).tests.iloc[0]
    squared = 12 * y.mean(axis=0) @ np.linalg.solve(np.cov(y.T), y.mean(axis=0))
    assert (row["statistic"], row["df"], row["df_denominator"]) == pytest.approx(
        (squared * 10 / 22, 2, 10)
    )


def test_a_cluster_that_alone_determines_a_coefficient():
    frame = FEW.assign(site=np.where(FEW["id"] == 3, "odd", "usual"))
    left_out = fit("y ~ x + site", frame, inference={"covariance": "cr3"})
    assert any(
        "Cluster 3 alone determines" in warning for warning in left_out.diagnostics["warnings"]
    )
    assert left_out.coefficients["std_error"].between(0.01, 1).all()
    result = fit("y ~ x + site", frame, inference={"covariance": "cr2"})
    assert np.isfinite(result.coefficients["conf_low"]).all()
    assert any(
        "'odd' occurs in one cluster only" in warning for warning in result.diagnostics["warnings"]
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_corrections_for_few_clusters_or_says_why_not(method):
    keys, new = {"method": method, "output": {"at": [2, 4]}, **METHODS[method]}, FRAME.head(3)
    robust = fit(**keys, inference={"covariance": "sandwich"})
    for kind in ("cr2", "cr3"):
        inference = {"covariance": kind}
        if method in ("empirical_likelihood", "random_intercept"):
            with pytest.raises(semilong.SpecError, match="has no hat matrix"):
                fit(**keys, inference=inference)
            continue
        other = fit(**keys, inference=inference)
        for table in (
            lambda result: result.coefficients,
            lambda result: result.curve,
            lambda result: result.predict(new),
        ):
            np.testing.assert_allclose(table(other)["estimate"], table(robust)["estimate"])
            np.testing.assert_allclose(
                table(other)["std_error"], table(robust)["std_error"], rtol=0.1
            )
        assert other.tests.set_index("kind")["p_value"]["linear"] < 1e-4
    curve = robust.curve
    assert (
        (curve["band_low"] <= curve["conf_low"]) & (curve["conf_high"] <= curve["band_high"])
    ).all()


def test_failed_bootstrap_replicates_are_counted():
    frame = FEW.assign(rare=1.0 * (FEW["id"] < 2))
    result = fit(
        "y ~ x + rare + s(t)",
        frame,
        bandwidth=2,
        inference={"covariance": "bootstrap", "replicates": 100},
    )
    failed = result.diagnostics["bootstrap"]["failed"]
    assert (
        stats.binom.ppf(0.001, 100, (12 / 14) ** 14)
        <= failed
        <= stats.binom.ppf(0.999, 100, (12 / 14) ** 14)
    )
    assert any(
        f"{failed} of 100 bootstrap replicates failed" in warning
        for warning in result.diagnostics["warnings"]
    )


def test_the_band_and_slope_match_a_literal_multiplier_bootstrap():
    frame, points = unbalanced(clusters=70), np.linspace(0.5, 5.5, 15)
    curve = fit(
        "y ~ s(t)", frame, version=1, bandwidth=1, correlation="independence", output={"at": points}
    ).curve
    t, y, ones = frame["t"].to_numpy(), frame["y"].to_numpy(), np.ones(len(frame))
    residuals = y - oracle.local_operator(t, t, ones, 1) @ y
    for derivative, name in enumerate(["mean", "slope"]):
        weights, rows = (
            oracle.local_operator(points, t, ones, 1, coefficient=derivative),
            component(curve, name),
        )
        shares = oracle.cluster_sums(frame, weights.T * residuals[:, None])
        assert_agrees(rows, weights @ y, errors := np.linalg.norm(shares, axis=0))
        largest = np.abs(
            np.random.default_rng(5).normal(size=(40_000, len(shares))) @ shares / errors
        ).max(axis=1)
        np.testing.assert_allclose(
            rows["band_high"] - rows["estimate"], np.quantile(largest, 0.95) * errors, rtol=0.025
        )


def test_factor_tests_and_contrasts_agree_with_statsmodels():
    hypotheses = ["arm[T.b] - 2 * arm[T.c] = 0.1", {"both": ["x = 1", "`arm[T.b]`", "2 * x = 2"]}]
    ours = fit(
        formula="y ~ x + arm",
        correlation="independence",
        inference={**SANDWICH, "tests": hypotheses},
    ).tests.set_index("test")
    theirs = gee("y ~ x + arm", sm.families.Gaussian())
    for name, constraint in {
        "arm": "arm[T.b], arm[T.c]",
        hypotheses[0]: hypotheses[0],
        "both": "x = 1, arm[T.b]",
    }.items():
        test = theirs.wald_test(constraint, scalar=True)
        assert (ours["statistic"][name], ours["p_value"][name]) == pytest.approx(
            (test.statistic, test.pvalue)
        )
    assert ours["estimate"].iloc[1] == pytest.approx(
        theirs.params["arm[T.b]"] - 2 * theirs.params["arm[T.c]"] - 0.1
    )


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("xx = 0", "Did you mean 'x'"),
        ("x * z", "linear"),
        ("x - x", "no term"),
        ("x / 0", "finite"),
        ("open('f')", "not a term"),
        ({"both": ["x = 1", "x = 2"]}, "contradict"),
    ],
)
def test_bad_hypotheses_are_named(hypothesis, message):
    with pytest.raises(semilong.SpecError, match=message):
        fit(bandwidth=1, inference={"tests": hypothesis})


@pytest.mark.parametrize("method", METHODS)
def test_the_shape_tests_ignore_what_their_null_allows(method):
    def p_values(slope):
        frame = FRAME.assign(y=FRAME["y"] - np.sin(FRAME["t"]) + 50 + slope * FRAME["t"])
        return fit(frame=frame, method=method, **METHODS[method]).tests.set_index("kind")["p_value"]

    flat, sloped = p_values(0), p_values(1)
    assert min(flat["constant"], flat["linear"], sloped["linear"]) > 0.05
    assert sloped["constant"] < 1e-10


@pytest.mark.parametrize(
    "row",
    pd.read_csv(ROOT / "tests/reference/qic.csv").to_dict("records"),
    ids=lambda row: row["correlation"],
)
def test_qic_and_cic_match_geepack(row):
    found = fit(
        "resp ~ age + smoke",
        sample("ohio"),
        time="age",
        family="binomial",
        correlation=row["correlation"],
    ).diagnostics
    assert [found[key] for key in ("qic", "qicu", "cic")] == pytest.approx(
        [row["qic"], row["qicu"], row["cic"]], abs=2e-3
    )


def test_cic_counts_the_curve_as_its_basis_would_be_counted():
    spline, written_out = (
        fit(method={"name": "spline", "knots": 2}),
        fit(formula="y ~ x + z + bs(t, df=5)"),
    )
    for key in ("qic", "qicu", "cic"):
        assert spline.diagnostics[key] == pytest.approx(written_out.diagnostics[key], rel=1e-5)


def test_influence_foretells_leaving_a_cluster_out():
    frame = FRAME.assign(y=FRAME["y"] + 6 * (FRAME["id"] == 17))
    keys = {"bandwidth": 1, "correlation": {"name": "exchangeable", "rho": 0.5}}
    result, without = fit(frame=frame, **keys), fit(frame=frame[frame["id"] != 17], **keys)
    assert result.diagnostics["influential"][0]["cluster"] == result.influence["cluster"][0] == 17
    change = result.coefficients["estimate"][1] - without.coefficients["estimate"][1]
    assert result.influence["change:z"][0] == pytest.approx(change, rel=0.1)


def test_prediction_agrees_with_statsmodels():
    new, formula = (
        FRAME[FRAME["arm"] == "c"].head(5).drop(columns="count"),
        "count ~ center(x) * arm",
    )
    ours = fit(
        formula=f"{formula} + offset(log(w))",
        family="poisson",
        inference=SANDWICH,
        correlation="independence",
    ).predict(new)
    theirs = sm.GEE.from_formula(
        formula, "id", FRAME, family=sm.families.Poisson(), offset=np.log(FRAME["w"])
    ).fit(ctol=1e-10)
    expected = theirs.get_prediction(new, offset=np.log(new["w"])).summary_frame()
    np.testing.assert_allclose(
        ours[["estimate", "std_error", "conf_low", "conf_high"]], expected, rtol=1e-5
    )
    assert ours.index.equals(new.index)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [3, 2500])
def test_prediction_at_zero_is_the_curve(method, rows):
    points = np.linspace(1, 5, rows)
    result = fit(method=method, output={"at": points[[0, 1, -1]]}, **METHODS[method])
    predicted, curve = (
        result.predict(pd.DataFrame({"x": 0, "z": 0, "t": points})).iloc[[0, 1, -1]],
        component(result.curve),
    )
    assert_agrees(
        predicted, curve["estimate"].to_numpy(), curve["std_error"].to_numpy(), 1e-3, 1e-3
    )


def test_a_matched_study_predicts_relative_odds():
    result = fit(
        "case ~ x1 + s(t)",
        draw("matched_case_control"),
        method="conditional_logistic",
        bandwidth=1,
        output={"at": [1]},
    )
    link = component(result.curve)["estimate"][0] + 2 * result.coefficients["estimate"][0]
    assert result.predict(pd.DataFrame({"x1": [2], "t": [1]}))["estimate"][0] == pytest.approx(
        np.exp(link)
    )


def test_prediction_names_what_it_cannot_do():
    result = fit(formula="y ~ x + arm + s(t)", bandwidth=1)
    predicted = result.predict(pd.DataFrame({"x": [0, np.nan, 0], "arm": "b", "t": [2, 2, 9]}))
    assert predicted["extrapolated"].tolist() == [False, False, True]
    assert predicted["estimate"].isna().tolist() == [False, True, False]
    assert "row 3 (9)" in predicted.attrs["warnings"][1]
    with pytest.raises(
        semilong.DataError, match=r"arm has a level that was not fitted in row 1 \('d'\)"
    ):
        result.predict(pd.DataFrame({"x": [0], "arm": "d", "t": 2}))


def test_a_correlation_that_feeds_on_the_curves_bias_is_held():
    keys = {"version": 1, "cluster": "Cow", "wave": "Time", "correlation": "ar1"}
    smooth, close = (
        semilong.fit(sample("milk"), "protein ~ Diet + s(Time)", bandwidth=h, **keys)
        for h in (3, 1.2)
    )
    assert "drove each other away" in smooth.diagnostics["warnings"][0]
    assert_agrees(
        smooth.coefficients,
        close.coefficients["estimate"],
        close.coefficients["std_error"],
        0.2,
        0.25,
    )


@pytest.mark.parametrize(
    "term", ["scale(x)", "poly(x, 2)", "poly(x, 2, raw=TRUE)", "cr(x, df=3)", "bs(x, df=4)"]
)
def test_a_transform_predicts_as_it_was_fitted(term):
    result = copy.deepcopy(fit(formula=f"y ~ {term} + s(t)", method="spline"))
    np.testing.assert_allclose(
        result.predict(FRAME.head(4))["estimate"], result.fitted["fitted"][:4]
    )


@pytest.mark.parametrize("at", [[2, 4], 30])
def test_a_bootstrap_leaves_the_likelihood_intervals_of_a_curve_as_they_are(at):
    keys = {"method": "empirical_likelihood", "output": {"at": at}}
    robust = fit(**keys, inference={"covariance": "sandwich"}).curve
    resampled = fit(**keys, inference={"covariance": "bootstrap", "replicates": 40}).curve
    ends = ["conf_low", "conf_high"]
    of_curve = robust["component"] != "slope"  # a slope has the usual intervals
    np.testing.assert_allclose(resampled.loc[of_curve, ends], robust.loc[of_curve, ends])
    assert not np.allclose(resampled["std_error"], robust["std_error"])
