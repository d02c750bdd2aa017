"""BIC, the regressogram, the variogram against time and entropy loss, each worked out literally."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import semilong
from semilong.methods.mean_covariance import degree as degrees
from semilong.simulation.performance import summarise
from semilong.simulation.study import Study
from tests.support import IMPUTED, component, design, draw, fitter, sample, unbalanced

FRAME = unbalanced(clusters=80)
JOINT = {"name": "mean_covariance", "knots": 1, "lag_degree": 2, "innovation": "z + s(wave)"}
fit = fitter("y ~ x + s(wave)", FRAME, method=JOINT)


def clusters_of(result):
    """Each cluster's fitted rows, with its fitted covariance."""
    for label, rows in result.fitted.groupby("cluster"):
        yield rows, result.cluster_covariance(label).to_numpy()


def test_bic_is_the_normal_deviance_plus_log_clusters_for_each_parameter():
    result = fit()
    likelihood = sum(
        stats.multivariate_normal.logpdf(rows["residual"], cov=covariance)
        for rows, covariance in clusters_of(result)
    )
    count = (1 + 5) + 3 + (1 + 5)  # x and a spline; a quadratic; z and a spline
    found = result.diagnostics
    assert found["n_parameters"] == count
    assert found["bic"] == pytest.approx(-2 * likelihood + count * np.log(80), abs=1e-3)
    assert found["aic"] == pytest.approx(-2 * likelihood + 2 * count, abs=1e-3)
    assert f"BIC: {found['bic']:,.1f}" in repr(result)


def test_bic_counts_intercepts_and_each_levels_curve():
    linear = fit("y ~ x", time="wave", method={**JOINT, "innovation": "z"})
    by_level = fit("y ~ x + s(wave, by=C(z))")
    assert linear.diagnostics["n_parameters"] == 2 + 3 + 2
    assert by_level.diagnostics["n_parameters"] == (1 + 2 * 5) + 3 + (1 + 5)


def test_bic_chooses_among_the_fits_at_each_degree_that_the_lags_allow():
    chosen = fit(method={**JOINT, "lag_degree": "BIC"})
    fits = [fit(method={**JOINT, "lag_degree": degree}) for degree in range(5)]  # five lags
    scores = [each.diagnostics["bic"] for each in fits]
    choice = chosen.diagnostics["lag_degree"]
    assert [step["score"] for step in choice["path"]] == pytest.approx(scores)
    assert choice["value"] == np.argmin(scores)
    pd.testing.assert_frame_equal(chosen.coefficients, fits[choice["value"]].coefficients)
    assert f"Lag degree: {choice['value']} by BIC, of 0 to 4" in repr(chosen)


def test_bic_finds_the_true_degree_and_a_bootstrap_keeps_it():
    result = fit(
        "y ~ x1 + x2 + s(t)",
        draw("leng_zhang_pan_2010"),
        method={"name": "mean_covariance", "lag_degree": "bic", "innovation": "x1 + x2 + s(t)"},
        inference={"covariance": "bootstrap", "replicates": 20},
    )
    assert list(component(result.coefficients, "autoregressive")["term"]) == ["lag^0", "lag^1"]
    assert result.diagnostics["bootstrap"]["failed"] == 0


def test_the_highest_degree_comes_with_a_note():
    method = {"name": "mean_covariance", "lag_degree": "bic"}
    result = fit("cd4_percent ~ smoke + pre_cd4 + s(years)", sample("cd4_percent"), method=method)
    assert result.diagnostics["lag_degree"]["value"] == 6
    assert "highest lag degree" in " ".join(result.diagnostics["notes"])


def test_a_degree_that_cannot_be_fitted_is_passed_over_with_a_note(monkeypatch):
    def up_to_a_line(model, *rest):
        if model.autoregression.degree > 1:
            raise semilong.FitError("It diverged.")
        return fit_joint(model, *rest)

    fit_joint = degrees.fit_joint
    monkeypatch.setattr(degrees, "fit_joint", up_to_a_line)
    found = fit(method={**JOINT, "lag_degree": "bic"}).diagnostics
    assert [step["lag_degree"] for step in found["lag_degree"]["path"]] == [0, 1]
    assert "could not be fitted: 2, 3, 4" in " ".join(found["notes"])


