"""The table of methods against options is what the code gives, and what a spec is held to."""

import runpy

import pytest
from pydantic import ValidationError

from semilong.core.families import FAMILIES
from semilong.spec.errors import NEEDS
from semilong.spec.methods import TRAITS
from semilong.spec.model import Spec
from tests.support import ROOT

MAKER = runpy.run_path(str(ROOT / "docs" / "method_table.py"))
ASKING = {
    "No `s()`": {"formula": "y ~ x"},
    "`s(t, by=factor)`": {"formula": "y ~ s(t, by=arm)"},
    "Several `s()`": {"formula": "y ~ s(t) + s(x)"},
    "`link: probit`": {"family": {"name": "binomial", "link": "probit"}},
    "Every link": {"family": {"name": "binomial", "link": "cloglog"}},
    "Every `correlation`": {"correlation": "toeplitz"},
    "`weights`": {"weights": "w"},
    "Probability weights": {"weights": {"column": "w", "kind": "probability"}},
    "`bandwidth`, `kernel`": {"bandwidth": 1},
    "`measurement_error`": {"measurement_error": {"variance": {"x": 1}}},
    "`dropout`, `correlation.variances`": {"dropout": {"formula": "x"}},
    "Random slopes, `correlation.fit`": {"formula": "y ~ x + s(t) + (t | id)"},
    "`strata()`": {"formula": "y ~ s(t) + strata(id)"},
    "`compare`, `predict`": {"compare": {"by": "x"}},
    **{f"`family: {name}`": {"family": name} for name in FAMILIES},
    **{f"`covariance: {kind}`": {"inference": {"covariance": kind}} for kind in NEEDS},
}


def is_accepted(method, keys):
    data = {"path": "a.csv", "cluster": "id", "time": "t"}
    try:
        Spec.model_validate({"data": data, "formula": "y ~ x + s(t)", "method": method, **keys})
    except ValidationError:
        return False
    return True


def test_the_page_has_the_table_that_the_code_gives():
    page = MAKER["PAGE"].read_text(encoding="utf-8")
    assert MAKER["table"]() in page, "Run: python docs/method_table.py"


@pytest.mark.parametrize("method", TRAITS)
def test_a_spec_is_refused_just_where_the_table_has_a_gap(method):
    marks = {option.label: option.is_taken(TRAITS[method]) for option in MAKER["options"]()}
    del marks["`s(t, by=number)`"]  # only the data show that it is a number
    assert marks == {label: is_accepted(method, keys) for label, keys in ASKING.items()}
