"""A bootstrap that reweights its clusters, against one that fits each resample afresh."""

import numpy as np
import pandas as pd
import pytest

from semilong.fitting.reweighting import Reweighting
from tests.support import component, fitter, unbalanced

FRAME = unbalanced(clusters=150)
FRAME["arm"] = FRAME["z"].map({0: "placebo", 1: "drug"})
REPLICATES = 40
BOOTSTRAP = {"covariance": "bootstrap", "replicates": REPLICATES}


fit = fitter(frame=FRAME, time="t", bandwidth=1.2, correlation="exchangeable", inference=BOOTSTRAP)


@pytest.fixture
def reweighted(monkeypatch):
    """For each replicate that was offered to it, whether reweighting gave the fit."""
    given, original = [], Reweighting.__call__

    def recorded(self, counts):
        refitted = original(self, counts)
        given.append(refitted is not None)
        return refitted

    monkeypatch.setattr(Reweighting, "__call__", recorded)
    return given


def afresh(monkeypatch, *arguments, **keys):
    monkeypatch.setattr("semilong.methods.efficient_kernel.can_reweight", lambda *_: False)
    return fit(*arguments, **keys)


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("y ~ x + z + s(t)", {}),
        ("y ~ x + z + s(t)", {"correlation": "independence"}),
        ("y ~ x + z + s(t)", {"weights": "w"}),
        pytest.param(
            "y ~ x + s(t, by=arm)", {"method": "efficient_kernel"}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_errors_are_those_of_fresh_fits(monkeypatch, reweighted, formula, keys):
    quick = fit(formula, **keys)
    slow = afresh(monkeypatch, formula, **keys)
    assert len(reweighted) == REPLICATES
    assert np.mean(reweighted) > 0.9
    errors = [result.coefficients["std_error"] for result in (quick, slow)]
    np.testing.assert_allclose(*errors, rtol=0.01)
    ratio = component(quick.curve)["std_error"] / component(slow.curve)["std_error"]
    inside = component(quick.curve)["at"].between(0.3, 5.7)
    np.testing.assert_allclose(ratio[inside], 1, rtol=0.01)
    # At the ends a fresh fit extrapolates past the resample's range, and this keeps its windows.
    np.testing.assert_allclose(ratio[~inside], 1, rtol=0.1)


def test_a_resample_without_a_rare_level_is_counted_as_failed(monkeypatch, reweighted):
    frame = FRAME.assign(rare=(FRAME["id"] < 2).astype(int))
    quick = fit("y ~ x + rare + s(t)", frame)
    slow = afresh(monkeypatch, "y ~ x + rare + s(t)", frame)
    assert 0 < sum(reweighted) < REPLICATES
    assert quick.diagnostics["warnings"] == slow.diagnostics["warnings"]
    errors = [result.coefficients["std_error"] for result in (quick, slow)]
    np.testing.assert_allclose(*errors, rtol=0.01)


def test_a_resample_that_empties_a_window_is_fitted_afresh(reweighted):
    late = FRAME[FRAME["id"] == 0].assign(id=-1, t=lambda rows: 7 + rows["t"] / 6)
    result = fit("y ~ x + s(t)", pd.concat([FRAME, late], ignore_index=True))
    assert 0 < sum(reweighted) < REPLICATES
    assert np.isfinite(component(result.curve)["std_error"]).all()


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("event ~ x + s(t)", {"family": "binomial"}),
        ("y ~ x + s(t)", {"correlation": "ar1"}),
        ("y ~ x + s(t)", {"version": 1}),
    ],
)
def test_other_fits_are_not_reweighted(reweighted, formula, keys):
    fit(formula, FRAME[FRAME["id"] < 40], inference={**BOOTSTRAP, "replicates": 20}, **keys)
    assert reweighted == []
