"""Curves for the levels of a factor, side by side on one basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.core.arrays import banded
from semilong.core.smoothers.grid import interpolation
from semilong.core.smoothers.windows import LocalFit
from semilong.core.types import Array, Sparse


def side_by_side(parts: list[Sparse], members: list[Array]) -> Sparse:
    """One banded basis over all N rows, from each level's over its `members`, (N,).

    The parts have the same number of entries in a row, and every row has one level.
    """
    band = parts[0].nnz // parts[0].shape[0]
    starts = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
    stacked_rows = np.concatenate([np.flatnonzero(member) for member in members])
    order = np.empty(len(stacked_rows), dtype=np.intp)  # where each row is among the stacked parts
    order[stacked_rows] = np.arange(len(order))
    firsts = [part.indices[::band] + start for part, start in zip(parts, starts, strict=False)]
    weights = np.concatenate([part.data for part in parts]).reshape(-1, band)
    return banded(np.concatenate(firsts)[order], np.take(weights, order, axis=0), starts[-1])


def column_slices(widths: list[int]) -> list[slice]:
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]


def block_diagonal(blocks: list[Array]) -> Array:
    if len(blocks) == 1:
        return blocks[0]
    rows = column_slices([block.shape[0] for block in blocks])
    columns = column_slices([block.shape[1] for block in blocks])
    matrix = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, down, across in zip(blocks, rows, columns, strict=True):
        matrix[down, across] = block
    return matrix


def linked_groups(meets: Array) -> Array:
    """A label for each of L levels, shared by those that a chain of clusters joins.

    `meets`, (L, L), is not 0 where two levels share a cluster. A label is a group's first level.
    """
    joined = (meets != 0) | np.eye(len(meets), dtype=bool)
    for _ in range(len(meets).bit_length()):  # each squaring doubles the chains' length
        joined = joined @ joined
    return np.argmax(joined, axis=1)


@dataclass(frozen=True, eq=False)
class LevelFits:
    """A local fit for each level, whose windows hold only that level's rows."""

    fits: list[LocalFit]
    basis: Sparse  # N × the sum of their nodes

    @classmethod
    def single(cls, local: LocalFit) -> "LevelFits":
        return cls([local], local.grid.basis)

    @classmethod
    def of(cls, fits: list[LocalFit], t: Array, members: list[Array]) -> "LevelFits":
        parts = [fit.grid.basis for fit in fits]
        if len({part.nnz // part.shape[0] for part in parts}) > 1:
            parts = [
                interpolation(fit.grid.nodes, t[member], in_pairs=True)
                for fit, member in zip(fits, members, strict=True)
            ]
        return cls(fits, side_by_side(parts, members))

    @cached_property
    def columns(self) -> list[slice]:
        return column_slices([len(fit.grid.nodes) for fit in self.fits])

    def at(self, bandwidth: float) -> "LevelFits":
        """The same grids at another bandwidth."""
        return LevelFits([replace(fit, bandwidth=bandwidth) for fit in self.fits], self.basis)

    def operator(self, degree: int, mass: Array) -> Array:
        """K at the nodes, (G, G), with a block for each level."""
        pairs = zip(self.fits, self.columns, strict=True)
        return block_diagonal([fit.at_nodes(degree).operator(mass[own]) for fit, own in pairs])
