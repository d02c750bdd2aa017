"""between(), within(), baseline(), lag() and cut(), against columns computed with pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest

from semilong.common.errors import DataError, SpecError
from tests.support import codes, fitter


def visits():
    """Shuffled, with missed visits, and with responses and exposures missing."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"id": np.repeat(np.arange(60), 6), "t": np.tile(np.arange(6.0), 60)})
    frame["x"] = rng.normal(size=360) + rng.normal(size=60)[frame.id]
    frame["g"] = rng.choice(["p", "q", "r"], 360)
    frame["a"] = np.where(frame.id % 2, "on", "off")
    frame["b"] = np.array(["u", "v", "w"])[frame.id % 3]
    frame["y"] = frame.x + np.sin(frame.t) + rng.normal(size=360) + rng.normal(size=60)[frame.id]
    later = frame.t > 0
    frame.loc[later & (rng.random(360) < 0.1), "y"] = np.nan
    frame.loc[later & (rng.random(360) < 0.1), "x"] = np.nan
    people = frame.groupby("id")
    frame[["x0", "g0", "y0"]] = people[["x", "g", "y"]].transform("first")
    is_missed = later & (rng.random(360) < 0.1)
    seen = frame.mask(is_missed).groupby(frame.id)
    frame[["x1", "g1"]] = seen[["x", "g"]].shift()
    frame["x2"] = seen.x.shift(2).where(seen.t.shift().notna())
    frame["xb"] = seen.x.transform("mean")
    frame["xw"] = frame.x - frame.xb
    frame["band"] = pd.cut(frame.x, [-np.inf, -1, 1, np.inf], labels=["a", "b", "c"])
    return frame[~is_missed].sample(frac=1, random_state=1).reset_index(drop=True)


FRAME = visits()
fit = fitter(None, FRAME, time="t")


def assert_same(first, second, table="coefficients"):
    first, second = (getattr(each, table)[["estimate", "std_error"]] for each in (first, second))
    assert len(first)
    np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("written", "by_hand"),
    [
        ("y ~ between(x) + within(x)", "y ~ xb + xw"),
        ("y ~ between(x) * a", "y ~ xb * a"),
        ("y ~ between(x) + s(within(x), reference=0)", "y ~ xb + s(xw)"),
        ("y ~ baseline(x) + baseline(g)", "y ~ x0 + g0"),
        ("y ~ lag(x) + lag(g)", "y ~ x1 + g1"),
        ("y ~ lag(lag(x))", "y ~ x2"),
        ("y ~ baseline(exp(x)) + I(within(x)^2)", "y ~ exp(x0) + I(xw^2)"),
        ("y ~ cut(x, [-1, 1]) * a", "y ~ band * a"),
        ("y ~ cut(x, c(-Inf, -1, 1, Inf))", "y ~ band"),
        ("y ~ cut(x, [-99, -1, 1, 99])", "y ~ band"),
        ("y ~ cut(t, [2], right=FALSE)", "y ~ I(t >= 2)"),
        ("y ~ cut(t, [2])", "y ~ I(t > 2)"),
    ],
)
def test_a_function_gives_the_fit_of_its_column(written, by_hand):
    assert_same(fit(written), fit(by_hand))


def test_a_filter_on_the_visit_leaves_the_baseline_in_sight_but_not_screening():
    screening = FRAME[FRAME.t == 0].assign(t=-1.0, y=lambda rows: rows.y**2)
    result = fit("y ~ baseline(y) + a", pd.concat([FRAME, screening]), where="t > 0")
    assert_same(result, fit("y ~ y0 + a", where="t > 0"))
    assert "own_past" not in codes(result)


def test_any_other_filter_removes_its_rows():
    formula = "y ~ between(x) + lag(x)"
    assert_same(fit(formula, where="g != 'p'"), fit(formula, FRAME[FRAME.g != "p"]))


def test_at_irregular_times_a_lag_is_from_the_time_before():
    frame = FRAME.assign(t=np.random.default_rng(0).random(len(FRAME))).sort_values("t")
    frame["x1"] = frame.groupby("id").x.shift()
    assert_same(fit("y ~ lag(x)", frame), fit("y ~ x1", frame))


