"""Model-based errors, which are right only if the working covariance is."""

from typing import Self

import numpy as np

from semilong.core.clusters import Clusters
from semilong.core.smoothers.levels import block_diagonal
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.estimate.blocks import Block
from semilong.inference.errors.base import Coordinates, Errors, Solved, bias_root_of
from semilong.inference.errors.few_clusters.hat import Hat
from semilong.inference.errors.few_clusters.limits import large_clusters
from semilong.inference.errors.few_clusters.stacks import total_gram, whitened_stacks
from semilong.inference.errors.sandwich import cross_products


class ModelBased(Errors):
    """V is the expectation of Σᵢcᵢcᵢᵀ under the model, in which the blocks are uncorrelated.

    For a penalised spline V + RRᵀ is then φ(XᵀWX + P)⁻¹, the Bayesian covariance of mgcv.
    """

    name = "model"
    title = "model-based"
    sentence = "are model-based"

    @classmethod
    def of(cls, solved: Solved) -> Self:
        estimate = solved.estimate
        mean = estimate.blocks[0]
        assert mean.working_model is not None
        return cls(
            coordinates=Coordinates.of_blocks(estimate),
            sampling=block_diagonal([_expected(block) for block in estimate.blocks]),
            bias_root=bias_root_of(estimate, mean.working_model.scale),
            contributions=mean.contributions,
        )


def _expected(block: Block) -> Array:
    """A block that assumes no covariance, such as a variance function, keeps its sandwich."""
    if block.working_model is None:
        return cross_products([block.contributions])
    return block.working_model.scale * block.working_model.unscaled()


def regression_covariance(regression: Regression, clusters: Clusters) -> Array:
    """Of β̂ and the smoother's totals if the working response has the covariance W⁻¹.

    They are MᵀZᵀWz, for the columns Z of `Hat`. So it is Mᵀ(ZᵀWZ)M, (p + K, p + K).
    """
    hat = Hat(regression, clusters)
    if hat.has_own_weights:
        stacks = whitened_stacks(hat, np.ones(clusters.n_rows), large_clusters(hat))
        gram = total_gram(stacks, hat.width)
    else:
        basis, precision = regression.operator.basis, regression.precision
        with_basis, of_design = precision.products(basis, regression.profiled_design)
        of_basis = regression.operator.gram
        of_basis = precision.gram(basis) if of_basis is None else of_basis
        gram = np.block([[of_design, with_basis.T], [with_basis, of_basis]])
    to_totals = np.eye(hat.width)[:, hat.on_totals]
    to_coordinates = np.hstack([hat.to_parameters(gram), to_totals])
    return to_coordinates.T @ gram @ to_coordinates
