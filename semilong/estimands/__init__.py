"""What is read from a fit: coefficients, curves, tests, comparisons and predictions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from semilong.common.log import Log
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.data.table import Table
from semilong.estimands.base import Estimand
from semilong.estimands.coefficients import Coefficients
from semilong.estimands.comparison import comparison_of
from semilong.estimands.contrasts import Contrasts
from semilong.estimands.curves import Curves
from semilong.estimands.exposures import Exposure, Exposures, exposures_of
from semilong.estimands.hypotheses import CoefficientTests, check_hypotheses
from semilong.estimands.level_tests import LevelTests
from semilong.estimands.predictions import Predictions
from semilong.estimands.questions import Answers, Asked, questions_of
from semilong.estimands.shapes import ShapeTests
from semilong.inference.fit import Fit
from semilong.spec.model import Spec

Settle = Callable[[Fit, Log], Estimand]  # makes an estimand, on the first fit


class Agenda(NamedTuple):
    """What a spec asks of a panel, as far as that is known before any fit."""

    comparison: Comparison | None
    questions: list[Asked]
    exposures: list[Exposure]


def check_estimands(panel: Panel, spec: Spec, log: Log) -> Agenda:
    """Refuse what needs no fit to be found wrong."""
    check_hypotheses(panel, spec)
    comparison = comparison_of(panel, spec, log)
    return Agenda(comparison, questions_of(panel, spec, log), exposures_of(panel, spec, log))


def estimands_of(spec: Spec, agenda: Agenda, to_predict: Table | None) -> list[Settle]:
    """Those that a spec asks for, the coefficients first. A shared table keeps this order."""
    estimands: list[Settle] = [Coefficients.of, Curves.of, CoefficientTests.of]
    if agenda.questions:
        estimands.append(partial(Answers.of, agenda.questions))
    if comparison := agenda.comparison:
        estimands += [partial(LevelTests.of, comparison), partial(Contrasts.of, comparison)]
    if agenda.exposures:
        estimands.append(partial(Exposures.of, agenda.exposures))
    if spec.model.smooths:
        estimands.append(ShapeTests.of)
    if to_predict is not None:
        estimands.append(partial(Predictions.of, to_predict))
    return estimands
