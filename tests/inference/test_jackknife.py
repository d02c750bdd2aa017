"""The one-step jackknife, against refits that leave each cluster out."""

import numpy as np
import pytest
from scipy import stats

import semilong
from tests.support import codes, component, draw, fitter, unbalanced

fit = fitter(inference={"covariance": "jackknife"}, output={"at": [-1, 0, 1]})
NOISE = {"variance": {"w1": 0.2, "w2": 0.2}}
LENG = {"name": "mean_covariance", "lag_degree": 1, "innovation": "x1 + s(t)", "knots": 0}
MODELS = {
    "conditional_logistic": (
        draw("matched_case_control", clusters=60),
        "case ~ x1 + x2 + s(t)",
        {"method": "conditional_logistic", "bandwidth": 1.5},
    ),
    "random_intercept": (
        draw("random_intercept", clusters=40, family="gaussian"),
        "y ~ x1 + x2 + s(t)",
        {"method": "random_intercept", "bandwidth": 1.2},
    ),
    "linked_additive": (
        draw("linked_additive", clusters=50),
        "y ~ s(z)",
        {"method": "linked_additive", "bandwidth": 1.0, "time": "visit"},
    ),
    "measurement_error": (
        draw("liu_xue_tian", clusters=25, error_variance=0.2),
        "y ~ w1 + w2 + s(t)",
        {"measurement_error": NOISE, "bandwidth": 0.8, "correlation": "independence"},
    ),
    "mean_covariance": (
        draw("leng_zhang_pan_2010", clusters=40),
        "y ~ x1 + x2 + s(t)",
        {"method": LENG, "output": {"at": [0.2, 0.5, 0.8]}},
    ),
}


def reported(result, column):
    curve = result.curve[result.curve["component"].isin(["mean", "log_innovation"])]
    return np.r_[result.coefficients[column], curve[column]].astype(float)


