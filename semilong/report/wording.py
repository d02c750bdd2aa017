"""The response, levels and times, as sentences and tables name them."""

import ast

import pandas as pd

from semilong.analysis import Analysis
from semilong.data.columns.typist import SECONDS
from semilong.report.names import Names
from semilong.report.numbers import number
from semilong.report.terms import as_written
from semilong.spec.expression import Expression, function_name


def called(expression: Expression) -> str | None:
    """The function that is applied last, if one is."""
    tree = expression.tree
    return function_name(tree) if isinstance(tree, ast.Call) else None


def level_name(names: Names, column: str, level: str) -> str:
    """A level's label, or else the level as a file would have it."""
    return names.level(column, as_written(level))


def response_name(analysis: Analysis) -> str:
    """With the event, where the response is a word."""
    names = Names.of(analysis)
    column = analysis.panel.response_name
    event = analysis.panel.event
    return f"{names.name(column)} = {names.level(column, event)}" if event else names.name(column)


def moment(analysis: Analysis, column: str, value: float, digits: int = 4) -> str:
    """A value of a time or of another axis, without the column's name. A date is written as one."""
    origin = analysis.panel.origin
    if origin is None or not analysis.panel.is_date(column):
        return number(float(value), digits)
    elapsed = pd.Timedelta(seconds=round(value * SECONDS[analysis.spec.data.time_unit]))
    is_within_day = SECONDS[analysis.spec.data.time_unit] < SECONDS["days"]
    return f"{origin + elapsed:%Y-%m-%d %H:%M}" if is_within_day else f"{origin + elapsed:%Y-%m-%d}"


def span(analysis: Analysis, column: str, first: float, last: float, digits: int = 4) -> str:
    """Such as `week 2`, `Age 2 to 8 years` or `2021-03-01`."""
    names = Names.of(analysis)
    values = " to ".join(
        dict.fromkeys(moment(analysis, column, at, digits) for at in (first, last))
    )
    if analysis.panel.is_date(column):
        return values
    return " ".join(filter(None, [names.name(column), values, names.unit(column)]))


def on_link_scale(analysis: Analysis) -> str:
    """Such as ` (log scale)`, and empty under the identity link."""
    link = analysis.panel.outcome.family.link.name
    return "" if link == "identity" else f" ({link} scale)"


def with_unit(value: str, unit: str | None) -> str:
    if unit == "%":
        return f"{value}%"
    return f"{value} {unit}" if unit else value


def joined(words: list[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
