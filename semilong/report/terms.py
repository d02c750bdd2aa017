"""The coefficients' terms in words, for a report. The CSV files keep the formula's names."""

import ast
import re
from dataclasses import dataclass

from semilong.analysis import Analysis
from semilong.data.design.matrix import Design
from semilong.data.table import folded, written
from semilong.report.names import Names
from semilong.spec.expression import CATEGORICAL, SPLINES, Expression, function_name

LOG_RATIOS = {"binomial": "Risk ratio", "poisson": "Rate ratio", "negative_binomial": "Rate ratio"}
LINK_RATIOS = {"logit": "Odds ratio", "cloglog": "Hazard ratio"}
_IRREGULAR_UNITS = {"inches": "inch", "feet": "foot"}
# The plurals that lose their s after "per". Any other unit stays as it is, as "ms" must.
_PLURAL_UNIT = re.compile(
    r"(second|minute|hour|day|week|month|year|decade|visit|point|unit|pack|dose|dollar|euro|"
    r"pound|mile|degree|\w*gram|\w*met(re|er)|\w*lit(re|er))s"
)


@dataclass(frozen=True)
class Part:
    """One factor of a design column: `arm[T.b]` in `arm[T.b]:age`."""

    factor: Expression
    code: str | None  # what the brackets hold
    levels: list[str]  # empty for a number


def ratio_name(analysis: Analysis) -> str | None:
    """What exp(β) is called, where the link gives it a meaning."""
    link = analysis.panel.outcome.family.link.name
    if link == "log":
        return LOG_RATIOS.get(analysis.spec.family.name, "Ratio of means")
    return LINK_RATIOS.get(link)


def readable(analysis: Analysis, component: str, term: str) -> str:
    """A row of coefficients.csv, as "ozone: normal against enriched" or "Age, per year".

    The component is not named. A term that no formula made, such as Intercept, stays as it is.
    """
    for design in designs_of(analysis, component):
        parts = parts_of(design, term)
        if parts:
            words = [in_words(analysis, design, part) for part in parts]
            if len(words) == 1:
                return words[0]
            return " × ".join(f"({each})" if re.search("[:,] ", each) else each for each in words)
    return term


def column_of(analysis: Analysis, label: str) -> str:
    """The column inside a factor such as `C(arm, Sum)`. Any other label stays as it is."""
    for expression in analysis.panel.design.formula.expressions:
        if expression.label == label:
            return labelled_column(expression)
    inside = re.fullmatch(r"(?:C|factor)\((\w+)\)", label)
    return inside.group(1) if inside else label


def unit_of(analysis: Analysis, column: str) -> str | None:
    """A date is counted in `data.time_unit`."""
    if folded(column) in analysis.panel.dates:
        return analysis.spec.data.time_unit
    return Names.of(analysis).unit(column)


def singular(unit: str) -> str:
    """The unit as it follows "per"."""
    return unit[:-1] if _PLURAL_UNIT.fullmatch(unit) else _IRREGULAR_UNITS.get(unit, unit)


def designs_of(analysis: Analysis, component: str) -> list[Design]:
    """Those that may have made a term of this component, the likeliest first."""
    panel = analysis.panel
    if component == "mean":
        return [panel.design]
    if component == "dropout":
        return [panel.dropout_design] if panel.dropout_design else []
    return list(panel.designs.values())


def parts_of(design: Design, term: str) -> list[Part]:
    """The factors of a design column, or none if it is not of this design."""
    known = [design.terms[design.names.index(term)]] if term in design.names else []
    for stand_ins in (*known, *design.formula.terms):
        factors = [design.formula.factors[name] for name in stand_ins]
        pattern = ":".join(rf"{re.escape(factor.label)}(?:\[(.*?)\])?" for factor in factors)
        match = re.fullmatch(pattern, term, re.DOTALL)
        if match:
            return [
                Part(factor, code, [str(level) for level in design.levels.get(name, [])])
                for name, factor, code in zip(stand_ins, factors, match.groups(), strict=True)
            ]
    return []


def in_words(analysis: Analysis, design: Design, part: Part) -> str:
    names = Names.of(analysis)
    if part.levels and part.code is not None:
        return _level_in_words(names, design, part)
    if isinstance(part.factor.tree, ast.Name):
        return _number_in_words(analysis, design, part.factor.label)
    return _transform_in_words(names, part)


def _level_in_words(names: Names, design: Design, part: Part) -> str:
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


def reference_level(design: Design, part: Part) -> str:
    """The level that treatment coding gives no column."""
    columns = design.empty_cells.names if design.empty_cells else design.names
    coded = "\n".join(columns)
    uncoded = (level for level in part.levels if f"{part.factor.label}[T.{level}]" not in coded)
    return next(uncoded, "")


def as_written(level: str) -> str:
    """A column of numbers has the level 1.0, where `labels` has 1."""
    return written(float(level)) if re.fullmatch(r"-?\d+\.0", level) else level


def _number_in_words(analysis: Analysis, design: Design, column: str) -> str:
    names = Names.of(analysis)
    name = names.name(column)
    zero = names.level(column, "0")
    one = names.level(column, "1")
    if zero != "0" and one != "1" and is_indicator(design, column):
        return f"{name}: {one} against {zero}"
    unit = unit_of(analysis, column)
    return f"{name}, per {singular(unit)}" if unit else name


def is_indicator(design: Design, column: str) -> bool:
    """Whether the column is in the design, and holds only 0 and 1."""
    if column not in design.names:
        return False
    place = design.names.index(column)
    values = design.values[:, place] + design.centre[place]
    return bool((abs(values * (1 - values)).round(9) == 0).all())  # centring leaves rounding


def _transform_in_words(names: Names, part: Part) -> str:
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


def labelled_column(factor: Expression) -> str:
    tree = factor.tree
    if isinstance(tree, ast.Call) and function_name(tree) in CATEGORICAL and tree.args:
        return Expression(tree.args[0]).label
    return factor.label
