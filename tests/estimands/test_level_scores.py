"""The tests `equal` and `parallel` for an uncommon outcome."""

import numpy as np
import pandas as pd
import pytest

from semilong.core.families import LINKS, Binomial
from semilong.estimands.level_scores import score_differences
from semilong.estimate.linear import Linear
from tests.support import codes, fitter

fit = fitter("event ~ s(week, by=arm)", time="week", family="binomial", correlation="independence")
LOGIT = LINKS["logit"]
SHARES = np.array([0.25, 0.75])


def trial(events, size):
    """With these counts of events, by arm and visit, in arms of one `size`."""
    rng = np.random.default_rng(0)
    visits = [
        pd.DataFrame(
            {"id": arm * size + rng.permutation(size), "arm": "ab"[arm], "week": week}
        ).assign(event=(np.arange(size) < count).astype(int))
        for arm, counts in enumerate(events)
        for week, count in enumerate(counts)
    ]
    return pd.concat(visits, ignore_index=True)


def p_values(result):
    return result.tests.set_index("kind").loc[["equal", "parallel"], "p_value"].to_numpy()


def differences(eta, is_parallel):
    curves = map(Linear, eta, np.split(np.eye(eta.size), len(eta)))
    return score_differences(eta, list(curves), Binomial(LOGIT), SHARES, is_parallel)[0]


def test_one_time_gives_pearsons_statistic():
    risks, sizes = np.array([0.05, 0.2]), 80 * SHARES
    difference = differences(LOGIT.predictor(risks)[:, None], is_parallel=False)
    variance = difference.loadings**2 @ np.tile(1 / (sizes * risks * (1 - risks)), 3)
    pooled = SHARES @ risks
    pearson = np.ptp(risks) ** 2 / (pooled * (1 - pooled) * np.sum(1 / sizes))
    assert difference.values**2 / variance == pytest.approx(pearson, rel=0.02)


def test_parallel_is_on_the_scale_of_the_link():
    eta = np.array([-3, -2, 0.5]) + np.array([[0], [1.5]])
    assert differences(eta, is_parallel=True).values == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_visit_with_no_events_is_not_taken_for_a_difference(family):
    frame = trial([[2, 2, 2, 0, 0], [2, 2, 2, 2, 3]], 30)
    score, wald = fit(frame=frame, family=family), fit(frame=frame, family=family, version=2)
    assert p_values(score).min() > 0.2
    assert not codes(score)
    assert p_values(wald).max() < 0.05
    assert codes(wald) == ["few_events_for_test"]


def test_with_many_events_the_two_forms_agree():
    frame = trial([[150, 160, 150, 140, 150], [150, 150, 170, 170, 180]], 500)
    wald = fit(frame=frame, inference={"shape_tests": "wald"})
    assert p_values(fit(frame=frame)) == pytest.approx(p_values(wald), rel=0.15)
    assert not codes(wald)


def test_a_bootstrap_keeps_the_wald_form_and_says_so():
    frame = trial([[6, 9, 8, 12, 14], [5, 7, 10, 7, 6]], 40)
    result = fit(frame=frame, inference={"covariance": "bootstrap", "replicates": 20})
    assert "few_events_for_test" in codes(result)
