"""means.csv and contrasts.csv: each level over time, and the levels against their reference."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.errors import SpecError, listing
from semilong.common.log import Log
from semilong.core.families import LINKS, Link
from semilong.core.types import Array, Sparse
from semilong.data.design.compared import Comparison
from semilong.estimands.base import Estimand
from semilong.estimands.comparison import level_grids
from semilong.estimands.means import Standardisation, cluster_weights
from semilong.estimate.linear import Linear
from semilong.inference.estimates import (
    BAND_COLUMNS,
    INTERVAL_COLUMNS,
    TEST_COLUMNS,
    Estimates,
    summarise,
)
from semilong.inference.fit import Fit, band_places

LIMITS = [*INTERVAL_COLUMNS, *BAND_COLUMNS]
COLUMNS = {
    "means": ["level", "at", "estimate", "std_error", *LIMITS],
    "contrasts": [
        *("level", "reference", "summary", "at", "estimate", "std_error"),
        *(*TEST_COLUMNS, *LIMITS),
    ],
}
# The scale on which each measure is a difference, and that from which it is reported back.
SCALES = {"difference": LINKS["identity"], "ratio": LINKS["log"], "odds_ratio": LINKS["logit"]}
REPORTED_FROM = {"difference": LINKS["identity"], "ratio": LINKS["log"], "odds_ratio": LINKS["log"]}
NO_CONTRAST = 1e-12  # of the means' variance: a contrast with less is 0 by construction


def change_from_first(times: Array) -> Sparse:
    """The weights of f(tⱼ) − f(t₁) for j > 1, (P − 1) × P. Sparse, so that 0·NaN is 0."""
    later = sparse.eye_array(len(times) - 1)
    return sparse.hstack([np.full((len(times) - 1, 1), -1.0), later], format="csr")


def area(times: Array) -> Array:
    """The weights of ∫f dt by the trapezoid rule, (1, P)."""
    gaps = np.diff(times)
    return (np.append(gaps, 0) + np.insert(gaps, 0, 0))[None] / 2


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
        shown = [_shown_times(comparison, level, log) for level in range(len(comparison.levels))]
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
        comparison, link = self.comparison, fit.estimate.response.link
        grids = level_grids(comparison, fit.panel, fit.spec, comparison.at)
        standardisation = Standardisation.over(fit, grids[0], cluster_weights(fit.panel))
        estimates, measured = [], []
        for grid, shown in zip(grids, self.shown, strict=True):
            means = standardisation.means(grid)
            _refuse_off_scale(means.values[shown], SCALES[comparison.measure])
            estimates.append(_read(fit, means.at(shown).on_scale(link), link, comparison.at[shown]))
            measured.append(means.on_scale(SCALES[comparison.measure]))
        return estimates + [self._read_summary(fit, each, measured) for each in self.summaries]

    def _read_summary(self, fit: Fit, summary: _Summary, measured: list[Linear]) -> Estimates:
        reference = measured[summary.reference].at(summary.places)
        contrast = measured[summary.level].at(summary.places) - reference
        known = np.isfinite(contrast.values)
        variances = fit.errors.variances(reference.loadings[known])
        floor = NO_CONTRAST * variances.mean() if known.any() else 0.0
        if summary.weights is not None:
            contrast = contrast.combined(summary.weights)
        return _read(fit, contrast, REPORTED_FROM[self.comparison.measure], summary.at, floor)

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        comparison, levels = self.comparison, self.comparison.levels
        rows = [summarise(each, self.spec.inference.level, self.spec.seed) for each in estimates]
        means = [
            part.assign(level=level, at=comparison.at[shown])
            for part, level, shown in zip(rows, levels, self.shown, strict=False)
        ]
        contrasts = []
        for part, summary in zip(rows[len(levels) :], self.summaries, strict=True):
            if summary.name == "average":
                part[BAND_COLUMNS] = np.nan
            pair = {"level": levels[summary.level], "reference": levels[summary.reference]}
            contrasts.append(part.assign(**pair, summary=summary.name, at=summary.at))
        return {
            "means": self._table("means", means),
            "contrasts": self._table("contrasts", contrasts),
        }

    def _table(self, name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
        if not parts:
            return pd.DataFrame(columns=COLUMNS[name])
        table = pd.concat(parts, ignore_index=True)[COLUMNS[name]]
        return table if self.comparison.time else table.assign(at=np.nan)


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


def _shown_times(comparison: Comparison, level: int, log: Log) -> Array:
    """Whether the level is reported at each time: over its own range, unless the spec asks."""
    seen = comparison.seen_at(level, comparison.at)
    if not comparison.at_is_given:
        return seen
    if not seen.all():
        outside = listing([f"{time:.12g}" for time in comparison.at[~seen]])
        log.warn(
            "extrapolation",
            f"The mean of {comparison.levels[level]} is compared at {outside}, outside the times "
            "at which it was seen. It is extrapolated there.",
        )
    return np.ones(len(seen), dtype=bool)


def _refuse_off_scale(means: Array, scale: Link) -> None:
    if (np.isfinite(means) & ~np.isfinite(scale.predictor(means))).any():
        needed = "between 0 and 1" if scale.name == "logit" else "positive"
        raise SpecError(
            f"compare.measure: that needs means that are {needed}, and these run from "
            f"{np.nanmin(means):.4g} to {np.nanmax(means):.4g}. Use difference.",
            ("compare", "measure"),
        )
