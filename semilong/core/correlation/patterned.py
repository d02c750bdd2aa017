"""Structures that depend on waves and members alone, so that clusters with one pattern share one inverse."""

from functools import cached_property
from typing import Literal

import numpy as np

from semilong.common.errors import DataError, SpecError, listing
from semilong.core.arrays import Array
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure, sum_by
from semilong.core.correlation.markov import SIGNED, fit_power
from semilong.core.precision import Blocks, Precision

MAX_WAVES = 1000


class Patterned(Structure):
    @property
    def distinct(self) -> Literal["wave", "member wave"] | None:
        return "wave"

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array, Array]]:
        """For each stack: its rows, the rows of one cluster per pattern, and each cluster's pattern."""
        member, found = self.layout.members.index, []
        for rows in self.layout.clusters.stacks():
            pattern = np.hstack([self.layout.wave[rows], member[rows] - member[rows[:, :1]]])
            _, example, which = np.unique(pattern, axis=0, return_index=True, return_inverse=True)
            found.append((rows, rows[example], which.ravel()))
        return found

    def margin(self, parameters: Parameters) -> float:
        return float(
            min(
                np.linalg.eigvalsh(self.blocks(parameters, rows)).min()
                for _, rows, _ in self._patterns
            )
        )

    def precision(self, parameters: Parameters) -> Precision:
        inverses = (
            (rows, np.linalg.inv(self.blocks(parameters, examples))[which])
            for rows, examples, which in self._patterns
        )
        return Blocks(self.layout.clusters.block_diagonal(inverses))


class Toeplitz(Patterned):
    """One correlation for each wave gap. `rho` lists them from gap 1; given gaps that it omits are uncorrelated."""

    name = "toeplitz"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        if self.given:
            return Correlation(self, {"rho": np.array(self.given["rho"])})
        wave = self.layout.wave
        counts, sums = sum_by(
            self.layout, residuals, lambda j, k: np.abs(wave[k] - wave[j]), int(np.ptp(wave)) + 1
        )
        last = np.flatnonzero(counts)[-1]
        return Correlation(
            self, {"rho": (sums / np.where(counts > 0, counts, np.nan))[1 : last + 1]}
        )

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        by_gap = np.r_[1, parameters["rho"], 0]
        return by_gap[
            np.minimum(np.abs(self.layout.wave[first] - self.layout.wave[second]), len(by_gap) - 1)
        ]


class Unstructured(Patterned):
    """One correlation for each pair of waves."""

    name = "unstructured"

    @cached_property
    def _waves(self) -> Array:
        return np.unique(self.layout.wave)

    @cached_property
    def _slot(self) -> Array:
        """Each row's index into the matrix."""
        return np.searchsorted(self._waves, self.layout.wave)

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        slot, size = self._slot, len(self._waves)
        if size > MAX_WAVES:
            raise DataError(
                f"unstructured takes at most {MAX_WAVES:,} waves, not {size:,}. Use ar1 or serial."
            )
        totals = sum_by(self.layout, residuals, lambda j, k: slot[j] * size + slot[k], size**2)
        counts, sums = (total.reshape(size, size) + total.reshape(size, size).T for total in totals)
        np.fill_diagonal(counts, 1)
        unseen = [
            f"{self._waves[j]} and {self._waves[k]}" for j, k in np.argwhere(counts == 0) if j < k
        ]
        if unseen:
            raise DataError(
                f"No cluster has both of waves {listing(unseen)}, so an unstructured correlation cannot be estimated. "
                "Use toeplitz or ar1, or merge waves."
            )
        return Correlation(self, {"matrix": sums / counts})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return parameters["matrix"][self._slot[first], self._slot[second]]

    def report(self, parameters: Parameters) -> Parameters:
        matrix = np.where(np.eye(len(self._waves), dtype=bool), 1.0, parameters["matrix"])
        return {"waves": self._waves, "matrix": matrix}


class Fixed(Unstructured):
    """A given matrix: a row for each wave that occurs, or for each of the waves 1, 2, …"""

    name = "fixed"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        matrix, waves = np.array(self.given["matrix"]), self._waves
        if len(waves) != len(matrix):
            if waves[0] < 1 or waves[-1] > len(matrix):
                raise SpecError(
                    f"The fixed correlation matrix has {len(matrix)} rows, but the data have waves "
                    f"{listing(waves.tolist(), 12)}. Give it a row for each wave.",
                    ("correlation", "matrix"),
                )
            matrix = matrix[np.ix_(waves - 1, waves - 1)]
        return Correlation(self, {"matrix": matrix})


class Nested(Patterned):
    """`between` across the members of a cluster; `rho` inside a member, exchangeable or decaying with the wave gap."""

    name = "nested"

    @property
    def distinct(self) -> Literal["wave", "member wave"] | None:
        return "member wave" if self.given.get("within") == "ar1" else None

    def _lag(self, first: Array, second: Array) -> Array:
        """The power of ρ inside a member, and 0 across members."""
        wave, member = self.layout.wave, self.layout.members.index
        power = np.abs(wave[first] - wave[second]) if self.distinct else 1
        return np.where(member[first] == member[second], power, 0)

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        size = int(np.ptp(self.layout.wave)) + 2
        counts, sums = sum_by(self.layout, residuals, self._lag, size)
        means = sums / np.maximum(counts, 1)
        rho = (
            fit_power(np.arange(1, size), counts[1:], sums[1:], SIGNED)
            if self.distinct
            else float(means[1])
        )
        return Correlation(self, {"rho": rho, "between": float(means[0]), **self.given})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        lag = self._lag(first, second)
        return np.where(lag > 0, parameters["rho"] ** lag, parameters["between"])
