"""Model-based errors that allow for the covariance having been estimated."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.estimate.abilities import EstimatedCovariance
from semilong.inference.errors.base import FReference, Solved
from semilong.inference.errors.model import ModelBased

FEWEST_DEGREES = 2  # an F has no mean with so few, so none is matched


@dataclass(frozen=True, eq=False)
class Satterthwaite(ModelBased):
    """ν = 2v²/(gᵀWg), for an estimate's variance v(θ), its gradient g, and W = Var θ̂.

    W is the inverse of the observed information, as in lmerTest and mmrm.
    """

    name = "satterthwaite"
    title = "model-based, with Satterthwaite degrees of freedom"
    sentence = "are model-based, with Satterthwaite's degrees of freedom (Fai and Cornelius 1996)"

    estimated: EstimatedCovariance
    as_if_known: ModelBased  # v(θ̂)

    @classmethod
    def of(cls, solved: Solved) -> Self:
        estimated = solved.estimate.extras.find(EstimatedCovariance)
        assert estimated is not None
        plain = ModelBased.of(solved)
        parts = plain.coordinates, plain.sampling, plain.bias_root, plain.contributions
        return cls(*parts, estimated, plain)

    def degrees(self, loadings: Array) -> Array:
        gradients = self.estimated.variance_slopes(loadings)  # (r, P)
        spread = np.sum(self.estimated.of_parameters @ gradients * gradients, axis=0)
        return 2 * self.as_if_known.variances(loadings) ** 2 / np.where(spread > 0, spread, np.nan)

    def f_reference(self, loadings: Array) -> FReference | None:
        """The F whose mean is that of the sum of t², over the covariance's principal axes."""
        if not len(loadings):
            return None
        _, axes = np.linalg.eigh(self.as_if_known.covariance(loadings))
        degrees = self.degrees(axes.T @ loadings)
        if np.isnan(degrees).any():
            return None
        if np.allclose(degrees, degrees[0]):
            return FReference(float(degrees.mean()), 1.0)
        if degrees.min() <= FEWEST_DEGREES:
            return FReference(FEWEST_DEGREES, 1.0)
        mean = np.sum(degrees / (degrees - 2))
        return FReference(2 * mean / (mean - len(degrees)), 1.0)


class KenwardRoger(Satterthwaite):
    """Φ + 2Φ{ΣₐᵦWₐᵦ(Qₐᵦ − PₐΦPᵦ)}Φ, with their F (Kenward and Roger 1997).

    It has no term in ∂²Σ, so it does not depend on how Σ is parametrised. For one estimate the
    degrees of freedom are Satterthwaite's.
    """

    name = "kenward_roger"
    title = "Kenward-Roger"
    sentence = "and degrees of freedom are those of Kenward and Roger (1997), in the linear form"

    @classmethod
    def of(cls, solved: Solved) -> Self:
        errors = super().of(solved)
        inflation = errors.estimated.inflation()
        others = len(errors.sampling) - len(inflation)
        return replace(errors, sampling=errors.sampling + np.pad(inflation, (0, others)))

    def f_reference(self, loadings: Array) -> FReference | None:
        """In the paper's names, for l conditions. Whitening turns its ΘΦPₐΦ into ∂V/∂θₐ."""
        count = len(loadings)
        whiten = inverse_root(self.as_if_known.covariance(loadings)) if count else loadings
        if count <= 1 or len(whiten) < count:
            return super().f_reference(loadings)
        slopes = self.estimated.covariance_slopes(whiten @ loadings)
        weights = self.estimated.of_parameters
        traces, entries = np.trace(slopes, axis1=1, axis2=2), slopes.reshape(len(slopes), -1)
        a1 = traces @ weights @ traces
        a2 = np.vdot(weights @ entries, entries)
        if not a2 > 0:
            return None
        b = (a1 + 6 * a2) / (2 * count)
        g = ((count + 1) * a1 - (count + 4) * a2) / ((count + 2) * a2)
        c1, c2, c3 = np.array([g, count - g, count + 2 - g]) / (3 * count + 2 * (1 - g))
        mean = 1 / (1 - a2 / count)
        variance = 2 / count * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        rho = variance / (2 * mean**2)
        degrees = 4 + (count + 2) / (count * rho - 1)
        scale = degrees / (mean * (degrees - 2))
        if not (degrees > 0 and scale > 0):  # the moments match no F
            return FReference(np.nan, np.nan)
        return FReference(degrees, scale)