@pytest.mark.parametrize("degree", ["aic", 7, -1, 1.5, [1, 2]])
def test_a_bad_lag_degree_is_refused(degree):
    with pytest.raises(semilong.SpecError, match="give bic, or a whole number from 0 to 6"):
        fit(method={**JOINT, "lag_degree": degree})


def test_imputations_need_one_degree():
    method = {"name": "mean_covariance", "lag_degree": "bic"}
    with pytest.raises(semilong.SpecError, match="cannot be pooled"):
        fit("bdi ~ month", IMPUTED, time="month", imputation="imputation", method=method)


def decomposed(result):
    """For each row: its earlier residuals summed by lag, and its fitted ε and σ² from Σ = LLᵀ."""
    records = []
    for rows, covariance in clusters_of(result):
        root = np.linalg.cholesky(covariance)
        residuals, time = rows["residual"].to_numpy(), rows["time"].to_numpy()
        innovations = np.diag(root) * np.linalg.solve(root, residuals)
        for j, row in enumerate(rows.itertuples()):
            sums = [residuals[time == time[j] - lag].sum() for lag in range(1, 6)]
            records.append(
                [row.cluster, row.time, row.residual, innovations[j], root[j, j] ** 2, *sums]
            )
    return pd.DataFrame(records, columns=["id", "time", "r", "e", "variance", *range(1, 6)])


def test_the_regressogram_is_a_weighted_regression_on_the_residuals_at_each_lag():
    result = fit()
    rows = decomposed(result)
    earlier, weights = rows[list(range(1, 6))], 1 / rows["variance"]
    clustered = {"groups": rows["id"], "use_correction": False}
    free = sm.WLS(rows["r"], earlier, weights).fit(cov_type="cluster", cov_kwds=clustered)
    table = component(result.regressogram, "autoregressive")
    gamma = component(result.coefficients, "autoregressive")["estimate"]
    assert list(table["at"]) == [1, 2, 3, 4, 5]
    assert list(table["count"]) == list((earlier != 0).sum())
    np.testing.assert_allclose(table["sample"], free.params, atol=1e-5)
    np.testing.assert_allclose(table["std_error"], free.bse, atol=1e-5)
    np.testing.assert_allclose(table["fitted"], np.polyval(gamma[::-1], table["at"]), atol=1e-5)


def test_the_regressogram_has_the_log_mean_squared_innovation_at_each_time():
    result = fit()
    rows = decomposed(result).assign(square=lambda rows: rows["e"] ** 2)
    by_time = rows.groupby("time")[["square", "variance"]]
    shares = rows[["square", "variance"]] / by_time.transform("sum")
    errors = np.sqrt(((shares["square"] - shares["variance"]) ** 2).groupby(rows["time"]).sum())
    table = component(result.regressogram, "log_innovation")
    np.testing.assert_allclose(table[["sample", "fitted"]], np.log(by_time.mean()), atol=1e-5)
    np.testing.assert_allclose(table["std_error"], errors, atol=1e-5)


@pytest.mark.parametrize(("degree", "misses"), [(0, True), (1, False)])
def test_on_irregular_times_the_regressogram_shows_too_low_a_degree(degree, misses):
    method = {"name": "mean_covariance", "lag_degree": degree, "innovation": "x1 + x2 + s(t)"}
    result = fit("y ~ x1 + x2 + s(t)", draw("leng_zhang_pan_2010", clusters=400), method=method)
    table = component(result.regressogram, "autoregressive")
    distance = (((table["sample"] - table["fitted"]) / table["std_error"]) ** 2).sum()
    assert (distance > stats.chi2.ppf(0.999, len(table))) == misses