def test_a_lag_stays_inside_its_member():
    keys = {"frame": FRAME.assign(family=FRAME.id // 2), "cluster": "family", "member": "id"}
    assert_same(fit("y ~ lag(x)", **keys), fit("y ~ x1", **keys))


def test_a_first_visit_is_not_a_missing_value():
    whole = FRAME.dropna(subset=["x", "y"])
    assert_same(fit("y ~ lag(x)", whole, missing="error"), fit("y ~ lag(x)", whole))


@pytest.mark.parametrize(
    "keys",
    [{}, {"inference": {"covariance": "bootstrap", "replicates": 50}}, {"imputation": "copy"}],
)
def test_an_estimand_sets_a_derived_column(keys):
    frame = FRAME
    if "imputation" in keys:
        doubled = FRAME.assign(x=2 * FRAME.x, xb=2 * FRAME.xb, xw=2 * FRAME.xw, copy=2)
        frame = pd.concat([FRAME.assign(copy=1), doubled])
    first, second = (
        fit(f"y ~ {mean} * {rest}", frame, estimands={"e": {"contrast": {rest: [1, 0]}}}, **keys)
        for mean, rest in (("between(x)", "within(x)"), ("xb", "xw"))
    )
    assert_same(first, second, "estimands")
    assert_same(pickle.loads(pickle.dumps(first)), second, "estimands")


def test_a_row_to_predict_gives_its_derived_columns():
    result = fit("y ~ within(x) + lag(g) + cut(t, [2])")
    rows = pd.DataFrame({"within(x)": [1.0], "lag(g)": ["q"], "t": [4]})
    terms = result.coefficients.query("component == 'mean'").set_index("term").estimate
    assert result.predict(rows).estimate[0] == pytest.approx(terms.drop("lag(g)[T.r]").sum())
    with pytest.raises(DataError, match=r"a column named 'within\(x\)'"):
        result.predict(FRAME)


@pytest.mark.parametrize(
    ("formula", "keys", "code"),
    [
        ("y ~ lag(y)", {"correlation": "exchangeable"}, "own_past"),
        ("y ~ baseline(y)", {}, "own_past"),
        ("y ~ baseline(x)", {"frame": FRAME[(FRAME.t > 0) | (FRAME.id > 3)]}, "late_baseline"),
        ("y ~ lag(x)", {"frame": pd.concat([FRAME, FRAME[:9].assign(x=0.5)])}, "tied_history"),
    ],
)
def test_a_doubtful_history_is_flagged(formula, keys, code):
    assert code in codes(fit(formula, **keys))
    assert code not in codes(fit("y ~ lag(y) + baseline(x)", correlation="independence"))


@pytest.mark.parametrize(
    ("formula", "keys", "message"),
    [
        ("y ~ lag(x)", {"time": None}, "Set data.time"),
        ("y ~ lag(x, 2)", {}, r"lag\(lag\(x\)\)"),
        ("y ~ lag(within(x))", {}, "inner one"),
        ("y ~ between(g)", {}, "'g'|g must"),
        ("y ~ cut(x, 3)", {}, "list of edges"),
        ("y ~ cut(x, [1, 0])", {}, "rising"),
        ("y ~ x", {"where": "lag(x) > 0"}, "main formula"),
        ("y ~ lag(x)", {"dropout": {"formula": "y"}}, "dropout model"),
        ("y ~ x + between(x)", {"measurement_error": {"variance": {"x": 0.1}}}, "not additive"),
        ("y ~ within(x)", {"estimands": {"e": {"at": {"x": 1}}}}, r"only in within\(x\)"),
    ],
)
def test_a_misuse_is_refused(formula, keys, message):
    with pytest.raises((SpecError, DataError), match=message):
        fit(formula, **keys)


def test_curves_by_two_factors_are_those_of_indicators():
    frame = FRAME.assign(v=1.0 * (FRAME.b == "v"), w=1.0 * (FRAME.b == "w"))
    asked = {"a": {"contrast": {"a": ["on", "off"]}, "at": {"t": 2}}}
    by_hand = fit(
        "y ~ s(t, by=a) + s(t, by=v) + s(t, by=w)",
        frame,
        estimands=asked | {"b": {"contrast": {"w": [1, 0]}, "at": {"t": 2}}},
    )
    asked["b"] = {"contrast": {"b": ["w", "u"]}, "at": {"t": 2}}
    result = fit("y ~ b + s(t, by=a) + s(t, by=b)", estimands=asked, compare={"by": "b", "at": [2]})
    assert_same(result, by_hand, "estimands")
    compared = result.contrasts.query("summary == 'value' and level == 'w'")
    assert compared.estimate.item() == pytest.approx(result.estimands.estimate[1])
    with pytest.raises(DataError, match="not fitted"):
        result.predict(pd.DataFrame({"t": [1], "a": ["on"], "b": ["z"]}))


def test_curves_of_two_variables_by_two_factors_give_one_answer():
    asked = {"b": {"contrast": {"b": ["w", "u"]}, "at": {"x": 0}}}
    compare = {"by": "b", "along": "x", "at": [0]}
    result = fit("y ~ s(t, by=a) + s(x, by=b)", estimands=asked, compare=compare)
    compared = result.contrasts.query("summary == 'value' and level == 'w'")
    assert compared.estimate.item() == pytest.approx(result.estimands.estimate[0])
