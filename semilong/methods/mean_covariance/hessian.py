"""Each cluster's Hessian across the three blocks of equations (4), for the jackknife.

A cluster's local quantities are η, γ and ζ = log σ². With ε = Tr, the gradients in them are

    ΔTᵀD⁻¹ε,    VᵀD⁻¹ε    and    R⁻¹(ε²/σ² − 1),    where Δ = diag(dμ/dη).

The blocks are orthogonal only in expectation. In a sample γ is fitted to residuals, and ζ to
innovations, so each has a share of the others' errors. Shapes use k clusters of m rows, c
autoregressive coefficients and W coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import invert
from semilong.core.solvers.jackknife import ClusterHessians, Linearised, stacked, times
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.methods.mean_covariance.cholesky import Autoregression, JointFit, Regressions


@dataclass(frozen=True, eq=False)
class JointHessians(ClusterHessians):
    """Δ and R(δ) are held at the fit, as they are in Fisher scoring."""

    autoregression: Autoregression
    fit: JointFit

    @property
    def _regressions(self) -> Regressions:
        assert self.fit.regressions is not None
        return self.fit.regressions

    def stacks(self) -> Iterator[Linearised]:
        """Each block's own bread inverts its part of H. A first pass sums the rest."""
        widths = [len(part.coefficients) + len(part.totals) for part in self._regressions]
        ends = np.cumsum(widths)
        stacks = list(self.autoregression.clusters.stacks(width=2 * ends[-1]))
        hessian = np.eye(ends[-1])  # H, with the blocks' breads applied
        for rows in stacks:
            separate, scoring_pull = self._linearised(rows, ends)
            hessian += np.tensordot(
                separate.weights, separate.pull - scoring_pull, ([0, 1], [0, 1])
            )
        inverse = invert(hessian)
        for rows in stacks:
            separate, _ = self._linearised(rows, ends)
            yield separate._replace(weights=times(separate.weights, inverse.T))

    def _linearised(self, rows: Array, ends: Array) -> tuple[Linearised, Array]:
        """With the weights of the blocks solved separately; and the pull that those assume."""
        mean, lagged, innovation = self._regressions
        working = self.fit.working
        count, width = len(lagged.coefficients), ends[-1]
        of_eta, eta_weights = _on_coordinates(mean, rows, 0, width)
        of_zeta, zeta_weights = _on_coordinates(innovation, rows, ends[1], width)
        of_gamma = np.eye(count, width, ends[0])
        gamma_weights = np.broadcast_to(lagged.bread @ of_gamma, (len(rows), count, width))

        by_gamma = self._phi_derivatives(rows)  # ∂Φ/∂γ, (k, c, m, m)
        whitening = np.eye(rows.shape[1]) - np.einsum("kcjl,c->kjl", by_gamma, lagged.coefficients)
        slope = working.outcome.family.link.slope(working.eta[rows])[:, None, :]
        whitening *= slope  # TΔ
        earlier = lagged.covariates[rows]  # V, (k, m, c)
        variance = np.exp(self.fit.log_variance[rows])[:, :, None]
        innovations = lagged.residuals[rows][:, :, None]
        scaled = innovations / variance  # D⁻¹ε
        ratios = innovations * scaled  # ε²/σ²
        precision = innovation.precision.split().blocks(rows)  # R⁻¹

        # Minus the derivatives in the coordinates: of ε, of D⁻¹ε and of ε²/σ².
        through_eta, through_gamma = whitening @ of_eta, earlier @ of_gamma
        innovations_pull = through_eta + through_gamma
        scaled_pull = innovations_pull / variance + scaled * of_zeta
        ratios_pull = 2 * scaled * innovations_pull + ratios * of_zeta
        # T depends on γ and V on η, which gives −∂²ε/∂γ∂η times D⁻¹ε: (k, c, m).
        crossed = np.einsum("kcjl,kj->kcl", by_gamma, scaled[:, :, 0]) * slope

        gradient = [whitening.mT @ scaled, earlier.mT @ scaled, precision @ (ratios - 1)]
        pull = [
            whitening.mT @ scaled_pull + crossed.mT @ of_gamma,
            earlier.mT @ scaled_pull + crossed @ of_eta,
            precision @ ratios_pull,
        ]
        scoring_pull = [
            whitening.mT @ (through_eta / variance),
            earlier.mT @ (through_gamma / variance),
            precision @ of_zeta,
        ]
        separate = Linearised(
            clusters=self.autoregression.clusters.index[rows[:, 0]],
            gradient=np.hstack(gradient)[:, :, 0],
            pull=np.hstack(pull),
            weights=np.hstack([eta_weights, gamma_weights, zeta_weights]),
        )
        return separate, np.hstack(scoring_pull)

    def _phi_derivatives(self, rows: Array) -> Array:
        """Below the diagonal: each power of the lag, and then each of row j's covariates."""
        model = self.autoregression
        time = model.time[rows]
        lags = (time[:, :, None] - time[:, None, :]) / model.unit
        powers = lags[:, None] ** np.arange(model.degree + 1)[:, None, None]
        covariates = model.covariates[rows].mT[:, :, :, None] * np.ones(rows.shape[1])
        return np.tril(np.hstack([powers, covariates]), -1)


def _on_coordinates(
    regression: Regression, rows: Array, start: int, width: int
) -> tuple[Array, Array]:
    """[X̃, BT], a predictor's derivatives, and [X̃·bread, B], the weights of its gradient.

    Both are (k, m, W), with the block's coordinates from `start`.
    """
    design = regression.profiled_design[rows]
    basis = stacked(regression.operator.basis, rows)
    derivatives = np.dstack([design, times(basis, regression.operator.solve)])
    weights = np.dstack([times(design, regression.bread), basis])
    padding = (0, 0), (0, 0), (start, width - start - weights.shape[2])
    return np.pad(derivatives, padding), np.pad(weights, padding)
