"""Forest plots of the estimands. Only those in one unit share an axis."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import pandas as pd

from semilong.analysis import Analysis
from semilong.report.figures.arms import MOST_FOREST_ROWS, MOST_PANELS
from semilong.report.figures.canvas import Axes, Picture, numbered, wrapped
from semilong.report.figures.intervals import draw_forest, forest_height
from semilong.report.figures.scales import mark_no_difference
from semilong.report.vocabulary.quantities import percent
from semilong.report.vocabulary.questions import Answer, answers_of

AXIS_CHARACTERS = 55


def estimand_pictures(analysis: Analysis) -> dict[str, Picture]:
    """A quantity that stands alone in its unit has a plot only if nothing else has."""
    panels: dict[tuple[str, str | None], dict[str, Answer]] = defaultdict(dict)
    for answer in answers_of(analysis):
        if pd.notna(answer.row["estimate"]):
            panels[answer.what, answer.unit][answer.label] = answer
    shown = [rows for rows in panels.values() if len(rows) > 1] or list(panels.values())[:1]
    caption = f"Estimands, with {percent(analysis)} intervals."
    return {
        numbered("estimands", place): _forest(rows, caption)
        for place, rows in enumerate(shown[:MOST_PANELS], 1)
    }


def scenario_pictures(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The leading estimand under each scenario that has it."""
    answers = {name: answers_of(analysis) for name, analysis in analyses.items()}
    leading = next((each[0] for each in answers.values() if each), None)
    if leading is None:
        return {}
    rows = {
        name: answer
        for name, of_scenario in answers.items()
        for answer in of_scenario
        if (answer.label, answer.what) == (leading.label, leading.what)
    }
    return {"estimands": _forest(rows, f"{leading.label}, with its interval in each scenario.")}


def _forest(rows: dict[str, Answer], caption: str) -> Picture:
    rows = dict(list(rows.items())[:MOST_FOREST_ROWS])
    return Picture(partial(_draw, rows), caption, forest_height(rows))


def _draw(rows: dict[str, Answer], axes: Axes) -> None:
    first = next(iter(rows.values()))
    numbers = pd.DataFrame([answer.row for answer in rows.values()]).reset_index(drop=True)
    draw_forest(axes, list(rows), numbers[["estimate", "conf_low", "conf_high"]].astype(float))
    label = first.what.removeprefix("the ") + (f" ({first.unit})" if first.unit else "")
    axes.set_xlabel(wrapped(label[:1].upper() + label[1:], AXIS_CHARACTERS))
    if first.posed.question.contrast or first.posed.question.quantity == "slope":
        mark_no_difference(axes, "x", 1.0 if first.is_ratio else 0.0)
