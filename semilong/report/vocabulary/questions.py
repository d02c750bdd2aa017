"""What a report calls the answers in estimands.csv."""

from typing import NamedTuple

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimands.questions.posed import Posed
from semilong.report.vocabulary.names import (
    Names,
    difference_unit,
    level_name,
    moment,
    name_of,
    singular,
    span,
    unit_of,
    value_names,
    with_unit,
)
from semilong.report.vocabulary.quantities import MEASURES, StatedEffect, measured_mean

FEATURES = {
    "peak": "the peak of {mean}",
    "trough": "the trough of {mean}",
    "peak_time": "{along} at the peak of {mean}",
    "trough_time": "{along} at the trough of {mean}",
    "fastest_rise_time": "{along} at the fastest rise of {mean}",
    "fastest_fall_time": "{along} at the fastest fall of {mean}",
    "crossing_time": "{along} at the point where {mean} first reaches {value}",
}


class Answer(NamedTuple):
    """A row of estimands.csv, with the question that it answers."""

    posed: Posed
    label: str  # its name, and its subgroup
    row: pd.Series
    what: str  # such as `difference in mean y`
    unit: str | None

    @property
    def no_effect(self) -> float | None:
        """None where no value stands for that, as for a mean or a peak."""
        question = self.posed.question
        if question.contrast or question.quantity == "slope" or question.null_value is not None:
            return question.null
        return None

    @property
    def is_ratio(self) -> bool:
        return self.posed.question.measure != "difference"

    @property
    def effect(self) -> StatedEffect:
        row = self.row[["estimate", "std_error", "conf_low", "conf_high"]].astype(float)
        if self.posed.question.is_feature:  # which has limits alone to be rounded by
            row["std_error"] = (row[["conf_low", "conf_high"]] - row["estimate"]).abs().max() / 2
        return StatedEffect.of(self.label, self.what, row, 1.0 if self.is_ratio else 0.0, self.unit)


def answers_of(analysis: Analysis) -> list[Answer]:
    """In the order written."""
    table = analysis.tables.get("estimands")
    if table is None:
        return []
    names, answers = Names.of(analysis), []
    for asked, (_, row) in zip(
        analysis.agenda.questions, table.astype(object).iterrows(), strict=True
    ):
        posed, label = asked.posed, asked.posed.name
        if posed.by:
            label += (
                f", {names.name(posed.by.label)} {level_name(names, posed.by.label, asked.group)}"
            )
        answers.append(Answer(posed, label, row, _what(analysis, posed), _unit(analysis, posed)))
    return answers


def _what(analysis: Analysis, posed: Posed) -> str:
    question = posed.question
    mean = str(measured_mean(analysis, posed.measure, in_contrast=True))
    if question.average_over == "equal":
        mean = mean.replace("mean", "LS mean", 1)
    along = name_of(analysis, posed.along.label) if posed.along else ""
    value = with_unit(f"{question.value or 0:g}", measured_mean(analysis, posed.measure).unit)
    quantity = {
        "mean": mean,
        "slope": f"the slope of {mean} in {along}",
        "area": f"the area under {mean}",
    }.get(question.quantity) or FEATURES[question.quantity].format(
        mean=mean, along=along, value=value
    )
    if not question.contrast:
        return quantity
    measure = MEASURES[question.measure].lower()
    if len(question.contrast) == 2:
        measure = "difference of differences" if measure == "difference" else f"ratio of {measure}s"
    if question.measure == "odds_ratio":
        quantity = quantity.replace("the probability of ", "")
    return f"the {measure} {'in' if question.measure == 'difference' else 'of'} {quantity}"


def _unit(analysis: Analysis, posed: Posed) -> str | None:
    question = posed.question
    unit = measured_mean(analysis, posed.measure).unit
    along = unit_of(analysis, posed.along.label) if posed.along else None
    if question.measure != "difference":
        return None
    if question.is_time:
        return along
    if question.quantity == "slope":
        return f"{difference_unit(unit) or ''} per {singular(along)}".strip() if along else None
    if question.quantity == "area":
        return f"{unit} × {along}" if unit and along else None
    return difference_unit(unit) if question.contrast else unit


def setting_of(analysis: Analysis, posed: Posed) -> str:
    """Such as `drug against placebo, at week 6`; empty where nothing is set."""
    names, question = Names.of(analysis), posed.question

    def named(label: str, value: float) -> str:
        axis = posed.variables[label]
        if axis.labels:
            return level_name(names, label, axis.labels[value])
        return span(analysis, label, value, value)

    def against(label: str, value: float, reference: float) -> str:
        if posed.variables[label].labels or value_names(analysis, label):
            return f"{named(label, value)} against {named(label, reference)}"
        sides = [moment(analysis, label, each) for each in (value, reference)]
        levels = [level_name(names, label, side) for side in sides]
        if levels != sides or analysis.panel.is_date(label):
            return " against ".join(levels)
        amounts = (_amount(side, names.unit(label)) for side in sides)
        return f"with {names.name(label)} at {' against '.join(amounts)}"

    first, last = posed.sides[0].values, posed.sides[-1].values
    contrasted = [label for label in first if first[label] != last[label]]
    parts = [against(label, first[label], last[label]) for label in contrasted]
    if held := [named(label, first[label]) for label in first if label not in contrasted]:
        parts.append(f"at {' and '.join(held)}")
    if posed.along and posed.span and (question.between or not question.is_feature):
        parts.append(_range_of(analysis, posed))
    return ", ".join(parts)


def _amount(value: str, unit: str | None) -> str:
    return with_unit(value, singular(unit) if unit and value == "1" else unit)


def _range_of(analysis: Analysis, posed: Posed) -> str:
    """The words for a slope have named its variable already."""
    assert posed.along is not None
    assert posed.span is not None
    label = posed.along.label
    if posed.question.quantity != "slope":
        return f"over {span(analysis, label, *posed.span)}"
    low, high = (moment(analysis, label, end) for end in posed.span)
    return f"averaged from {low} to {_amount(high, Names.of(analysis).unit(label))}"
