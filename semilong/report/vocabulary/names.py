"""What a report calls the columns, their levels and their values.

A name comes from the spec's `labels`, else from the file's, else it is the column's.
"""

import ast
import re
from dataclasses import dataclass, replace

import pandas as pd

from semilong.analysis import Analysis
from semilong.data.columns.dates import SECONDS
from semilong.data.table import folded, written
from semilong.estimate.linear import Curve
from semilong.report.rounding import number
from semilong.report.series import TabulatedContrast, comparison_of, contrasts_of, level_of
from semilong.spec.expression import CATEGORICAL, CUT, Expression, function_name
from semilong.spec.reporting import Label

# A cluster's label is used as a noun only if it is one of these: "Bird no" has no plural.
_REGULAR = (
    "adult animal bird centre chick clinic cow dog eye farm herd horse hospital household infant "
    "lamb litter mother participant patient pen pig plant plot pupil rabbit rat school site "
    "student subject tree village volunteer worker"
)
PLURALS = {noun: f"{noun}s" for noun in _REGULAR.split()} | {
    "baby": "babies",
    "calf": "calves",
    "child": "children",
    "family": "families",
    "fish": "fish",
    "man": "men",
    "mouse": "mice",
    "person": "people",
    "sheep": "sheep",
    "woman": "women",
}
DERIVED_NAMES = {
    "between": "the {cluster}'s mean {name}",
    "within": "{name} relative to the {cluster}'s mean",
    "baseline": "baseline {name}",
    "lag": "{name} at the visit before",
}
_IRREGULAR_UNITS = {"inches": "inch", "feet": "foot"}
# The plurals that lose their s after "per". Any other unit stays as it is, as "ms" must.
_PLURAL_UNIT = re.compile(
    r"(second|minute|hour|day|week|month|year|decade|visit|point|unit|pack|dose|dollar|euro|"
    r"pound|mile|degree|\w*gram|\w*met(re|er)|\w*lit(re|er))s"
)


