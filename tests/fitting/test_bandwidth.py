"""The bandwidth rules against R's KernSmooth and against the bandwidth that is truly best."""

import numpy as np
import pandas as pd
import pytest

import semilong
from tests.support import ROOT, cohort, component, sample, unbalanced

DPILL = pd.read_csv(ROOT / "tests" / "reference" / "dpill.csv")


@pytest.mark.parametrize("stored", list(DPILL.itertuples()), ids=list(DPILL["data"]))
@pytest.mark.parametrize(
    ("kernel", "factor"), [("gaussian", 1), ("epanechnikov", (30 * np.sqrt(np.pi)) ** 0.2)]
)
def test_plugin_agrees_with_dpill(stored, kernel, factor):
    frame = sample(stored.data).assign(row=lambda frame: frame.index)
    result = semilong.fit(
        frame, f"{stored.y} ~ s({stored.t})", cluster="row", bandwidth="plugin", kernel=kernel
    )
    assert result.diagnostics["bandwidth"]["value"] == pytest.approx(
        factor * stored.bandwidth, rel=0.05
    )


@pytest.mark.slow
def test_rules_land_within_a_factor_of_two_of_the_best_bandwidth():
    frames, candidates = [cohort(1500, seed) for seed in range(4)], np.geomspace(0.2, 2, 9)

    def fit(frame, bandwidth):
        formula = "y ~ x1 + x2 + x3 + x4 + x5 + s(t)"
        return semilong.fit(
            frame, formula, cluster="id", bandwidth=bandwidth, correlation="independence"
        )

    def error(result):
        curve = component(result.curve)
        return np.var(curve["estimate"] - np.sin(curve["at"]) - 0.1 * curve["at"])

    best = candidates[
        np.argmin([np.mean([error(fit(frame, h)) for frame in frames]) for h in candidates])
    ]
    for rule in ("cv", "ebbs", "plugin"):
        chosen = fit(frames[0], rule).diagnostics["bandwidth"]
        assert best / 2 < chosen["value"] < 2 * best, rule
        assert len(chosen["path"]) == 30


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"method": "profile_kernel"}, 120 ** (-2 / 15)),
        ({"method": {"algorithm": "backfit"}}, 120 ** (-2 / 15)),
        ({"bandwidth": {"undersmooth": True}}, 120 ** (-2 / 15)),
        ({"method": "profile_kernel", "correlation": "independence"}, 1),
        ({"method": "profile_kernel", "bandwidth": {"undersmooth": False}}, 1),
    ],
)
def test_a_rule_undersmooths_where_the_estimator_needs_it(keys, factor):
    whole = keys | {"bandwidth": {"undersmooth": False}}
    usual, own = (
        semilong.fit(unbalanced(), "y ~ x + s(t)", cluster="id", **given).diagnostics
        for given in (whole, keys)
    )
    assert own["bandwidth"]["value"] == pytest.approx(factor * usual["bandwidth"]["value"])
    assert any("was undersmoothed" in note for note in own["notes"]) == (factor < 1)


def test_widened_windows_are_not_called_gaps():
    frame = sample("cd4_percent")
    keys = {"cluster": "id", "method": "profile_kernel", "bandwidth": 0.534}
    result = semilong.fit(frame, "cd4_percent ~ s(years)", **keys)
    notes = " ".join(result.diagnostics["notes"])
    assert "years is too sparse or too bunched for the bandwidth 0.534 at 0.1 to" in notes
    assert "gaps" not in notes
