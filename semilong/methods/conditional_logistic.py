"""Conditional logistic regression for any matched sets (Lin and Carroll 2006, example 1)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from semilong.common.errors import DataError, SpecError, counted, listing
from semilong.common.log import Log
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.engine import CriterionFit
from semilong.core.types import Array
from semilong.data.checks.panel import check_panel
from semilong.data.design.aliasing import ALIASED, dependence
from semilong.data.design.smooths import by_factor, groups_of_levels
from semilong.data.panel import Panel
from semilong.data.table import describe_rows
from semilong.estimate import Estimate
from semilong.estimate.response import RelativeOdds
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.spec.model import Spec

MAX_BISECTIONS = 60  # more than a double has bits
SHIFT_TOLERANCE = 0.5  # over √m: the expected number of cases is then well within its sd


class ConditionalLikelihood(Criterion):
    """The chance of the observed cases, given their number.

    A constant added to η changes nothing, so it is chosen to make that number the expected one.
    The chance of the number is then about 1/(m + 1) or more, and is a short Fourier sum of products
    of terms no larger than 1. Nothing can overflow, and the same sum gives the chance that one row,
    or a pair of rows, are cases.
    """

    shift_invariant = True

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """log P(y) − log P(Σy = c), with gradient y − E(y | c) and Hessian −Var(y | c).

        For p = expit(η) and the T angles ω = 2πa/T, P(Σy = c) = Σₐ exp(−iωc) Πⱼ(1 − pⱼ + pⱼe^iω)/T.
        The angles pair off as conjugates, so half of them are summed and counted twice.
        """
        cases = rows.y.sum(axis=1)
        size = eta.shape[1]
        eta = eta + _balancing_shift(eta, cases)[:, None]
        chance = special.expit(eta)[:, None, :]
        # Counts that differ by the period are confused, but 6√m is at least twelve standard
        # deviations. The period is odd, so that no factor is 0.
        period = min(size + 1, int(6 * np.sqrt(size)) + 10) | 1
        angles = 2 * np.pi * np.arange(period // 2 + 1) / period
        turned = chance * np.exp(1j * angles)[:, None]
        factors = 1 - chance + turned
        terms = (
            factors.prod(axis=2)
            * np.exp(-1j * cases[:, None] * angles)
            * np.where(angles > 0, 2, 1)
            / period
        )
        total = terms.real.sum(axis=1)
        shares = turned / factors
        weighted = shares * (terms / total[:, None])[:, :, None]
        case_chance = weighted.real.sum(axis=1)
        pair_chance = (weighted.transpose(0, 2, 1) @ shares).real
        pair_chance[:, np.arange(size), np.arange(size)] = case_chance
        value = (rows.y * eta - np.logaddexp(0, eta)).sum(axis=1) - np.log(total)
        return (
            value,
            rows.y - case_chance,
            case_chance[:, :, None] * case_chance[:, None, :] - pair_chance,
        )


def _balancing_shift(eta: Array, cases: Array) -> Array:
    """The c with Σ expit(η + c) close to the number of cases, by bisection."""
    even = special.logit(cases / eta.shape[1])
    low, high = even - eta.max(axis=1), even - eta.min(axis=1)
    for _ in range(MAX_BISECTIONS):
        middle = (low + high) / 2
        if not np.max(high - low) > SHIFT_TOLERANCE / np.sqrt(eta.shape[1]):
            break
        short = special.expit(eta + middle[:, None]).sum(axis=1) < cases
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return middle


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    """Check the response and the terms, and keep the sets that have a case and a control."""
    y = panel.outcome.y
    sets = f"matched set of '{spec.data.cluster_name}'"
    if not (panel.design.names or panel.smooths):
        raise SpecError(
            "formula: conditional_logistic has no intercept, so it needs a covariate or s().",
            ("formula",),
        )
    not_binary = (y != 0) & (y != 1)
    if not_binary.any():
        rows = describe_rows(pd.Series(y[not_binary], panel.rows[not_binary]))
        raise DataError(
            f"{panel.source}: {panel.response_name} must be 0 or 1, but is not in {rows}. "
            "Give a row per person."
        )
    informative = panel.clusters.varies(y)
    if not informative.any():
        raise DataError(
            f"{panel.response_name} is constant in every {sets}, so no set has a case and a "
            "control. Check data.cluster."
        )
    if not informative.all():
        panel = _drop_uninformative(panel, informative, log)
    refuse_large_clusters(panel, spec)
    _refuse_lost_levels(panel, sets)
    _refuse_matched(panel, sets)
    check_panel(panel, spec, log)
    return panel


def _drop_uninformative(panel: Panel, informative: Array, log: Log) -> Panel:
    """Keep the `informative` sets, (n,), and count the rest."""
    sets_lost = int((~informative).sum())
    rows_lost = int(panel.clusters.sizes[~informative].sum())
    log.note(
        f"Dropped {counted(sets_lost, 'matched set')} ({counted(rows_lost, 'row')}) with no case "
        "or no control."
    )
    return replace(
        panel.take(np.flatnonzero(informative)),
        dropped={**panel.dropped, "no case or no control": rows_lost},
        dropped_clusters=panel.dropped_clusters + sets_lost,
    )


def _refuse_lost_levels(panel: Panel, sets: str) -> None:
    for curve in by_factor(panel.smooths):
        if not len(curve.t):
            raise DataError(
                f"No {sets} with a case and a control has the level '{curve.level}' of "
                f"{curve.term.label}. Merge it with another, or leave it out with data.where."
            )


def _refuse_matched(panel: Panel, sets: str) -> None:
    """Only differences within a set carry information."""
    clusters = panel.clusters
    values, names = panel.design.values, panel.design.names
    if panel.smooths:
        lines = _lines(panel)
        values = np.column_stack([*lines.values(), values])
        names = [*lines, *names]
    constant = ~clusters.varies(values).any(axis=0)
    if constant.any():
        raise DataError(
            f"{listing(np.array(names)[constant].tolist())} is constant in every {sets}, so its "
            "effect cannot be estimated: matching removes it. Take it out of the formula."
        )
    within = values - (clusters.sum(values) / clusters.sizes[:, None])[clusters.index]
    gram = within.T @ within
    aliased = dependence(gram, np.diag(gram), names, ALIASED)
    if aliased:
        raise DataError(f"{aliased} is aliased within every {sets}. Remove one of these terms.")


def _lines(panel: Panel) -> dict[str, Array]:
    """The straight lines in the curves, by name, without the heights that matching removes."""
    smooth, curves = panel.sole_smooth, by_factor(panel.smooths)
    if not curves or not panel.clusters.varies(smooth.t).any():
        return {smooth.axis: smooth.t}
    groups = groups_of_levels(curves, panel.clusters)
    lines = {}
    for level, curve in enumerate(curves):
        lines[f"{curve.axis} for {curve.level}"] = curve.height * (curve.values - curve.t.mean())
        if groups[level] != level:
            lines[f"the height of {curve.label}"] = curve.height
    return lines


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    return fit_by_criterion(panel, spec, log, ConditionalLikelihood(), partial(_finish, panel))


def _finish(panel: Panel, fit: CriterionFit, estimate: Estimate) -> Estimate:
    """A row's fitted value is its chance of being a case, given its set: y less the gradient."""
    predictor = fit.point.eta + panel.design.centre @ fit.point.parameters
    case_chance = panel.outcome.y - fit.point.gradient
    fitted = replace(estimate.fitted, predictor=predictor, mean=case_chance)
    return replace(estimate, response=RelativeOdds(), fitted=fitted)
