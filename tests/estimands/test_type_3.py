"""Type III tests, against fits with sum contrasts and centred numbers, and against cell means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import SANDWICH, codes, fitter, unbalanced

NUMBERS = ["statistic", "df", "df_denominator", "p_value"]
AT_REFERENCE = {"term_tests": "reference"}


def factorial():
    frame = unbalanced(3, clusters=150)
    rng = np.random.default_rng(1)
    frame["a"] = rng.choice(list("pqr"), 150, p=[0.5, 0.3, 0.2])[frame["id"]]
    frame["b"] = rng.choice(list("klmn"), len(frame), p=[0.4, 0.2, 0.2, 0.2])
    frame["c"] = np.where(frame["z"], "u", "v")
    frame["age"] = 50 + 5 * frame["x"] + rng.normal(size=len(frame))
    frame["y"] += (frame["a"] == "q") * (frame["b"] != "k") * 0.5
    return frame


FRAME = factorial()
fit = fitter(frame=FRAME, time="t", correlation="independence")
SUMMED = {name: f"C({name}, Sum())" for name in "abc"} | {"x": "center(age)", "w": "center(w)"}
PLAIN = {name: name for name in "abcw"} | {"x": "age"}
MIXED = PLAIN | {"a": 'C(a, Treatment("r"))', "b": "C(b, Sum())", "x": "I(age - 7)"}


def term_tests(result, coding=PLAIN):
    """By the term's letters."""
    tests = result.tests.query("kind == 'term'").set_index("test")
    letters = {text.replace('"', "'"): letter for letter, text in coding.items()}
    return tests.rename(lambda test: ":".join(letters.get(each, each) for each in test.split(":")))


@pytest.mark.parametrize("coding", [PLAIN, MIXED], ids=["plain", "mixed"])
@pytest.mark.parametrize(
    ("terms", "keys"),
    [
        ("{a} * {b}", {}),
        ("{b} * {c} * {a}", {}),
        ("{a} + {b} + {c} + {c}:{a} + {b}:{a}", {}),
        ("{a} * {x} * {b}", {}),
        ("{a} * {x} * {w}", {}),
        ("{a} / {b}", {}),
        ("{a} + {a}:{x}", {}),
        ("{a}:{c} + {a}:{c}:{b}", {}),
        ("{a} * {b} + s(t, by=c)", {}),
        ("{a} * {b} + {a} * {x}", {"covariance": "cr2"}),
    ],
)
def test_a_term_has_the_test_of_a_sum_coded_centred_fit(terms, keys, coding):
    ours = term_tests(fit(f"y ~ {terms.format(**coding)}", inference=keys), coding)
    summed = fit(f"y ~ {terms.format(**SUMMED)}", inference=keys | AT_REFERENCE)
    expected = term_tests(summed, SUMMED)[NUMBERS]
    assert len(expected) > 1
    assert_allclose(ours.loc[expected.index, NUMBERS], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("written", "term", "usual"),
    [
        ("0 + a * b", "a", "a * b"),
        ("0 + a + age", "a", "a + age"),
        ("C(a, Treatment('r')) * b + age + a:age", "C(a, Treatment('r'))", "a * b + a * age"),
        ("a + age + C(a, Sum()):age", "a", "a * age"),
        ("C(z) * b + age + z:age", "C(z)", "c * b + c * age"),
    ],
)
def test_a_factor_has_one_test_however_it_is_written(written, term, usual):
    ours = fit(f"y ~ {written}").tests.set_index("test").loc[term, NUMBERS]
    expected = fit(f"y ~ {usual}").tests.set_index("test").loc[usual[0], NUMBERS]
    assert_allclose(ours.astype(float), expected.astype(float), rtol=1e-5)


def test_the_estimate_is_the_difference_of_averaged_cell_means():
    row = term_tests(fit("y ~ c * b")).loc["c"]
    means = FRAME.groupby(["c", "b"])["y"].mean().groupby("c").mean()
    assert row["estimate"] == pytest.approx(means["v"] - means["u"])


def test_a_number_is_tested_by_its_average_slope_beside_curves_by_the_factor():
    summed = fit("y ~ C(a, Sum()) * age + s(t, by=a)").coefficients.set_index("term").loc["age"]
    row = term_tests(fit("y ~ a * age + s(t, by=a)")).loc["x"]
    columns = ["estimate", "std_error", "p_value"]
    assert_allclose(row[columns].astype(float), summed[columns].astype(float), rtol=1e-5)


