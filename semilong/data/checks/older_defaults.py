"""Says where a default of versions 1 and 2 gives a number that is easily misread.

A spec that gives the key has made its choice, and is told nothing.
"""

import numpy as np

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design
from semilong.data.design.reference import compared_references
from semilong.data.design.smooths import two_valued_terms
from semilong.data.design.type_3 import crossed_with
from semilong.data.table import written
from semilong.spec.formula import Coding
from semilong.spec.model import Spec


def flag_older_defaults(design: Design, evaluator: Evaluator, spec: Spec, log: Log) -> None:
    if spec.control.two_valued_by is None and spec.two_valued_by == "number":
        _warn_of_two_valued_by(design, log)
    if spec.inference.term_tests is None and spec.term_tests == "reference":
        _flag_tests_at_zero(design, evaluator, log)
    compare = spec.compare
    if compare and compare.coefficients is None and spec.compared_coefficients == "first_level":
        _note_references(design, Coding(compared=compare.by, reference=compare.reference), log)


def _note_references(design: Design, coding: Coding, log: Log) -> None:
    for name in compared_references(design.formula, design.levels, design.smooths, coding):
        if any(name in term for term in design.terms):
            log.note(
                f"The coefficients of {design.formula.label(name)} are against its first level, "
                f"{written(design.levels[name][0])}, and its contrasts against "
                f"{coding.reference}. Set compare.coefficients: reference to make them agree."
            )


def _warn_of_two_valued_by(design: Design, log: Log) -> None:
    for term in two_valued_terms(design.smooths):
        assert term.by is not None
        by = term.by.label
        log.warn(
            "two_valued_by",
            f"{by} is a number with two values, so {term.label} is {by} times one curve. That "
            f"holds one group flat, or ties its shape to the other's. Write by=C({by}) for a "
            "curve in each group, or set control.two_valued_by: number if this is meant.",
        )


def _flag_tests_at_zero(design: Design, evaluator: Evaluator, log: Log) -> None:
    """A test at a reference level is about rows that exist. One at a number's 0 may not be."""
    label = design.formula.label
    terms = [term for term in design.joint_terms if crossed_with(design, term)]
    if not terms:
        return
    tested = listing([label(":".join(term)) for term in terms])
    others = dict.fromkeys(name for term in terms for name in crossed_with(design, term))
    outside = [name for name in others if _excludes_zero(design, name, evaluator)]
    if outside:
        terms = [term for term in terms if set(outside) & set(crossed_with(design, term))]
        log.warn(
            "test_outside_data",
            f"The test of {listing([label(':'.join(term)) for term in terms])} holds at "
            f"{listing([f'{label(name)} = 0' for name in outside])}, outside the data. Set "
            "inference.term_tests: type_3 to test at the mean.",
        )
    else:
        log.note(
            f"Each test of {tested} holds at the reference levels and zeros of the terms that it "
            "interacts with. Set inference.term_tests: type_3 to average over them."
        )


def _excludes_zero(design: Design, name: str, evaluator: Evaluator) -> bool:
    if name in design.levels:
        return False
    values = evaluator.value(design.formula.factors[name])
    return type(values) is np.ndarray and not values.min() <= 0 <= values.max()
