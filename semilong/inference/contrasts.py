"""means.csv and contrasts.csv, and the tests that a factor's levels are equal or parallel."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, listing
from semilong.common.log import Log
from semilong.core.arrays import evenly, independent_columns
from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.data.comparison import MOST_LISTED_TIMES, Comparison
from semilong.estimate import Linear
from semilong.inference.bands import margins
from semilong.inference.covariance import two_sided
from semilong.inference.estimable import rounding_variance
from semilong.inference.fit import Fit
from semilong.inference.means import level_means, level_predictors
from semilong.inference.shapes import (
    SHAPE_POINTS,
    USUAL_COMPONENTS,
    cosine_contrasts,
    shape_points,
)
from semilong.inference.wald import Hypothesis

INTERVALS = ["conf_low", "conf_high", "band_low", "band_high"]
MEAN_COLUMNS = ["level", "at", "estimate", "std_error", *INTERVALS]
CONTRAST_COLUMNS = [
    *("level", "reference", "summary", "at", "estimate", "std_error"),
    *("statistic", "df", "p_value", *INTERVALS),
]
# The scale on which each measure is a difference.
SCALES = {"difference": LINKS["identity"], "ratio": LINKS["log"], "odds_ratio": LINKS["logit"]}
CLUSTERS_PER_CONDITION = 8  # a joint test with more conditions than this allows loses its size
NO_CONTRAST = 1e-12  # of the means' variance: a contrast with less is 0 by construction


@dataclass(frozen=True, eq=False)
class Compared:
    means: pd.DataFrame
    contrasts: pd.DataFrame


def compare(fit: Fit, comparison: Comparison, log: Log) -> Compared:
    log.progress("Comparing the levels")
    link = fit.estimate.prediction_link or fit.panel.outcome.family.link
    count = len(comparison.levels)
    on_scales = fit.each(partial(_scaled_means, comparison.at, link, SCALES[comparison.measure]))
    means, measured = on_scales[:count], on_scales[count:]
    shown = [_shown_times(comparison, level, log) for level in range(count)]
    mean_rows = [
        _rows(fit, mean.at(own), link, comparison.at[own]).assign(level=level)
        for level, mean, own in zip(comparison.levels, means, shown, strict=True)
    ]
    contrast_rows = []
    for level, reference in comparison.pairs:
        names = {"level": comparison.levels[level], "reference": comparison.levels[reference]}
        both = shown[level] & shown[reference]
        if not both.any():
            log.warn(
                "no_overlap",
                f"{names['level']} and {names['reference']} were seen at no common time, so they "
                "have no contrast. Give compare.at to extrapolate their curves.",
            )
            continue
        first, second = measured[level].at(both), measured[reference].at(both)
        summaries = _summaries(fit, first - second, comparison.at[both], comparison, second)
        contrast_rows += [rows.assign(**names) for rows in summaries]
    tables = _table(mean_rows, MEAN_COLUMNS), _table(contrast_rows, CONTRAST_COLUMNS)
    if comparison.time is None:
        return Compared(*(table.assign(at=np.nan) for table in tables))
    return Compared(*tables)


def _scaled_means(at: Array, link: Link, scale: Link, fit: Fit) -> list[Linear]:
    """Each level's means on the scale of the link, and then each level's on that of the measure."""
    comparison = fit.panel.comparison
    assert comparison is not None
    means = level_means(fit, at)
    measured = []
    for level, mean in enumerate(means):
        shown = comparison.at_is_given | comparison.seen_at(level, at)
        _refuse_off_scale(mean.values[shown], scale)
        measured.append(_on_scale(mean, scale))
    return [_on_scale(mean, link) for mean in means] + measured


def _table(parts: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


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


def _on_scale(means: Linear, link: Link) -> Linear:
    """g(mean), by the delta method."""
    values = link.predictor(means.values)
    return Linear(values, means.loadings / link.slope(values)[:, None])


def _refuse_off_scale(means: Array, scale: Link) -> None:
    if (np.isfinite(means) & ~np.isfinite(scale.predictor(means))).any():
        needed = "between 0 and 1" if scale.name == "logit" else "positive"
        raise SpecError(
            f"compare.measure: that needs means that are {needed}, and these run from "
            f"{np.nanmin(means):.4g} to {np.nanmax(means):.4g}. Use difference.",
            ("compare", "measure"),
        )


def _summaries(
    fit: Fit, contrast: Linear, at: Array, comparison: Comparison, reference: Linear
) -> list[pd.DataFrame]:
    """The contrast at each time, its change from the first, and its average over them."""
    back = LINKS["identity" if comparison.measure == "difference" else "log"]
    known = np.isfinite(contrast.values)
    variances = fit.mean_errors.errors(reference.loadings[known]) ** 2
    floor = NO_CONTRAST * np.mean(variances) if known.any() else 0.0
    parts = [_rows(fit, contrast, back, at, floor).assign(summary="value")]
    if fit.panel.design.empty_cells:  # a summary that needs an empty cell is empty too
        known = np.ones(len(at), dtype=bool)
    if known.sum() > 1:
        contrast, at = contrast.at(known), at[known]
        change = contrast.at(np.arange(1, len(at))) - contrast.at(np.zeros(len(at) - 1, dtype=int))
        parts.append(_rows(fit, change, back, at[1:], floor).assign(summary="change"))
        trapezoid = np.trapezoid(np.eye(len(at)), at, axis=1) / np.ptp(at)
        average = _rows(fit, contrast.combined(trapezoid[None]), back, at[:1], floor)
        parts.append(
            average.assign(summary="average", at=np.nan, band_low=np.nan, band_high=np.nan)
        )
    return parts


def _rows(fit: Fit, linear: Linear, link: Link, at: Array, floor: float = 0.0) -> pd.DataFrame:
    """Estimates on the scale of `link`, reported back. A variance under `floor` is rounding."""
    errors = fit.mean_errors
    known = np.isfinite(linear.values)
    values = linear.values.copy()
    std_errors, degrees, interval, band = np.full((4, len(at)), np.nan)
    rounding = np.maximum(floor, rounding_variance(fit, linear.loadings))
    varies = known & (errors.errors(np.nan_to_num(linear.loadings)) ** 2 > rounding)
    values[~varies & (values**2 <= rounding)] = 0
    if varies.any():
        level, seed = fit.spec.inference.level, fit.spec.seed
        margin = margins(errors, linear.loadings[varies], at[varies], level, seed)
        std_errors[varies], degrees[varies] = margin.errors, margin.degrees
        interval[varies], band[varies] = margin.interval, margin.band
    columns = {
        "at": at,
        "estimate": link.mean(values),
        "std_error": std_errors * np.abs(link.slope(values)),
        "statistic": values / std_errors,
        "df": degrees,
        "p_value": two_sided(values / std_errors, degrees),
    }
    for kind, width in (("conf", interval), ("band", band)):
        low, high = np.sort([link.mean(values - width), link.mean(values + width)], axis=0)
        columns |= {f"{kind}_low": low, f"{kind}_high": high}
    return pd.DataFrame(columns)


def comparison_tests(fit: Fit, comparison: Comparison) -> list[Hypothesis]:
    """That the levels' linear predictors are equal at all times, and that they are parallel.

    Curves are compared by their average and a few cosine components, as in the shape tests.
    """
    points = _test_points(comparison)
    if not len(points):
        return []
    first, *others = fit.each(partial(level_predictors, at=points))
    if comparison.has_curves:
        allowed = len(fit.panel.clusters) // (CLUSTERS_PER_CONDITION * len(others))
        count = min(USUAL_COMPONENTS, max(1, allowed), len(points) - 1)
        over_time = cosine_contrasts(count, len(points))
        overall = np.vstack([np.ones(len(points)), over_time])
    else:
        overall = np.eye(len(points))
        over_time = np.diff(overall, axis=0)
    name = comparison.factor.label
    hypotheses = []
    for kind, contrasts in (("equal", overall), ("parallel", over_time)):
        differences = Linear.stacked([(other - first).combined(contrasts) for other in others])
        if fit.panel.design.empty_cells and not comparison.has_curves:
            differences = _in_filled_cells([first, *others], kind)
        conditions = _independent(fit, differences, others[0] - first)
        if len(conditions.values):
            verdict = fit.mean_errors.test(conditions, len(fit.panel.clusters) - len(others) - 1)
            hypotheses.append(Hypothesis(f"the levels of {name} are {kind}", kind, verdict))
    return hypotheses


def _in_filled_cells(predictors: list[Linear], kind: str) -> Linear:
    """Each pair of levels' differences where both are known, or for `parallel` their changes."""
    conditions = []
    for reference, level in combinations(predictors, 2):
        difference = level - reference
        known = difference.at(np.isfinite(difference.values))
        each = np.eye(len(known.values))
        conditions.append(known if kind == "equal" else known.combined(np.diff(each, axis=0)))
    return Linear.stacked(conditions)


