"""The report of a fit by REML or ML."""

import pytest

import semilong
from tests.support import sample

VISITS = "bdi ~ bdi_pre + treatment * C(month)"
SLOPES = "bdi ~ bdi_pre + month + (month | id)"


def words(formula, **keys):
    result = semilong.fit(sample("depression"), formula, cluster="id", time="month", **keys)
    return " ".join(repr(result).split())


def test_unstructured_is_an_mmrm_only_with_a_visit_factor():
    text = words(VISITS, correlation="unstructured")
    assert "(MMRM), by REML" in text
    assert "Log likelihood: -926.13 (REML)" in text  # mmrm's
    assert "AIC 1,872.3" in text
    assert "QIC" not in text
    assert "MMRM" not in words("bdi ~ month", correlation="unstructured")


def test_random_terms_make_a_mixed_model_with_a_table_of_their_own():
    text = words(
        SLOPES, correlation={"name": "independence", "fit": "ml"}, labels={"id": "patient"}
    )
    assert "linear mixed model, by ML" in text
    assert "estimating equations" not in text
    for row in [
        "SD of the intercept, by patient",
        "Correlation of intercept and month",
        "Residual SD",
    ]:
        assert row in text


def test_a_mixed_model_with_a_curve_is_not_called_gee():
    text = words("bdi ~ s(bdi_pre) + (1 | id)")
    assert "linear mixed model, by REML, with penalised splines" in text
    assert "GEE" not in text


@pytest.mark.parametrize(
    ("correlation", "phrase"),
    [
        ({"name": "unstructured", "by": "treatment"}, "correlations by wave, treatment: TAU"),
        ({"name": "ar1", "by": "treatment"}, "ar1, by level; BtheB: rho 0."),
        ({"name": "car1", "variances": "by_wave"}, "Standard deviations by wave"),
        ({"name": "serial", "variances": "by_wave"}, "serial, variances by_wave, nugget"),
    ],
)
def test_each_shape_of_covariance_is_shown(correlation, phrase):
    assert phrase in words(VISITS, correlation=correlation)


@pytest.mark.parametrize(
    ("fit", "other", "refusal"),
    [
        ("reml", {"correlation": {"name": "exchangeable", "fit": "reml"}}, None),
        ("ml", {"formula": "bdi ~ month"}, None),
        ("reml", {"formula": "bdi ~ month"}, "whose means differ"),
        ("reml", {"correlation": {"name": "ar1", "fit": "ml"}}, "REML with ML"),
    ],
)
def test_scenarios_are_ranked_only_where_their_likelihoods_compare(fit, other, refusal):
    scenarios = {"first": {}, "second": other}
    text = words(VISITS, correlation={"name": "ar1", "fit": fit}, scenarios=scenarios)
    assert (", AIC " in text) == (refusal is None)
    assert refusal in text if refusal else "Not ranked" not in text


def test_a_clusters_line_in_the_figure_is_its_individual_prediction():
    frame = sample("sleep")
    result = semilong.fit(frame, "Reaction ~ Days + (Days | Subject)", time="Days")
    individual = result.predict(frame)["individual"]
    handles, labels = result.plot("individuals").axes[0].get_legend_handles_labels()
    assert len(labels) == 4
    for line, label in zip(handles, labels, strict=True):
        own = individual[frame["Subject"] == int(label.removeprefix("Subject "))]
        assert list(line.get_ydata()) == pytest.approx(list(own))