@pytest.mark.parametrize(
    "terms", ["poly(w, 3)", "bs(w, df=3)", "bs(w, df=4, include_intercept=True)"]
)
def test_one_curve_in_any_basis_gives_one_test(terms):
    expected = term_tests(fit("y ~ a * (w + I(w^2) + I(w^3))")).loc["a", "statistic"]
    assert term_tests(fit(f"y ~ a * {terms}")).loc["a", "statistic"] == pytest.approx(expected)


@pytest.mark.parametrize("coding", [PLAIN, MIXED], ids=["plain", "mixed"])
@pytest.mark.parametrize("cell", [("p", "k"), ("r", "m")])
def test_an_empty_cell_leaves_the_contrasts_that_do_not_need_it(cell, coding):
    frame = FRAME[(FRAME["a"] != cell[0]) | (FRAME["b"] != cell[1])]
    tests = term_tests(fit("y ~ {a} * {b}".format(**coding), frame), coding)
    whole_rows = term_tests(fit("y ~ a * b", frame[frame["a"] != cell[0]]))
    whole_columns = term_tests(fit("y ~ a * b", frame[frame["b"] != cell[1]]))
    assert list(tests["df"]) == [1, 2, 5]
    assert tests.loc["a", "statistic"] == pytest.approx(whole_rows.loc["a", "statistic"])
    assert tests.loc["b", "statistic"] == pytest.approx(whole_columns.loc["b", "statistic"])


def test_each_imputation_is_tested_at_its_own_mean():
    rng = np.random.default_rng(0)
    copies = [
        FRAME.assign(copy=copy, age=FRAME["age"] + rng.normal(0.3 * copy, 1, len(FRAME)))
        for copy in (1, 2, 3)
    ]
    keys = {"frame": pd.concat(copies), "data": {"imputation": "copy"}}
    ours = term_tests(fit("y ~ a * b + a * age", **keys))
    formula = "y ~ {a} * {b} + {a} * {x}".format(**SUMMED)
    expected = term_tests(fit(formula, inference=AT_REFERENCE, **keys), SUMMED)[NUMBERS]
    assert_allclose(ours.loc[expected.index, NUMBERS], expected, rtol=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_older_versions_test_at_the_reference_and_say_so(version):
    older = fit("y ~ a * b", version=version)
    own = fit("y ~ a * b", version=version, inference={"tests": {"a": ["a[T.q]", "a[T.r]"]}})
    assert older.tests["statistic"][0] == pytest.approx(own.tests["statistic"].iloc[-1])
    assert "a, at b = k" in str(older)
    assert codes(older) == []
    asked = fit("y ~ a * b", version=version, inference={"term_tests": "type_3"})
    newest = fit("y ~ a * b", inference=SANDWICH)
    assert_allclose(asked.tests["statistic"], newest.tests["statistic"])


def test_a_test_at_a_zero_outside_the_data_is_a_warning_unless_it_was_asked_for():
    assert codes(fit("y ~ a * age", version=2)) == ["test_outside_data"]
    assert codes(fit("y ~ a * age", version=2, inference=AT_REFERENCE)) == []
    assert codes(fit("y ~ a * age")) == []


def test_the_report_shows_each_averaged_test_and_where_it_holds():
    summary = str(fit("y ~ c * b + c * age"))
    assert "c, averaged over b, at the mean of age" in summary
    assert "age, averaged over c" in summary
    assert "Type III" in summary


@pytest.mark.parametrize(
    ("response", "keys"),
    [
        ("event", {"method": "conditional_logistic"}),
        ("event", {"method": "random_intercept", "family": "binomial"}),
        ("y", {"method": "mean_covariance"}),
    ],
)
def test_other_methods_have_the_test_of_a_sum_coded_fit(response, keys):
    fit = fitter(frame=FRAME, time="t", **keys)
    formula = response + " ~ {b} * {x} + s(t)"
    ours = term_tests(fit(formula.format(**PLAIN)))
    expected = term_tests(fit(formula.format(**SUMMED), inference=AT_REFERENCE), SUMMED)
    assert_allclose(ours.loc[expected.index, "statistic"], expected["statistic"], rtol=1e-3)