def _test_points(comparison: Comparison) -> Array:
    """The times, or quantiles of them, over the range that every level has."""
    common = np.ones(len(comparison.times), dtype=bool)
    for level in range(len(comparison.levels) if comparison.has_curves else 0):
        common &= comparison.seen_at(level, comparison.times)
    times = comparison.times[common]
    if comparison.has_curves:
        return shape_points(times) if len(times) else times
    distinct = np.unique(times)
    return distinct[evenly(len(distinct), max(MOST_LISTED_TIMES, SHAPE_POINTS))]


def _independent(fit: Fit, conditions: Linear, difference: Linear) -> Linear:
    """Without those that are unknown, 0 by construction, or implied by the ones before."""
    conditions = conditions.at(np.isfinite(conditions.values))
    rounding = rounding_variance(fit, conditions.loadings)
    is_exact = fit.mean_errors.errors(conditions.loadings) ** 2 < rounding
    if (is_exact & (conditions.values**2 > rounding)).any():  # it fails with no error: no test
        return conditions.at(np.arange(0))
    conditions = conditions.at(~is_exact)
    # The errors' own sizes put the loadings on one scale, and do not depend on the cluster count.
    sizes = fit.mean_errors.sizes
    loadings = conditions.loadings * sizes
    typical = np.nanmean(np.sum((difference.loadings * sizes) ** 2, axis=1))
    return conditions.at(independent_columns(loadings @ loadings.T / typical, 1e-10))
