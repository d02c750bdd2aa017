"""A fitted model with its uncertainty: what every table is made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Block, Estimate, Linear
from semilong.inference.covariance import BlockError, Uncertainty
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Fit:
    panel: Panel
    spec: Spec
    estimate: Estimate
    uncertainty: Uncertainty  # of the kind that the spec asks for
    robust: Uncertainty  # the plain sandwich, whatever it asks for

    @property
    def mean(self) -> Block:
        return self.estimate.blocks[0]

    @property
    def mean_errors(self) -> BlockError:
        return self.uncertainty.blocks[0]

    @cached_property
    def implied_covariance(self) -> Array:
        """Of the mean's parameters, (p, p), if all rows varied alike: (X̃ᵀWX̃)⁻¹·rᵀWr/N."""
        regression = self.mean.regression
        if regression is None:
            return self.mean.model_covariance()
        residuals = regression.residuals
        return regression.bread * (residuals @ (regression.precision @ residuals)) / len(residuals)

    @property
    def fits(self) -> list["Fit"]:
        """Itself, or the fits that it pools."""
        return [self]

    def each(self, estimates: Callable[["Fit"], list[Linear]]) -> list[Linear]:
        """What `estimates` reads off the fit, with loadings that apply to `mean_errors`."""
        return estimates(self)
