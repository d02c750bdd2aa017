"""Intervals, p-values and regions from an empirical likelihood ratio (Liu, Xue and Tian)."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.types import Array, Sparse
from semilong.data.panel import Panel
from semilong.estimate.abilities import HasLikelihoodRatio, LikelihoodRatio, RatioLimits
from semilong.estimate.blocks import Block
from semilong.estimate.diagnostics import Overidentification, RatioCalibration, Record
from semilong.estimate.linear import Curve
from semilong.methods.empirical_likelihood.calibration import (
    Reference,
    References,
    bootstrap_references,
    chi_square_references,
)
from semilong.methods.empirical_likelihood.curves import residual_adjusted
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.methods.empirical_likelihood.rays import Ray
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

UNDERFLOW = 1500.0  # a ratio past this has a p-value of 0 in double precision
RAYS = 60  # the corners of a region's polygon: enough for it to look smooth
RAYS_IN_LARGE_DATA = 20  # where each costs more, and the region is close to an ellipse
LARGE_DATA = 20_000  # clusters


class TermInference(NamedTuple):
    """What comes from one term's profile ratio."""

    statistic: float  # the signed root of the ratio at 0
    p_value: float
    below: float  # how far the interval reaches from the estimate
    above: float


@dataclass(frozen=True, eq=False)
class Profiles:
    """The profile ratios of a block's terms, and what is reported from them."""

    block: Block
    moments: Moments
    best: Ratio  # at θ̂
    contrasts: Array  # the coefficients' derivatives in θ, (p, p)
    pair: list[int]  # the places of the region's two terms, or empty
    references: References
    level: float

    def diagnostics(self) -> list[Record]:
        """The calibration, and the test by l(β̂) that all the conditions can hold at once."""
        whole, minimum = self.references.whole, self.references.minimum
        statistic = max(self.best.value, 0) if minimum.df else 0.0
        p_value = minimum.p_value(statistic) if minimum.df else None
        threshold = whole.threshold(self.level)
        calibration = RatioCalibration("chi_square", threshold)
        if whole.draws is not None:
            outside_hull = int(np.isinf(whole.draws).sum())
            calibration = RatioCalibration("bootstrap", threshold, len(whole.draws), outside_hull)
        return [Overidentification(whole.df, statistic, minimum.df, p_value), calibration]

    def limits(self, log: Log) -> RatioLimits:
        """The profile ratio's statistics, p-values and intervals."""
        rows = []
        for place, term in enumerate(self.block.terms):
            log.progress(f"Profiling {term.name}")
            rows.append(self._term_inference(place))
        statistics, p_values, below, above = np.array(rows).T
        if (endless := np.isinf(below + above)).any():
            names = [term.name for term in compress(self.block.terms, endless)]
            log.warn(
                "endless_interval",
                f"The interval for {listing(names)} has no finite end "
                "on one side or both: the ratio never reaches its threshold. The data say too "
                "little, whatever the standard error suggests.",
            )
        return RatioLimits(np.array([-below, above]), statistics=statistics, p_values=p_values)

    def holds(self, offsets: Array) -> bool:
        """Whether l(β̂ + `offsets`) is within its threshold."""
        ratio = self.moments.ratio(self.best.theta + np.linalg.solve(self.contrasts, offsets))
        value = np.inf if ratio is None else ratio.value
        return bool(value <= self.references.whole.threshold(self.level))

    def region(self, covariance: Array, log: Log) -> pd.DataFrame:
        """The boundaries of three regions for the pair, each a closed polygon.

        `likelihood` is the shadow of the region for all of β, where l(β) is within its threshold.
        `profile` bounds the pair's l − l(β̂), and `normal` is the ellipse of `covariance`.
        """
        log.progress("Tracing the confidence regions")
        directions = self._directions(covariance)
        rays = [self._ray(self.pair, direction) for direction in directions]
        thresholds = {  # for l − l(β̂)
            "likelihood": self.references.whole.threshold(self.level) - self.best.value,
            "profile": self.references.pair.threshold(self.level),
        }
        if thresholds["likelihood"] <= 0:
            log.warn(
                "empty_region",
                "The region l(β) ≤ threshold is empty: the moment conditions contradict each "
                "other.",
            )
        radii = {
            name: np.array([ray.reach(threshold) for ray in rays])
            for name, threshold in thresholds.items()
            if threshold > 0
        }
        radii["normal"] = np.full(len(rays), np.sqrt(Reference(2).threshold(self.level)))
        polygons = [self._polygon(name, directions, radii[name], log) for name in radii]
        return pd.concat(polygons, ignore_index=True)

    def _term_inference(self, place: int) -> TermInference:
        """Walk from one coefficient's estimate to 0 for its test, and both ways for its ends."""
        estimate = self.block.coefficients[place]
        reference = self.references.terms[place]
        down = self._ray([place], np.array([-1]))
        up = self._ray([place], np.array([1]))
        towards_zero = down if estimate > 0 else up
        ratio_at_zero = towards_zero.excess(abs(estimate), UNDERFLOW)
        threshold = reference.threshold(self.level)
        return TermInference(
            statistic=np.copysign(np.sqrt(ratio_at_zero), estimate),
            p_value=reference.p_value(ratio_at_zero),
            below=down.reach(threshold),
            above=up.reach(threshold),
        )

    def _ray(self, places: list[int], direction: Array) -> Ray:
        return Ray.towards(self.moments, self.best, self.contrasts[places], direction)

    def _directions(self, covariance: Array) -> Array:
        """Points, (rays, 2), evenly spaced round the pair's ellipse of one standard error."""
        n_clusters = self.moments.level.shape[1]
        n_rays = RAYS if n_clusters < LARGE_DATA else RAYS_IN_LARGE_DATA
        angles = 2 * np.pi * np.arange(n_rays) / n_rays
        circle = np.array([np.cos(angles), np.sin(angles)])
        root = np.linalg.cholesky(covariance[np.ix_(self.pair, self.pair)])
        return (root @ circle).T

    def _polygon(self, name: str, directions: Array, radii: Array, log: Log) -> pd.DataFrame:
        """One region's rows of region.csv: β̂ + radius·direction, with the first corner repeated."""
        finite = np.isfinite(radii)
        if not finite.all():
            log.warn(
                "endless_interval",
                f"The {name} region has no finite boundary in some directions, which region.csv "
                "leaves empty.",
            )
        offsets = directions * np.where(finite, radii, np.nan)[:, None]
        corners = self.block.coefficients[self.pair] + offsets
        x, y = np.vstack([corners, corners[0]]).T
        x_term, y_term = (self.block.terms[place].name for place in self.pair)
        return pd.DataFrame({"region": name, "x_term": x_term, "y_term": y_term, "x": x, "y": y})


