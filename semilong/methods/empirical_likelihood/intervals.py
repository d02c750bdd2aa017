"""Intervals, p-values and regions from an empirical likelihood ratio (Liu, Xue and Tian)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semilong.common.errors import SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.arrays import Array, Sparse
from semilong.data.panel import Panel
from semilong.estimate import Block, Curve, CurveIntervals, OwnResults
from semilong.inference.bootstrap import resample
from semilong.methods.empirical_likelihood.ratio import (
    Moments,
    Ratio,
    Ray,
    complement,
    ratio_of_means,
)
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

UNDERFLOW = 1500.0  # a ratio past this has a p-value of 0 in double precision
RAYS = 60
RAYS_IN_LARGE_DATA = 20
CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Reference:
    """The distribution that a ratio is judged by: χ², or its values in resampled data."""

    df: int
    draws: Array | None = None

    def threshold(self, level: float) -> float:
        if self.draws is None:
            return float(special.chdtri(self.df, 1 - level))
        return float(
            np.sort(self.draws)[
                min(len(self.draws), int(np.ceil(level * (len(self.draws) + 1) - 1e-9))) - 1
            ]
        )

    def p_value(self, ratio: float) -> float:
        if self.draws is None:
            return float(special.chdtrc(self.df, ratio))
        return float((1 + np.sum(self.draws >= ratio)) / (1 + len(self.draws)))


@dataclass(frozen=True, eq=False)
class Profiles:
    """The ratio of a block, with a reference for the whole of β, for its minimum, for the pair, and for each term."""

    block: Block
    moments: Moments
    best: Ratio
    contrasts: Array
    pair: list[int]
    references: list[Reference]
    level: float

    @classmethod
    def of(cls, own: "LikelihoodInference", log: Log) -> "Profiles | None":
        block, panel, spec, options = own.block, own.panel, own.spec, own.spec.method
        if own.moments is None or own.best is None:
            return None
        assert isinstance(options, EmpiricalLikelihood)
        moments, best, contrasts, pair = (
            own.moments,
            own.best,
            own.to_reported,
            _pair(block, options),
        )
        conditions, count = len(moments.level), len(contrasts)
        degrees, draws = [conditions, conditions - count, 2, *[1] * count], [None] * (3 + count)
        if options.calibration == "bootstrap":
            # The resamples must come from a population in which the conditions hold (Hall and Horowitz 1996).
            recentred = Moments(
                moments.level - moments.at(best.theta).mean(axis=1, keepdims=True), moments.slopes
            )
            free = [
                complement(contrasts[rows])
                for rows in (pair or [0], *([place] for place in range(count)))
            ]
            draws = list(
                np.array(
                    resample(partial(_resampled, recentred, best.theta, free), panel, spec, log)
                ).T
            )
        references = [Reference(df, drawn) for df, drawn in zip(degrees, draws, strict=True)]
        return cls(block, moments, best, contrasts, pair, references, spec.inference.level)

    def _ray(self, rows: list[int], direction: Array | list[float]) -> Ray:
        return Ray.towards(self.moments, self.best, self.contrasts[rows], np.array(direction))

    def diagnostics(self) -> dict[str, Any]:
        whole, spare = self.references[:2]
        statistic = max(self.best.value, 0) if spare.df else 0.0
        test = {
            "statistic": statistic,
            "df": spare.df,
            "p_value": spare.p_value(statistic) if spare.df else None,
        }
        calibration = {"name": "chi_square", "region_threshold": whole.threshold(self.level)}
        if whole.draws is not None:
            calibration |= {
                "name": "bootstrap",
                "replicates": len(whole.draws),
                "outside_hull": np.isinf(whole.draws).sum(),
            }
        return {
            "moment_conditions": whole.df,
            "overidentification": test,
            "calibration": calibration,
        }

    def coefficients(self, table: pd.DataFrame, log: Log) -> pd.DataFrame:
        """The table with the profile ratio's intervals and p-values. The statistic is the ratio's signed root."""
        rows = []
        for place, (value, reference) in enumerate(
            zip(self.block.coefficients, self.references[3:], strict=True)
        ):
            log.progress(f"Profiling {self.block.terms[place][1]}")
            down, up = (self._ray([place], [side]) for side in (-1, 1))
            ratio, threshold = (
                (down if value > 0 else up).excess(abs(value), UNDERFLOW),
                reference.threshold(self.level),
            )
            ends = value - down.reach(threshold), value + up.reach(threshold)
            rows.append((np.copysign(np.sqrt(ratio), value), reference.p_value(ratio), *ends))
        table = table.assign(
            **dict(
                zip(
                    ("statistic", "p_value", "conf_low", "conf_high"), np.array(rows).T, strict=True
                )
            )
        )
        if (endless := np.isinf(table[["conf_low", "conf_high"]]).any(axis=1)).any():
            log.warn(
                "endless_interval",
                f"The interval for {listing(table['term'][endless].tolist())} has no finite end on one side or both: "
                "the ratio never reaches its threshold. The data say too little, whatever the standard error suggests.",
            )
        return table

    def region(self, covariance: Array, log: Log) -> pd.DataFrame:
        """The boundaries of the three regions for the pair, each a closed polygon."""
        log.progress("Tracing the confidence regions")
        count = RAYS if self.moments.level.shape[1] < 20_000 else RAYS_IN_LARGE_DATA
        angles = 2 * np.pi * np.arange(count) / count
        directions = (
            np.linalg.cholesky(covariance[np.ix_(self.pair, self.pair)])
            @ [np.cos(angles), np.sin(angles)]
        ).T
        rays = [self._ray(self.pair, direction) for direction in directions]
        thresholds = {
            "likelihood": self.references[0].threshold(self.level) - self.best.value,
            "profile": self.references[2].threshold(self.level),
        }
        if thresholds["likelihood"] <= 0:
            log.warn(
                "empty_region",
                "The region l(β) ≤ threshold is empty: the moment conditions contradict each other.",
            )
        radii = {
            name: [ray.reach(limit) for ray in rays]
            for name, limit in thresholds.items()
            if limit > 0
        }
        radii["normal"] = [np.sqrt(Reference(2).threshold(self.level))] * count
        parts = []
        for name, radius in radii.items():
            if not np.isfinite(radius).all():
                log.warn(
                    "endless_interval",
                    f"The {name} region has no finite boundary in some directions, which region.csv leaves empty.",
                )
            points = (
                self.block.coefficients[self.pair]
                + directions * np.where(np.isfinite(radius), radius, np.nan)[:, None]
            )
            (x, y), (_, first), (_, second) = (
                np.vstack([points, points[0]]).T,
                *(self.block.terms[k] for k in self.pair),
            )
            parts.append(
                pd.DataFrame({"region": name, "x_term": first, "y_term": second, "x": x, "y": y})
            )
        return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True, eq=False)
class LikelihoodInference:
    """The method's `OwnInference`. It has no moments if there are no terms."""

    panel: Panel
    spec: Spec
    block: Block
    moments: Moments | None
    best: Ratio | None
    to_reported: Array  # the coefficients' derivatives in the moments' θ
    masses: Sparse  # (n, K): each cluster's share of the totals of a constant

    def results(
        self, coefficients: pd.DataFrame, covariance: Array, brief: bool, log: Log
    ) -> OwnResults:
        profiles = Profiles.of(self, log)
        if profiles is None:
            return OwnResults(coefficients, {}, {})
        coefficients = profiles.coefficients(coefficients, log)
        tables = {"region": profiles.region(covariance, log)} if profiles.pair and not brief else {}
        return OwnResults(coefficients, tables, profiles.diagnostics())

    def curve_intervals(self, curve: Curve) -> CurveIntervals | None:
        if curve.component == "slope":
            return None
        return residual_adjusted(self.block, self.masses, self.spec.inference.level, curve)

    def regions_hold(self, offsets: Array, diagnostics: dict[str, Any]) -> dict[str, bool]:
        if self.moments is None or self.best is None:
            return {}
        ratio = self.moments.ratio(self.best.theta + np.linalg.solve(self.to_reported, offsets))
        threshold = diagnostics["calibration"]["region_threshold"] or np.inf
        return {"likelihood": (ratio.value if ratio else np.inf) <= threshold}


