"""The distributions that empirical likelihood ratios are judged by: χ², F, or the bootstrap's."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from semilong.common.log import Log
from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate.abilities import JointTest, Spread
from semilong.inference.errors.base import FReference
from semilong.inference.errors.bootstrap import resample
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.methods.empirical_likelihood.rays import complement
from semilong.spec.model import Spec

RANK_ROUNDING = 1e-9  # so that a whole rank with rounding error is not rounded up
SAME_DIGITS = 9  # to which two hypotheses agree if they are one


@dataclass(frozen=True, eq=False)
class Reference:
    """The distribution of one ratio: χ², `factor`·df·F, or its values in B resamples."""

    df: int
    draws: Array | None = None  # (B,)
    denominator: float | None = None  # of the F
    factor: float = 1.0

    @classmethod
    def hotelling(cls, df: int, degrees: float, factor: float) -> "Reference":
        """`factor` times Hotelling's T², whose covariance has so many `degrees` of freedom."""
        denominator, scale = FReference.hotelling(degrees, df)
        return cls(df, denominator=denominator, factor=factor / scale)

    def threshold(self, level: float) -> float:
        """The quantile at `level`. Of draws, it is the one of rank ⌈level·(B + 1)⌉, or the last."""
        if self.denominator is not None:
            return float(self.factor * self.df * special.fdtri(self.df, self.denominator, level))
        if self.draws is None:
            return float(special.chdtri(self.df, 1 - level))
        replicates = len(self.draws)
        rank = int(np.ceil(level * (replicates + 1) - RANK_ROUNDING))
        return float(np.sort(self.draws)[min(replicates, rank) - 1])

    def test(self, ratio: float) -> JointTest:
        """By the upper tail. Among draws, the observed ratio counts as one more."""
        if self.denominator is not None:
            statistic = ratio / (self.factor * self.df)
            p_value = special.fdtrc(self.df, self.denominator, statistic)
            return JointTest(statistic, self.df, self.denominator, float(p_value))
        if self.draws is None:
            p_value = special.chdtrc(self.df, ratio)
        else:
            p_value = (1 + np.sum(self.draws >= ratio)) / (1 + len(self.draws))
        return JointTest(ratio, self.df, np.nan, float(p_value))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The ratios' limiting distributions (Qin and Lawless 1994), with r conditions on p terms."""

    name: ClassVar[str] = "chi_square"

    moments: Moments
    best: Ratio  # at θ̂

    @property
    def trusted(self) -> float:
        """The profile ratio up to which its reference holds."""
        return np.inf

    def whole(self) -> Reference:
        """Of l(β), on r degrees of freedom."""
        return Reference(len(self.moments.level))

    def minimum(self) -> Reference:
        """Of l(β̂), on r − p."""
        return Reference(len(self.moments.level) - len(self.best.theta))

    def profile(self, contrasts: Array, direction: Array) -> Reference:
        """Of l − l(β̂), as q `contrasts` of θ, (q, p), leave their estimates in this `direction`."""
        return Reference(len(contrasts))


@dataclass(frozen=True, eq=False)
class SmallSample(Calibration):
    """F distributions, scaled for what the limit leaves out."""

    name = "f"

    root: Array  # dβ/dθ, (p, p)
    jackknife: Spread

    @property
    def trusted(self) -> float:
        """n. Past it few clusters keep any weight, and the ratio soars towards their hull."""
        return float(self.moments.level.shape[1])

    def whole(self) -> Reference:
        return _bartlett_f(self.moments.at(self.best.theta))

    def minimum(self) -> Reference:
        """The whitened conditions that no change of θ moves are the ones that l(β̂) tests."""
        spare = complement(self.moments.slopes.sum(axis=2)).T  # (r − p, r)
        return _bartlett_f(spare @ self.moments.at(self.best.theta)) if len(spare) else Reference(0)

    def profile(self, contrasts: Array, direction: Array) -> Reference:
        """Near θ̂ the ratio is dᵀV⁻¹d, for the covariance V that its own curvature implies.

        The factor turns that into the same form in the jackknife's covariance.
        """
        count, n_terms = contrasts.shape
        lengths = np.linalg.norm(contrasts, axis=1)
        contrasts, direction = contrasts / lengths[:, None], direction / lengths
        loadings = np.zeros((count, len(self.jackknife.sampling)))
        loadings[:, :n_terms] = np.linalg.solve(self.root.T, contrasts.T).T
        implied = 2 * contrasts @ np.linalg.solve(self.best.hessian, contrasts.T)
        jackknifed = loadings @ self.jackknife.sampling @ loadings.T
        own, corrected = (
            direction @ np.linalg.lstsq(covariance, direction)[0]
            for covariance in (implied, jackknifed)
        )
        degrees = float(self.jackknife.degrees(loadings).mean())
        return Reference.hotelling(count, degrees, own / corrected)


