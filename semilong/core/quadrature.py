"""Gauss-Hermite quadrature."""

from functools import cache

from scipy import special

from semilong.core.types import Array

Rule = tuple[Array, Array]  # nodes and weights


@cache
def normal_rule(count: int) -> Rule:
    """Nodes and weights for an expectation over N(0, 1)."""
    nodes, weights = special.roots_hermitenorm(count)
    kept = weights > 0  # the outermost underflow in a long rule
    return nodes[kept], weights[kept] / weights.sum()