@dataclass(frozen=True)
class Names:
    """Each method takes a column's name. Anything else, such as log(dose), comes back as it is."""

    labels: dict[str, Label]  # by folded column name
    from_file: dict[str, str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Names":
        labels = {folded(column): label for column, label in analysis.spec.labels.items()}
        from_file = {folded(column): name for column, name in analysis.panel.file_labels.items()}
        names = cls(labels, from_file)
        cluster = names.cluster_noun(analysis.spec.data.cluster_name, 1)
        for label, derived in analysis.spec.model.derived.items():
            source = derived.argument.label
            name = DERIVED_NAMES[derived.function].format(name=names.name(source), cluster=cluster)
            unit = names.unit(source)
            made = Label(
                name=name,
                unit=difference_unit(unit) if derived.function == "within" else unit,
                levels=names._label(source).levels if derived.looks_back else {},
            )
            labels.setdefault(folded(label), made)
        return names

    def _label(self, column: str) -> Label:
        return self.labels.get(folded(column), Label())

    def name(self, column: str) -> str:
        return self._label(column).name or self.from_file.get(folded(column)) or column

    def unit(self, column: str) -> str | None:
        return self._label(column).unit

    def with_unit(self, column: str) -> str:
        """As an axis is labelled."""
        unit = self.unit(column)
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def cluster_noun(self, column: str, count: int = 2) -> str:
        """Such as `birds` under the label `bird`, and otherwise `clusters`."""
        noun = (self._label(column).name or "").lower()
        if noun not in PLURALS:
            return "cluster" if count == 1 else "clusters"
        return noun if count == 1 else PLURALS[noun]

    def level(self, column: str, level: str) -> str:
        return self._label(column).levels.get(level, level)


def labelled_column(factor: Expression) -> str:
    tree = factor.tree
    if isinstance(tree, ast.Call) and function_name(tree) in (*CATEGORICAL, CUT) and tree.args:
        return Expression(tree.args[0]).label
    return factor.label


def column_of(analysis: Analysis, label: str) -> str:
    """The column inside a factor such as `C(arm, Sum)`. Any other label stays as it is."""
    for expression in analysis.panel.design.formula.expressions:
        if expression.label == label:
            return labelled_column(expression)
    inside = re.fullmatch(r"(?:C|factor)\((\w+)\)", label)
    return inside.group(1) if inside else label


def name_of(analysis: Analysis, label: str) -> str:
    """A column, or a factor such as C(arm), without its unit."""
    return Names.of(analysis).name(column_of(analysis, label))


def response_name(analysis: Analysis) -> str:
    """With the event, where the response is a word."""
    names = Names.of(analysis)
    column = analysis.panel.response_name
    event = analysis.panel.event
    return f"{names.name(column)} = {names.level(column, event)}" if event else names.name(column)


def cluster_noun(analysis: Analysis, count: int = 2) -> str:
    return Names.of(analysis).cluster_noun(analysis.spec.data.cluster_name, count)


def as_written(level: str) -> str:
    """A column of numbers has the level 1.0, where `labels` has 1."""
    return written(float(level)) if re.fullmatch(r"-?\d+\.0", level) else level


def level_name(names: Names, column: str, level: str) -> str:
    """A level's label, or else the level as a file would have it."""
    return names.level(column, as_written(level))


def level_names(analysis: Analysis, factor: str, levels: list[str]) -> dict[str, str]:
    """The name of each level. Levels that `labels` calls the same keep their codes as well."""
    names = Names.of(analysis)
    column = column_of(analysis, factor)
    shown = {level: names.level(column, level) for level in levels}
    if len(set(shown.values())) < len(shown):
        shown = {level: f"{name} ({level})" for level, name in shown.items()}
    # A bare number in a legend would not say what it is the value of.
    if all(name.lstrip("-").replace(".", "").isdigit() for name in shown.values()):
        return {level: f"{names.name(column)} {name}" for level, name in shown.items()}
    return shown


def curve_levels(analysis: Analysis, curve: Curve) -> dict[str, str]:
    """The names of the levels of the s() term that the curve belongs to."""
    if curve.smooth is None or curve.smooth.term.by is None or level_of(curve) is None:
        return {}
    term = curve.smooth.term
    levels = [str(smooth.level) for smooth in analysis.panel.smooths if smooth.term is term]
    return level_names(analysis, curve.smooth.term.by.label, levels)


def level_label(analysis: Analysis, level: str) -> str:
    """A level of the compared factor, as the spec's `labels` call it."""
    return level_name(Names.of(analysis), labelled_column(comparison_of(analysis).factor), level)


def labelled_contrasts(analysis: Analysis) -> list[TabulatedContrast]:
    """`contrasts_of`, with the levels under their labels."""
    return [
        replace(
            contrast,
            level=level_label(analysis, contrast.level),
            reference=level_label(analysis, contrast.reference),
        )
        for contrast in contrasts_of(analysis)
    ]


def arm_names(analysis: Analysis) -> dict[str, str]:
    comparison = comparison_of(analysis)
    return level_names(analysis, comparison.factor.label, comparison.levels)


def contrast_names(analysis: Analysis, contrasts: list[TabulatedContrast]) -> list[str]:
    levels = arm_names(analysis)
    return [f"{levels[each.level]} against {levels[each.reference]}" for each in contrasts]


def unit_of(analysis: Analysis, column: str) -> str | None:
    """A date is counted in `data.time_unit`."""
    if folded(column) in analysis.panel.dates:
        return analysis.spec.data.time_unit
    return Names.of(analysis).unit(column)


def singular(unit: str) -> str:
    """The unit as it follows "per"."""
    return unit[:-1] if _PLURAL_UNIT.fullmatch(unit) else _IRREGULAR_UNITS.get(unit, unit)


def difference_unit(unit: str | None) -> str | None:
    """A difference of percentages would otherwise be read as a relative change."""
    return "percentage points" if unit == "%" else unit


def with_unit(value: str, unit: str | None) -> str:
    if unit == "%":
        return f"{value}%"
    return f"{value} {unit}" if unit else value


def value_names(analysis: Analysis, variable: str) -> dict[float, str]:
    """Empty unless the variable is a column of the visits' names."""
    data, panel = analysis.spec.data, analysis.panel
    axis = analysis.comparison.axis if analysis.comparison else None
    if axis and axis.labels and variable == axis.label:
        return axis.labels
    if folded(variable) == folded(data.time or ""):
        return panel.visit_names
    if folded(variable) == folded(data.wave or ""):
        return {float(wave): name for wave, name in panel.wave_names.items() if panel.named_waves}
    return {}


def moment(analysis: Analysis, column: str, value: float, digits: int = 4) -> str:
    """A value of a time or of another axis, without the column's name. A date is written as one."""
    if name := value_names(analysis, column).get(value):
        return Names.of(analysis).level(column, name)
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
    if analysis.panel.is_date(column) or value_names(analysis, column):
        return values
    return f"{names.name(column)} {with_unit(values, names.unit(column))}"


def joined(words: list[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
