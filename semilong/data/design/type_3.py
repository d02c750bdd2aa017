"""Type III contrasts: a term's effect with other factors' levels alike and numbers at their means.

They are the term's coefficients in the same model with the other factors summing to zero and the
numbers centred. So their test does not depend on the coding, nor on a number's origin.

Each block of the design's columns is a Kronecker product over its factors. A factor of K levels
enters by a coding M: its K − 1 contrasts, or else its K indicators. A block's share of the
contrasts is therefore a Kronecker product too, of one small matrix for each factor: see `_share`.
"""

import ast
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.spec.expression import CATEGORICAL, function_name

ROUNDING = 1e-12  # in the product of a coding and its inverse, whose entries are near 1


class _Block(NamedTuple):
    """Columns that are the products of their factors' columns, the first varying fastest."""

    term: tuple[str, ...]
    factors: dict[str, bool]  # whether each enters by its contrasts
    spelt: dict[str, str]  # the stand-in that each was coded from: see `_respelt`


def crossed_with(design: Design, term: tuple[str, ...]) -> list[str]:
    """The other factors of the interactions that contain `term`, by their stand-ins."""
    terms = [tuple(_respelt(design, other, term)) for other in design.formula.terms]
    containing = (other for other in terms if set(term) < set(other))
    return list(dict.fromkeys(name for other in containing for name in other if name not in term))


def holds_the_intercept(design: Design, term: tuple[str, ...]) -> bool:
    """Whether the term is a factor with a column for every level, as in `0 + arm`."""
    columns = (design.empty_cells or design).terms.count(term)
    return len(term) == 1 and columns == len(design.levels.get(term[0], ()))


def type_3_contrasts(design: Design, term: tuple[str, ...]) -> tuple[list[str], Array]:
    """The names of the q coded columns, and the term's contrasts of their coefficients, (r, q).

    Columns that a curve absorbs, or that an empty cell leaves out, are among the q.
    """
    structure = design.encoding.structure[int(design.formula.intercept) :]
    names = [design.formula.label(name) for coded in structure for name in coded.columns]
    blocks = [
        _block(design, coded.term, scoped, term)
        for coded in structure
        for scoped in coded.scoped_terms
    ]
    own = [block for block in blocks if set(block.term) == set(term)]
    if holds_the_intercept(design, term):
        own = [_Block(term, {term[0]: True}, {term[0]: term[0]})]
    return names, np.block([[_shares(design, tested, each) for each in blocks] for tested in own])


def _block(design: Design, term: Any, scoped: Any, tested: tuple[str, ...]) -> _Block:
    """From formulaic's Term, and one of its ScopedTerms."""
    reduced = {part.factor.expr: part.reduced for part in scoped.factors}
    spelt = _respelt(design, tuple(reduced), tested)
    return _Block(
        term=tuple(factor.expr for factor in term.factors),
        factors={name: reduced[own] for name, own in spelt.items()},
        spelt=spelt,
    )


def _respelt(design: Design, names: tuple[str, ...], tested: tuple[str, ...]) -> dict[str, str]:
    """`names`, each under the tested factor that is the same column, or else under itself.

    In `C(arm, Treatment("a")) + arm:x`, the interaction contains the first term.
    """
    factors = {
        _column(design, name): name
        for name in tested
        if name in design.levels and name not in names
    }
    spelt = {}
    for name in names:
        column = _column(design, name)
        factor = factors.pop(column, None) if column else None
        levels = set(design.levels[factor]) if factor else set()
        is_same = name not in tested and set(design.levels.get(name, levels)) == levels
        spelt[factor if factor and is_same else name] = name
    return spelt


def _column(design: Design, name: str) -> str | None:
    """The column of a factor that is written as `arm` or `C(arm, ...)`."""
    tree = design.formula.factors[name].tree
    if isinstance(tree, ast.Call) and function_name(tree) in CATEGORICAL:
        tree = tree.args[0]
    return tree.id if isinstance(tree, ast.Name) else None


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
        coding = _coding(design, name, block)
    if name not in tested.factors:
        return weights[None] @ coding
    if not tested.factors[name]:  # a level's own value, or a slope, which needs that number
        return coding if name in design.levels or name in block.factors else 0 * coding
    with_constant = np.column_stack([np.ones(len(weights)), _contrasts(design, name)])
    recoded = np.linalg.solve(with_constant, coding)[1:]
    return np.where(np.abs(recoded) < ROUNDING, 0, recoded)


def _coding(design: Design, name: str, block: _Block) -> Array:
    """M, with a row for each of `name`'s levels, from the spelling that the block has."""
    own = block.spelt[name]
    if own != name and own not in design.levels:
        return np.array(design.levels[name], dtype=float)[:, None]
    coding = _contrasts(design, own) if block.factors[name] else np.eye(len(_weights(design, own)))
    if own == name:
        return coding
    return coding[[design.levels[own].index(level) for level in design.levels[name]]]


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
