"""curve.csv."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.estimands.base import Estimand
from semilong.estimands.held_fixed import flag_held_beside_curves
from semilong.estimands.interactions import with_interactions
from semilong.estimate.linear import Curve, Linear, debiased_slope
from semilong.inference.estimates import (
    BAND_COLUMNS,
    INTERVAL_COLUMNS,
    TEST_COLUMNS,
    Estimates,
    critical,
    recentred,
    summarise,
)
from semilong.inference.fit import Fit, band_places

COLUMNS = [
    *("component", "at", "estimate", "std_error", *INTERVAL_COLUMNS, *BAND_COLUMNS),
    *("term", "level"),
]


class _Listed(NamedTuple):
    component: str
    term: str | None
    level: str | None
    points: Array
    is_debiased: bool  # whether a second curve gives its intervals


@dataclass(frozen=True, eq=False)
class Curves(Estimand):
    """Every curve that the method lists, at its reported points."""

    listed: list[_Listed]

    @classmethod
    def of(cls, fit: Fit, log: Log, components: set[str] | None = None) -> "Curves":
        listed = []
        for curve in _listed_curves(fit, components):
            smooth = curve.smooth
            term, level = (smooth.term.label, smooth.level) if smooth else (None, None)
            is_debiased = debiased_slope(fit.errors.coordinates.curves, curve) is not None
            listed.append(_Listed(curve.component, term, level, curve.points, is_debiased))
        if any(each.component == "adjusted_mean" for each in listed):
            flag_held_beside_curves(fit.panel, log)
        return cls(fit.spec, listed)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        """Each curve, followed by any that its intervals are centred on."""
        components = {listed.component for listed in self.listed}
        estimates = []
        for curve, listed in zip(_listed_curves(fit, components), self.listed, strict=True):
            points = listed.points
            estimates.append(_read_curve(fit, curve, points))
            if centre := debiased_slope(fit.errors.coordinates.curves, curve):
                estimates.append(fit.debiased(centre.evaluate(points), band_places(points)))
        return estimates

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        parts = []
        remaining = iter(estimates)
        summary = partial(summarise, level=self.spec.inference.level)
        for component, term, level, points, is_debiased in self.listed:
            if is_debiased:
                rows = summary(next(remaining))
                rows = recentred(rows, summary(next(remaining), band_seed=self.spec.seed))
            else:
                rows = summary(next(remaining), band_seed=self.spec.seed)
            parts.append(rows.assign(component=component, at=points, term=term, level=level))
        if not parts:
            return {"curve": pd.DataFrame(columns=COLUMNS)}
        table = pd.concat(parts, ignore_index=True)
        further = list(table.columns.drop(COLUMNS + TEST_COLUMNS))
        return {"curve": table[[*COLUMNS[:-2], *further, *COLUMNS[-2:]]]}


def _listed_curves(fit: Fit, components: set[str] | None) -> list[Curve]:
    curves = [curve for curve in fit.errors.coordinates.curves if curve.is_listed]
    return [curve for curve in curves if components is None or curve.component in components]


def _read_curve(fit: Fit, curve: Curve, points: Array) -> Estimates:
    linear = curve.reported(points)
    if part := with_interactions(fit, curve, points):
        linear += part
    if _is_in_empty_cell(fit, curve):
        linear = Linear(np.full(len(points), np.nan), linear.loadings)
    estimates = fit.estimates(linear, curve.link, together=band_places(points))
    if fit.ratio is None or part:  # the ratio is of the smoother's own curve
        return estimates
    multipliers = critical(fit.spec.inference.level, estimates.degrees)
    half_widths = multipliers * np.sqrt(estimates.variances)
    return replace(estimates, limits=fit.ratio.of_curve(curve, half_widths))


def _is_in_empty_cell(fit: Fit, curve: Curve) -> bool:
    """Whether this is the curve at the reference levels, and no row has those together."""
    empty = fit.panel.design.empty_cells
    holds_intercept = curve.component == "mean" and curve.smooth and curve.smooth.holds_intercept
    return bool(empty and holds_intercept and "Intercept" in empty.unknown)