@dataclass(frozen=True, eq=False)
class EmpiricalRatio(HasLikelihoodRatio, LikelihoodRatio):
    """The ratio of one fit. It has no moments if there are no terms."""

    panel: Panel
    spec: Spec
    block: Block
    moments: Moments | None
    best: Ratio | None
    to_reported: Array  # the coefficients' derivatives in the moments' θ
    masses: Sparse  # (n, K): each cluster's share of the totals of a constant
    profiles: Profiles | None = None  # once calibrated

    def calibrated(self, log: Log) -> "EmpiricalRatio":
        return replace(self, profiles=self._profiles(log))

    def of_coefficients(self, log: Log) -> RatioLimits | None:
        return self.profiles.limits(log) if self.profiles else None

    def region(self, covariance: Array, log: Log) -> pd.DataFrame | None:
        if self.profiles is None or not self.profiles.pair:
            return None
        return self.profiles.region(covariance, log)

    def regions_hold(self, offsets: Array) -> dict[str, bool]:
        return {"likelihood": self.profiles.holds(offsets)} if self.profiles else {}

    def diagnostics(self) -> list[Record]:
        return self.profiles.diagnostics() if self.profiles else []

    def of_curve(self, curve: Curve) -> RatioLimits | None:
        if curve.component == "slope":
            return None
        # The ratio needs the fit's own loadings, which a bootstrap's copy of the curve lacks.
        (fitted,) = (
            own
            for own in self.block.curves
            if own.component == curve.component and own.smooth is curve.smooth
        )
        return residual_adjusted(self.block, self.masses, self.spec.inference.level, fitted)

    def _profiles(self, log: Log) -> Profiles | None:
        """The ratio with its references, which may take a bootstrap."""
        if self.moments is None or self.best is None:
            return None
        options = self.spec.method
        assert isinstance(options, EmpiricalLikelihood)
        pair = region_pair([term.name for term in self.block.terms], options)
        if options.calibration == "bootstrap":
            references = bootstrap_references(
                self.moments, self.best.theta, self.to_reported, pair, self.panel, self.spec, log
            )
        else:
            references = chi_square_references(self.moments)
        level = self.spec.inference.level
        return Profiles(
            self.block, self.moments, self.best, self.to_reported, pair, references, level
        )


def region_pair(names: list[str], options: EmpiricalLikelihood) -> list[int]:
    """The places of the terms in `method.region`, or by default of the slopes if there are two."""
    if options.region is None:
        slopes = [place for place, name in enumerate(names) if name != "Intercept"]
        return slopes if len(slopes) == 2 else []
    for name in options.region:
        if name not in names:
            raise SpecError(
                f"method.region: there is no term '{name}'. {suggestion(name, names)}",
                ("method", "region"),
            )
    return [names.index(name) for name in options.region]
