"""The coefficients' terms in words, and where each holds.

The CSV files keep the formula's names.
"""

import ast
import re
from collections import Counter
from dataclasses import dataclass

from semilong.analysis import Analysis
from semilong.data.design.matrix import Design
from semilong.data.design.type_3 import crossed_with
from semilong.data.groups import is_indicator
from semilong.report.vocabulary.names import (
    Names,
    as_written,
    joined,
    labelled_column,
    level_name,
    singular,
    unit_of,
)
from semilong.spec.expression import SPLINES, Expression, function_name

RANDOM_EFFECTS = "random_effects"  # a mixed model's component of coefficients.csv


@dataclass(frozen=True)
class TermFactor:
    """One factor of a design column: `arm[T.b]` in `arm[T.b]:age`."""

    factor: Expression
    code: str | None  # what the brackets hold
    levels: list[str]  # empty for a number


def term_names(analysis: Analysis, component: str = "mean") -> dict[str, str]:
    """What the tables call each term of a component. Two terms never get the same name."""
    designs = designs_of(analysis, component)
    rows = analysis.coefficients
    words = {
        term: readable(analysis, component, term)
        + "".join(where(analysis, design, term) for design in designs[:1])
        for term in rows["term"][rows["component"] == component]
    }
    uses = Counter(words.values())
    return {name: text if uses[text] == 1 else f"{text} [{name}]" for name, text in words.items()}


def readable(analysis: Analysis, component: str, term: str) -> str:
    """A row of coefficients.csv, as "ozone: normal against enriched" or "Age, per year".

    The component is not named. A term that no formula made, such as Intercept, stays as it is.
    """
    if component == RANDOM_EFFECTS:
        return _variance_component(analysis, term)
    for design in designs_of(analysis, component):
        parts = parts_of(design, term)
        if parts:
            words = [in_words(analysis, design, part) for part in parts]
            if len(words) == 1:
                return words[0]
            return " × ".join(f"({each})" if re.search("[:,] ", each) else each for each in words)
    return term


def _variance_component(analysis: Analysis, term: str) -> str:
    """`sd(t | id)` as "SD of the effect of t, by id", and its kin."""
    names = Names.of(analysis)
    kind, _, inside = term.removesuffix(")").partition("(")
    effects, bar, group = inside.rpartition(" | ")
    if not bar:
        return "Residual SD" + inside.removeprefix("residual") if kind == "sd" else term
    if kind == "sd":
        effect = "intercept" if effects == "Intercept" else f"effect of {names.name(effects)}"
        return f"SD of the {effect}, by {names.name(group)}"
    pair = effects.split(", ")
    if len(pair) != 2:  # an effect's own name has a comma
        return term
    first, second = ("intercept" if each == "Intercept" else names.name(each) for each in pair)
    return f"Correlation of {first} and {second}, by {names.name(group)}"


def designs_of(analysis: Analysis, component: str) -> list[Design]:
    """Those that may have made a term of this component, the likeliest first."""
    panel = analysis.panel
    if component == "mean":
        return [panel.design]
    if component == "dropout":
        return [panel.dropout_design] if panel.dropout_design else []
    return list(panel.designs.values())


def parts_of(design: Design, term: str) -> list[TermFactor]:
    """The factors of a design column, or none if it is not of this design."""
    known = [design.terms[design.names.index(term)]] if term in design.names else []
    for stand_ins in (*known, *design.formula.terms):
        factors = [design.formula.factors[name] for name in stand_ins]
        pattern = ":".join(rf"{re.escape(factor.label)}(?:\[(.*?)\])?" for factor in factors)
        match = re.fullmatch(pattern, term, re.DOTALL)
        if match:
            return [
                TermFactor(factor, code, [str(level) for level in design.levels.get(name, [])])
                for name, factor, code in zip(stand_ins, factors, match.groups(), strict=True)
            ]
    return []


def in_words(analysis: Analysis, design: Design, part: TermFactor) -> str:
    names = Names.of(analysis)
    if part.levels and part.code is not None:
        return _level_in_words(names, design, part)
    if isinstance(part.factor.tree, ast.Name):
        return _number_in_words(analysis, design, part.factor.label)
    return _transform_in_words(names, part)


def _level_in_words(names: Names, design: Design, part: TermFactor) -> str:
    column = labelled_column(part.factor)
    name = names.name(column)
    code = part.code or ""
    shown = {level: names.level(column, as_written(level)) for level in part.levels}
    coding, _, level = code.partition(".")
    if code in shown:
        return f"{name}: {shown[code]}"
    if coding == "S" and level in shown:
        return f"{name}: {shown[level]} against the average of the levels"
    if coding == "T" and level in shown:
        return (
            f"{name}: {shown[level]} against {shown.get(reference_level(design, part), 'baseline')}"
        )
    return f"{name}: contrast {code}"


