"""Residuals with each cluster's pull on its own fit taken out."""

import numpy as np

from semilong.core.types import Array


def left_out(fits: Array, weights: Array, residuals: Array) -> Array:
    """(I − Hᵢᵢ)⁻¹rᵢ, (k, m): the residuals of k clusters, each against the fit without it.

    Hᵢᵢ = FWᵀ is a cluster's block of the hat matrix. `fits` is F and `weights` is W, both
    (k, m, q), and `residuals` is (k, m).
    """
    _, size, width = fits.shape
    transposed = weights.transpose(0, 2, 1)
    columns = residuals[:, :, None]
    if size <= width:
        return np.linalg.solve(np.eye(size) - fits @ transposed, columns)[:, :, 0]
    # Woodbury's identity gives a smaller system: (I − FWᵀ)⁻¹ = I + F(I − WᵀF)⁻¹Wᵀ.
    pull = np.linalg.solve(np.eye(width) - transposed @ fits, transposed @ columns)
    return (columns + fits @ pull)[:, :, 0]