def test_a_lag_seen_in_few_clusters_has_no_standard_error():
    table = fit(frame=FRAME[(FRAME["wave"] < 6) | (FRAME["id"] < 4)]).regressogram
    assert list(component(table, "autoregressive")["std_error"].isna()) == [False] * 4 + [True]
    assert list(component(table, "log_innovation")["std_error"].isna()) == [False] * 5 + [True]


@pytest.mark.parametrize("method", [JOINT, "variance_correlation", {"name": "spline", "knots": 1}])
def test_the_variogram_against_time_averages_the_pairs_that_end_at_each_time(method):
    result = fit(method=method)
    pairs = []
    for rows, covariance in clusters_of(result):
        time, pearson = rows["time"].to_numpy(), rows["pearson_residual"].to_numpy()
        sd = rows["residual"].to_numpy() / pearson
        v = covariance / np.outer(sd, sd)
        for k, j in combinations(range(len(rows)), 2):
            sample = (pearson[j] - pearson[k]) ** 2 / 2
            pairs.append([time[j], time[j] - time[k], sample, (v[j, j] + v[k, k]) / 2 - v[j, k]])
    by_time = pd.DataFrame(pairs, columns=["time", "lag", "sample", "fitted"]).groupby("time")
    table = result.variogram_time
    np.testing.assert_allclose(table.drop(columns="pairs"), by_time.mean().reset_index())
    assert list(table["pairs"]) == list(by_time.size())


def test_the_checks_have_their_files_and_figures(tmp_path):
    fit(method={**JOINT, "lag_degree": "bic"}).write(tmp_path / "joint")
    names = {path.name for path in (tmp_path / "joint").rglob("*")}
    figures = ["lag_degree", "regressogram", "regressogram_innovation", "variogram_time"]
    assert {"regressogram.csv", "variogram_time.csv", *(f"{name}.svg" for name in figures)} <= names
    assert fit(method={"name": "spline", "knots": 1}).regressogram is None


def true_covariance(rows):
    """Of study 1, from equations (1) and (2) of Leng, Zhang and Pan (2010)."""
    t = rows["t"].to_numpy()
    whitening = np.eye(len(t)) - np.tril(0.2 + 0.3 * np.subtract.outer(t, t), -1)
    variances = np.exp(-0.5 * rows["x1"] + 0.2 * rows["x2"] + np.sin(np.pi * t))
    return np.linalg.inv(whitening.T @ np.diag(1 / variances) @ whitening)


def test_a_study_scores_the_entropy_loss(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "design: {name: leng_zhang_pan_2010, clusters: 40}\n"
        "method: {name: mean_covariance, lag_degree: 1}\n"
    )
    study = Study.load(path)
    data = study.data(0)
    result = fit("y ~ x1 + x2 + s(t)", data, method={"name": "mean_covariance", "lag_degree": 1})
    losses = []
    for label, rows in data.groupby("id"):
        ratio = true_covariance(rows) @ np.linalg.inv(result.cluster_covariance(label))
        losses.append(np.trace(ratio) - np.log(np.linalg.det(ratio)) - len(rows))
    table = summarise([study.replicate(0)])["covariances"]
    assert list(table["entropy_loss"]) == pytest.approx([np.mean(losses)])


@pytest.mark.parametrize("truth", ["cholesky", "variance_correlation"])
def test_study_4s_true_covariances_whiten_its_errors(truth):
    plan = design("leng_zhang_pan_2010_covariances", truth=truth, clusters=300)
    data = plan.draw(np.random.default_rng(0))
    covariances = plan.covariances(data)
    total = 0
    for label, rows in data.groupby("id"):
        errors = rows["y"] - rows[["x1", "x2", "x3"]] @ [2, 1.5, 3]
        seen = np.ix_(rows["visit"] - 1, rows["visit"] - 1)
        total += errors @ np.linalg.solve(covariances[label - 1][seen], errors)
    assert total / len(data) == pytest.approx(1, abs=3 * np.sqrt(2 / len(data)))
