"""What only some methods can offer. A method adds one to `Estimate.extras`, found by its type."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pandas as pd

from semilong.common.log import Log
from semilong.core.solvers.scoring import Working
from semilong.core.types import Array
from semilong.estimate.blocks import Block
from semilong.estimate.diagnostics import Record
from semilong.estimate.linear import Curve, Linear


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
class ConditionalModes:
    """random_effects.csv, which is worked out only if it is read."""

    table: Callable[[], pd.DataFrame]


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


class OwnJackknife(ABC):
    """A method with one block that leaves each cluster out in a way of its own."""

    @abstractmethod
    def jackknifed(self) -> Block:
        """The block, with each cluster's contribution the change that leaving it out makes."""

    @abstractmethod
    def degrees(self, loadings: Array) -> Array:
        """Each estimate's degrees of freedom, (P,)."""


class JointTest(NamedTuple):
    """A statistic against χ² on `df`, or against F where there is a `df_denominator`."""

    statistic: float
    df: int
    df_denominator: float
    p_value: float


@dataclass(frozen=True, eq=False)
class RatioLimits:
    """Intervals of P estimates that come from a likelihood ratio, and not from standard errors."""

    ends: Array  # (2, P), less the estimate; NaN for one that its standard error serves
    bias: Array | None = None  # of a curve, which its band and normal intervals allow for: (P,)
    # (3, P): the signed root of the ratio at 0, its degrees of freedom and its p-value.
    tests: Array | None = None


class LikelihoodRatio(ABC):
    """A ratio l(β) with the distributions that it is referred to.

    A `Linear` that it is given has its loadings on the mean's parameters β alone.
    """

    @abstractmethod
    def limits(self, linear: Linear) -> RatioLimits:
        """The interval of each function of β, and its test of 0."""

    @abstractmethod
    def test(self, linear: Linear) -> JointTest:
        """That the functions of β are all 0."""

    @abstractmethod
    def of_curve(self, curve: Curve, half_widths: Array) -> RatioLimits | None:
        """At its reported points, given t·se there; None where its standard errors serve."""

    @abstractmethod
    def region(self, covariance: Array, log: Log) -> pd.DataFrame | None:
        """region.csv, given the coefficients' covariance; None with no pair of terms."""

    @abstractmethod
    def regions_hold(self, offsets: Array) -> dict[str, bool]:
        """Whether each of its joint regions holds β̂ + `offsets`, for a study."""

    @abstractmethod
    def diagnostics(self) -> list[Record]: ...


class Spread(Protocol):
    """What a ratio's calibration reads of a fit's errors, whose first coordinates are β."""

    @property
    def sampling(self) -> Array: ...

    def degrees(self, loadings: Array) -> Array: ...


class HasLikelihoodRatio(ABC):
    """Calibrating a ratio can take a bootstrap, so it waits until the fit is read."""

    @abstractmethod
    def calibrated(self, jackknife: Spread | None, log: Log) -> LikelihoodRatio:
        """`jackknife` is the fit's errors, if they are of that kind."""


class EstimatedCovariance(ABC):
    """How the mean's model-based errors depend on the r parameters θ of a likelihood's Σ."""

    @property
    @abstractmethod
    def of_parameters(self) -> Array:
        """W = Var θ̂, from the observed information: (r, r)."""

    @abstractmethod
    def variance_slopes(self, loadings: Array) -> Array:
        """The derivatives in θ of P estimates' variances, (r, P)."""

    @abstractmethod
    def covariance_slopes(self, loadings: Array) -> Array:
        """Those of their covariance, (r, P, P)."""

    @abstractmethod
    def inflation(self) -> Array:
        """What Kenward and Roger add to the covariance of the mean's coordinates."""
