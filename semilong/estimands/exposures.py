"""exposures.csv: each curve in an exposure x, as a contrast with a reference value x₀.

The contrast is η(x) − η(x₀), averaged over the rows where x interacts with other columns. Its
exponential is an odds, rate or hazard ratio under the links that make it one.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError
from semilong.common.log import Log
from semilong.core.families import LINKS
from semilong.core.types import Array
from semilong.data.comparison import Along
from semilong.data.design.ties import Tie, numbers_or_codes, ties_to
from semilong.data.panel import Panel
from semilong.data.table import folded, written
from semilong.estimands.axis import axis_of, beside, factor_columns, round_values, values_on
from semilong.estimands.base import Estimand
from semilong.estimands.grid import Grid, note_ties
from semilong.estimands.means import Standardisation
from semilong.estimands.population import Population, population_of
from semilong.estimate.linear import Linear
from semilong.inference.estimates import BAND_COLUMNS, INTERVAL_COLUMNS, Estimates, summarise
from semilong.inference.fit import Fit, band_places
from semilong.spec.expression import SPLINES, Expression, column, function_name
from semilong.spec.model import Spec

KEY = ("formula",)
COLUMNS = [
    *("term", "level", "at", "reference_value", "measure", "estimate", "std_error"),
    *(*INTERVAL_COLUMNS, *BAND_COLUMNS, "flag"),
]
RATIOS = {"logit": "odds_ratio", "log": "ratio", "cloglog": "hazard_ratio"}
MOST_LEVELS = 6  # of a factor that interacts with a basis; more are averaged over
SAME_POINT = 1e-9  # of the variable's range


@dataclass(frozen=True, eq=False)
class Exposure:
    """One curve of the table: of all the rows, or of one level of the factor `by`."""

    axis: Along
    by: Expression | None
    level: str | None
    points: Array  # in order, with the reference among them: (P,)
    reference: float
    is_asked: bool  # whether the formula gives the reference
    flag: str
    grid: Grid  # at the points

    @property
    def is_reference(self) -> Array:
        return self.points == self.reference


def exposures_of(panel: Panel, spec: Spec, log: Log) -> list[Exposure]:
    """The curves that have a reference, and those that are not in time."""
    references = _references(panel, spec)
    if spec.method.traits.no_prediction:
        return []
    exposures: list[Exposure] = []
    seen: set[str] = set()
    for variable in _curved_variables(panel):
        asked = references.get(variable.label)
        if asked is None and (seen & set(variable.columns) or _is_time(panel, spec, variable)):
            continue
        axis = axis_of(panel, variable, ())
        if axis is None and asked is not None:
            raise SpecError(
                f"formula: {variable.label} is made of several columns, so it cannot be set to a "
                "reference. Compute it as one column.",
                KEY,
            )
        if axis is not None:
            seen.add(axis.column)
            reference = None if asked is None else values_on(axis, [asked], panel, spec, KEY)[0]
            exposures += _curves_in(panel, spec, axis, reference, log)
    return exposures


def _references(panel: Panel, spec: Spec) -> dict[str, float | str]:
    """By the label of the s() variable."""
    references: dict[str, float | str] = {}
    for term in panel.design.formula.smooths:
        label = term.variable.label
        if term.reference is None:
            continue
        if reason := spec.method.traits.no_prediction:
            raise SpecError(f"formula: remove the reference of {term.label}. {reason}", KEY)
        if references.setdefault(label, term.reference) != term.reference:
            raise SpecError(f"formula: {label} has two references. Keep one.", KEY)
    return references


def _curved_variables(panel: Panel) -> list[Expression]:
    """Of s(), and the columns under a basis. The t of z·θ(t) only modifies the effect of z."""
    formula = panel.design.formula
    variables = [term.variable for term in formula.smooths if term.reference is not None]
    variables += [smooth.term.variable for smooth in panel.smooths if smooth.multiplier is None]
    for factor in formula.factors.values():
        call = factor.tree
        if isinstance(call, ast.Call) and function_name(call) in (*SPLINES, "poly") and call.args:
            names = set(Expression(call.args[0]).columns) - panel.constants
            variables += [column(name) for name in names if len(names) == 1]
    return list({variable.label: variable for variable in variables}.values())


def _is_time(panel: Panel, spec: Spec, variable: Expression) -> bool:
    """Whether it is made of the rows' time, or of a column tied to that.

    With no time named, it is the first s() variable, if that changes inside unmatched clusters.
    """
    times = [name for name in (spec.data.time, spec.data.wave) if name]
    if not times:
        first = next((each for each in panel.smooths[:1] if each.axis == variable.label), None)
        return bool(first and spec.method.has_level and panel.clusters.varies(first.values).any())
    if set(map(folded, times)) & set(map(folded, variable.columns)):
        return True
    tied = {tie.name for time in times for tie in ties_to(panel, [time])}
    return not tied.isdisjoint(variable.columns)


def _levels(panel: Panel, axis: Along) -> tuple[Expression | None, dict[str | None, Array]]:
    """The factor that the curve differs by, if there is one, and each level's rows."""
    curves = [each for each in panel.smooths if each.axis == axis.label and each.member is not None]
    by = curves[0].term.by if curves else None
    if by and axis.column not in by.columns:
        term = curves[0].term
        return by, {each.level: np.flatnonzero(each.height) for each in curves if each.term is term}
    factors = sorted(beside(panel, {axis.column}) & factor_columns(panel))
    if len(factors) == 1 and panel.column(factors[0]).nunique() <= MOST_LEVELS:
        values = panel.column(factors[0])
        codes = numbers_or_codes(values)
        members = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        return column(factors[0]), {written(values.iloc[rows[0]]): rows for rows in members}
    return None, {None: np.arange(len(panel.rows))}


