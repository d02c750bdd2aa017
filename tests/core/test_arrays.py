"""The shortcuts that only large data take, against the plain matrix products."""

import numpy as np
import pytest
from scipy import sparse

from semilong.core.arrays import SLICE_ROWS, banded, banded_gram, cross, weighted_gram
from semilong.core.clusters import Clusters, sort_within
from semilong.core.precision import Factored
from semilong.core.smoothers.grid import interpolation


@pytest.mark.parametrize("width", [10, 300])
def test_grams_equal_dense_products(width):
    rng = np.random.default_rng(0)
    clusters = Clusters(np.r_[rng.integers(1, 6, 20_000), 40, 700])
    basis = interpolation(np.linspace(0, 1, width), rng.random(clusters.n_rows))
    sums = clusters.collect(basis, rng.normal(size=clusters.n_rows))
    weights = rng.normal(size=len(clusters))
    dense = sums.toarray()
    np.testing.assert_allclose(
        weighted_gram(sums, weights), dense.T @ (weights[:, None] * dense), atol=1e-9
    )
    np.testing.assert_allclose(cross(basis, basis), (basis.T @ basis).toarray(), atol=1e-9)


def test_sorting_tells_apart_times_that_a_packed_key_would_merge():
    codes = np.array([10**6, 10**6, 0])
    times = np.array([1 + 1e-15, 1, 1e9])
    assert sort_within(codes, times).tolist() == [2, 1, 0]


def random_band(rng, count, length, width):
    first = rng.integers(0, width - length + 1, count)
    return banded(first, rng.normal(size=(count, length)), width)


def assert_gram_is_dense_product(basis, weights):
    dense = basis.toarray()
    expected = dense.T @ (weights[:, None] * dense)
    np.testing.assert_allclose(banded_gram(basis, weights), expected, atol=1e-9)


@pytest.mark.parametrize("lengths", [[1], [4], [4, 4], [4, 2, 3]])
def test_banded_gram_of_bases_side_by_side(lengths):
    rng = np.random.default_rng(0)
    count = SLICE_ROWS + 100
    basis = sparse.hstack([random_band(rng, count, length, 9) for length in lengths])
    assert_gram_is_dense_product(basis, rng.normal(size=count))


def test_banded_gram_of_unsorted_and_repeated_columns():
    rng = np.random.default_rng(0)
    entries = rng.normal(size=150), rng.integers(0, 6, 150), np.arange(0, 151, 3)
    assert_gram_is_dense_product(sparse.csr_array(entries, shape=(50, 6)), rng.normal(size=50))


def test_banded_gram_refuses_rows_of_different_lengths():
    basis = sparse.csr_array([[1.0, 0, 0], [1, 1, 1]])
    with pytest.raises(ValueError, match="same number of entries"):
        banded_gram(basis, np.ones(2))


def test_a_scaled_precision_leaves_the_one_it_shares_indices_with_alone():
    unsorted = sparse.csr_array(([1.0, 2.0, 3.0], [0, 1, 0], [0, 1, 3]), shape=(2, 2))
    precision = Factored(unsorted)
    assert precision.scaled(np.ones(2)).diagonal().tolist() == [10, 4]
    assert precision.root.toarray().tolist() == [[1, 0], [3, 2]]
