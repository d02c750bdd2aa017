"""Generated files, formulas, filters, specs and values.

Valid input must give the right numbers. Any other may be refused, but only by a SemilongError.
"""

import re
import tempfile
from pathlib import Path

import formulaic
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import semilong
from semilong.spec.formula import _plain_sum, parse_formula
from semilong.store.files import json_bytes
from tests.support import assert_same_fit, component, fitter, unbalanced

FRAME = unbalanced(clusters=25).assign(arm=lambda frame: np.array(list("abc"))[frame["id"] % 3])
SOME = settings(max_examples=15, suppress_health_check=list(HealthCheck))
MANY = settings(SOME, max_examples=30)


def assert_usable(result):
    estimates = result.coefficients["estimate"].to_numpy(float)
    assert len(estimates) + len(result.curve) > 0
    assert np.isfinite(estimates).all()
    assert json_bytes(result.diagnostics)
    assert "Method" in repr(result)


def result_or_none(attempt):
    """None for a refusal. Any other error, and any error in using the result, fails the test."""
    try:
        result = attempt()
    except semilong.SemilongError:
        return None
    assert_usable(result)
    return result


fit_independent = fitter(correlation="independence")


def assert_least_squares(result, frame, formula):
    response, design = formulaic.model_matrix(formula, frame, context={})
    expected = np.linalg.lstsq(design.to_numpy(float), response.to_numpy(float)[:, 0])[0]
    estimates = result.coefficients.set_index("term")["estimate"]
    assert estimates.to_dict() == pytest.approx(
        dict(zip(design.columns, expected, strict=True)), rel=1e-6, abs=1e-8
    )


# Files

TABLE = FRAME[["id", "t", "x", "arm", "y"]].round(2).astype({"id": str})
NUMBERS = {"": np.nan, "NA": np.nan, " ": np.nan, "007": 7.0, "-0": 0.0, "1e-1": 0.1}
WORDS = {"": None, "é": "é", "007": "007", "d": "d"}
# A lone word among numbered clusters is refused as a row of totals, so no label is a word.
LABELS = {"": None, "007": "007", "3": "3"}
MEANINGS = {"id": LABELS, "t": NUMBERS, "x": NUMBERS, "arm": WORDS, "y": NUMBERS}
CELLS = st.sampled_from(
    [
        *("", "NA", " ", "1,5", "1e999", "1e300", "-0", "007", "9" * 30),
        *('"', "\n", "\r", ";", "2020-01-31", "1/2/2020", "é", "Total", "True"),
    ]
)
ROWS = st.integers(-10, 30)  # 0 is the header, and a negative row counts from the end
VALID_CELLS = st.sampled_from([(column, cell) for column in TABLE for cell in MEANINGS[column]])
ANY_CELLS = st.tuples(st.sampled_from(list(TABLE)), CELLS | st.text(max_size=4))
ENCODINGS = st.sampled_from(["utf-8", "utf-16", "cp1252"])


def run_edited_file(edits, separator, encoding, length=None):
    rows = [list(TABLE), *TABLE.astype(str).to_numpy().tolist()]
    for row, (column, cell) in edits:
        rows[row][TABLE.columns.get_loc(column)] = cell
    text = "\n".join(map(separator.join, rows))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data.csv").write_bytes(text.encode(encoding, "replace")[:length])
        spec = Path(folder, "spec.yaml")
        spec.write_text(
            "data: {path: data.csv, cluster: id}\nformula: y ~ x + arm + s(t)\nbandwidth: 2"
        )
        return semilong.run(spec)


def fit_edited_frame(edits):
    frame = TABLE.copy()
    for row, (column, cell) in edits:
        frame.loc[frame.index[row - 1 if row > 0 else row], column] = MEANINGS[column][cell]
    return semilong.fit(frame.dropna(), "y ~ x + arm + s(t)", cluster="id", bandwidth=2)


@SOME
@given(
    st.lists(st.tuples(ROWS.filter(bool), VALID_CELLS), max_size=4),
    st.sampled_from([",", ";", "\t"]),
    ENCODINGS,
)
def test_a_valid_file_fits_as_its_table_does(edits, separator, encoding):
    result, expected = run_edited_file(edits, separator, encoding), fit_edited_frame(edits)
    assert result.diagnostics["n_rows"] == expected.diagnostics["n_rows"]
    assert_same_fit(result, expected)