def _curves_in(
    panel: Panel, spec: Spec, axis: Along, asked: float | None, log: Log
) -> Iterator[Exposure]:
    """A level that does not reach the median of all the rows takes its own."""
    by, levels = _levels(panel, axis)
    held = [name for name in by.columns if name not in panel.constants] if by else []
    ties = [] if axis.origin else ties_to(panel, [axis.column, *held])
    note_ties([tie for tie in ties if axis.column in tie.sources], log)
    is_discrete = _is_discrete(axis, ties)
    median = _median(panel, axis, np.arange(len(panel.rows)), is_discrete)
    for level, rows in levels.items():
        seen = axis.values[rows]
        low, high = seen.min(), seen.max()
        if low == high:
            continue
        reference, flag = median if asked is None else float(asked), ""
        if asked is None and not low <= reference <= high:
            reference = _median(panel, axis, rows, is_discrete)
        elif not low <= reference <= high:
            extent = "the data" if level is None else f"the rows for {level}"
            flag = f"the reference {reference:.6g} is outside {extent} ({low:.6g} to {high:.6g})"
            log.warn(
                "estimand_unsupported",
                f"The curve in {axis.label} is set against a value that rests on the model alone: "
                f"{flag}. Give a value of {axis.label} inside that range.",
            )
        points = _points(panel, spec, axis, seen, is_discrete)
        points = np.union1d(points[abs(points - reference) > SAME_POINT * (high - low)], reference)
        grid = Grid.empty(len(points), KEY).with_row(panel, held, int(rows[0]))
        grid = grid.along(panel, axis, points).with_ties(panel, ties)
        yield Exposure(axis, by, level, points, reference, asked is not None, flag, grid)


def _is_discrete(axis: Along, ties: list[Tie]) -> bool:
    """Whether the model may have no mean between the values that were seen."""
    steps = (tie.source == axis.column and not tie.is_continuous for tie in ties)
    return axis.has_steps or any(steps)


def _median(panel: Panel, axis: Along, rows: Array, is_discrete: bool) -> float:
    """Of the clusters where each has one value, and else of the rows."""
    if not panel.clusters.varies(axis.values).any():
        rows = rows[np.unique(panel.clusters.index[rows], return_index=True)[1]]
    return float(np.quantile(axis.values[rows], 0.5, method="lower" if is_discrete else "linear"))


def _points(panel: Panel, spec: Spec, axis: Along, seen: Array, is_discrete: bool) -> Array:
    """Those of curve.csv for an s() term, and round values for a basis."""
    low, high = seen.min(), seen.max()
    round_points = np.union1d(round_values(low, high), [low, high])
    if is_discrete:
        distinct = np.unique(seen)
        return distinct[np.searchsorted(distinct, round_points)]
    if all(smooth.axis != axis.label for smooth in panel.smooths):
        return round_points
    points = spec.points_for(axis.label, seen)
    return points[(points >= low) & (points <= high)]


def measure_on_link(fit: Fit) -> str:
    """What a difference in η is reported as."""
    link = fit.panel.outcome.family.link.name
    return "difference" if link == "identity" else RATIOS.get(link, "link_difference")


@dataclass(frozen=True, eq=False)
class Exposures(Estimand):
    exposures: list[Exposure]
    measure: str

    @classmethod
    def of(cls, exposures: list[Exposure], fit: Fit, log: Log) -> "Exposures":
        """A curve that nobody asked for is left out if the formula cannot take its values."""
        population, kept = population_of(fit, "clusters"), []
        for exposure in exposures:
            try:
                _contrast(population, exposure)
            except (DataError, SpecError):
                if exposure.is_asked:
                    raise
                log.note(
                    f"The curve in {exposure.axis.label} has no contrast with a reference, since "
                    "the formula cannot take each of its values in every row."
                )
            else:
                kept.append(exposure)
        return cls(fit.spec, kept, measure_on_link(fit))

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        population = population_of(fit, "clusters")
        scale = LINKS["log" if self.measure in RATIOS.values() else "identity"]
        estimates = []
        for exposure in self.exposures:
            contrast = _contrast(population, exposure)
            known = np.flatnonzero(np.isfinite(contrast.values))
            together = known[band_places(exposure.points[known])] if len(known) else known
            rounding = fit.rounding(contrast.loadings)
            estimates.append(fit.estimates(contrast, scale, together, rounding))
        return estimates

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        parts = [
            summarise(each, self.spec.inference.level, self.spec.seed).assign(
                term=exposure.axis.label,
                level=exposure.level,
                at=exposure.points,
                reference_value=exposure.reference,
                measure=self.measure,
                flag=exposure.flag,
            )[COLUMNS]
            for exposure, each in zip(self.exposures, estimates, strict=True)
        ]
        return {"exposures": pd.concat(parts, ignore_index=True)} if parts else {}


def _contrast(population: Population, exposure: Exposure) -> Linear:
    """η(x) − η(x₀) at the P points."""
    rows = Standardisation.over(population, exposure.grid)
    eta = rows.moving_predictors(exposure.grid, for_tests=False)
    return eta - eta.at(exposure.is_reference)
