"""Residuals with each cluster's pull on its own fit taken out."""

import numpy as np

from semilong.core.arrays import Array


def left_out(fits: Array, weights: Array, residuals: Array) -> Array:
    """(I − Hᵢᵢ)⁻¹rᵢ for stacked clusters, where Hᵢᵢ = `fits` `weights`ᵀ, each (k, m, q), and `residuals` is (k, m)."""
    (_, size, width), weights, residuals = (
        fits.shape,
        weights.transpose(0, 2, 1),
        residuals[:, :, None],
    )
    if size <= width:
        return np.linalg.solve(np.eye(size) - fits @ weights, residuals)[:, :, 0]
    return (
        residuals + fits @ np.linalg.solve(np.eye(width) - weights @ fits, weights @ residuals)
    )[:, :, 0]
