"""The reports of curves by group, several curves and comparisons."""

import numpy as np
import pandas as pd
import pytest

import semilong


def trial(levels=2, effect=0.0, clusters=60):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(range(clusters), 6), "t": np.tile(range(6), clusters)})
    arm = frame["id"] % levels
    x = random.uniform(-2, 2, len(frame))
    noise = random.normal(0, 0.3, len(frame))
    y = 10 + frame["t"] + effect * arm * (frame["t"] >= 3) + noise
    return frame.assign(arm=arm.map("a{:02}".format), x=x, y=y)


def words(result):
    return " ".join(repr(result).split())


def test_the_findings_say_where_the_band_excludes_no_effect():
    keys = {"cluster": "id", "time": "t", "compare": {"by": "arm"}}
    assert "a01 is higher from t 3 onwards" in words(
        semilong.fit(trial(effect=2), "y ~ arm * C(t)", **keys)
    )
    assert "does not show that they are equal" in words(
        semilong.fit(trial(), "y ~ arm * C(t)", **keys)
    )


def test_a_ratio_has_a_log_axis_and_a_line_at_one():
    result = semilong.fit(trial(), "y ~ s(t, by=arm)", cluster="id", compare={"measure": "ratio"})
    axes = result.plot("contrast").axes[0]
    assert axes.get_yscale() == "log"
    assert list(axes.lines[-1].get_ydata()) == [1, 1]


def test_many_levels_have_a_capped_number_of_figures():
    result = semilong.fit(trial(12), "y ~ s(t, by=arm)", cluster="id")
    assert len(result.plot("contrasts").axes[0].get_yticks()) == 11
    assert "is linear" not in repr(result)
    with pytest.raises(semilong.SpecError, match="no figure"):
        result.plot("contrast_7")


def test_partial_residuals_leave_out_the_other_terms():
    frame = trial().eval("y = y + x ** 2")
    axes = semilong.fit(frame, "y ~ s(t) + s(x)", cluster="id").plot("curve_2").axes[0]
    x, residuals = axes.lines[1].get_data()
    assert axes.get_ylabel() == "Effect of x on y"
    assert np.std(residuals - x**2) == pytest.approx(0.3, abs=0.05)


def test_scenarios_set_their_contrasts_side_by_side(tmp_path):
    scenarios = {"curves": {}, "means": {"formula": "y ~ arm * t", "compare": {"by": "arm"}}}
    result = semilong.fit(trial(), "y ~ s(t, by=arm)", cluster="id", time="t", scenarios=scenarios)
    result.write(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/contrast_comparison.csv")
    fitted = ["response", "n_rows", "n_clusters"]
    assert list(table) == ["scenario", *result["curves"].contrasts, *fitted]
    assert set(table["scenario"]) == set(scenarios)
    assert "a01 - a00, average" in repr(result)
    assert (tmp_path / "out/figures/contrasts.svg").exists()
