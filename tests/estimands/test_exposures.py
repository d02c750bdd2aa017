"""Curves against a reference value, and the test that a smooth term adds nothing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from semilong import SpecError
from tests.support import IMPUTED, codes, depression, fitter

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def cohort(seed=0, clusters=80):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(clusters), 5)})
    size = len(frame)
    frame["t"] = np.tile(np.arange(5), clusters) + rng.uniform(0, 1, size)
    frame["x"] = rng.uniform(1, 5, size)
    frame["z"] = rng.normal(5, 1, size)
    frame["sex"] = np.where(frame["id"] % 2, "f", "m")
    frame["noise"] = rng.normal(size=clusters)[frame["id"]] + rng.normal(size=size)
    frame["y"] = frame["noise"] + 0.5 * (frame["x"] - 3) ** 2 + frame["z"]
    frame["event"] = (frame["y"] > 5.7).astype(int)
    frame["count"] = rng.poisson(np.exp(frame["y"] / 5))
    return frame


FRAME = cohort()
fit = fitter("y ~ t + s(x)", FRAME, time="t", correlation="independence")
SPLINE = {"method": "penalized_spline"}


@pytest.mark.parametrize(
    ("formula", "options", "keys"),
    [
        ("y ~ t + s(x, reference=3.5)", {}, {}),
        ("y ~ s(t) + s(x, reference: 3.5)", SPLINE, {}),
        ("y ~ t + s(log(x))", SPLINE, {}),
        ("y ~ t + z * ns(x, 3)", {}, {}),
        ("y ~ t + sex * poly(x, 2)", {}, {"at": {"sex": "f"}}),
        ("y ~ t + s(x, by=sex, reference=2)", SPLINE, {"at": {"sex": "f"}}),
        ("count ~ t + bs(x, df=4)", {"family": "poisson"}, {"measure": "ratio"}),
        (
            "event ~ z + s(x)",
            {"family": "binomial", **SPLINE},
            {"measure": "odds_ratio", "average_over": "equal"},
        ),
    ],
)
def test_the_curve_is_the_contrast_asked_by_name(formula, options, keys):
    result = fit(formula, **options)
    row = result.exposures.iloc[3]
    asked = result.estimate(contrast={row["term"]: [row["at"], row["reference_value"]]}, **keys)
    assert row[NUMBERS].tolist() == pytest.approx(asked.iloc[0][NUMBERS].tolist(), rel=1e-5)
    assert row["band_low"] < row["conf_low"]
    assert result.plot("exposure").axes[0].get_xlabel() == row["term"]


def test_an_odds_ratio_is_that_of_a_logistic_regression():
    peer = smf.glm("event ~ z + x + I(x**2)", FRAME, family=sm.families.Binomial()).fit(
        cov_type="cluster", cov_kwds={"groups": FRAME["id"], "use_correction": False}
    )
    result = fit("event ~ z + poly(x, 2)", family="binomial", inference={"covariance": "sandwich"})
    row = result.exposures.set_index("at").loc[2.0]
    median = FRAME["x"].median()
    test = peer.t_test([0, 0, 2 - median, 4 - median**2])
    assert row[["conf_low", "conf_high"]].tolist() == pytest.approx(
        np.exp(test.conf_int()[0]), rel=1e-4
    )


def test_a_curve_in_time_has_no_reference_unless_given_one():
    assert fit("y ~ x + s(t)").exposures is None
    table = fit("y ~ x + s(t, reference=1)").exposures.set_index("at")
    assert table.loc[1.0, "estimate"] == 0


def test_a_reference_outside_the_data_is_flagged():
    result = fit("y ~ t + s(x, reference=-1)", **SPLINE)
    assert "estimand_unsupported" in codes(result)
    assert "outside the data" in result.exposures["flag"].iloc[0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, reference=z)", "is not a value"),
        ("s(x, reference='low')", "is a number"),
        ("s(x / z, reference=1)", "several columns"),
    ],
)
def test_a_reference_that_cannot_be_set_is_refused(term, message):
    with pytest.raises(SpecError, match=message):
        fit(f"y ~ {term}")


@pytest.mark.parametrize("kind", ["score", "wald"])
def test_a_strong_constant_coefficient_is_not_zero(kind):
    result = fit("y ~ s(t) + s(t, by=z)", inference={"shape_tests": kind}, **SPLINE)
    p = result.tests.set_index("test")["p_value"]
    assert p["s(t, by=z) is zero"] < 1e-6 < 0.01 < p["s(t, by=z) is constant"]
    assert p["s(t) is zero"] == p["s(t) is constant"]
    assert "There is evidence that z is associated" in " ".join(repr(result).split())


def test_curves_by_a_factor_have_one_test():
    for response, is_clear in (("y", True), ("noise", False)):
        tests = fit(f"{response} ~ s(x, by=sex)", **SPLINE).tests.query("kind == 'zero'")
        assert (tests["p_value"] < 0.01).tolist() == [is_clear]


def test_a_pooled_curve_is_the_pooled_contrast():
    result = depression("bdi ~ treatment + month + ns(bdi_pre, 3)", IMPUTED, imputation=".imp")
    row = result.exposures.iloc[3]
    asked = result.estimate(contrast={"bdi_pre": [row["at"], row["reference_value"]]})
    assert row[NUMBERS].tolist() == pytest.approx(asked.iloc[0][NUMBERS].tolist(), rel=1e-5)
