"""Variances by wave, against nlme."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semilong
from tests.support import DEPRESSION, codes, depression

GLS = pd.read_csv(Path(__file__).parents[1] / "reference" / "gls.csv")


def by_wave(name="unstructured", **options):
    return {"name": name, "variances": "by_wave", **options}


@pytest.mark.parametrize("name", GLS["structure"].unique())
def test_the_fit_is_nlmes(name):
    result = depression(correlation=by_wave(name), inference={"covariance": "model"}, version=2)
    peer = GLS[GLS["structure"] == name]
    asked_for = depression(correlation=by_wave(name, fit="ml"))
    assert_allclose(asked_for.coefficients["estimate"], peer["estimate"], rtol=2e-4)
    for column in ("estimate", "std_error"):
        assert_allclose(result.coefficients[column], peer[column], rtol=2e-4)
    assert_allclose(result.diagnostics["correlation"]["parameters"]["sd"], peer["sd"], rtol=2e-4)
    assert_allclose(np.sqrt(np.diag(result.cluster_covariance(2))), peer["sd"], rtol=2e-4)


def test_it_is_the_default_of_version_2_alone():
    new, old = (depression(correlation="unstructured", version=version) for version in (2, 1))
    assert "sd" in new.diagnostics["correlation"]["parameters"]
    assert "sd" not in old.diagnostics["correlation"]["parameters"]


def test_a_given_correlation_is_held():
    result = depression(correlation=by_wave("ar1", rho=0.5))
    assert result.diagnostics["correlation"]["parameters"]["rho"] == 0.5


def many_waves(waves):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(30), waves), "month": np.tile(range(waves), 30)}
    )
    return frame.assign(bdi=rng.normal(size=len(frame)) + rng.normal(size=30)[frame["id"]])


def test_20_waves_of_30_clusters_warn_and_suggest_a_simpler_structure():
    assert "many_waves" in codes(depression("bdi ~ month", many_waves(20), correlation=by_wave()))
    assert not codes(depression("bdi ~ month", many_waves(20), correlation=by_wave("ar1")))


def test_waves_with_too_few_clusters_are_refused():
    frame = many_waves(20).query("id < 12 or month < 10")
    with pytest.raises(semilong.DataError, match=r"Wave 12 has 12 clusters.*ar1"):
        depression("bdi ~ month", frame, correlation=by_wave())


def test_a_wave_with_no_variance_is_named():
    frame = DEPRESSION.assign(bdi=DEPRESSION["bdi"].mask(DEPRESSION["month"] == 2, 0))
    with pytest.raises(semilong.FitError, match="do not vary at wave 1"):
        depression("bdi ~ C(month)", frame, correlation=by_wave())


@pytest.mark.parametrize("keys", [{"family": "poisson"}, {"method": "profile_kernel"}])
def test_other_models_are_refused(keys):
    with pytest.raises(semilong.SpecError, match=r"by_wave.*Use variances: equal"):
        depression(formula="bdi ~ s(month)", correlation=by_wave(), **keys)


def growth():
    """Logistic growth, whose spread rises from almost nothing and whose visits are near copies."""
    rng = np.random.default_rng(1)
    day = np.arange(0, 22, 2)
    rates = 1 + 0.15 * rng.normal(size=(50, 1)) + 0.05 * rng.normal(size=(50, 11)).cumsum(axis=1)
    gains = 30 * np.exp(-(((day - 14) / 9) ** 2)) * rates * (day > 0)
    weights = 40 + gains.cumsum(axis=1) + rng.normal(size=(50, 11))
    columns = {"id": np.repeat(np.arange(50), 11), "month": np.tile(day, 50)}
    return pd.DataFrame({**columns, "bdi": weights.ravel()})


def test_a_curve_stays_with_the_means_of_growth_data():
    frame = growth()
    keys = {"correlation": by_wave(), "output": {"at": [0, 10, 20]}}
    result = depression("bdi ~ s(month)", frame, method="penalized_spline", **keys)
    visits = frame.groupby("month")["bdi"].agg(["mean", "sem"]).loc[[0, 10, 20]]
    fitted = result.curve.query("component == 'mean'")["estimate"].to_numpy()
    assert (np.abs(fitted - visits["mean"]) < visits["sem"]).all()
    assert not codes(result)


def test_a_curve_that_misses_a_visit_is_flagged():
    stiff = {"name": "penalized_spline", "df": 2.01}
    assert "curve_misfit" in codes(depression("bdi ~ s(month)", growth(), method=stiff))