def literal(frame, formula, **keys):
    """√{(n − 1)/n · Σ(θ̂ − θ̂₍ᵢ₎)²}, for the coefficients and the curves."""
    keys |= {"inference": {"covariance": "sandwich"}}
    whole = reported(fit(formula, frame, **keys), "estimate")
    labels = frame["id"].unique()
    moves = [
        whole - reported(fit(formula, frame[frame["id"] != label], **keys), "estimate")
        for label in labels
    ]
    return np.sqrt((len(labels) - 1) * np.mean(np.square(moves), axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_step_is_close_to_the_move_from_leaving_that_cluster_out(name):
    """They differ by the equations' curvature, which is most for the clusters that move most."""
    frame, formula, keys = MODELS[name]
    inference = {"covariance": "jackknife", "curve_intervals": "plain"}
    result = fit(formula, frame, inference=inference, **keys)
    ratios = reported(result, "std_error") / literal(frame, formula, **keys)
    np.testing.assert_allclose(ratios, 1, atol=0.2 if name == "random_intercept" else 0.1)


def by_newton(log_likelihoods, solution):
    """The errors from (H − Hᵢ)⁻¹uᵢ, with each cluster's derivatives by central differences."""
    step = 1e-4
    moves = step * np.eye(len(solution))

    def scores(at):
        differences = [log_likelihoods(at + move) - log_likelihoods(at - move) for move in moves]
        return np.transpose(differences) / (2 * step)

    own = np.dstack([scores(solution - move) - scores(solution + move) for move in moves])
    own /= 2 * step
    steps = np.linalg.solve(own.sum(axis=0) - own, scores(solution)[:, :, None])[:, :, 0]
    return np.sqrt((len(own) - 1) * np.mean(steps**2, axis=0))


def test_a_random_intercept_takes_newtons_step_on_the_dense_likelihood():
    frame = draw("random_intercept", clusters=60, family="gaussian")
    table = fit("y ~ x1 + x2", frame, method="random_intercept", output={}).coefficients

    def log_likelihoods(parameters):
        level, first, second, sd, log_noise = parameters
        residuals = (frame["y"] - level - first * frame["x1"] - second * frame["x2"]).to_numpy()
        normal = stats.multivariate_normal(cov=sd**2 + np.exp(2 * log_noise) * np.eye(5))
        return normal.logpdf(residuals.reshape(-1, 5))

    *others, noise = table["estimate"]
    expected = by_newton(log_likelihoods, np.r_[others, np.log(noise)]) * [1, 1, 1, 1, noise]
    np.testing.assert_allclose(table["std_error"], expected, rtol=1e-4)


def test_mean_covariance_takes_newtons_step_across_its_three_blocks():
    frame = draw("leng_zhang_pan_2010", clusters=40).groupby("id").head(5)
    method = {
        "name": "mean_covariance",
        "lag_degree": 1,
        "lag_covariates": "x2",
        "innovation": "x1",
    }
    table = fit("y ~ x1", frame, method=method, time="t", output={}).coefficients
    y, t, x1, x2 = (frame[name].to_numpy().reshape(-1, 5) for name in ("y", "t", "x1", "x2"))

    def log_likelihoods(parameters):
        beta, gamma, lam = np.split(parameters, [2, 5])
        residuals = y - beta[0] - beta[1] * x1
        phi = gamma[0] + gamma[1] * (t[:, :, None] - t[:, None]) + gamma[2] * x2[:, :, None]
        innovations = residuals - np.einsum("ijk,ik->ij", np.tril(phi, -1), residuals)
        return stats.norm.logpdf(innovations, scale=np.exp((lam[0] + lam[1] * x1) / 2)).sum(axis=1)

    expected = by_newton(log_likelihoods, table["estimate"].to_numpy())
    np.testing.assert_allclose(table["std_error"], expected, rtol=1e-4)


@pytest.mark.parametrize("size", [2, 9])  # fewer rows than coordinates, and more
def test_linear_equations_make_the_one_step_exact(size):
    frame = draw("liu_xue_tian", clusters=40, size=size, error_variance=0.2)
    formula = "y ~ w1 + w2 + t + I(t**2)"
    keys = {"measurement_error": NOISE, "correlation": "independence", "output": {}}
    errors = fit(formula, frame, **keys).coefficients["std_error"]
    np.testing.assert_allclose(errors, literal(frame, formula, **keys), rtol=1e-6)


class Squares(semilong.Criterion):
    def evaluate(self, eta, parameters, rows):
        residuals = rows.y - eta
        hessian = -np.tile(np.eye(eta.shape[1]), (len(eta), 1, 1))
        return -(residuals**2).sum(axis=1) / 2, residuals, hessian


class AboutTheMean(semilong.Criterion):
    """Least squares of y less its mean, which is plugged in."""

    parameters = ("centre",)

    def evaluate(self, eta, parameters, rows):
        residuals = rows.y - eta - parameters[0]
        slopes = np.hstack([np.eye(eta.shape[1]), np.ones((eta.shape[1], 1))])
        hessian = -np.tile(slopes.T @ slopes, (len(eta), 1, 1))
        return -(residuals**2).sum(axis=1) / 2, residuals @ slopes, hessian

    def plug_in(self, rows):
        deviations = np.bincount(rows.cluster, rows.y - rows.y.mean())
        return {"centre": (rows.y.mean(), deviations / (len(rows.y) - np.bincount(rows.cluster)))}


@pytest.mark.parametrize("criterion", [Squares(), AboutTheMean()], ids=["plain", "plugged"])
def test_a_quadratic_criterion_of_your_own_has_the_exact_jackknife(criterion):
    frame = unbalanced(clusters=15)
    keys = {"method": criterion, "output": {}}
    errors = fit("y ~ x + z", frame, **keys).coefficients["std_error"]
    np.testing.assert_allclose(errors, literal(frame, "y ~ x + z", **keys), rtol=1e-5)


def test_the_mean_of_light_tailed_values_has_students_interval():
    frame = unbalanced().groupby("id").head(1).head(12).assign(y=np.arange(12.0))
    row = fit("y ~ 1", frame, method=Squares(), output={}).coefficients.iloc[0]
    expected = stats.ttest_1samp(frame["y"], 0).confidence_interval()
    np.testing.assert_allclose([row["conf_low"], row["conf_high"]], expected)


def test_an_arm_of_few_clusters_has_few_degrees_of_freedom_and_one_test_agrees():
    frame = unbalanced().assign(rare=lambda rows: 1.0 * (rows["id"] < 4))
    inference = {"tests": {"one": "rare = 0", "both": ["rare", "x"]}}
    result = fit("y ~ x + rare", frame, method="random_intercept", inference=inference, output={})
    rows, tests = result.coefficients.set_index("term"), result.tests.set_index("test")
    assert rows.loc["rare", "df"] < 10 < 40 < rows.loc["x", "df"]
    assert tests.loc["one", "p_value"] == pytest.approx(rows.loc["rare", "p_value"])
    assert rows.loc["rare", "df"] < tests.loc["both", "df_denominator"] < rows.loc["x", "df"]


def test_a_cluster_with_a_term_to_itself_leaves_the_other_errors_sound():
    frame = unbalanced().assign(lone=lambda rows: 1.0 * (rows["id"] == 0))
    keys = {"method": Squares(), "output": {}}
    with_it = fit("y ~ x + lone", frame, **keys).coefficients["std_error"]
    without = fit("y ~ x", frame[frame["id"] != 0], **keys).coefficients["std_error"]
    np.testing.assert_allclose(with_it[:2], without, rtol=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_auto_applies_it_with_a_note_from_version_3(name):
    frame, formula, keys = MODELS[name]
    result = fit(formula, frame, inference={}, **keys)
    assert result.diagnostics["covariance"] == "jackknife"
    assert any("jackknife correction" in note for note in result.diagnostics["notes"])
    assert "few_clusters" not in codes(result)
    assert np.isfinite(component(result.curve)[["band_low", "band_high"]]).all(axis=None)
    earlier = fit(formula, frame, inference={}, version=2, **keys).diagnostics["covariance"]
    assert earlier == ("cr2" if name == "mean_covariance" else "sandwich")


@pytest.mark.parametrize(
    ("version", "clusters", "kind"),
    [(3, 999, "cr2"), (3, 1000, "sandwich"), (2, 49, "cr2"), (2, 50, "sandwich")],
)
def test_auto_corrects_under_its_versions_number_of_clusters(version, clusters, kind):
    frame = draw("wang_carroll_lin_2005", clusters=clusters)
    result = fit("y ~ x1", frame, inference={}, output={}, version=version)
    assert result.diagnostics["covariance"] == kind


def test_a_few_matched_sets_are_not_smoothed_to_a_line_whose_band_misses_the_curve():
    frame = draw("matched_case_control", clusters=30)
    frame["t"] = np.random.default_rng(0).permutation(frame["t"])  # which leaves θ flat
    result = fit("case ~ x1 + s(t)", frame, method="conditional_logistic")
    assert result.diagnostics["bandwidth"]["value"] == pytest.approx(np.ptp(frame["t"]) / 3)
