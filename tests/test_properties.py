"""Generated files, formulas and specs end in a result or a SemilongError."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import semilong
from semilong.report.files import json_bytes
from semilong.spec.formula import _plain_sum, parse_formula
from tests.support import unbalanced

FRAME = unbalanced(clusters=25).assign(arm=lambda frame: np.array(list("abc"))[frame["id"] % 3])
MANY = settings(max_examples=100, suppress_health_check=list(HealthCheck))
CELLS = st.sampled_from(
    [
        "",
        "NA",
        "1,5",
        "1e999",
        '"',
        "\n",
        "\r",
        "007",
        "2020-01-31",
        "1/2/2020",
        "é",
        "Total",
        "True",
        " ",
        ";",
        "1e300",
        "-0",
        "9" * 30,
    ]
)
TOKENS = st.sampled_from(
    [
        "x",
        "z",
        "t",
        "arm",
        "y",
        "s(t)",
        "+",
        "+",
        "*",
        ":",
        "-",
        "(",
        ")",
        "**",
        "2",
        "0",
        "1",
        "C(",
        "log(",
        "I(",
        "bs(",
        "offset(",
        ",",
        "`",
        "'a'",
        "==",
        "~",
        "{",
        "}",
        ".",
        "lambda",
        "__import__(",
    ]
)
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


def ends_well(attempt):
    with contextlib.suppress(semilong.SemilongError):
        result = attempt()
        assert np.isfinite(result.coefficients["estimate"].to_numpy(float)).all()
        assert json_bytes(result.diagnostics)
        assert "Method" in repr(result)


@MANY
@given(
    st.lists(
        st.tuples(st.integers(0, 40), st.integers(0, 4), CELLS | st.text(max_size=4)), max_size=4
    ),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from([None, None, 3, 30, 200]),
)
def test_damaged_files(edits, separator, encoding, length):
    rows = [
        ["id", "t", "x", "arm", "y"],
        *FRAME[["id", "t", "x", "arm", "y"]].round(2).astype(str).to_numpy().tolist(),
    ]
    for row, column, cell in edits:
        rows[row - 10][column] = cell
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data.csv").write_bytes(
            "\n".join(map(separator.join, rows)).encode(encoding, "replace")[:length]
        )
        (spec := Path(folder, "spec.yaml")).write_text(
            "data: {path: data.csv, cluster: id}\nformula: y ~ x + arm + s(t)\nbandwidth: 2"
        )
        ends_well(lambda: semilong.run(spec))


@MANY
@given(st.lists(TOKENS, max_size=7), st.sampled_from(["formula", "where"]))
def test_formulas_and_filters(tokens, key):
    keys = {"formula": "y ~ x", key: ("y ~ x + " if key == "formula" else "") + " ".join(tokens)}
    ends_well(lambda: semilong.fit(FRAME, cluster="id", bandwidth=2, **keys))


@MANY
@given(
    st.lists(
        st.sampled_from([(key, value) for key, values in KEYS.items() for value in values]),
        max_size=3,
    ),
    st.sampled_from(["y", "event", "count", "positive"]),
    st.sampled_from(["x + z + s(t)", "x + arm + s(wave)", "s(t)", "x + z", "1", "0 + x"]),
    st.sampled_from([12, 30, 200]),
)
def test_specs(keys, response, side, rows):
    def attempt():
        result = semilong.fit(
            FRAME.head(rows), f"{response} ~ {side}", cluster="id", time="t", **dict(keys)
        )
        assert len(result.predict(FRAME.head(2))) == 2
        return result

    ends_well(attempt)


@MANY
@given(
    st.lists(st.floats(allow_nan=True) | st.integers(-2, 2), min_size=1, max_size=4),
    st.sampled_from(["id", "t", "x", "y"]),
)
def test_extreme_values(values, column):
    frame = FRAME.assign(**{column: pd.Series(values, dtype=float).combine_first(FRAME[column])})
    ends_well(lambda: semilong.fit(frame, "y ~ x + s(t)", cluster="id"))


@MANY
@given(st.lists(st.sampled_from(["x", "z", "y", "s(t)", "s", "C", "a_1"]), min_size=1, max_size=5))
def test_the_shortcut_for_plain_sums_reads_them_as_formulaic_does(parts):
    quick, full = (
        _plain_sum(f"y ~ {' + '.join(parts)}"),
        parse_formula(f"y ~ 1 + {' + '.join(parts)}"),
    )
    assert [part.label for part in quick.expressions] == [part.label for part in full.expressions]
    assert (quick.intercept, bool(quick.smooths)) == (full.intercept, bool(full.smooths))
