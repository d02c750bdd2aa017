"""Pooled imputations, against Rubin's rules applied by hand to separate fits."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import semilong
from semilong import analysis
from tests.support import IMPUTED, SANDWICH, depression

COPIES = [rows for number, rows in IMPUTED.groupby(".imp") if number]
CURVES = "bdi ~ bdi_pre + s(month, by=treatment)"
MODELS = {
    "visits": {"formula": "bdi ~ bdi_pre + treatment * C(month)", "compare": {"by": "treatment"}},
    "penalized": {"formula": CURVES},
    "kernel": {"formula": CURVES, "bandwidth": 3},
    "cr2": {"formula": CURVES, "inference": {"covariance": "cr2"}},
    "random_intercept": {"formula": CURVES, "method": "random_intercept", "bandwidth": 3},
}


def pooled(frame=IMPUTED, **keys):
    return depression(frame=frame, imputation=".imp", **keys)


def rubin(tables):
    estimates = np.array([table["estimate"] for table in tables])
    within = np.mean([table["std_error"] ** 2 for table in tables], axis=0)
    between = 1.2 * estimates.var(axis=0, ddof=1)
    return estimates.mean(axis=0), within, between


@pytest.mark.parametrize("name", MODELS)
def test_every_table_follows_rubins_rules(name):
    result = pickle.loads(pickle.dumps(pooled(**MODELS[name])))
    fits = [depression(frame=copy, **MODELS[name]) for copy in COPIES]
    new = COPIES[0].head(4)
    pairs = [(result.predict(new), [fit.predict(new) for fit in fits])]
    for table in ("coefficients", "curve", "means", "contrasts"):
        pairs.append((getattr(result, table), [getattr(fit, table) for fit in fits]))
    for table, separate in pairs:
        estimate, within, between = rubin(separate)
        assert_allclose(table["estimate"].astype(float), estimate.astype(float), atol=1e-9)
        assert_allclose(table["std_error"].astype(float) ** 2, (within + between).astype(float))
    assert result.tests["p_value"].between(0, 1).all()


@pytest.mark.parametrize("covariance", ["sandwich", "cr2"])
def test_degrees_of_freedom_and_missing_information(covariance):
    keys = {"inference": {"covariance": covariance}}
    tables = [depression(frame=copy, **keys).coefficients for copy in COPIES]
    _, within, between = rubin(tables)
    increase = between / within
    degrees = 4 * (1 + 1 / increase) ** 2
    if covariance == "cr2":
        complete = np.mean([table["df"] for table in tables], axis=0)
        degrees = 1 / (1 / degrees + (1 + increase) * (complete + 3) / (complete + 1) / complete)
    table = pooled(**keys).coefficients
    assert_allclose(table["df"], degrees)
    assert_allclose(table["missing_information"], (increase + 2 / (degrees + 3)) / (increase + 1))


def test_a_joint_test_is_d1():
    formula = "bdi ~ C(month)"
    fits = [depression(formula, copy, inference=SANDWICH) for copy in COPIES]
    estimates = np.array([fit.coefficients["estimate"][1:] for fit in fits])
    inverse = np.linalg.inv(np.mean([fit.covariance.iloc[1:, 1:] for fit in fits], axis=0))
    increase = 1.2 * np.trace(np.cov(estimates.T) @ inverse) / 3
    mean = estimates.mean(axis=0)
    statistic = mean @ inverse @ mean / (3 * (1 + increase))
    degrees = 4 + 8 * (1 + (1 - 2 / 12) / increase) ** 2
    row = pooled(formula=formula, inference=SANDWICH).tests.iloc[0]
    expected = [statistic, degrees, stats.f.sf(statistic, 3, degrees)]
    assert_allclose(row[["statistic", "df_denominator", "p_value"]].astype(float), expected)


def test_a_ratio_is_pooled_on_the_log_scale():
    keys = MODELS["visits"] | {"compare": {"by": "treatment", "measure": "ratio"}}
    logs = [np.log(depression(frame=copy, **keys).contrasts["estimate"]) for copy in COPIES]
    assert_allclose(pooled(**keys).contrasts["estimate"], np.exp(np.mean(logs, axis=0)))


@pytest.mark.parametrize(
    "method", ["empirical_likelihood", "mean_covariance", "variance_correlation", "profile_kernel"]
)
def test_any_method_is_pooled_and_reported(method, tmp_path):
    keys = {"formula": "bdi ~ bdi_pre + treatment + s(month)", "method": method}
    result = pooled(**keys)
    estimate, within, between = rubin(
        [depression(frame=copy, **keys).coefficients for copy in COPIES]
    )
    assert_allclose(result.coefficients["estimate"], estimate)
    assert_allclose(result.coefficients["std_error"] ** 2, within + between)
    result.write(tmp_path / "results")
    assert (tmp_path / "results" / "report.html").exists()


def test_workers_give_the_same_numbers():
    with parallel_config(backend="threading", n_jobs=2):
        shared = pooled(formula=CURVES)
    assert_frame_equal(shared.contrasts, pooled(formula=CURVES).contrasts)


THIRD = IMPUTED[".imp"] == 3
BAD = {
    "one": (IMPUTED[IMPUTED[".imp"] < 2], "numbers 1 imputation"),
    "rows": (IMPUTED.drop(index=900), "different numbers of rows"),
    "unfilled": (IMPUTED.assign(bdi=IMPUTED["bdi"].mask(IMPUTED.index == 900)), "different rows"),
    "levels": (
        IMPUTED.assign(treatment=IMPUTED["treatment"].mask(THIRD & (IMPUTED["id"] < 9), "other")),
        "different levels",
    ),
    "only_incomplete_rows": (IMPUTED.query("`.imp` == 0 or id < 60"), "flong"),
    "failure": (
        IMPUTED.assign(bdi=IMPUTED["bdi"].mask(THIRD, IMPUTED["bdi_pre"])),
        "Imputation 3: The model reproduces",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_imputations_are_named(name):
    frame, message = BAD[name]
    with pytest.raises((semilong.DataError, semilong.FitError), match=message):
        pooled(frame)


def test_imputations_may_be_wide():
    wide = IMPUTED.pivot(
        index=[".imp", "id", "treatment", "bdi_pre"], columns="month", values="bdi"
    )
    result = pooled(wide.add_prefix("bdi_").reset_index(), wide={"bdi": "bdi_{month}"})
    assert_frame_equal(result.coefficients, pooled().coefficients)


def test_no_fit_but_the_first_outlives_its_reading(monkeypatch):
    alive, counts = weakref.WeakSet(), []
    fit_one = analysis._fit

    def counting(*arguments):
        gc.collect()
        counts.append(len(alive))
        alive.add(fit := fit_one(*arguments))
        return fit

    monkeypatch.setattr(analysis, "_fit", counting)
    depression(frame=IMPUTED, imputation=".imp")
    assert counts == [0, 1, 1, 1, 1]
