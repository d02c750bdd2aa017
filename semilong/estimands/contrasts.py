"""means.csv and contrasts.csv: each level over time, and the levels against their reference."""

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.families import Link
from semilong.core.types import Array, Sparse
from semilong.data.comparison import Comparison
from semilong.data.design.compared import KEY
from semilong.data.table import written
from semilong.estimands.base import Estimand
from semilong.estimands.comparison import level_grids
from semilong.estimands.means import Standardisation
from semilong.estimands.measures import measured, scale_of_contrasts, scale_of_means
from semilong.estimands.population import population_of
from semilong.estimate.linear import Linear
from semilong.inference.estimates import (
    BAND_COLUMNS,
    INTERVAL_COLUMNS,
    TEST_COLUMNS,
    Estimates,
    summarise,
)
from semilong.inference.fit import Fit, band_places
from semilong.inference.multiplicity import adjusted

LIMITS = [*INTERVAL_COLUMNS, *BAND_COLUMNS]
COLUMNS = {
    "means": ["level", "at", "estimate", "std_error", *LIMITS],
    "contrasts": [
        *("level", "reference", "summary", "at", "estimate", "std_error"),
        *(*TEST_COLUMNS, *LIMITS, "p_adjusted"),
    ],
}
NO_CONTRAST = 1e-12  # of the means' variance: a contrast with less is 0 by construction
PANELS = 50  # of an integral, each with two Gauss points
NOTABLE_SHIFT = 0.25  # standard errors
SWING = 0.5  # of a contrast's range at the visits
LOOSE = 2  # times its largest error at a visit: an average with more is settled by the gaps
SLIGHT = 0.05  # of the times' range: a level's mean so little past its last time earns no warning


def change_from_first(times: Array) -> Sparse:
    """The weights of f(tⱼ) − f(t₁) for j > 1, (P − 1) × P. Sparse, so that 0·NaN is 0."""
    later = sparse.eye_array(len(times) - 1)
    return sparse.hstack([np.full((len(times) - 1, 1), -1.0), later], format="csr")


def area(times: Array) -> Array:
    """The weights of ∫f dt by the trapezoid rule, (1, P)."""
    gaps = np.diff(times)
    return (np.append(gaps, 0) + np.insert(gaps, 0, 0))[None] / 2


def gauss_points(low: float, high: float) -> Array:
    """Times whose plain average of f is ∫f dt/(high − low), exactly for a cubic in each panel."""
    centres = np.arange(PANELS) + 0.5
    shares = (centres[:, None] + np.array([-0.5, 0.5]) / np.sqrt(3)).ravel() / PANELS
    return low + (high - low) * shares


class _Summary(NamedTuple):
    """Rows of contrasts.csv: the contrast at some of the times, or `weights` times that."""

    level: int
    reference: int
    name: str
    places: Array  # among the comparison's times, (P,)
    weights: Array | Sparse | None  # (R, P)
    at: Array  # the rows' times, (R,)