def _bartlett_f(values: Array) -> Reference:
    """For the mean of r conditions, (r, n): r(n − 1)/(n − r)·F(r, n − r) times 1 + b/n.

    With Z whitened, Bartlett's b is {E(ZᵀZ)²/2 − Σⱼₖₗ(E ZⱼZₖZₗ)²/3}/r (DiCiccio, Hall and Romano
    1991), here from the sample's moments.
    """
    r, n = values.shape
    centred = values - values.mean(axis=1, keepdims=True)
    white = inverse_root(centred @ centred.T / n) @ centred
    fourth = np.mean(np.sum(white**2, axis=0) ** 2)
    third = sum(np.sum(((white * row) @ white.T / n) ** 2) for row in white)
    bartlett = (fourth / 2 - third / 3) / r
    return Reference.hotelling(r, n - 1, 1 + bartlett / n)


@dataclass(frozen=True, eq=False)
class Resampled(Calibration):
    """The ratios at θ̂ in resamples of the clusters, which are the same for every hypothesis.

    The moments are centred at θ̂ first, since the resamples must come from a population in which
    the conditions hold (Hall and Horowitz 1996).
    """

    name = "bootstrap"

    panel: Panel
    spec: Spec
    draws: dict[Hashable, Array] = field(default_factory=dict)  # by `_span`, each (B,)

    def draw(self, held: list[Array], log: Log) -> None:
        """Resample once for all these sets of contrasts."""
        theta = self.best.theta
        mean = self.moments.at(theta).mean(axis=1, keepdims=True)
        recentred = Moments(self.moments.level - mean, self.moments.slopes)
        free = [complement(contrasts) for contrasts in held]
        work = partial(_resampled_ratios, recentred, theta, free)
        draws = np.array(resample(work, self.panel, self.spec, log)).T
        self.draws.update(zip(["whole", "minimum", *map(_span, held)], draws, strict=True))

    def whole(self) -> Reference:
        return replace(super().whole(), draws=self.draws["whole"])

    def minimum(self) -> Reference:
        return replace(super().minimum(), draws=self.draws["minimum"])

    def profile(self, contrasts: Array, direction: Array) -> Reference:
        if _span(contrasts) not in self.draws:
            self.draw([contrasts], Log())
        return Reference(len(contrasts), self.draws[_span(contrasts)])


def _span(contrasts: Array) -> Hashable:
    """The same for all contrasts that hold the same directions fixed."""
    free = complement(contrasts)
    return tuple((free @ free.T).round(SAME_DIGITS).ravel())


def _resampled_ratios(
    moments: Moments, theta: Array, free: list[Array], chosen: Array
) -> list[float]:
    """For the `chosen` clusters: the ratio at θ̂, its minimum, and its profile over each `free`."""
    drawn = Moments(moments.level[:, chosen], moments.slopes[:, :, chosen])
    outside_hull = [np.inf] * (2 + len(free))
    try:
        whole = drawn.ratio(theta)
        if whole is None:
            return outside_hull
        minimum = drawn.minimise(whole, np.eye(len(theta))).value
        profiles = [drawn.minimise(whole, directions).value for directions in free]
    except np.linalg.LinAlgError:
        return outside_hull
    return [whole.value, minimum, *(max(profile - minimum, 0) for profile in profiles)]
