"""R's operators, codings and missing values, against what R's rules give by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import semilong
from semilong.data.design.evaluate import Evaluator
from semilong.spec.expression import parse_expression
from tests.support import assert_same_fit, codes, fitter, unbalanced, warned

FRAME = unbalanced(clusters=60)
FRAME["dose"] = np.array([2, 3, 10])[FRAME["id"] % 3]
fit = fitter("y ~ x", FRAME, correlation="independence")
A, B = np.arange(1.0, 9), np.array([3.0, 1, 4, 1, 5, 9, 2, 6])


def value(text):
    evaluator = Evaluator({"a": pd.Series(A), "b": pd.Series(B)}, np.arange(8), "", (), {})
    return evaluator.value(parse_expression(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * b %in% c(1, 2)", A * np.isin(B, [1, 2])),
        ("a + b %in% c(4)", A + (B == 4)),
        ("(a + b) %in% c(4)", A + B == 4),
        ("a * b %% 3", A * (B % 3)),
        ("(a * b) %% 3", A * B % 3),
        ("(a) * b %% 3 * 2", A * (B % 3) * 2),
        ("a / 2 * b %% 5 %% 3", A / 2 * (B % 5 % 3)),
        ("a * b %/% 2 %in% c(0, 2)", A * np.isin(B // 2, [0, 2])),
        ("a %% (b %/% 2 + 1)", A % (B // 2 + 1)),
        ("-a %% 3 + b^2 %% 5", -A % 3 + B**2 % 5),
        ("!a %in% c(1, 2) == TRUE", A > 2),
    ],
)
def test_operators_bind_as_in_r(text, expected):
    np.testing.assert_allclose(value(text), expected)


def test_a_term_in_another_is_their_interaction():
    assert_same_fit(fit("y ~ C(z) + x %in% C(z)"), fit("y ~ C(z) + x:C(z)"))


@pytest.mark.parametrize(
    ("coding", "same"),
    [
        ("contr.treatment(3)", "Treatment(2)"),
        ("contr.treatment(3, base=2)", "Treatment(3)"),
        ("contr.treatment(3, 3)", "Treatment(10)"),
        ("contr.treatment, base=2", "Treatment(3)"),
        ("base=2", "Treatment(3)"),
        ("contr.SAS", "Treatment(10)"),
        ("contr.sum", "Sum()"),
        ("contr=contr.sum(3)", "Sum()"),
    ],
)
def test_codings_are_those_of_r(coding, same):
    assert_same_fit(fit(f"y ~ C(dose, {coding})"), fit(f"y ~ C(dose, {same})"))


@pytest.mark.parametrize("coding", ["contr.treatment(2)", "contr.sum(4)", "base=0"])
def test_a_coding_for_other_levels_is_refused(coding):
    with pytest.raises(semilong.SpecError, match="levels|place"):
        fit(f"y ~ C(dose, {coding})")


@pytest.mark.parametrize(("low", "high", "median"), [(0, 200, 4.5), (2, 5, 3.5)])
def test_boundary_knots_of_bs(low, high, median):
    columns = value(f"bs(a, df=4, Boundary.knots=c({low}, {high}))")
    expected = BSpline([low] * 4 + [median] + [high] * 4, np.eye(5), 3)(A)[:, 1:]
    np.testing.assert_allclose(np.column_stack(list(columns.values())), expected, atol=1e-12)


# A third of the clusters have each kind of u, and of flag.
KIND, FLAG = FRAME["id"] % 3, FRAME["id"] // 20
GAPS = FRAME.assign(
    u=np.array([0, 1, np.nan])[KIND], flag=np.array(["Y", "N", None])[FLAG], empty=np.nan
)
NOBODY = KIND < 0


@pytest.fixture
def filtered(tmp_path):
    GAPS.to_csv(tmp_path / "data.csv", index=False)

    def run(where, version=3):
        data = {"path": "data.csv", "cluster": "id", "where": where}
        spec = {"version": version, "data": data, "formula": "y ~ x", "output": {"report": False}}
        (tmp_path / "spec.yaml").write_text(json.dumps(spec))
        return semilong.run(tmp_path / "spec.yaml")

    return run


@pytest.mark.parametrize(
    ("where", "kept", "unknown"),
    [
        ("u > 0", KIND == 1, KIND == 2),
        ("!(u > 0)", KIND == 0, KIND == 2),
        ("u > 0 | z == 1", (KIND == 1) | (FRAME.z == 1), (KIND == 2) & (FRAME.z == 0)),
        ("!(u > 0 & z == 1)", (KIND == 0) | (FRAME.z == 0), (KIND == 2) & (FRAME.z == 1)),
        ("is.na(u) | u > 0", KIND > 0, NOBODY),
        ("is.na(u + 1) == FALSE", KIND < 2, NOBODY),
        ("!u %in% c(1)", KIND != 1, NOBODY),
        ("flag != 'N'", FLAG != 1, NOBODY),
        ("flag == ''", FLAG == 2, NOBODY),
        ("is.na(flag)", FLAG == 2, NOBODY),
        ("flag == 'Y' & empty == ''", FLAG == 0, NOBODY),
        ("dose == '10'", KIND == 2, NOBODY),
    ],
)
def test_a_filter_has_three_values(filtered, where, kept, unknown):
    for result in (filtered(where), fit(frame=GAPS, where=where)):
        assert result.diagnostics["n_rows"] == kept.sum()
        assert result.diagnostics["rows_dropped"].get("data_where_unknown", 0) == unknown.sum()
        assert not {"blank_left_out", "filter_matches_nothing"} & set(codes(result))


def test_version_2_leaves_a_blank_out_and_warns_if_it_would_pass(filtered):
    result = filtered("flag != 'N'", 2)
    assert result.diagnostics["n_rows"] == (FLAG == 0).sum()
    assert f"leaves out {(FLAG == 2).sum()} rows only for a blank" in warned(result)
    assert "blank_left_out" not in codes(filtered("flag == 'Y'", 2))
    assert filtered("is.na(flag) | flag == 'Y'", 2).diagnostics["n_rows"] == (FLAG != 1).sum()
    with pytest.raises(semilong.DataError, match="version: 3"):
        filtered("flag == ''", 2)


def test_na_among_words_is_na():
    result = fit(frame=GAPS.fillna({"flag": "NA"}), where="is.na(flag)")
    assert result.diagnostics["n_rows"] == (FLAG == 2).sum()


def test_a_folder_that_counted_unknown_rows_as_false_verifies(cli, filtered, tmp_path):
    filtered("u > 0", 2)
    cli("run", "spec.yaml")
    path = tmp_path / "results/spec/diagnostics.json"
    stored = json.loads(path.read_text())
    stored["rows_dropped"] = {"data_where_false": int((KIND != 1).sum())}
    path.write_text(json.dumps(stored))
    assert cli("verify", "spec.yaml").exit_code == 0


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("y ~ C(w2)", {}),
        ("y ~ x + w2", {}),
        ("I(x > 1) ~ x + w2:t", {"family": "binomial"}),
    ],
)
def test_an_error_says_that_rows_were_dropped(formula, keys):
    frame = FRAME.assign(w2=np.where(KIND == 0, np.nan, 1))
    ending = f"after dropping {(KIND == 0).sum()} rows with missing values.$"
    with pytest.raises(semilong.SemilongError, match=ending):
        fit(formula, frame, **keys)
