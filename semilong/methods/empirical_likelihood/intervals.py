"""Intervals, p-values and regions from an empirical likelihood ratio (Liu, Xue and Tian)."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, suggestion
from semilong.common.log import Log
from semilong.core.types import Array, Sparse
from semilong.data.panel import Panel
from semilong.estimate.abilities import (
    HasLikelihoodRatio,
    JointTest,
    LikelihoodRatio,
    RatioLimits,
    Spread,
)
from semilong.estimate.blocks import Block
from semilong.estimate.diagnostics import Overidentification, RatioCalibration, Record
from semilong.estimate.linear import Curve, Linear
from semilong.methods.empirical_likelihood.calibration import (
    SAME_DIGITS,
    Calibration,
    Reference,
    Resampled,
    SmallSample,
)
from semilong.methods.empirical_likelihood.conditions import CLUSTERS_PER_CONDITION
from semilong.methods.empirical_likelihood.curves import residual_adjusted
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.methods.empirical_likelihood.rays import Ray
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

UNDERFLOW = 1500.0  # a ratio past this has a p-value of 0 in double precision
RAYS = 60  # the corners of a region's polygon: enough for it to look smooth
RAYS_IN_LARGE_DATA = 20  # where each costs more, and the region is close to an ellipse
LARGE_DATA = 20_000  # clusters
CLUSTERS_FOR_REGION = 7  # for each condition: with fewer, the likelihood region covers under 90%


@dataclass(frozen=True, eq=False)
class Profiles:
    """The profile ratios of functions of a block's parameters, and what is reported from them."""

    block: Block
    moments: Moments
    best: Ratio  # at θ̂
    root: Array  # dβ/dθ, (p, p)
    pair: list[int]  # the places of the region's two terms, or empty
    calibration: Calibration
    level: float
    # A contrast often repeats a coefficient, at every time: each is profiled once.
    profiled: dict[Hashable, Array] = field(default_factory=dict)

    @property
    def contrasts(self) -> Array:
        """The coefficients' derivatives in θ, (p, p)."""
        return self.block.to_reported @ self.root

    def diagnostics(self) -> list[Record]:
        """The calibration, and the test by l(β̂) that all the conditions can hold at once."""
        whole, minimum = self.calibration.whole(), self.calibration.minimum()
        statistic = max(self.best.value, 0) if minimum.df else 0.0
        p_value = minimum.test(statistic).p_value if minimum.df else None
        calibration = RatioCalibration(self.calibration.name, whole.threshold(self.level))
        if whole.draws is not None:
            outside_hull = int(np.isinf(whole.draws).sum())
            calibration = replace(
                calibration, replicates=len(whole.draws), outside_hull=outside_hull
            )
        return [Overidentification(whole.df, statistic, minimum.df, p_value), calibration]

    def limits(self, linear: Linear) -> RatioLimits:
        """The profile ratio's intervals, statistics and p-values."""
        contrasts = linear.loadings @ self.root
        units = np.linalg.norm(contrasts, axis=1)
        rows = []
        for contrast, value in zip(contrasts / units[:, None], linear.values / units, strict=True):
            key = tuple(np.r_[contrast, value].round(SAME_DIGITS))
            if key not in self.profiled:
                self.profiled[key] = self._of_one(contrast[None], value)
            rows.append(self.profiled[key])
        ends, tests = np.vsplit(np.array(rows).T, [2])
        return RatioLimits(ends * units, tests=tests)

    def test(self, linear: Linear) -> JointTest:
        return self._test(linear.loadings @ self.root, linear.values)

    def holds(self, offsets: Array) -> bool:
        """Whether l(β̂ + `offsets`) is within its threshold."""
        ratio = self.moments.ratio(self.best.theta + np.linalg.solve(self.contrasts, offsets))
        value = np.inf if ratio is None else ratio.value
        return bool(value <= self.calibration.whole().threshold(self.level))

    def region(self, covariance: Array, log: Log) -> pd.DataFrame:
        """The boundaries of three regions for the pair, each a closed polygon.

        `likelihood` is the shadow of the region for all of β, where l(β) is within its threshold.
        `profile` bounds the pair's l − l(β̂), and `normal` is the ellipse of `covariance`.
        """
        log.progress("Tracing the confidence regions")
        directions = self._directions(covariance)
        contrasts = self.contrasts[self.pair]
        rays = [Ray.towards(self.moments, self.best, contrasts, each) for each in directions]
        radii = {}
        of_whole = self.calibration.whole().threshold(self.level) - self.best.value
        if of_whole > 0:
            radii["likelihood"] = np.array([ray.reach(of_whole) for ray in rays])
        else:
            log.warn(
                "empty_region",
                "The region l(β) ≤ threshold is empty: the moment conditions contradict each "
                "other.",
            )
        references = [self.calibration.profile(contrasts, each) for each in directions]
        pairs = zip(rays, references, strict=True)
        radii["profile"] = np.array(
            [self._reach(ray, each.threshold(self.level)) for ray, each in pairs]
        )
        radii["normal"] = np.full(len(rays), np.sqrt(Reference(2).threshold(self.level)))
        polygons = [self._polygon(name, directions, radii[name], log) for name in radii]
        return pd.concat(polygons, ignore_index=True)

    def _test(self, contrasts: Array, values: Array) -> JointTest:
        """Walk from the contrasts' estimates, `values`, to 0."""
        if not values.any():
            return self.calibration.profile(contrasts, np.ones(len(values))).test(0.0)
        ray = Ray.towards(self.moments, self.best, contrasts, -values)
        trusted = self.calibration.trusted
        ratio = ray.excess(1, UNDERFLOW) if np.isinf(trusted) else ray.excess_continued(1, trusted)
        return self.calibration.profile(contrasts, values).test(ratio)

    def _of_one(self, contrast: Array, value: float) -> Array:
        """The two ends less the estimate, the signed root of the ratio at 0, its df, and p."""
        up = np.ones(1)
        threshold = self.calibration.profile(contrast, up).threshold(self.level)
        below, above = (
            self._reach(Ray.towards(self.moments, self.best, contrast, side), threshold)
            for side in (-up, up)
        )
        test = self._test(contrast, np.array([value]))
        root = np.copysign(np.sqrt(test.statistic), value)
        return np.array([-below, above, root, test.df_denominator, test.p_value])

    def _reach(self, ray: Ray, threshold: float) -> float:
        return ray.reach_continued(threshold, self.calibration.trusted)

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
    root: Array  # dβ/dθ, for the moments' θ
    masses: Sparse  # (n, K): each cluster's share of the totals of a constant
    profiles: Profiles | None = None  # once calibrated
    is_corrected: bool = False  # for few clusters

    def calibrated(self, jackknife: Spread | None, log: Log) -> "EmpiricalRatio":
        profiles = self._profiles(jackknife, log)
        return replace(self, profiles=profiles, is_corrected=jackknife is not None)

    def limits(self, linear: Linear) -> RatioLimits:
        assert self.profiles is not None
        return self.profiles.limits(linear)

    def test(self, linear: Linear) -> JointTest:
        assert self.profiles is not None
        return self.profiles.test(linear)

    def region(self, covariance: Array, log: Log) -> pd.DataFrame | None:
        if self.profiles is None or not self.profiles.pair:
            return None
        return self.profiles.region(covariance, log)

    def regions_hold(self, offsets: Array) -> dict[str, bool]:
        return {"likelihood": self.profiles.holds(offsets)} if self.profiles else {}

    def diagnostics(self) -> list[Record]:
        return self.profiles.diagnostics() if self.profiles else []

    def of_curve(self, curve: Curve, half_widths: Array) -> RatioLimits | None:
        if curve.component == "slope":
            return None
        # The ratio needs the fit's own loadings, which a bootstrap's copy of the curve lacks.
        (fitted,) = (
            own
            for own in self.block.curves
            if own.component == curve.component and own.smooth is curve.smooth
        )
        widths = half_widths if self.is_corrected else None
        return residual_adjusted(self.block, self.masses, self.spec.inference.level, fitted, widths)

    def _profiles(self, jackknife: Spread | None, log: Log) -> Profiles | None:
        """The ratio with its references, which may take a bootstrap."""
        moments, best, options = self.moments, self.best, self.spec.method
        if moments is None or best is None:
            return None
        assert isinstance(options, EmpiricalLikelihood)
        pair = region_pair([term.name for term in self.block.terms], options)
        calibration = Calibration(moments, best)
        if options.calibration == "bootstrap":
            contrasts = self.block.to_reported @ self.root
            calibration = Resampled(moments, best, self.panel, self.spec)
            calibration.draw([*contrasts[:, None], *([contrasts[pair]] if pair else [])], log)
        elif options.calibration == "auto" and jackknife is not None:
            calibration = SmallSample(moments, best, self.root, jackknife)
            _flag_many_conditions(moments, bool(pair), log)
        level = self.spec.inference.level
        return Profiles(self.block, moments, best, self.root, pair, calibration, level)


def _flag_many_conditions(moments: Moments, has_region: bool, log: Log) -> None:
    """The ratio of all the conditions at once needs more clusters than a profile of it does."""
    n_terms, n_conditions, n_clusters = moments.slopes.shape
    if n_conditions > n_terms and n_clusters < CLUSTERS_PER_CONDITION * n_conditions:
        measured = (
            "with 30 and 10, the 5% test that the conditions agree rejected 18% of the time, and "
            "the 95% likelihood region covered 70%"
        )
    elif has_region and n_clusters < CLUSTERS_FOR_REGION * n_conditions:
        measured = "with six for each, the 95% likelihood region covered about 86%"
    else:
        return
    remedy = "Use correlation: independence." if n_conditions > n_terms else "Use fewer terms."
    log.warn(
        "many_conditions",
        f"{n_clusters} clusters are few for {n_conditions} moment conditions. In simulations "
        f"{measured}. {remedy}",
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
