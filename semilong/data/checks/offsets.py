"""Finds an exposure that was given as an offset without its logarithm."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import special

from semilong.common.errors import DataError, FitError
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator
from semilong.data.panel import Panel
from semilong.spec.expression import Expression, function_name

# Each is on the log scale. The first two are how much further the offset ranges than log(y).
IMPOSSIBLE_EXCESS = 30  # rates that differ 10¹³ times, beyond what the terms can explain
DOUBTFUL_EXCESS = 2  # rates that differ 7 times; the deviance must agree
LARGEST_LOGGED_EXPOSURE = 50  # e⁵⁰ is over 10²¹, in any unit
DEVIANCE_RATIO = 2  # by which the logged offset must fit better, for a warning


def check_offsets(panel: Panel, evaluator: Evaluator, log: Log) -> None:
    """Under a log link, refuse an offset that no model could fit, and warn of a doubtful one."""
    outcome = panel.outcome
    positive = outcome.y > 0
    if outcome.family.link.name != "log" or not positive.any():
        return
    for term in panel.design.formula.offsets:
        values = evaluator.numbers(term)
        if values.min() < 0 or not _may_be_exposure(term, panel):
            continue
        excess = np.ptp(_unexplained(outcome.offset, panel)[positive]) - np.ptp(
            np.log(outcome.y[positive])
        )
        message = (
            f"offset({term.label}) runs from {values.min():.6g} to {values.max():.6g}, and under "
            "the log link the mean is multiplied by its exponential"
        )
        remedy = f"For an exposure, write offset(log({term.label}))."
        if excess > IMPOSSIBLE_EXCESS:
            raise DataError(
                f"{panel.source}: {message}, which varies far more than {panel.response_name} "
                f"does. {remedy}"
            )
        too_large = min(values.min(), outcome.offset.min()) > LARGEST_LOGGED_EXPOSURE
        if too_large or (excess > DOUBTFUL_EXCESS and _fits_better_logged(values, panel)):
            log.warn("offset_not_logged", f"{message}. It seems not to be a logarithm. {remedy}")


@contextmanager
def blaming_offsets(log: Log) -> Iterator[None]:
    """A fit that fails reports no warnings, so its error takes over one about an offset."""
    try:
        yield
    except FitError as error:
        doubts = [text for text, code in log.codes.items() if code == "offset_not_logged"]
        if not doubts:
            raise
        raise FitError(f"The fit failed. The likely cause is that {doubts[0]}") from error


def _may_be_exposure(term: Expression, panel: Panel) -> bool:
    """False if it takes a logarithm, or shifts the effect of a variable that the model has."""
    formula = panel.design.formula
    in_curves = [part for smooth in formula.smooths for part in smooth.expressions]
    modelled = {name for part in (*formula.factors.values(), *in_curves) for name in part.columns}
    is_logged = any((function_name(node) or "").startswith("log") for node in ast.walk(term.tree))
    return bool(set(term.columns) - modelled) and not is_logged


def _unexplained(offset: Array, panel: Panel) -> Array:
    """The offset's residuals on a constant, the covariates and each curve's variable, (N,)."""
    lines = [smooth.values * smooth.height for smooth in panel.smooths]
    columns = np.column_stack([np.ones(len(offset)), panel.design.values, *lines])
    columns[:, 1:] -= columns[:, 1:].mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0)
    columns /= np.where(lengths > 0, lengths, 1)
    return offset - columns @ np.linalg.lstsq(columns, offset, rcond=None)[0]


def _fits_better_logged(values: Array, panel: Panel) -> bool:
    """Whether log(values) suits the response far better, in what the other terms leave of each."""
    exposed = (values > 0) & (panel.outcome.y >= 0)
    y = panel.outcome.y[exposed]
    if not y.any():
        return False
    offset = panel.outcome.offset
    with_log = offset - values + np.log(np.maximum(values, values[exposed].min()))
    as_given = _unexplained(offset, panel)[exposed]
    logged = _unexplained(with_log, panel)[exposed]
    return _deviance(y, as_given) > DEVIANCE_RATIO * _deviance(y, logged)


def _deviance(y: Array, offset: Array) -> float:
    """Poisson's, 2 Σ y log(y/μ), at one common rate: μ = Σy · exp(offset) / Σ exp(offset)."""
    log_mean = np.log(y.sum()) + special.log_softmax(offset)
    return float(2 * (special.xlogy(y, y).sum() - y @ log_mean))
