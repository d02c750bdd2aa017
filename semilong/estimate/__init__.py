"""What a method returns.

Every reported number is, to first order, a linear function of the clusters' contributions. That is
all that `inference/` and `estimands/` need to know, so they are written once for every method.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semilong.common.records import Records
from semilong.core.types import Array
from semilong.estimate.blocks import Block, Term
from semilong.estimate.diagnostics import Record
from semilong.estimate.response import ResponseModel


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit at each row, (N,): η, the mean μ, and (y − μ)/sd(y)."""

    predictor: Array
    mean: Array
    pearson: Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """The fitted covariance of the response inside a cluster."""

    blocks: Callable[[Array], Array]  # (k, m, m), for the first m rows of k clusters, (k, m)
    pearson_sd: Array  # what each Pearson residual was divided by, (N,)

    def of_pearson(self, rows: Array) -> Array:
        sd = self.pearson_sd[rows]
        return self.blocks(rows) / (sd[:, :, None] * sd[:, None, :])


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution of one or more sets of estimating equations, before any standard error."""

    blocks: list[Block]  # the mean first
    response: ResponseModel
    fitted: Fitted
    iterations: int
    scale: float | None
    covariance: Covariance | None = None
    tuning: dict[str, Any] = field(default_factory=dict)  # the spec's options that the data chose
    diagnostics: Records = field(default_factory=Records)  # see `diagnostics.py`
    extras: Records = field(default_factory=Records)  # see `abilities.py`

    @property
    def terms(self) -> list[Term]:
        return [term for block in self.blocks for term in block.terms]

    @property
    def coefficients(self) -> Array:
        return np.concatenate([block.coefficients for block in self.blocks])

    @property
    def curve_df(self) -> float | None:
        """The trace of the mean's smoother; None with no curve."""
        mean = self.blocks[0]
        return mean.smoothed.operator.trace if mean.smoothed and mean.curves else None

    def describing(self, *records: Record) -> "Estimate":
        return replace(self, diagnostics=self.diagnostics.plus(*records))

    def offering(self, ability: object) -> "Estimate":
        return replace(self, extras=self.extras.plus(ability))
