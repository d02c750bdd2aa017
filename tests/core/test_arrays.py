"""The shortcuts that only large data take, against the plain matrix products."""

import numpy as np
import pytest

from semilong.core.arrays import cross, weighted_gram
from semilong.core.clusters import Clusters, sort_within
from semilong.core.smoothers.grid import interpolation


@pytest.mark.parametrize("width", [10, 300])
def test_grams_equal_dense_products(width):
    rng = np.random.default_rng(0)
    clusters = Clusters(np.r_[rng.integers(1, 6, 20_000), 40, 700])
    basis = interpolation(np.linspace(0, 1, width), rng.random(clusters.n_rows))
    sums, weights = (
        clusters.collect(basis, rng.normal(size=clusters.n_rows)),
        rng.normal(size=len(clusters)),
    )
    dense = sums.toarray()
    np.testing.assert_allclose(
        weighted_gram(sums, weights), dense.T @ (weights[:, None] * dense), atol=1e-9
    )
    np.testing.assert_allclose(cross(basis, basis), (basis.T @ basis).toarray(), atol=1e-9)


def test_sorting_tells_apart_times_that_a_packed_key_would_merge():
    codes, times = np.array([10**6, 10**6, 0]), np.array([1 + 1e-15, 1, 1e9])
    assert sort_within(codes, times).tolist() == [2, 1, 0]
