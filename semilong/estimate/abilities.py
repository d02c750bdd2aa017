"""What only some methods can offer. A method adds one to `Estimate.extras`, found by its type."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from semilong.common.log import Log
from semilong.core.solvers.scoring import Working
from semilong.core.types import Array
from semilong.estimate.diagnostics import Record
from semilong.estimate.linear import Curve


@dataclass(frozen=True, eq=False)
class IndependenceFit:
    """The same mean under working independence, whose information QIC needs."""

    working: Working


@dataclass(frozen=True, eq=False)
class Innovations:
    """What is left of each residual given its cluster's earlier ones, for the regressogram."""

    values: Array  # ε, (N,)
    log_variance: Array  # log σ² as fitted, (N,)


@dataclass(frozen=True, eq=False)
class Refitted:
    """What the bootstrap reads of a replicate. The lists have an entry for each block."""

    coefficients: Array
    parameters: list[Array]
    curves: list[list[Curve]]


class QuickResampling(ABC):
    """A quicker way to a bootstrap replicate than fitting it afresh."""

    @abstractmethod
    def __call__(self, counts: Array) -> Refitted | None:
        """The fit with each cluster counted so many times, (n,); None if it must be made afresh."""


@dataclass(frozen=True, eq=False)
class RatioLimits:
    """Intervals of P estimates that come from a likelihood ratio, and not from standard errors."""

    ends: Array  # (2, P), less the estimate
    bias: Array | None = None  # of a curve, which its band and normal intervals allow for: (P,)
    statistics: Array | None = None  # the signed root of the ratio at 0, (P,)
    p_values: Array | None = None

    def at(self, places: Array) -> "RatioLimits":
        bias, statistics, p_values = (
            None if values is None else values[places]
            for values in (self.bias, self.statistics, self.p_values)
        )
        return RatioLimits(self.ends[:, places], bias, statistics, p_values)


class LikelihoodRatio(ABC):
    """A ratio l(β) with the distributions that it is referred to."""

    @abstractmethod
    def of_coefficients(self, log: Log) -> RatioLimits | None:
        """None where there are none."""

    @abstractmethod
    def of_curve(self, curve: Curve) -> RatioLimits | None:
        """At its reported points; None where its standard errors serve."""

    @abstractmethod
    def region(self, covariance: Array, log: Log) -> pd.DataFrame | None:
        """region.csv, given the coefficients' covariance; None with no pair of terms."""

    @abstractmethod
    def regions_hold(self, offsets: Array) -> dict[str, bool]:
        """Whether each of its joint regions holds β̂ + `offsets`, for a study."""

    @abstractmethod
    def diagnostics(self) -> list[Record]: ...


class HasLikelihoodRatio(ABC):
    """Calibrating a ratio can take a bootstrap, so it waits until the fit is read."""

    @abstractmethod
    def calibrated(self, log: Log) -> LikelihoodRatio: ...
