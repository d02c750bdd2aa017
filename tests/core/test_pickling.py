"""Families survive a pickle, and remembered sums stay out of one."""

import pickle

import numpy as np
import pytest

from semilong.core.clusters import Clusters
from semilong.core.families import FAMILIES, LINKS
from semilong.core.precision import Loadings


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_pickles_with_each_of_its_links(name):
    kind, links = FAMILIES[name]
    for link in links:
        family = kind(LINKS[link])
        assert pickle.loads(pickle.dumps(family)) == family


def test_the_last_call_is_reused_but_not_pickled():
    loadings = Loadings(Clusters(np.array([1000])), np.ones(1000))
    factors = np.full(1000, 2.0)
    size_before = len(pickle.dumps(loadings))
    scaled = loadings.scaled(factors)
    assert loadings.scaled(factors) is scaled
    assert loadings.scaled(factors.copy()) is not scaled

    stored = pickle.dumps(loadings)
    assert len(stored) - size_before < factors.nbytes
    np.testing.assert_array_equal(pickle.loads(stored).scaled(factors).values, factors)
