"""Structures that depend on waves and members alone: clusters of one pattern share an inverse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from semilong.common.errors import DataError, SpecError, listing
from semilong.core.correlation.autoregressive import SIGNED, fit_power
from semilong.core.correlation.base import (
    Correlation,
    Parameters,
    Residuals,
    Structure,
    sum_by,
    sum_by_wave_gap,
)
from semilong.core.precision import Blocks, Precision
from semilong.core.types import Array

MAX_WAVES = 1000  # an unstructured matrix then has half a million parameters


@dataclass(frozen=True, eq=False)
class _Stack:
    """k clusters of m rows, which show d distinct patterns."""

    rows: Array  # (k, m)
    examples: Array  # the rows of one cluster for each pattern, (d, m)
    pattern: Array  # which example each cluster is like, (k,)


class Patterned(Structure):
    """A cluster's pattern is the waves of its rows and how they divide into members."""

    @property
    def distinct(self) -> Literal["wave", "member wave"] | None:
        return "wave"

    @cached_property
    def _stacks(self) -> list[_Stack]:
        member = self.layout.members.index
        stacks = []
        for rows in self.layout.clusters.stacks():
            member_in_cluster = member[rows] - member[rows[:, :1]]
            keys = np.hstack([self.layout.wave[rows], member_in_cluster])
            _, examples, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            stacks.append(_Stack(rows, rows[examples], pattern.ravel()))
        return stacks

    def margin(self, parameters: Parameters) -> float:
        matrices = (self.blocks(parameters, stack.examples) for stack in self._stacks)
        return float(min(np.linalg.eigvalsh(blocks).min() for blocks in matrices))

    def precision(self, parameters: Parameters) -> Precision:
        inverses = (  # a generator, to hold one stack at a time
            (stack.rows, np.linalg.inv(self.blocks(parameters, stack.examples))[stack.pattern])
            for stack in self._stacks
        )
        return Blocks(self.layout.clusters.block_diagonal(inverses))


class Toeplitz(Patterned):
    """Rⱼₖ = ρ_d at the wave gap d = |waveⱼ − waveₖ|: the mean product of residuals at that gap.

    `rho` lists them from gap 1. Gaps beyond a given list are uncorrelated.
    """

    name = "toeplitz"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        if self.given:
            return Correlation(self, {"rho": np.array(self.given["rho"])})
        counts, sums = sum_by_wave_gap(self.layout, residuals)
        means = sums / np.where(counts > 0, counts, np.nan)
        widest_gap = np.flatnonzero(counts)[-1]
        return Correlation(self, {"rho": means[1 : widest_gap + 1]})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        by_gap = np.r_[1, parameters["rho"], 0]  # the last serves every wider gap
        gaps = self.layout.wave_gap(first, second)
        return by_gap[np.minimum(gaps, len(by_gap) - 1)]


class Unstructured(Patterned):
    """Rⱼₖ = ρ(waveⱼ, waveₖ): one for each pair of the J waves, so J(J − 1)/2 in all."""

    name = "unstructured"

    @cached_property
    def _waves(self) -> Array:
        return np.unique(self.layout.wave)

    @cached_property
    def _slot(self) -> Array:
        """Each row's index into the matrix."""
        return np.searchsorted(self._waves, self.layout.wave)

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        """The mean product of residuals for each pair of waves (Liang and Zeger 1986)."""
        size = len(self._waves)
        if size > MAX_WAVES:
            raise DataError(
                f"unstructured takes at most {MAX_WAVES:,} waves, not {size:,}. Use ar1 or serial."
            )
        counts, sums = sum_by(self.layout, residuals, self._cell, size**2)
        counts = _both_orders(counts.reshape(size, size))
        sums = _both_orders(sums.reshape(size, size))
        np.fill_diagonal(counts, 1)  # the diagonal is never read
        self._refuse_unseen_pairs(counts)
        return Correlation(self, {"matrix": sums / counts})

    def _cell(self, first: Array, second: Array) -> Array:
        """Where each pair of rows falls in the flattened matrix."""
        return self._slot[first] * len(self._waves) + self._slot[second]

    def _refuse_unseen_pairs(self, counts: Array) -> None:
        waves = self._waves
        unseen = [f"{waves[j]} and {waves[k]}" for j, k in np.argwhere(counts == 0) if j < k]
        if unseen:
            raise DataError(
                f"No cluster has both of waves {listing(unseen)}, so an unstructured correlation "
                "cannot be estimated. Use toeplitz or ar1, or merge waves."
            )

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return parameters["matrix"][self._slot[first], self._slot[second]]

    def report(self, parameters: Parameters) -> Parameters:
        matrix = np.where(np.eye(len(self._waves), dtype=bool), 1.0, parameters["matrix"])
        return {"waves": self._waves, "matrix": matrix}


def _both_orders(totals: Array) -> Array:
    """Pools the waves (j, k) with (k, j), as a cluster's rows may come in either order."""
    return totals + totals.T


class Fixed(Unstructured):
    """A given matrix: a row for each wave that occurs, or for each of the waves 1, 2, …"""

    name = "fixed"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        matrix = np.array(self.given["matrix"])
        waves = self._waves
        if len(waves) != len(matrix):
            if waves[0] < 1 or waves[-1] > len(matrix):
                raise SpecError(
                    f"The fixed correlation matrix has {len(matrix)} rows, but the data have "
                    f"waves {listing(waves.tolist(), 12)}. Give it a row for each wave.",
                    ("correlation", "matrix"),
                )
            matrix = matrix[np.ix_(waves - 1, waves - 1)]
        return Correlation(self, {"matrix": matrix})


class Nested(Patterned):
    """`between` across the members of a cluster, and `rho` inside a member.

    Inside, the correlation is ρ, or ρ^|wave gap| with `within: ar1`.
    """

    name = "nested"

    @property
    def distinct(self) -> Literal["wave", "member wave"] | None:
        return "member wave" if self._decays else None

    @property
    def _decays(self) -> bool:
        return self.given.get("within") == "ar1"

    def _lag(self, first: Array, second: Array) -> Array:
        """The power of ρ inside a member, and 0 across members."""
        member = self.layout.members.index
        power = self.layout.wave_gap(first, second) if self._decays else 1
        return np.where(member[first] == member[second], power, 0)

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        size = int(np.ptp(self.layout.wave)) + 2  # lag 1 has a place even if there is one wave
        counts, sums = sum_by(self.layout, residuals, self._lag, size)
        means = sums / np.maximum(counts, 1)
        if self._decays:
            rho = fit_power(np.arange(1, size), counts[1:], sums[1:], SIGNED)
        else:
            rho = float(means[1])
        return Correlation(self, {"rho": rho, "between": float(means[0]), **self.given})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        lag = self._lag(first, second)
        return np.where(lag > 0, parameters["rho"] ** lag, parameters["between"])