@MANY
@given(
    st.lists(st.tuples(ROWS, ANY_CELLS), max_size=4),
    st.sampled_from([",", ";", "\t", " "]),
    ENCODINGS,
    st.sampled_from([None, None, 3, 30, 200]),
)
@example([(5, ("x", "NA"))], " ", "utf-16", None)
def test_damaged_files(edits, separator, encoding, length):
    result = result_or_none(lambda: run_edited_file(edits, separator, encoding, length))
    valid_cells = all(
        row != 0 and cell.strip() and cell in MEANINGS[column] for row, (column, cell) in edits
    )
    if valid_cells and length is None:
        assert result is not None
        assert_same_fit(result, fit_edited_frame(edits))


# Formulas and filters

FACTORS = st.sampled_from(["x", "z", "t", "arm", "C(child)", "log(w)", "I(x ** 2)"])
PRODUCTS = st.builds(
    str.join, st.sampled_from([":", " * "]), st.lists(FACTORS, min_size=1, max_size=2, unique=True)
)
CONDITIONS = st.sampled_from(
    ["x > 0", "t <= 5", "x + w > 1", "arm != 'a'", "arm in ['a', 'c']", "not (wave == 2)"]
)
TOKENS = st.sampled_from(
    [
        *("x", "z", "t", "arm", "y", "s(t)", "2", "0", "1", "'a'"),
        *("+", "+", "*", ":", "-", "**", "==", "~", ",", ".", "`", "(", ")", "{", "}"),
        *("C(", "log(", "I(", "bs(", "offset(", "lambda", "__import__("),
    ]
)


@SOME
@given(st.lists(PRODUCTS, min_size=1, max_size=3), st.sampled_from(["", " - 1"]))
@example(["x * arm", "log(w)"], "")
def test_a_grammatical_formula_gives_least_squares_on_formulaics_design(terms, intercept):
    formula = f"y ~ {' + '.join(terms)}{intercept}"
    design = formulaic.model_matrix(formula, FRAME, context={}).rhs.to_numpy(float)
    if np.linalg.matrix_rank(design) < design.shape[1]:
        with pytest.raises(semilong.DataError):
            fit_independent(formula, FRAME)
    else:
        assert_least_squares(fit_independent(formula, FRAME), FRAME, formula)


@SOME
@given(st.lists(CONDITIONS, min_size=1, max_size=3), st.sampled_from([" and ", " or "]))
def test_a_filter_keeps_the_rows_that_pandas_keeps(conditions, connective):
    where = connective.join(conditions)
    result, kept = fit_independent("y ~ x", FRAME, where=where), FRAME.query(where)
    assert result.fitted["response"].tolist() == kept["y"].tolist()
    assert_least_squares(result, kept, "y ~ x")


@MANY
@given(st.lists(TOKENS, max_size=7).map(" ".join))
@example("z * t")
def test_jumbled_formulas(text):
    formula = f"y ~ x + {text}"
    result = result_or_none(lambda: fit_independent(formula, FRAME, bandwidth=2))
    if re.fullmatch(r"([xzt]|arm)( [+*:] [xzt])?", text):
        assert result is not None
        assert_least_squares(result, FRAME, formula)


@MANY
@given(st.lists(TOKENS, max_size=7).map(" ".join))
@example("z == 1")
def test_jumbled_filters(where):
    result = result_or_none(lambda: fit_independent("y ~ x", FRAME, where=where))
    if re.fullmatch(r"z == [01]|arm == 'a'", where):
        assert result is not None
        assert_least_squares(result, FRAME.query(where), "y ~ x")


@MANY
@given(st.lists(st.sampled_from(["x", "z", "y", "s(t)", "s", "C", "a_1"]), min_size=1, max_size=5))
def test_the_shortcut_for_plain_sums_reads_them_as_formulaic_does(parts):
    quick, full = (
        _plain_sum(f"y ~ {' + '.join(parts)}"),
        parse_formula(f"y ~ 1 + {' + '.join(parts)}"),
    )
    assert [part.label for part in quick.expressions] == [part.label for part in full.expressions]
    assert (quick.intercept, bool(quick.smooths)) == (full.intercept, bool(full.smooths))


# Specs

