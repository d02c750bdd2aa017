"""What the coefficients show, in the response's units or as ratios."""

import ast
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.report import summary
from semilong.report.interactions import is_bare_level, partners, where
from semilong.report.names import Names
from semilong.report.numbers import LARGEST_EXPONENT, ratio, rough
from semilong.report.terms import (
    Part,
    in_words,
    is_indicator,
    parts_of,
    ratio_name,
    readable,
    singular,
    unit_of,
)
from semilong.report.wording import called, response_name, with_unit
from semilong.spec.expression import Expression

# The change in a logarithm when its argument doubles.
DOUBLING = {"log": math.log(2), "log2": 1.0, "log10": math.log10(2)}
# What each ratio is a ratio of, with its verb.
RATIO_SUBJECTS = {
    "Odds ratio": "the odds of {} are",
    "Risk ratio": "the risk of {} is",
    "Rate ratio": "the rate of {} is",
    "Hazard ratio": "the hazard of {} is",
    "Ratio of means": "mean {} is",
}
DECREASING_LINKS = ("inverse",)


@dataclass(frozen=True)
class Effect:
    """An estimate with its interval, on the scale that a sentence gives it."""

    subject: str  # such as `For arm: b against a`
    measure: str  # such as `odds ratio`
    estimate: float
    low: float
    high: float
    error: float  # which sets the rounding; NaN for a ratio
    no_effect: float
    unit: str | None = None

    @property
    def side(self) -> str:
        """`higher` or `lower` if the interval excludes no effect, and otherwise empty."""
        if self.low > self.no_effect:
            return "higher"
        return "lower" if self.high < self.no_effect else ""

    def rounded(self, value: float) -> str:
        return ratio(value) if self.no_effect == 1 else rough(value, self.error)

    def size(self, percent: str) -> str:
        """Such as `2.1 kg (95% interval 0.3 to 3.9)`."""
        estimate = with_unit(self.rounded(self.estimate), self.unit)
        if math.isnan(self.low):
            return estimate
        ends = f"{self.rounded(self.low)} to {self.rounded(self.high)}"
        return f"{estimate} ({percent} interval {ends})"


@dataclass(frozen=True)
class CoefficientFinding:
    effect: Effect
    sentence: str


def coefficient_findings(analysis: Analysis) -> list[CoefficientFinding]:
    """In the formula's order, for the coefficients that mean something alone."""
    rows = analysis.coefficients
    entangled = _entangled_columns(analysis)
    findings = []
    for row in rows[(rows["component"] == "mean") & rows["conf_low"].notna()].itertuples():
        term = str(row.term)
        if not _stands_alone(analysis, term, entangled):
            continue
        values = np.array([row.estimate, row.conf_low, row.conf_high, row.std_error], dtype=float)
        effect = _effect(analysis, term, values)
        findings.append(CoefficientFinding(effect, _sentence(analysis, term, effect)))
    return findings


def _entangled_columns(analysis: Analysis) -> set[str]:
    """Those that enter the model twice, as x does in x + I(x^2)."""
    formula = analysis.panel.design.formula
    in_curves = {part.label: part for smooth in formula.smooths for part in smooth.expressions}
    expressions = [*formula.factors.values(), *in_curves.values()]
    uses = Counter(column for expression in expressions for column in expression.columns)
    return {column for column, count in uses.items() if count > 1}


def _stands_alone(analysis: Analysis, term: str, entangled: set[str]) -> bool:
    """Not a column of a basis, nor one that the comparison's findings already cover."""
    design = analysis.panel.design
    parts = parts_of(design, term)
    if any(part.code is not None and not part.levels for part in parts):
        return False
    if entangled.intersection(_columns(parts)):
        return False
    comparison = analysis.comparison
    related = _columns([*parts, *partners(design, term)])
    if comparison and related.intersection(comparison.factor.columns):
        return False
    return bool(_varied(analysis, term))


def _columns(parts: list[Part]) -> set[str]:
    return {column for part in parts for column in part.factor.columns}


def _varied(analysis: Analysis, term: str) -> list[Part]:
    """The factors that a coefficient is a change in. A bare level only says in which group."""
    return [part for part in parts_of(analysis.panel.design, term) if not is_bare_level(part)]


def _effect(analysis: Analysis, term: str, values: Array) -> Effect:
    """`values` are the estimate, the interval's ends and the error, on the link's scale."""
    design = analysis.panel.design
    first, *others = _varied(analysis, term)
    subject = f"For the interaction {readable(analysis, 'mean', term)}"
    if not others:
        groups = filter(is_bare_level, parts_of(design, term))
        within = "".join(f", in {in_words(analysis, design, part)}" for part in groups)
        subject = f"For {_step(analysis, first)}{within}"
        values = values * DOUBLING.get(called(first.factor) or "", 1.0)
    subject += where(analysis, design, term)
    estimate, low, high, error = values.tolist()
    name = ratio_name(analysis)
    if name:
        estimate, low, high = np.exp(values[:3].clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)).tolist()
        measure = "ratio of ratios" if others else name.lower()
        return Effect(subject, measure, estimate, low, high, math.nan, 1.0)
    link = analysis.panel.outcome.family.link.name
    if link != "identity":
        return Effect(subject, f"difference on the {link} scale", estimate, low, high, error, 0.0)
    measure = "difference in differences" if others else "difference"
    unit = Names.of(analysis).unit(analysis.panel.response_name)
    return Effect(subject, measure, estimate, low, high, error, 0.0, difference_unit(unit))


def difference_unit(unit: str | None) -> str | None:
    """A difference of percentages would otherwise be read as a relative change."""
    return "percentage points" if unit == "%" else unit


def _step(analysis: Analysis, part: Part) -> str:
    """The change in a covariate that its coefficient is for."""
    names = Names.of(analysis)
    design = analysis.panel.design
    if part.levels:
        return in_words(analysis, design, part)
    call = called(part.factor)
    column = part.factor.label
    if isinstance(part.factor.tree, ast.Call) and call in (*DOUBLING, "center", "scale", "I"):
        column = Expression(part.factor.tree.args[0]).label
    name = names.name(column)
    if call in DOUBLING:
        return f"each doubling of {name}"
    if call == "scale":
        return f"each standard deviation more of {name}"
    if is_indicator(design, part.factor.label):
        return f"{name}: {names.level(column, '1')} against {names.level(column, '0')}"
    unit = difference_unit(unit_of(analysis, column)) or "unit"
    return f"each {singular(unit).replace('points', 'point')} more of {name}"


def _sentence(analysis: Analysis, term: str, effect: Effect) -> str:
    size = effect.size(summary.percent(analysis))
    response = response_name(analysis)
    measured = f"{effect.measure} {'of' if effect.no_effect else 'in'} {response}"
    if not effect.side:
        return f"{effect.subject}, the {measured} is {size}. The data do not settle the direction."
    if len(_varied(analysis, term)) > 1:
        return f"{effect.subject}, the {measured} is {size}."
    side = effect.side
    if analysis.panel.outcome.family.link.name in DECREASING_LINKS:
        side = "lower" if side == "higher" else "higher"
    quantity = RATIO_SUBJECTS.get(
        ratio_name(analysis) or "", f"{summary.mean_of(analysis)} {{}} is"
    )
    return f"{effect.subject}, {quantity.format(response)} {side}: the {effect.measure} is {size}."
