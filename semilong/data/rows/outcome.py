"""The outcome: the response as numbers, with its weights and its offset."""

from dataclasses import dataclass

import numpy as np

from semilong.common.log import Log
from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.checks.panel import refuse_rows
from semilong.data.design.evaluate import Evaluator
from semilong.data.rows.event import coded_response
from semilong.data.rows.selection import Selection
from semilong.data.table import Table
from semilong.spec.expression import column
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Counts:
    """What cbind(successes, failures) gives at each row, (N,)."""

    successes: Array
    trials: Array


def with_trials(selection: Selection, spec: Spec) -> Selection:
    """Without the rows of cbind(0, 0), which have no proportion."""
    if not spec.model.counts:
        return selection
    return selection.without(_counts(selection, spec).trials == 0, "no trials")


def build_outcome(
    selection: Selection, table: Table, spec: Spec, log: Log
) -> tuple[Outcome, str | None]:
    """The outcome, and the value that counts as 1 if the response was coded as an event."""
    evaluator = selection.evaluator(("formula",))
    family = spec.family.build()
    response = spec.model.response
    assert response is not None
    weights = np.ones(len(selection.rows))
    if spec.weights is not None:
        weights = evaluator.numbers(column(spec.weights))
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