KEYS = {
    "method": [
        "profile_kernel",
        "spline",
        "mean_covariance",
        "variance_correlation",
        "empirical_likelihood",
        "random_intercept",
        "conditional_logistic",
        "linked_additive",
        {"algorithm": "backfit"},
    ],
    "family": ["binomial", "poisson", "gamma", "negative_binomial", {"link": "log"}],
    "correlation": [
        "independence",
        "ar1",
        "car1",
        "serial",
        "toeplitz",
        "unstructured",
        {"rho": 0.99},
    ],
    "bandwidth": [1e-9, 0.3, 2, 1e9, "ebbs", "plugin"],
    "inference": [{"covariance": kind} for kind in ("model", "cr2", "cr3")] + [{"tests": "x = z"}],
    "measurement_error": [{"variance": {"x": 0.2}}, {"replicates": {"x": ["x", "w"]}}],
    "output": [{"at": [2]}, {"at": [-1e6, 3]}],
    "weights": ["w", "count"],
}
FAMILIES = {
    "y": ("gaussian", sm.families.Gaussian()),
    "event": ("binomial", sm.families.Binomial()),
    "count": ("poisson", sm.families.Poisson()),
    "positive": ({"name": "gamma", "link": "log"}, sm.families.Gamma(sm.families.links.Log())),
}


@SOME
@given(
    st.sampled_from(["efficient_kernel", "profile_kernel", "spline"]),
    st.sampled_from(list(FAMILIES)),
    st.sampled_from(["independence", "exchangeable", "ar1", "car1"]),
    st.sampled_from(["sandwich", "model", "cr2", "cr3"]),
)
def test_a_valid_spec_fits_near_a_glm_with_a_cubic_trend(method, response, correlation, covariance):
    """Both estimate the same slope from the same rows, so they differ by less than its error."""
    family, glm_family = FAMILIES[response]
    result = semilong.fit(
        FRAME,
        f"{response} ~ x + s(t)",
        cluster="id",
        time="t",
        method=method,
        family=family,
        correlation=correlation,
        inference={"covariance": covariance},
        **({} if method == "spline" else {"bandwidth": 2}),
    )
    assert_usable(result)
    design = np.column_stack([FRAME["x"], np.vander(FRAME["t"], 4)])
    glm = sm.GLM(FRAME[response].to_numpy(), design, glm_family).fit()
    slope = component(result.coefficients)["estimate"][0]
    assert slope == pytest.approx(glm.params[0], abs=glm.bse[0])


@MANY
@given(
    st.lists(
        st.sampled_from([(key, value) for key, values in KEYS.items() for value in values]),
        max_size=3,
    ).map(dict),
    st.sampled_from(list(FAMILIES)),
    st.sampled_from(["x + z + s(t)", "x + arm + s(wave)", "s(t)", "x + z", "1", "0 + x"]),
    st.sampled_from([12, 30, 200]),
)
@example({"weights": "w"}, "y", "x + z + s(t)", 200)
def test_jumbled_specs(keys, response, side, rows):
    formula = f"{response} ~ {side}"
    result = result_or_none(
        lambda: semilong.fit(FRAME.head(rows), formula, cluster="id", time="t", **keys)
    )
    if rows >= len(FRAME) and set(keys) <= {"weights"}:
        assert result is not None
    if result is not None:
        assert len(result.predict(FRAME.head(2))) == 2


# Values

COLUMNS = st.sampled_from(["id", "t", "x", "y"])


def starting_with(values, column):
    return FRAME.assign(**{column: np.r_[values, FRAME[column][len(values) :]]})


def test_a_cluster_of_one_row_may_have_a_negative_label():
    frame = starting_with([-1.5], "id")
    assert_least_squares(fit_independent("y ~ x", frame), frame, "y ~ x")


@settings(SOME, max_examples=10)
@given(st.lists(st.floats(-20, 20) | st.just(np.nan), min_size=1, max_size=4), COLUMNS)
def test_moderate_and_missing_values_fit(values, column):
    frame = starting_with(np.abs(values) if column == "id" else values, column)
    result = semilong.fit(frame, "y ~ x + s(t)", cluster="id")
    assert_usable(result)
    assert result.diagnostics["n_rows"] == len(frame.dropna())
    assert_least_squares(fit_independent("y ~ x + t", frame), frame.dropna(), "y ~ x + t")


@MANY
@given(st.lists(st.floats() | st.integers(-2, 2), min_size=1, max_size=4), COLUMNS)
@example([2, -2], "x")
@example([np.inf], "y")
@example([1e61], "x")
def test_extreme_values(values, column):
    frame = starting_with(values, column)
    result = result_or_none(lambda: semilong.fit(frame, "y ~ x + s(t)", cluster="id"))
    largest = frame[column].abs().max()
    if largest <= 25 and frame["id"].min() >= 0:
        assert result is not None
    elif largest > 1e60 and column != "id":
        assert result is None
