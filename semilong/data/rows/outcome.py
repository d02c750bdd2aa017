"""The outcome: the response as numbers or as 0 and 1 for an event, its weights and its offset."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError, listing
from semilong.common.log import Log
from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.checks.panel import refuse_rows
from semilong.data.columns.cells import tidied
from semilong.data.design.evaluate import Evaluator, Levels
from semilong.data.rows.selection import Selection
from semilong.data.table import Table, folded, written
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec

KEY = ("family", "event")
_AFFIRMATIVE = ("yes", "true")
_SYNONYMS = (("yes", "true", "1"), ("no", "false", "0"))  # YAML and readers turn one into another
_SELDOM_THE_EVENT = re.compile(
    r"controls?|ctrl|well|healthy|normal|alive|living|surviv\w+|censored|absent|neg(ative)?|benign"
    r"|never|false|n|no|(no|not|without)[\W_].*|non.+|nein|nee|nej|.*[\W_]free"
    r"|un(affected|exposed|infected|checked|ticked|selected)"
)
_NEGATING_PREFIXES = ("un", "in", "im", "ir", "dis")
_LEADING_CODE = re.compile(r"^[(\[]?\d+[\W_]+(?=[^\W\d])")  # as in 1 - Yes
_USUALLY_THE_EVENT = re.compile(r"cases?|event|dead|death|died|diseased?|ill|sick|relapsed?")


@dataclass(frozen=True, eq=False)
class Counts:
    """What cbind(successes, failures) gives at each row, (N,)."""

    successes: Array
    trials: Array  # successes + failures


def with_trials(selection: Selection, spec: Spec) -> Selection:
    """Without the rows of cbind(0, 0), which have no proportion."""
    if not spec.model.counts:
        return selection
    return selection.without(_counts(selection, spec).trials == 0, "no trials")


def row_weights(selection: Selection, spec: Spec) -> Array:
    """The column `weights`, (N,). Probability weights average 1, so that their unit is nothing."""
    if spec.weights_column is None:
        return np.ones(len(selection.rows))
    weights = selection.evaluator(("weights",)).numbers(column(spec.weights_column))
    return weights / weights.mean() if spec.has_probability_weights else weights


def build_outcome(
    selection: Selection, table: Table, spec: Spec, log: Log
) -> tuple[Outcome, str | None]:
    """The outcome, and the value that counts as 1 if the response was coded as an event."""
    evaluator = selection.evaluator(("formula",))
    family = spec.family.build()
    response = spec.model.response
    assert response is not None
    weights = row_weights(selection, spec)
    if spec.model.counts:
        counts = _counts(selection, spec)
        y = counts.successes / counts.trials
        weights = weights * counts.trials
        event = None
    else:
        y, event = coded_response(response, evaluator, table, spec.family.event, log)
    problem = (
        f"the {spec.family.name} family takes {family.responses}, "
        f"but the response {response.label} is otherwise"
    )
    remedy = "Recode the response, or choose another family."
    if spec.family.name == "binomial" and not family.accepts(y).all() and len(np.unique(y)) == 2:
        remedy = f"Name the value that is the event, as in family.event: {y.max():g}."
    refuse_rows(selection, y, ~family.accepts(y), problem, remedy)
    return Outcome(y, total_offset(evaluator, spec), weights, family), event


def _counts(selection: Selection, spec: Spec) -> Counts:
    evaluator = selection.evaluator(("formula",))
    successes, failures = (evaluator.numbers(part) for part in spec.model.counts)
    for part, values in zip(spec.model.counts, (successes, failures), strict=True):
        problem = f"cbind() takes counts of successes and failures, but {part.label} is negative"
        refuse_rows(selection, values, values < 0, problem, "Correct those rows.")
    return Counts(successes, successes + failures)


def total_offset(evaluator: Evaluator, spec: Spec) -> Array:
    """The sum of the offset() terms, (N,)."""
    offsets = (evaluator.numbers(offset) for offset in spec.model.offsets)
    return sum(offsets, np.zeros(len(evaluator.rows)))


def coded_response(
    response: Expression, evaluator: Evaluator, table: Table, named: str | None, log: Log
) -> tuple[Array, str | None]:
    """The response as numbers, (N,), and the value that became 1 if it was coded as an event."""
    value = evaluator.value(response)
    is_two_words = isinstance(value, Levels) and len(value.values.categories) == 2
    if named is None and not is_two_words:
        return np.array(evaluator.numbers(response)), None
    if isinstance(value, Levels):
        values = value.values
    else:
        values = pd.Categorical(evaluator.numbers(response))
    levels = [written(level) for level in values.categories]
    if len(levels) != 2:
        raise DataError(
            f"{evaluator.source}: family.event needs a response of two values, but "
            f"{response.label} has {len(levels):,} ({listing(levels)}). Check the column, or "
            "remove the key and write the response as a comparison, as in I(y == 'case')."
        )
    if named is None:
        event = _usual_event(levels, response, log)
    else:
        event = _named_event(named, levels, response, table)
        log.note(f"In {response.label}, '{levels[event]}' is the event.")
    return (values.codes == event).astype(float), levels[event]


def _usual_event(levels: list[str], response: Expression, log: Log) -> int:
    """The place of yes or true, or else of the later level."""
    words = [folded(level) for level in levels]
    event = 0 if words[0] in _AFFIRMATIVE and words[1] not in _AFFIRMATIVE else 1
    first, second = (_LEADING_CODE.sub("", word) for word in words)
    looks_reversed = (
        _SELDOM_THE_EVENT.fullmatch(second)
        or _USUALLY_THE_EVENT.fullmatch(first)
        or first in _AFFIRMATIVE
        or second in (prefix + first for prefix in _NEGATING_PREFIXES)
    )
    if looks_reversed and (first, second)[event] not in _AFFIRMATIVE:
        log.warn(
            "event_in_doubt",
            f"In {response.label}, '{levels[1]}' is the event, as the later of its two levels. If "
            f"'{levels[0]}' is meant, every effect is reversed. Set family.event to the one meant.",
        )
    else:
        log.note(f"The response is text: '{levels[event]}' is the event.")
    return event


def _named_event(named: str, levels: list[str], response: Expression, table: Table) -> int:
    """The place of the level that `family.event` spells, or gives by its code or value label."""
    if tidied(named) in levels:
        return levels.index(tidied(named))
    word = folded(named)
    for spellings in ({word}, _by_value_labels(word, response, table), _synonyms(word)):
        places = [place for place, level in enumerate(levels) if folded(level) in spellings]
        if len(places) == 1:
            return places[0]
    raise SpecError(
        f"family.event: {response.label} has no value '{named}'. "
        f"Choose '{levels[0]}' or '{levels[1]}'.",
        KEY,
    )


def _by_value_labels(word: str, response: Expression, table: Table) -> set[str]:
    """The label of the code `word`, or the code of that label, in a statistical package's file."""
    if response.columns != (response.label,):
        return set()
    labels = table.value_labels.get(table.find(response.label, KEY).name, {})
    pairs = [{written(code), folded(str(label))} for code, label in labels.items()]
    return {spelling for pair in pairs if word in pair for spelling in pair}


def _synonyms(word: str) -> set[str]:
    return {spelling for group in _SYNONYMS if word in group for spelling in group}
