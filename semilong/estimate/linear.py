"""Numbers with their derivatives: the delta method as a type.

To first order an estimate's error is a weighted sum of the errors of a few *coordinates*, such as a
model's parameters and its smoother's totals. The weights are its *loadings*. With loadings L, and
the coordinates' covariance V, the estimates have the covariance LVLᵀ.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn

# Components that no table lists: a rougher fit's slope, and its part of η.
DEBIASED = DEBIASED_SLOPE, DEBIASED_SUMMAND = "debiased_slope", "debiased_summand"


@dataclass(frozen=True, eq=False)
class Linear:
    """P estimates, with their loadings on W coordinates. One that is unknown is NaN."""

    values: Array  # (P,)
    loadings: Array  # (P, W)

    def combined(self, weights: Array) -> "Linear":
        """The q linear combinations in the rows of `weights`, (q, P)."""
        return Linear(weights @ self.values, weights @ self.loadings)

    def at(self, places: Array | slice) -> "Linear":
        return Linear(self.values[places], self.loadings[places])

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.values + other.values, self.loadings + other.loadings)

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(self.values - other.values, self.loadings - other.loadings)

    def on_scale(self, link: Link) -> "Linear":
        """g(values), whose loadings are L·g′ = L/(dμ/dη)."""
        values = link.predictor(self.values)
        return Linear(values, self.loadings / link.slope(values)[:, None])

    def from_scale(self, link: Link) -> "Linear":
        """g⁻¹(values)."""
        return Linear(link.mean(self.values), self.loadings * link.slope(self.values)[:, None])

    def placed(self, start: int, width: int) -> "Linear":
        """The same estimates among `width` coordinates, of which theirs begin at `start`."""
        after = width - start - self.loadings.shape[1]
        return Linear(self.values, np.pad(self.loadings, ((0, 0), (start, after))))

    @classmethod
    def stacked(cls, parts: list["Linear"]) -> "Linear":
        values = np.concatenate([part.values for part in parts])
        return cls(values, np.vstack([part.loadings for part in parts]))


Evaluate = Callable[[Array], Linear]  # of P points


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of `axis`, estimated on the scale of `link` and reported on that of its mean."""

    component: str
    evaluate: Evaluate
    axis: str
    points: Array  # at which it is reported, (P,)
    link: Link = LINKS["identity"]
    widths: Evaluate | None = None  # the curve whose errors its intervals take, if that is another
    for_tests: Evaluate | None = None  # the curve that tests are made on, if that is another
    smooth: SmoothColumn | None = None  # the formula's term, and the level, that it belongs to
    in_predictor: bool = False  # whether η is the centred covariates' part plus such curves
    is_listed: bool = True  # in curve.csv
    of_line: Callable[[Array], Array] | None = None  # what the smoother makes of θ(t) = t

    def reported(self, points: Array) -> Linear:
        """The estimates, with the loadings that give their intervals."""
        linear = self.evaluate(points)
        if self.widths is None:
            return linear
        return Linear(linear.values, self.widths(points).loadings)

    def tested(self, points: Array) -> Linear:
        return (self.for_tests or self.evaluate)(points)


def debiased_slope(curves: Iterable[Curve], slope: Curve) -> Curve | None:
    """The slope of a rougher fit, if the intervals of `slope` are to be centred on one.

    Its bias is small, so its errors take no allowance for a penalty: see `Fit.debiased`.
    """
    if slope.component != "slope":
        return None
    own = (curve for curve in curves if curve.smooth is slope.smooth)
    return next((curve for curve in own if curve.component == DEBIASED_SLOPE), None)


def debiased(curves: Iterable[Curve], curve: Curve) -> Curve:
    """A slope, or a part of η, as the rougher fit has it. Any other curve is left as it is."""
    wanted = DEBIASED_SUMMAND if curve.in_predictor else f"debiased_{curve.component}"
    for other in curves:
        if other.smooth is curve.smooth and other.component == wanted:
            return replace(curve, evaluate=other.evaluate, widths=None, for_tests=None)
    return curve


def predictor_curves(curves: Iterable[Curve]) -> list[Curve]:
    """Those that add up, with the centred covariates' part, to the linear predictor."""
    return [curve for curve in curves if curve.in_predictor]
