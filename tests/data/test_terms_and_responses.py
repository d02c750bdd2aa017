"""Events, counts, R's terms, levels that look like something else, and clusters of two columns."""

import json
import pickle

import jsonschema
import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.common.errors import DataError, FitError, SpecError
from semilong.data.design.evaluate import Evaluator
from semilong.spec.expression import parse_expression
from tests.support import ROOT, assert_same_fit, codes, fitter, unbalanced

FRAME = unbalanced(clusters=60)
BASES = pd.read_csv(ROOT / "tests" / "reference" / "ns.csv")


fit = fitter(frame=FRAME)


def spelt(event, other):
    return FRAME.assign(status=np.where(FRAME["event"], event, other))


@pytest.mark.parametrize(
    ("event", "other", "named"),
    [("Yes", "no", None), ("TRUE", "untrue", None), ("case", "control", "Case"), (1, 2, 1),
     (0, 1, 0), (False, True, False), ("no", "yes", False)],
)  # fmt: skip
def test_the_event_is_yes_or_the_value_named(event, other, named):
    result = fit("status ~ x", spelt(event, other), family={"name": "binomial", "event": named})
    assert_same_fit(result, fit("event ~ x", family="binomial"))
    assert not codes(result)


def test_yes_in_several_cases_is_one_level():
    frame = spelt(np.where(FRAME["z"], "Yes", "YES"), "no")
    assert_same_fit(
        fit("status ~ x", frame, family="binomial"), fit("event ~ x", family="binomial")
    )


@pytest.mark.parametrize(
    "words",
    [
        ("case", "control"),
        ("ill", "well"),
        ("cured", "not cured"),
        ("Checked", "Unchecked"),
        ("1 - Yes", "2 - No"),
        ("active", "inactive"),
        ("Ja", "Nein"),
    ],
)
def test_an_unlikely_event_is_a_warning(words):
    assert codes(fit("status ~ x", spelt(*words), family="binomial")) == ["event_in_doubt"]


def test_an_event_that_the_response_lacks_is_refused():
    with pytest.raises(SpecError, match="Choose 'a' or 'b'"):
        fit("status ~ x", spelt("a", "b"), family={"name": "binomial", "event": "c"})
    with pytest.raises(DataError, match="two values"):
        fit("wave ~ x", family={"name": "binomial", "event": 1})


@pytest.mark.parametrize("named", ["case", 1])
def test_a_labelled_event_is_named_by_label_or_code(tmp_path, named):
    pytest.importorskip("pyreadstat")
    labels = {"status": {1: "case", 2: "control"}}
    spelt(1, 2).to_stata(tmp_path / "data.dta", value_labels=labels, write_index=False)
    spec = {
        "data": {"path": "data.dta", "cluster": "id"},
        "formula": "status ~ x",
        "family": {"name": "binomial", "event": named},
    }
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    assert_same_fit(semilong.run(tmp_path / "spec.yaml"), fit("event ~ x", family="binomial"))


def test_an_open_ended_level_makes_a_factor():
    frame = FRAME.assign(kids=np.where(FRAME["wave"] > 5, "6+", FRAME["wave"].astype(str)))
    result = fit("y ~ kids", frame, compare={"by": "kids"})
    by_wave = fit("y ~ C(wave)")
    assert_same_fit(result, by_wave)
    assert "6+" in set(result.means["level"])
    np.testing.assert_allclose(
        result.predict(pd.DataFrame({"kids": [1, 2]}))["estimate"],
        by_wave.predict(pd.DataFrame({"wave": [1, 2]}))["estimate"],
    )
    with pytest.raises(DataError, match="mostly numbers"):
        fit("y ~ dose", FRAME.assign(dose=np.where(FRAME["t"] < 1, "<1", FRAME["t"].astype(str))))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_level_called_missing_is_kept_if_listed(dtype):
    frame = FRAME.assign(
        stage=pd.Series(np.array(["I", "II", "N/A"])[FRAME["id"] % 3], dtype=dtype)
    )
    kept = fit("y ~ stage", frame, not_missing="N/A")
    assert_same_fit(kept, fit("y ~ C(id % 3)"))
    assert kept.predict(pd.DataFrame({"stage": ["N/A"]}))["estimate"].notna().all()
    assert "missing_word_dropped" in codes(fit("y ~ stage", frame))
    assert "missing_word_dropped" not in codes(fit("y ~ stage", frame, na_values="N/A"))


def test_successes_and_failures_are_a_weighted_proportion():
    frame = FRAME.assign(n=FRAME["count"] + FRAME["wave"] - 1)
    keys = {"family": "binomial", "compare": {"by": "z"}}
    counts = fit("cbind(count, n - count) ~ x + z", frame, **keys)
    shares = fit("I(count / n) ~ x + z", frame[frame["n"] > 0], weights="n", **keys)
    assert_same_fit(counts, shares)
    pd.testing.assert_frame_equal(counts.contrasts, shares.contrasts)
    new = FRAME[["x", "z"]].head()
    pd.testing.assert_frame_equal(counts.predict(new), shares.predict(new))
    with pytest.raises(DataError, match="is negative"):
        fit("cbind(count, 1 - count) ~ x", family="binomial")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cbind(count, wave) ~ x", "family: binomial"),
        ("cbind(count) ~ x", "successes and the failures"),
        ("y ~ cbind(x, z)", "whole response"),
        ("y ~ x + strata(z)", "data.cluster"),
        ("y ~ x + strata(id)", "conditional_logistic"),
        ("y ~ x:strata(id)", "interaction"),
        ("y ~ ns(z, df=4)", "smaller df"),
        ("y ~ pi", "no column 'pi'"),
    ],
)
def test_a_misused_term_is_refused(formula, message):
    with pytest.raises(SpecError, match=message):
        fit(formula)


