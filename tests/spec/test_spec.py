"""Specs and formulas: what they mean, and what a mistake is told."""

import numpy as np
import pytest
from formulaic import model_matrix

import semilong
from tests.support import assert_same_fit, fitter, sample, unbalanced

FRAME = unbalanced().assign(arm=lambda frame: np.array(["b", "c", "a"])[frame["id"] % 3])
HEAD = "data:\n  path: data.csv\n  cluster: id\nformula: y ~ x + s(t)\n"


fit = fitter(frame=FRAME, correlation="independence")


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        ("bandwith: 2\n", ["line 5", "'bandwidth'"]),
        ("correlation: exchangable\n", ["line 5", "'exchangeable'"]),
        ("correlation:\n  name: ar1\n  roh: 0.5\n", ["line 7", "'rho'"]),
        ("correlation:\n  name: ar1\n  rho: 2\n", ["line 7", "correlation.rho", "less than 1"]),
        ("kernel: uniform\nkernel: gaussian\n", ["line 6", "duplicate"]),
        ("bandwidth: -1\n", ["line 5", "greater than 0"]),
        ("bandwidth: cvv\n", ["line 5", "'cv'"]),
        ("family: {name: poisson, link: logit}\n", ["line 5", "no logit link"]),
        ("output: {at: 1.5}\n", ["line 5", "list of numbers"]),
        ("correlation: nested\n", ["line 5", "data.member"]),
        ("version: 4\n", ["line 5", "Upgrade"]),
        ("seed: !!python/object/apply:os.getcwd []\n", ["line 5", "runs no code"]),
        ("weights: wieght\n", ["line 5", "no column 'wieght'"]),
        ("seed: [1\n", ["not valid YAML"]),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, tail, words):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.yaml").write_text(HEAD + tail)
    with pytest.raises(semilong.SpecError) as raised:
        semilong.run(tmp_path / "spec.yaml")
    assert all(word in str(raised.value) for word in words), raised.value


@pytest.mark.parametrize(
    "term",
    [
        "I(__import__('os'))",
        "I(x.real())",
        "{open('f', 'w')}",
        "I([a for a in x])",
        "I(lambda: 1)",
        "I(x[0])",
        "I(f'{x}')",
        "np.load('f')",
        "log(x, out=x)",
        "I(x)(x)",
        "I((y := 1))",
        "poly(x, 2, _state=1)",
        "I(9**9**9**9)",
        "I('a' * 10**10)",
        "s(x)",
        "x:s(t)",
        "log(s(t))",
        "x | id",
        "x:(1 | id)",
        "(np.load('f') | id)",
        "(1 | log(id))",
        "2*x",
        "x^2",
        "x +* z",
        "I(x",
        ".",
    ],
)
def test_a_formula_runs_no_code_and_hides_no_slip(term):
    with pytest.raises(semilong.SpecError, match="formula"):
        fit(f"y ~ {term} + s(t)", bandwidth=1)


@pytest.mark.parametrize(
    "terms",
    [
        "x * arm",
        "C(wave) + I(x**2)",
        "0 + arm + x",
        "(x + z + w)**2",
        "C(arm, Treatment('c')) + log(w)",
        "bs(x, df=4) + poly(w, 2)",
        "arm / x",
        "I(x > 1) + center(w)",
        "C(arm, Sum())",
    ],
)
def test_terms_are_formulaics(terms):
    design = model_matrix(terms, FRAME)
    table = fit(f"y ~ {terms}").coefficients
    assert table["term"].tolist() == list(design.columns)
    np.testing.assert_allclose(
        table["estimate"], np.linalg.lstsq(design.to_numpy(float), FRAME["y"])[0], atol=1e-8
    )


def test_r_spellings_keep_their_meaning():
    assert_same_fit(fit("y ~ I(wave^2)"), fit("y ~ I(wave**2)"))
    kept = FRAME[(FRAME["x"] > 0) & (FRAME["wave"] < 5) & FRAME["arm"].isin(["a", "b"])]
    assert_same_fit(
        fit("y ~ x", where="x > 0 & wave < 5 & arm %in% c('a', 'b')"), fit("y ~ x", kept)
    )


def test_the_curve_absorbs_the_intercept_whatever_the_formula_says():
    assert_same_fit(fit("y ~ 0 + arm + s(t)", bandwidth=1), fit("y ~ arm + s(t)", bandwidth=1))


def test_a_two_valued_text_response_is_binary():
    ohio = sample("ohio")
    words = fit(
        "resp ~ age", ohio.assign(resp=ohio["resp"].map({0: "no", 1: "yes"})), family="binomial"
    )
    assert_same_fit(words, fit("resp ~ age", ohio, family="binomial"))
    assert "'yes' is the event" in words.diagnostics["notes"][0]
