"""One quantity has one answer, under every method and kind of error, pooled or not.

The cases come from the registries, so a new method or kind of error is covered unasked.
"""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from semilong import SpecError
from semilong.common.log import Log
from semilong.data.rows.new_rows import new_rows
from semilong.data.table import Table
from semilong.estimands.base import Estimand
from semilong.estimands.predictor import linear_predictor
from semilong.inference.errors import KINDS
from semilong.inference.estimates import summarise
from semilong.spec.errors import NEEDS, kinds_for
from semilong.spec.methods import AnyMethod
from tests.support import fitter, unbalanced

METHODS = {
    get_args(method.model_fields["name"].annotation)[0]: method.traits
    for method in get_args(AnyMethod)
}
TERM = "arm[T.b]"
TWO_ROWS = pd.DataFrame({"arm": ["a", "b"], "x": 0.7, "t": 2.5})
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def data_for(traits, imputations):
    frame = unbalanced(seed=3, clusters=90, waves=5)
    rng = np.random.default_rng(4)
    frame["arm"] = rng.choice(["a", "b"], len(frame))
    frame["y"] += 0.2 * (frame["arm"] == "b")
    if traits.families[:1] == ("binomial",):
        frame["y"] = frame["event"]
    if not traits.has_row_residuals:  # one response for each cluster
        frame["t"] = rng.permutation(frame["t"])
        effects = (frame["x"] + np.sin(frame["t"])) * 0.5 ** (frame["wave"] - 1)
        noise = rng.normal(size=90)[frame["id"]]
        frame["y"] = effects.groupby(frame["id"]).transform("sum") + noise
    unseen = rng.random(len(frame)) < 0.3
    return pd.concat(
        frame.assign(number=number, x=frame["x"] + 0.5 * unseen * rng.normal(size=len(frame)))
        for number in range(1, imputations + 1)
    )


def fitted(method, kind, pooled):
    traits = METHODS[method]
    keys = {"imputation": "number"} if pooled else {}
    if "bandwidth" not in traits.unused:
        keys["bandwidth"] = 2.5
    if not traits.no_prediction:
        is_odds = traits.families[:1] == ("binomial",)
        keys["compare"] = {"by": "arm", "measure": "odds_ratio" if is_odds else "difference"}
    return fitter("y ~ arm + x + s(t)", data_for(traits, 2 if pooled else 1))(
        method=method,
        time="t" if traits.has_row_residuals else "wave",
        inference={"covariance": kind, "replicates": 20, "tests": {"asked": f"{TERM} = 0"}},
        output={"at": 5},
        **keys,
    )


@dataclass(frozen=True, eq=False)
class PredictionDifference(Estimand):
    """η at the second of `TWO_ROWS` less η at the first, encoded as predictions are."""

    def read(self, fit, log):
        rows = new_rows(Table.of_frame(TWO_ROWS, "two rows"), fit.panel, fit.spec, log)
        predictor = linear_predictor(fit, rows.encoded)
        difference = np.array([[-1, 1]]) @ predictor.weights
        return [fit.estimates(predictor.estimates.combined(difference))]

    def tables(self, estimates, log):
        return {"difference": summarise(estimates[0], self.spec.inference.level)}


def cases():
    for method, traits in METHODS.items():
        for kind in kinds_for(set(traits.offers)):
            for pooled in (False, True):
                is_slow = kind == "bootstrap" and method != "spline"
                name = f"{method}-{kind}{'-pooled' * pooled}"
                yield pytest.param(
                    method, kind, pooled, id=name, marks=[pytest.mark.slow] * is_slow
                )


def assert_same(rows, expected, columns):
    assert len(rows)
    actual = rows[columns].to_numpy(float)
    wanted = np.broadcast_to(expected[columns].to_numpy(float), actual.shape)
    np.testing.assert_allclose(actual, wanted, rtol=1e-6)


@pytest.mark.parametrize(("method", "kind", "pooled"), list(cases()))
def test_a_coefficient_its_contrast_its_prediction_difference_and_its_test_agree(
    method, kind, pooled
):
    result = fitted(method, kind, pooled)
    coefficient = result.coefficients.set_index("term").loc[TERM]
    assert result.diagnostics["covariance"] == kind
    assert result.covariance.loc[TERM, TERM] == pytest.approx(coefficient["std_error"] ** 2)

    tests = result.tests.assign(df=result.tests["df_denominator"])
    assert_same(tests[tests["test"].isin(["arm", "asked"])], coefficient, [*NUMBERS, "df"])
    if METHODS[method].no_prediction:
        return
    of_term = tests.set_index("test").loc["arm"]
    assert_same(tests[tests["kind"] == "equal"], of_term, ["statistic", "df", "p_value"])

    contrasts = result.contrasts.query("summary != 'change'").copy()
    if result._analysis.comparison.measure != "difference":
        contrasts["std_error"] /= contrasts["estimate"]
        limits = ["estimate", "conf_low", "conf_high"]
        contrasts[limits] = np.log(contrasts[limits])
    assert_same(contrasts, coefficient, [*NUMBERS, "df"])

    asked = result._analysis.ask(lambda fit, log: PredictionDifference(fit.spec), Log())
    assert_same(asked["difference"], coefficient, [*NUMBERS, "df"])
    assert np.diff(result.predict(TWO_ROWS)["link"]) == pytest.approx(coefficient["estimate"])


@pytest.mark.parametrize("method", METHODS)
def test_a_kind_of_error_that_a_method_lacks_is_refused(method):
    assert KINDS.keys() == NEEDS.keys()
    for kind in KINDS.keys() - kinds_for(set(METHODS[method].offers)):
        with pytest.raises(SpecError, match=f"which {kind} needs"):
            fitted(method, kind, pooled=False)


@pytest.mark.parametrize("kind", KINDS)
def test_the_curve_is_the_prediction_with_the_covariates_at_0(kind):
    offered = kinds_for(set(METHODS["penalized_spline"].offers))
    result = fitted(
        "penalized_spline" if kind in offered else "mean_covariance", kind, pooled=False
    )
    curve = result.curve.query("component == 'mean'")
    predicted = result.predict(pd.DataFrame({"arm": "a", "x": 0.0, "t": curve["at"]}))
    np.testing.assert_allclose(predicted[NUMBERS[:4]], curve[NUMBERS[:4]], rtol=1e-6)
