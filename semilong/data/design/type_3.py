"""Type III contrasts: a term's effect with other factors' levels alike and numbers at their means.

They are the term's coefficients in the same model with the other factors summing to zero and the
numbers centred. So their test does not depend on the coding, nor on a number's origin.

Each block of the design's columns is a Kronecker product over its factors. A factor of K levels
enters by a coding M: its K − 1 contrasts, or else its K indicators. A block's share of the
contrasts is therefore a Kronecker product too, of one small matrix for each factor: see `_share`.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from semilong.core.types import Array
from semilong.data.design.matrix import Design

ROUNDING = 1e-12  # in the product of a coding and its inverse, whose entries are near 1


class _Block(NamedTuple):
    """Columns that are the products of their factors' columns, the first varying fastest."""

    term: tuple[str, ...]
    factors: dict[str, bool]  # whether each enters by its contrasts


def crossed_with(design: Design, term: tuple[str, ...]) -> list[str]:
    """The other factors of the interactions that contain `term`, by their stand-ins."""
    containing = (other for other in design.formula.terms if set(term) < set(other))
    return list(dict.fromkeys(name for other in containing for name in other if name not in term))


def type_3_contrasts(design: Design, term: tuple[str, ...]) -> tuple[list[str], Array]:
    """The names of the q coded columns, and the term's contrasts of their coefficients, (r, q).

    Columns that a curve absorbs, or that an empty cell leaves out, are among the q.
    """
    structure = design.encoding.structure[int(design.formula.intercept) :]
    names = [design.formula.label(name) for coded in structure for name in coded.columns]
    blocks = [_block(coded.term, scoped) for coded in structure for scoped in coded.scoped_terms]
    own = [block for block in blocks if set(block.term) == set(term)]
    return names, np.block([[_shares(design, tested, each) for each in blocks] for tested in own])


def _block(term: Any, scoped: Any) -> _Block:
    """From formulaic's Term, and one of its ScopedTerms."""
    return _Block(
        term=tuple(factor.expr for factor in term.factors),
        factors={part.factor.expr: part.reduced for part in scoped.factors},
    )


def _shares(design: Design, tested: _Block, block: _Block) -> Array:
    """What each of `block`'s coefficients adds to each of the `tested` block's contrasts."""
    names = list(tested.factors | block.factors)
    shares = [_share(design, name, tested, block) for name in names]
    product = reduce(np.kron, shares)
    by_factor = product.reshape(len(product), *(share.shape[1] for share in shares))
    axes = [1 + names.index(name) for name in reversed(block.factors)]
    return np.moveaxis(by_factor, axes, range(-len(axes), 0)).reshape(len(product), -1)


def _share(design: Design, name: str, tested: _Block, block: _Block) -> Array:
    """One factor's part in `_shares`. Its coding in `block` is M, or a column of ones if absent.

    Outside the tested term it is averaged: wᵀM, with w = 1/K, or a number's means. Inside, it is M
    in the tested block's coding, less the constant that contrasts leave to the margins.
    """
    weights = _weights(design, name)
    if name not in block.factors:
        coding = np.ones((len(weights), 1))
    else:
        coding = _contrasts(design, name) if block.factors[name] else np.eye(len(weights))
    if name not in tested.factors:
        return weights[None] @ coding
    if not tested.factors[name]:  # a level's own value, or a slope, which needs that number
        return coding if name in design.levels or name in block.factors else 0 * coding
    with_constant = np.column_stack([np.ones(len(weights)), _contrasts(design, name)])
    recoded = np.linalg.solve(with_constant, coding)[1:]
    return np.where(np.abs(recoded) < ROUNDING, 0, recoded)


def _weights(design: Design, name: str) -> Array:
    if name in design.levels:
        count = len(design.levels[name])
        return np.full(count, 1 / count)
    return design.means[name]


def _contrasts(design: Design, name: str) -> Array:
    """(K, K − 1). By default, and for a spline basis with an intercept, the first is left out."""
    contrasts = design.contrasts.get(name)
    if contrasts is None:
        return np.eye(len(_weights(design, name)))[:, 1:]
    return np.asarray(contrasts.get_coding_matrix(design.levels[name]), dtype=float)