@dataclass(frozen=True, eq=False)
class Contrasts(Estimand):
    """It reads each level's means, and then each summary."""

    comparison: Comparison
    shown: list[Array]  # for each level, whether it is reported at each time
    summaries: list[_Summary]

    @classmethod
    def of(cls, comparison: Comparison, fit: Fit, log: Log) -> "Contrasts":
        shown = [
            _shown_times(fit, comparison, level, log) for level in range(len(comparison.levels))
        ]
        summaries = []
        for level, reference in comparison.pairs:
            places = np.flatnonzero(shown[level] & shown[reference])
            if len(places):
                summaries += _summaries(level, reference, places, comparison.at[places])
            else:
                log.warn(
                    "no_overlap",
                    f"{comparison.levels[level]} and {comparison.levels[reference]} were seen at "
                    "no common time, so they have no contrast. Give compare.at to extrapolate "
                    "their curves.",
                )
        return cls(fit.spec, comparison, shown, summaries)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        log.progress("Comparing the levels")
        comparison, measure = self.comparison, self.comparison.measured_as
        grids = level_grids(comparison, fit.panel, fit.spec, comparison.at)
        rows = Standardisation.over(population_of(fit, comparison.average_over), grids[0])
        estimates, by_level = [], []
        for grid, shown in zip(grids, self.shown, strict=True):
            means = rows.means(grid)
            means = Linear(np.where(shown, means.values, np.nan), means.loadings)
            on_scale, scale = scale_of_means(measure, fit.estimate.response.link, means.at(shown))
            estimates.append(_read(fit, on_scale, scale, comparison.at[shown]))
            by_level.append(measured(measure, means, KEY))
        summaries = [self._summary(rows, each, by_level, log) for each in self.summaries]
        estimates += [each for _, each in summaries]
        if self.spec.inference.adjust == "max_t":
            contrasts = Linear.stacked([contrast for contrast, _ in summaries])
            for family in self._families():
                estimates.append(
                    fit.estimates(contrasts.at(family), together=np.arange(len(family)))
                )
        return estimates

    def _families(self) -> list[Array]:
        """The rows of contrasts.csv that set several levels side by side at one time."""
        keys = [(each.name, np.nan_to_num(at)) for each in self.summaries for at in each.at]
        rows = pd.DataFrame(keys, columns=["summary", "at"]).groupby(["summary", "at"]).indices
        return [family for family in rows.values() if len(family) > 1]

    def _adjusted(self, table: pd.DataFrame, joint: list[Estimates]) -> Array:
        """The p-values, adjusted over the levels at each time."""
        p_values, degrees = table[["p_value", "df"]].to_numpy(float).T.copy()
        inference = self.spec.inference
        for family, together in zip_longest(self._families(), joint):
            has_test = np.isfinite(p_values[family])
            of_all = together.joint if together else None
            covariance = of_all.covariance[np.ix_(has_test, has_test)] if of_all else None
            rows = family[has_test]
            p_values[rows] = adjusted(
                inference.adjust,
                p_values[rows],
                degrees[rows],
                covariance,
                np.zeros(len(rows)),
                inference.level,
                self.spec.seed,
            ).p_values
        return p_values

    def _summary(
        self, rows: Standardisation, summary: _Summary, by_level: list[Linear], log: Log
    ) -> tuple[Linear, Estimates]:
        fit, comparison = rows.fit, self.comparison
        reference = by_level[summary.reference].at(summary.places)
        contrast = by_level[summary.level].at(summary.places) - reference
        known = np.isfinite(contrast.values)
        variances = fit.errors.variances(reference.loadings[known])
        floor = NO_CONTRAST * variances.mean() if known.any() else 0.0
        is_known = comparison.compares_heights(summary.level, summary.reference)
        if summary.weights is not None:
            contrast = contrast.combined(summary.weights)
        if summary.name != "change" and not is_known:
            contrast = Linear(np.full(len(summary.at), np.nan), contrast.loadings)
        elif summary.name == "average" and not comparison.is_discrete:
            if comparison.average == "integral":
                over_time = self._between_times(rows, summary)
                at_times = by_level[summary.level] - by_level[summary.reference]
                _flag_swings(fit, comparison, at_times.at(summary.places), over_time, log)
                contrast = _average(over_time)
            elif comparison.at_is_given and not (self.spec.compare and self.spec.compare.average):
                _flag_trapezoid(
                    fit, contrast, _average(self._between_times(rows, summary)), floor, log
                )
        scale = scale_of_contrasts(comparison.measured_as)
        return contrast, _read(fit, contrast, scale, summary.at, floor)

    def _between_times(self, rows: Standardisation, summary: _Summary) -> Linear:
        """The contrast at the `gauss_points` from the first of its times to the last."""
        comparison = self.comparison
        times = gauss_points(*comparison.at[summary.places[[0, -1]]])
        grids = level_grids(comparison, rows.fit.panel, self.spec, times)
        level, reference = (
            measured(comparison.measured_as, rows.means(grids[place]), KEY)
            for place in (summary.level, summary.reference)
        )
        return level - reference

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        comparison, levels = self.comparison, self.comparison.levels
        count = len(levels) + len(self.summaries)
        rows = [
            summarise(each, self.spec.inference.level, self.spec.seed) for each in estimates[:count]
        ]
        means = [
            part.assign(level=level, at=self._written(comparison.at[shown]))
            for part, level, shown in zip(rows, levels, self.shown, strict=False)
        ]
        contrasts = []
        for part, summary in zip(rows[len(levels) :], self.summaries, strict=True):
            if summary.name == "average":
                part[BAND_COLUMNS] = np.nan
            pair = {"level": levels[summary.level], "reference": levels[summary.reference]}
            contrasts.append(
                part.assign(**pair, summary=summary.name, at=self._written(summary.at))
            )
        if contrasts:
            table = pd.concat(contrasts, ignore_index=True)
            contrasts = [table.assign(p_adjusted=self._adjusted(table, estimates[count:]))]
        return {
            "means": self._table("means", means),
            "contrasts": self._table("contrasts", contrasts),
        }

    def _table(self, name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
        if not parts:
            return pd.DataFrame(columns=COLUMNS[name])
        return pd.concat(parts, ignore_index=True)[COLUMNS[name]]

    def _written(self, times: Array) -> Array | float:
        axis = self.comparison.axis
        return axis.written(times) if axis else np.nan


def _summaries(level: int, reference: int, places: Array, times: Array) -> list[_Summary]:
    """The contrast at each time, its change from the first, and its average over them."""
    summary = partial(_Summary, level, reference)
    summaries = [summary("value", places, None, times)]
    if len(times) > 1:
        summaries.append(summary("change", places, change_from_first(times), times[1:]))
        average = area(times) / np.ptp(times)
        summaries.append(summary("average", places, average, np.array([np.nan])))
    return summaries


def _read(fit: Fit, linear: Linear, scale: Link, at: Array, floor: float = 0.0) -> Estimates:
    """With a band over the times. A variance under `floor` is rounding."""
    rounding = np.maximum(floor, fit.rounding(linear.loadings))
    return fit.estimates(linear, scale, band_places(at), rounding)


def _average(linear: Linear) -> Linear:
    return linear.combined(np.full((1, len(linear.values)), 1 / len(linear.values)))


def _flag_swings(
    fit: Fit, comparison: Comparison, at_visits: Linear, between: Linear, log: Log
) -> None:
    """Where a contrast between the visits goes, or may go, far beyond all that it is at them."""
    if comparison.at_is_given or not comparison.is_on_schedule:
        return
    values = at_visits.values
    largest_error = np.sqrt(fit.errors.variances(at_visits.loadings).max())
    allowed = SWING * np.ptp(values) + largest_error
    overshoot = max(between.values.max() - values.max(), values.min() - between.values.min())
    of_average = np.sqrt(fit.errors.variances(_average(between).loadings)[0])
    if overshoot > allowed or of_average > LOOSE * largest_error:
        assert comparison.time is not None
        log.warn(
            "swings_between_visits",
            "Between the visits, where there are no data, the fitted contrast can swing far beyond "
            "its values at them, and the average includes that. Set compare.average: trapezoid, "
            f"or even out the visits, as with log({comparison.time.label} + 1).",
        )


def _flag_trapezoid(fit: Fit, trapezoid: Linear, integral: Linear, floor: float, log: Log) -> None:
    variance = max(fit.errors.variances(integral.loadings)[0], floor)
    if (trapezoid.values[0] - integral.values[0]) ** 2 > NOTABLE_SHIFT**2 * variance:
        log.warn(
            "coarse_average",
            "The average contrast joins the reported times by straight lines, and the fitted one "
            "bends between them. Set compare.average: integral, as version 3 does.",
        )


def _shown_times(fit: Fit, comparison: Comparison, level: int, log: Log) -> Array:
    """Whether the level is reported at each time: over its curve's range, unless the spec asks."""
    at = comparison.at
    seen = comparison.seen_at(level, at)
    shown = np.ones(len(at), dtype=bool) if comparison.at_is_given else seen
    low, high = comparison.range_of(level)
    slight = SLIGHT * np.ptp(comparison.times)
    outside = shown & (~seen | (at < low - slight) | (at > high + slight))
    if comparison.is_discrete and fit.panel.design.empty_cells:  # which have their own warning
        return shown
    if outside.any() and comparison.axis:
        times = [written(time) for time in comparison.axis.written(at[outside])]
        log.warn(
            "extrapolation",
            f"The mean of {comparison.levels[level]} is compared at {listing(times)}, outside the "
            "times at which it was seen. It is extrapolated there.",
        )
    return shown
