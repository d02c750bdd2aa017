"""The compared factor's reference, and a curve by a two-valued number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import semilong
from tests.support import DEPRESSION, codes, depression, fitter, unbalanced

TRIAL = "bdi ~ bdi_pre + treatment * C(month)"
COMPARE = {"by": "treatment", "reference": "TAU"}
FRAME = unbalanced(2).assign(other=lambda frame: 1 - frame["z"])
fit = fitter(frame=FRAME, time="t")


def terms(result):
    return list(result.coefficients["term"])


@pytest.mark.parametrize("factor", ["treatment", "C(treatment)"])
def test_a_coefficient_has_the_sign_of_its_contrast(factor):
    formula = TRIAL.replace("treatment", factor)
    result = depression(formula, compare=COMPARE)
    coefficient = result.coefficients.set_index("term").loc[f"{factor}[T.BtheB]"]
    contrast = result.contrasts.query("summary == 'value' and at == 2").iloc[0]
    assert coefficient["estimate"] == pytest.approx(contrast["estimate"])
    assert coefficient["std_error"] == pytest.approx(contrast["std_error"])
    as_sorted = depression(formula, compare=COMPARE | {"coefficients": "first_level"})
    assert f"{factor}[T.TAU]" in terms(as_sorted)
    for table in ("means", "contrasts"):
        assert_frame_equal(getattr(result, table), getattr(as_sorted, table))
    assert_allclose(result.tests["p_value"], as_sorted.tests["p_value"])
    rows = DEPRESSION.query("treatment == 'BtheB'").head()
    assert_frame_equal(result.predict(rows), as_sorted.predict(rows))


def test_a_numbered_factor_and_the_factor_of_the_curves_take_the_reference():
    assert "C(z)[T.0]" in terms(fit("y ~ C(z) + t", compare={"by": "z", "reference": 1}))
    assert "C(z)[T.0]:x" in terms(fit("y ~ C(z) * x + s(t, by=z)", compare={"reference": 1}))


@pytest.mark.parametrize("coding", ["Treatment('BtheB')", "levels=['BtheB', 'TAU']"])
def test_a_formula_that_codes_the_factor_wins(coding):
    factor = f"C(treatment, {coding})"
    assert f"{factor}[T.TAU]" in terms(depression(f"bdi ~ {factor}", compare=COMPARE))


def test_version_2_keeps_the_first_level_with_a_note():
    older = depression(TRIAL, compare=COMPARE, version=2)
    assert "treatment[T.TAU]" in terms(older)
    assert "against its first level, BtheB" in " ".join(older.diagnostics["notes"])
    assert codes(older) == []
    asked = depression(TRIAL, compare=COMPARE | {"coefficients": "reference"}, version=2)
    assert "treatment[T.BtheB]" in terms(asked)


def test_scenarios_do_not_share_a_coding():
    scenarios = {"usual": {}, "turned": {"compare": {"reference": "BtheB"}}}
    results = depression(TRIAL, compare=COMPARE, scenarios=scenarios)
    assert "treatment[T.BtheB]" in terms(results["usual"])
    assert "treatment[T.TAU]" in terms(results["turned"])


@pytest.mark.parametrize("term", ["treatment[T.TAU]", "treatment[T.TAU]:C(month)[T.8]"])
def test_a_hypothesis_about_the_reference_says_what_became_of_it(term):
    with pytest.raises(semilong.SpecError, match=r"compare.reference makes TAU.*T\.BtheB"):
        depression(TRIAL, compare=COMPARE, inference={"tests": term})


@pytest.mark.parametrize("values", [(0, 1), (1, 2), (-0.5, 0.5), (False, True)])
@pytest.mark.parametrize("keys", [{}, {"bandwidth": 1.5}], ids=["spline", "kernel"])
def test_a_two_valued_number_has_a_curve_for_each_value(values, keys):
    frame = FRAME.assign(z=np.array(values)[FRAME["z"]])
    number = fit("y ~ z * x + s(t, by=z)", frame, **keys)
    factor = fit("y ~ C(z) * x + s(t, by=C(z))", frame, **keys)
    for table in ("means", "contrasts"):
        assert_frame_equal(getattr(number, table), getattr(factor, table))
    assert_allclose(number.predict(frame[:5])["estimate"], factor.predict(frame[:5])["estimate"])
    assert number.tests["p_value"][0] == pytest.approx(factor.tests["p_value"][0])


@pytest.mark.parametrize("formula", ["y ~ s(t) + s(t, by=z)", "y ~ s(t, by=z) + s(t, by=other)"])
def test_it_stays_a_number_where_every_row_has_a_curve(formula):
    older = fit(formula, version=2)
    assert_allclose(fit(formula).fitted["fitted"], older.fitted["fitted"])
    assert codes(older) == []


def test_older_versions_warn_unless_the_key_is_given():
    formula = "y ~ s(t, by=z)"
    older = fit(formula, version=2)
    assert codes(older) == ["two_valued_by"]
    for version in (2, 3):
        number = fit(formula, version=version, control={"two_valued_by": "number"})
        assert_allclose(number.fitted["fitted"], older.fitted["fitted"])
        assert codes(number) == []
    factor = fit(formula, version=2, control={"two_valued_by": "factor"})
    assert_allclose(factor.fitted["fitted"], fit(formula).fitted["fitted"])


@pytest.mark.parametrize("by", ["I(w > 1)", "C(w > 1)"])
def test_curves_by_a_cut_of_a_column_do_not_absorb_the_column(by):
    stored = fit("y ~ w + s(t, by=high)", FRAME.assign(high=np.where(FRAME["w"] > 1, "b", "a")))
    assert_frame_equal(fit(f"y ~ w + s(t, by={by})").coefficients, stored.coefficients)