def reference_level(design: Design, part: TermFactor) -> str:
    """The level that treatment coding gives no column."""
    columns = design.empty_cells.names if design.empty_cells else design.names
    coded = "\n".join(columns)
    uncoded = (level for level in part.levels if f"{part.factor.label}[T.{level}]" not in coded)
    return next(uncoded, "")


def _number_in_words(analysis: Analysis, design: Design, column: str) -> str:
    names = Names.of(analysis)
    name = names.name(column)
    zero = names.level(column, "0")
    one = names.level(column, "1")
    if zero != "0" and one != "1" and is_indicator(design, column):
        return f"{name}: {one} against {zero}"
    unit = unit_of(analysis, column)
    return f"{name}, per {singular(unit)}" if unit else name


def _transform_in_words(names: Names, part: TermFactor) -> str:
    factor = part.factor
    function = function_name(factor.tree)
    text = factor.label
    if function == "I" and isinstance(factor.tree, ast.Call):
        text = Expression(factor.tree.args[0]).label
    text = _with_names(names, text, factor.columns)
    text = re.sub(r" \*\* 2(?![\d.])", "²", re.sub(r" \*\* 3(?![\d.])", "³", text))
    if part.code is None:
        return text
    if function in SPLINES and isinstance(factor.tree, ast.Call) and factor.tree.args:
        variable = Expression(factor.tree.args[0])
        return f"{_with_names(names, variable.label, variable.columns)}, spline term {part.code}"
    return f"{text}, term {part.code}"


def _with_names(names: Names, text: str, columns: tuple[str, ...]) -> str:
    """An expression with each column's name replaced. Text in quotes stays."""

    def renamed(match: re.Match[str]) -> str:
        column = match.group().strip("`")
        return names.name(column) if column in columns else match.group()

    return re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`|\w+\b(?![(=])""", renamed, text)


def called(expression: Expression) -> str | None:
    """The function that is applied last, if one is."""
    tree = expression.tree
    return function_name(tree) if isinstance(tree, ast.Call) else None


def is_bare_level(part: TermFactor) -> bool:
    """Whether it marks one level, and is no contrast between levels."""
    return part.code in part.levels


def varied(analysis: Analysis, term: str) -> list[TermFactor]:
    """The factors that a coefficient is a change in. A bare level only says in which group."""
    return [part for part in parts_of(analysis.panel.design, term) if not is_bare_level(part)]


def partners(design: Design, term: str) -> list[TermFactor]:
    """The other factors of the interactions that contain this design column's term."""
    inside = {part.factor for part in parts_of(design, term)}
    others: dict[str, TermFactor] = {}
    for stand_ins, name in dict(zip(design.terms, design.names, strict=True)).items():
        if len(stand_ins) > len(inside) > 0 and inside < {
            design.formula.factors[each] for each in stand_ins
        }:
            parts = parts_of(design, name)
            others |= {part.factor.label: part for part in parts if part.factor not in inside}
    return list(others.values())


def where(analysis: Analysis, design: Design, term: str) -> str:
    """Such as `, at month = 2`; empty for a term that is in no interaction."""
    parts = [part for part in partners(design, term) if not is_bare_level(part)]
    origins = [_origin(Names.of(analysis), design, part) for part in parts]
    return f", at {joined(origins)}" if origins else ""


def averaged_over(analysis: Analysis, design: Design, term: tuple[str, ...]) -> str:
    """Where a Type III test holds, such as `, averaged over month, at the mean of age`."""
    names = Names.of(analysis)
    grouping = {curve.term.by.label for curve in design.smooths if curve.term.by and curve.level}
    averaged, at_mean = [], []
    for stand_in in crossed_with(design, term):
        factor = design.formula.factors[stand_in]
        if stand_in in design.levels or factor.label in grouping:
            averaged.append(names.name(labelled_column(factor)))
        elif len(design.means[stand_in]) > 1:  # a basis, whose columns' means are at no one value
            averaged += [f"the rows' {names.name(column)}" for column in factor.columns]
        else:
            at_mean.append(names.name(labelled_column(factor)))
    places = {"averaged over": averaged, "at the mean of": at_mean}
    return "".join(f", {words} {joined(each)}" for words, each in places.items() if each)


def _origin(names: Names, design: Design, part: TermFactor) -> str:
    """Where all of a factor's columns are 0."""
    column = labelled_column(part.factor)
    name = names.name(column)
    if part.levels and str(part.code).startswith("S."):
        return f"the average level of {name}"
    if part.levels:
        return f"{name} = {level_name(names, column, reference_level(design, part))}"
    if called(part.factor) in ("center", "scale"):
        return f"the mean of {joined([names.name(each) for each in part.factor.columns])}"
    return f"{name} = {names.level(column, '0')}"
