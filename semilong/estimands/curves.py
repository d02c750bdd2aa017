"""curve.csv."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.estimands.base import Estimand
from semilong.estimands.held_fixed import flag_held_beside_curves
from semilong.estimands.interactions import with_interactions
from semilong.estimate.linear import Curve, Linear
from semilong.inference.estimates import (
    BAND_COLUMNS,
    INTERVAL_COLUMNS,
    TEST_COLUMNS,
    Estimates,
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
            listed.append(_Listed(curve.component, term, level, curve.points))
        if any(each.component == "adjusted_mean" for each in listed):
            flag_held_beside_curves(fit.panel, log)
        return cls(fit.spec, listed)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        components = {listed.component for listed in self.listed}
        pairs = zip(_listed_curves(fit, components), self.listed, strict=True)
        return [_read_curve(fit, curve, listed.points) for curve, listed in pairs]

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        parts = []
        for (component, term, level, points), curve in zip(self.listed, estimates, strict=True):
            rows = summarise(curve, self.spec.inference.level, self.spec.seed)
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
    return replace(estimates, limits=fit.ratio.of_curve(curve))


def _is_in_empty_cell(fit: Fit, curve: Curve) -> bool:
    """Whether this is the curve at the reference levels, and no row has those together."""
    empty = fit.panel.design.empty_cells
    holds_intercept = curve.component == "mean" and curve.smooth and curve.smooth.holds_intercept
    return bool(empty and holds_intercept and "Intercept" in empty.unknown)