def _pair(block: Block, options: EmpiricalLikelihood) -> list[int]:
    names = [name for _, name in block.terms]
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


def _resampled(moments: Moments, theta: Array, free: list[Array], chosen: Array) -> list[float]:
    """One resample's ratio at the estimate, its minimum, and each profile ratio."""
    drawn = Moments(moments.level[:, chosen], moments.slopes[:, :, chosen])
    try:
        if whole := drawn.ratio(theta):
            lowest = drawn.minimise(whole, np.eye(len(theta))).value
            return [
                whole.value,
                lowest,
                *(max(drawn.minimise(whole, rest).value - lowest, 0) for rest in free),
            ]
    except np.linalg.LinAlgError:
        pass
    return [np.inf] * (2 + len(free))


def residual_adjusted(block: Block, masses: Sparse, level: float, curve: Curve) -> CurveIntervals:
    """Section 3: the bias (3.8) of a curve, and the ends of the intervals of theorem 3.2 less the estimate.

    A cluster's η* is its kernel-weighted residuals, less its mass in the window times the distance from the estimate.
    It includes the cluster's share of the error in β̂, which the paper leaves out as asymptotically small.
    """
    count, width = block.contributions.parameters.shape
    loadings, shares = curve.evaluate(curve.points).loadings, block.contributions.parameters
    shares, masses, totals = (
        shares - shares.mean(axis=0),
        masses.tocsc(),
        block.contributions.totals.tocsc(),
    )
    found = []
    for part in np.array_split(loadings, min(len(loadings), len(loadings) * count // CELLS + 1)):
        nodes = np.flatnonzero(part[:, width:].any(axis=0))
        local = part[:, width + nodes].T
        sums = part[:, :width] @ shares.T + (totals[:, nodes] @ local).T
        ends = ratio_of_means(sums, (masses[:, nodes] @ local).T, Reference(1).threshold(level))
        found.append(np.vstack([-sums.sum(axis=1), ends]))
    joined = np.hstack(found)
    return CurveIntervals(joined[0], joined[1:])
