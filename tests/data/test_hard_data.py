"""Data that break other tools, and the stated limits."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import semilong
from tests.support import (
    assert_agrees,
    assert_recovers,
    assert_same_fit,
    cohort,
    fitter,
    unbalanced,
    warned,
)

FRAME = unbalanced()


fit = fitter("y ~ x + z + s(t)", FRAME, bandwidth=1.0)


def test_interleaved_text_clusters_give_the_same_fit_and_rows_in_input_order():
    shuffled = FRAME.sample(frac=1, random_state=0).assign(
        id=lambda frame: "p" + frame["id"].astype(str)
    )
    result = fit(frame=shuffled)
    assert_same_fit(result, fit())
    assert result.fitted["response"].tolist() == shuffled["y"].tolist()


def test_rows_and_clusters_lost_to_missing_values_are_counted():
    lost = FRAME["id"] < 3
    result = fit(frame=FRAME.assign(x=FRAME["x"].mask(lost)))
    assert_same_fit(result, fit(frame=FRAME[~lost]))
    assert (result.diagnostics["rows_dropped"], result.diagnostics["clusters_dropped"]) == (
        {"missing_values": lost.sum()},
        3,
    )


def test_clusters_of_one_row_inform_only_the_mean():
    result = fit(frame=FRAME.assign(id=np.where(FRAME["id"] < 60, FRAME["id"], 1000 + FRAME.index)))
    rows = result.fitted
    pairs = rows.merge(rows, on="cluster").query("row_x < row_y")
    rho = (pairs["residual_x"] * pairs["residual_y"]).mean() / (rows["residual"] ** 2).mean()
    assert result.diagnostics["correlation"]["parameters"]["rho"] == pytest.approx(rho, abs=1e-4)
    alone = fit(frame=FRAME.assign(id=FRAME.index)).diagnostics
    assert alone["correlation"]["name"] == "independence"
    assert "Every cluster has one row" in alone["notes"][0]


def test_a_visit_that_nobody_attended_keeps_its_place():
    frame = FRAME[FRAME["wave"] != 3]
    by_wave = fit(frame=frame, wave="wave", correlation={"name": "ar1", "rho": 0.6})
    assert_same_fit(
        by_wave, fit(frame=frame, time="wave", correlation={"name": "car1", "rho": 0.6})
    )
    assert "Give data.wave" in warned(fit(frame=frame, time="wave", correlation="ar1", version=1))
    assert_same_fit(by_wave, fit(frame=frame, time="wave", correlation={"name": "ar1", "rho": 0.6}))


def test_negative_correlation_is_allowed_down_to_its_bound():
    errors = FRAME["y"] - FRAME["x"] - np.sin(FRAME["t"])
    frame = FRAME.assign(y=errors - 0.8 * errors.groupby(FRAME["id"]).transform("mean"))
    assert -0.2 < fit(frame=frame).diagnostics["correlation"]["parameters"]["rho"] < -0.05
    assert fit(frame=frame, correlation={"rho": -0.19}).diagnostics["converged"]
    with pytest.raises(semilong.DataError, match="not positive definite"):
        fit(frame=frame, correlation={"rho": -0.21})
    pulled = fit("y ~ x", FRAME.assign(y=errors - errors.groupby(FRAME["id"]).transform("mean")))
    assert "pulled inside the valid range" in warned(pulled)
    assert pulled.diagnostics["correlation"]["parameters"]["rho"] > -0.2


@pytest.mark.parametrize(
    ("columns", "keys", "code", "message"),
    [
        (
            {"t": FRAME["wave"] // 2},
            {"correlation": "car1"},
            3,
            "cluster 0 has two rows at t = .*serial",
        ),
        (
            {"wave": FRAME["wave"] // 2},
            {"correlation": "ar1", "wave": "wave"},
            3,
            "cluster 0 .* wave .*serial",
        ),
        (
            {"wave": FRAME["wave"] // 2},
            {"correlation": "unstructured", "wave": "wave"},
            3,
            "cluster 0 .* wave .*serial",
        ),
        (
            {},
            {"correlation": "unstructured", "wave": "wave", "where": "wave != 1 + 5 * z"},
            3,
            "both of waves 1 and 6",
        ),
        ({"z": 2 * FRAME["x"]}, {}, 3, "z, together with x, is aliased"),
        ({"z": FRAME["t"] ** 2}, {}, 3, "z is a function of t"),
        (
            {},
            {"formula": "event ~ z + s(t)", "method": "conditional_logistic"},
            3,
            "z is constant in every matched set",
        ),
        ({}, {"family": "poisson"}, 3, r"counts of 0 or more, .* rows \d+ \(-"),
        (
            {},
            {"formula": "log(count) ~ x + s(t)"},
            3,
            r"log\(count\) is not a finite number .* rows \d+ \(0\)",
        ),
        (
            {"w": FRAME["w"].mask(FRAME.index == 4, -1)},
            {"weights": "w"},
            3,
            r"negative in row 5 \(-1\)",
        ),
        (
            {"y": 1 * (FRAME["x"] > 1)},
            {"family": "binomial"},
            4,
            "separation.* x predicts .* Remove",
        ),
        (
            {"y": FRAME["id"] % 2},
            {"family": "binomial", "method": "random_intercept"},
            4,
            "constant in every cluster",
        ),
        (
            {},
            {"control": {"max_iterations": 1}},
            4,
            "did not converge.*Raise control.max_iterations",
        ),
        ({"id": FRAME["id"] % 3}, {}, 3, "3 clusters of 'id' for 3 coefficients"),
    ],
)
def test_refusals_name_cause_and_remedy(columns, keys, code, message):
    with pytest.raises(semilong.SemilongError, match=message) as caught:
        fit(frame=FRAME.assign(**columns), **keys)
    assert caught.value.exit_code == code


def test_few_clusters_suggest_cr2():
    assert "cr2" in warned(fit(frame=FRAME[FRAME["id"] < 39], inference={"covariance": "sandwich"}))
    assert not warned(fit(frame=FRAME[FRAME["id"] < 39], inference={"covariance": "cr2"}))


def test_gaps_and_extrapolation_are_flagged():
    assert "gaps wider than the bandwidth 1 at" in warned(
        fit(frame=FRAME[~FRAME["t"].between(2, 4.5)])
    )
    assert "output.at has 9 outside the range" in warned(fit(output={"at": [1, 9]}))


@pytest.mark.parametrize(
    "method", ["efficient_kernel", "profile_kernel", "empirical_likelihood", "random_intercept"]
)
def test_extreme_units_fit_as_tidy_ones(method):
    odd = fit(
        frame=FRAME.assign(t=1.7e9 + 86400 * FRAME["t"], x=1e-9 * FRAME["x"], z=1e9 + FRAME["z"]),
        bandwidth=86400,
        method=method,
    )
    tidy, table = (
        fit(method=method),
        odd.coefficients[:2][["estimate", "std_error"]].mul([1e-9, 1], axis=0),
    )
    assert_agrees(
        table, tidy.coefficients["estimate"][:2], tidy.coefficients["std_error"][:2], 1e-3, 1e-3
    )
    np.testing.assert_allclose(odd.tests["statistic"], tidy.tests["statistic"], rtol=1e-2)


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1"])
@pytest.mark.slow
def test_a_cluster_of_100000_rows_among_small_ones(correlation):
    rng, frame = np.random.default_rng(0), cohort(300)
    giant = pd.DataFrame(
        {
            "id": 0,
            "t": rng.uniform(0, 10, 100_000),
            "x1": rng.normal(size=100_000),
            "x2": rng.normal(size=100_000),
        }
    )
    giant["y"] = (
        giant["x1"]
        - giant["x2"] / 2
        + np.sin(giant["t"])
        + giant["t"] / 10
        + rng.normal(0.3, 0.6, 100_000)
    )
    result = fit(
        "y ~ x1 + x2 + s(t)", pd.concat([frame, giant]), bandwidth=0.5, correlation=correlation
    )
    np.testing.assert_allclose(result.coefficients["estimate"], [1, -0.5], atol=0.01)
    assert "Cluster 0 holds 98% of the rows" in warned(result)
    assert_recovers(fit("y ~ x1 + x2 + s(t)", frame, bandwidth=0.5).coefficients, [1, -0.5])


ALIASES = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]\n" for k in range(1, 12)
)
PAST_LIMITS = {
    "1 MB for a spec": ("formula: y ~ t\n" + "#" * 1_000_000, 2),
    "limit of 20 levels": ("formula: " + "[" * 100_000, 2),
    "aliases expand": (ALIASES, 2),
    "limit is 10,000": ("formula: y ~ t" + " + t" * 3000, 2),
    "2,000 design columns": ("formula: y ~ " + "*".join(f"x{k}" for k in range(40)), 2),
    "limits are 2,000 columns": ("formula: y ~ C(t)", 3),
    "is 5,000": ("formula: y ~ t\ncorrelation: serial", 3),
    "is 50,000,000": ("formula: y ~ t\ncorrelation: serial\nweights: w", 3),
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize("message", PAST_LIMITS)
@pytest.mark.slow
def test_input_past_a_limit_is_refused_within_2_gb(tmp_path, message):
    rows = np.arange(30_000)
    frame = pd.DataFrame(
        {"id": rows // 6000, "t": rows, "y": rows % 7, "w": 1 * (rows % 6000 < 4900)}
    )
    frame.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.yaml").write_text(
        "data: {path: data.csv, cluster: id}\n" + PAST_LIMITS[message][0]
    )
    command = ["sh", "-c", 'ulimit -v 2000000; exec "$0" -m semilong run spec.yaml', sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == PAST_LIMITS[message][1]
    assert message in done.stderr


def test_waves_that_nearly_determine_each_other_are_refused():
    frame = unbalanced(clusters=60)
    frame["y"] = frame["id"] + 0.001 * frame["x"] ** 2
    with pytest.raises(semilong.FitError, match="singular"):
        semilong.fit(frame, "y ~ x", cluster="id", wave="wave", correlation="unstructured")
