"""How a linear predictor η becomes a mean.

The *marginal* mean is that of all clusters with the same covariates. Under a random effect it is
not the *typical* mean g⁻¹(η), which is that of a cluster whose effect is 0.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from semilong.core.families import LINKS, Link
from semilong.core.quadrature import Rule, normal_rule
from semilong.core.types import Array
from semilong.estimate.linear import Linear

FEWEST_NODES = 15
MOST_NODES = 600
NODES_AT_SD_2 = 25  # a narrower intercept takes fewer with its sd, a wider more with its square


class Mean(NamedTuple):
    """A marginal mean with its derivatives, each of the shape of η."""

    values: Array
    in_eta: Array
    in_auxiliaries: list[Array]


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """g(μ) = η, with no random effect: the marginal and typical means are one."""

    link: Link

    # Which mean each is, for the column `mean_type`.
    fitted_type: ClassVar[str] = "marginal"  # of fitted.csv
    predicted_type: ClassVar[str] = "marginal"  # g⁻¹(η), of predictions.csv

    @property
    def is_linear(self) -> bool:
        """Whether the average of the rows' means is the mean at their average η."""
        return self.link.name == "identity"

    def auxiliaries(self, columns: dict[str, Array], rows: int) -> list[Linear]:
        """What the mean depends on beside η, at R rows, with loadings on the mean's parameters.

        `columns` has those of the method's own formulas, centred, each (R, q).
        """
        return []

    def marginal(self, eta: Array, *auxiliaries: Array) -> Mean:
        return Mean(self.link.mean(eta), self.link.slope(eta), [])


@dataclass(frozen=True, eq=False)
class RelativeOdds(ResponseModel):
    """exp(η) in matched sets, whose own levels cancel. A fitted value is given the set's cases."""

    link: Link = LINKS["log"]

    fitted_type = "conditional"
    predicted_type = "relative_odds"


@dataclass(frozen=True, eq=False)
class NormalIntercept(ResponseModel):
    """g(μ | u) = η + σu for a standard normal u, with σ = |τ₀|·exp(zᵀγ/2)."""

    parameters: Array  # the mean block's, (p,)
    first: int  # the place of τ₀ among them; γ follows it

    predicted_type = "typical"

    def sd_values(self, columns: dict[str, Array], rows: int) -> Array:
        """σ at R rows, whose z are the columns of the formula `variance`."""
        z = columns.get("variance", np.zeros((rows, 0)))
        gamma = self.parameters[self.first + 1 :][: z.shape[1]]
        return abs(self.parameters[self.first]) * np.exp(z @ gamma / 2)

    def auxiliaries(self, columns: dict[str, Array], rows: int) -> list[Linear]:
        """σ, whose derivatives are σ/τ₀ in τ₀ and σz/2 in γ."""
        if self.is_linear:
            return []
        sd = self.sd_values(columns, rows)
        z = columns.get("variance", np.zeros((rows, 0)))
        in_tau = sd / (self.parameters[self.first] or np.inf)
        loadings = np.column_stack([in_tau, sd[:, None] * z / 2])
        return [Linear(sd, loadings).placed(self.first, len(self.parameters))]

    def marginal(self, eta: Array, *auxiliaries: Array) -> Mean:
        """E g⁻¹(η + σu), with its derivatives in η and in σ."""
        if self.is_linear:
            return super().marginal(eta)
        (sd,) = auxiliaries
        if self.link.name == "probit":  # E Φ(η + σu) = Φ(η/√(1 + σ²))
            spread = np.sqrt(1 + sd**2)
            slope = self.link.slope(eta / spread) / spread
            return Mean(self.link.mean(eta / spread), slope, [-slope * eta * sd / spread**2])
        mean, in_eta, in_sd = np.zeros((3, *eta.shape))
        for node, weight in zip(*intercept_rule(sd), strict=True):
            mean += weight * self.link.mean(eta + sd * node)
            weighted_slope = weight * self.link.slope(eta + sd * node)
            in_eta += weighted_slope
            in_sd += node * weighted_slope
        return Mean(mean, in_eta, [in_sd])


def intercept_rule(sd: Array) -> Rule:
    """The nodes u and weights of the Gauss-Hermite rule that averages g⁻¹(η + sd·u)."""
    ratio = np.max(sd) / 2
    count = np.clip(NODES_AT_SD_2 * max(ratio, ratio**2), FEWEST_NODES, MOST_NODES)
    return normal_rule(int(count))