def test_strata_of_the_cluster_change_nothing():
    keys = {"method": "conditional_logistic"}
    assert_same_fit(fit("event ~ x + strata(id)", **keys), fit("event ~ x", **keys))


@pytest.mark.parametrize("call", BASES["call"].unique())
def test_spline_bases_are_those_of_r_inside_and_past_their_range(call):
    theirs = BASES[BASES["call"] == call]
    x = theirs.loc[theirs["column"] == 1, "x"]
    states = {}
    for values in (x[:12], x):
        evaluator = Evaluator({"x": values}, np.arange(len(values)), "x", ("formula",), states)
        basis = evaluator.value(parse_expression(call))
    np.testing.assert_allclose(np.concatenate(list(basis.values())), theirs["value"], atol=1e-10)


@pytest.mark.parametrize("name", ["bs", "ns", "cr"])
def test_a_spline_past_its_range_is_flagged(name):
    result = fit(f"y ~ z * {name}(t, df=4)", time="t", compare={"by": "z", "at": [3, 7]})
    assert "extrapolation" in codes(result)
    predicted = pickle.loads(pickle.dumps(result)).predict(pd.DataFrame({"t": [-1, 3, 7], "z": 1}))
    assert predicted["extrapolated"].tolist() == [True, False, True]
    assert "is extrapolated" in predicted.attrs["warnings"][0]
    inside = result.predict(pd.DataFrame({"t": [3], "z": 1}))
    assert predicted["estimate"][1] == pytest.approx(inside["estimate"][0])


def test_pi_is_the_constant_unless_it_is_a_column():
    keys = {"time": "t", "compare": {"by": "z"}}
    named = fit("y ~ z * sin(pi * t / 3)", where="t < 2 * pi", **keys)
    typed = fit(f"y ~ z * sin({np.pi} * t / 3)", **keys)
    pd.testing.assert_frame_equal(named.contrasts, typed.contrasts)
    new = FRAME.head().assign(pi=1)
    pd.testing.assert_frame_equal(named.predict(new), typed.predict(new))
    column = fit("y ~ I(pi * t)", FRAME.assign(pi=FRAME["x"]))
    assert_same_fit(column, fit("y ~ I(x * t)"))
    with pytest.raises(SpecError, match="no column 'pi'"):
        column.predict(FRAME)


def test_two_columns_name_a_cluster():
    frame = FRAME.assign(site=FRAME["id"] // 10, subject=FRAME["id"] % 10)
    frame.loc[0, "subject"] = np.nan
    keys = {"correlation": "exchangeable", "where": "wave < 6"}
    result = fit("y ~ x", frame, cluster=["site", "subject"], **keys)
    assert_same_fit(result, fit("y ~ x", frame[1:], **keys))
    assert result.fitted["cluster"].iloc[-1] == "5/9"


def test_a_slash_in_a_label_merges_no_clusters():
    labels = {0: ("a/b", "c"), 1: ("a", "b/c")}
    pairs = [labels.get(number, ("d", f"e{number}")) for number in FRAME["id"]]
    frame = FRAME.join(pd.DataFrame(pairs, columns=["site", "subject"]))
    assert fit("y ~ x", frame, cluster=("site", "subject")).diagnostics["n_clusters"] == 60


def test_the_schema_takes_the_keys(cli):
    spec = {
        "data": {"path": "a.csv", "cluster": ["site", "subject"], "not_missing": ["N/A"]},
        "formula": "y ~ x",
        "family": {"name": "binomial", "event": 1},
    }
    assert jsonschema.Draft202012Validator(json.loads(cli("schema").stdout)).is_valid(spec)


def exposed(low, high):
    rng = np.random.default_rng(1)
    days = np.exp(rng.uniform(np.log(low), np.log(high), len(FRAME)))
    counts = rng.poisson(20 * days / high)
    return FRAME.assign(days=days, logged=np.log(days), count=counts, shift=40 * FRAME["z"])


def test_an_offset_that_was_not_logged_is_named():
    with pytest.raises(DataError, match=r"offset\(log\(days\)\)"):
        fit("count ~ x + offset(days)", exposed(200, 900), family="poisson")
    keys = {"family": "poisson", "correlation": "independence"}
    with pytest.raises(FitError, match=r"offset\(log\(days\)\)"):
        fit("count ~ x + offset(days)", exposed(1, 10), control={"max_iterations": 1}, **keys)
    result = fit("count ~ x + offset(days)", exposed(1, 10), **keys)
    assert "offset_not_logged" in codes(result)


@pytest.mark.parametrize("term", ["logged", "log(days)", "logged + 10 * z"])
def test_a_legitimate_offset_passes(term):
    assert not codes(fit(f"count ~ z + offset({term})", exposed(1e5, 1e9), family="poisson"))
