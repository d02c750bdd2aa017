"""Covariance models: Σ(θ) for k stacked clusters of m rows, with its derivatives in r parameters.

θ has no bounds. Variances enter as squares, so a variance of 0 is an ordinary stationary point.
The response is in units of its residual standard deviation, and time in typical gaps.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.smoothers.levels import block_diagonal, column_slices
from semilong.core.types import Array

COMPLEX_STEP = 1e-30  # Im f(x + ih)/h is f′(x) to rounding, since nothing is subtracted


@dataclass(frozen=True, eq=False)
class Rows:
    """All that a covariance may depend on, for N rows or for stacked ones, (k, m)."""

    time: Array
    wave: Array
    slot: Array  # the wave's place among the J that were fitted
    effects: tuple[Array, ...] = ()  # Z of each random term, with a last axis of q
    groups: tuple[Array, ...] = ()  # a code that the rows of one of its groups share

    def take(self, rows: Array) -> "Rows":
        effects = tuple(each[rows] for each in self.effects)
        groups = tuple(each[rows] for each in self.groups)
        return Rows(self.time[rows], self.wave[rows], self.slot[rows], effects, groups)


class CovarianceModel(ABC):
    """Σ(θ). It is defined at any rows, seen or not, and takes a complex θ."""

    start: Array  # where the search begins, (r,)
    free: Array  # whether each parameter is estimated, and not held at its start: (r,)

    @abstractmethod
    def covariance(self, theta: Array, rows: Rows) -> Array:
        """Σ, (k, m, m)."""

    @abstractmethod
    def derivatives(self, theta: Array, rows: Rows) -> Array:
        """Dₐ = ∂Σ/∂θₐ, (r, k, m, m)."""

    def curvature(self, theta: Array, rows: Rows, weights: Array) -> Array:
        """Σᵢtr(∂²Σᵢ/∂θₐ∂θᵦ·Gᵢ), (r, r), for the symmetric `weights` G, (k, m, m)."""
        steps = theta + 1j * COMPLEX_STEP * np.eye(len(theta))
        moved = (self.derivatives(step, rows).imag / COMPLEX_STEP for step in steps)
        return np.array([np.tensordot(second, weights, 3) for second in moved])


def _gaps(values: Array) -> Array:
    return np.abs(values[:, :, None] - values[:, None, :])


def _identity(rows: Rows) -> Array:
    count, size = rows.time.shape
    return np.broadcast_to(np.eye(size), (count, size, size))


@dataclass(frozen=True, eq=False)
class Stationary(CovarianceModel):
    """Σ = σ²R(x), with θ = (σ, x). As it stands R = I, which is noise."""

    start: Array
    free: Array

    def correlation(self, x: Array, rows: Rows) -> Array:
        """R, (k, m, m)."""
        return _identity(rows)

    def slopes(self, x: Array, rows: Rows, correlation: Array) -> list[Array]:
        """∂R/∂x for each x."""
        return []

    def covariance(self, theta: Array, rows: Rows) -> Array:
        return theta[0] ** 2 * self.correlation(theta[1:], rows)

    def derivatives(self, theta: Array, rows: Rows) -> Array:
        sd, x = theta[0], theta[1:]
        correlation = self.correlation(x, rows)
        in_x = [sd**2 * slope for slope in self.slopes(x, rows, correlation)]
        return np.array([2 * sd * correlation, *in_x])


class SharedLevel(Stationary):
    """R = J, all ones: the intercept of `serial`."""

    def correlation(self, x: Array, rows: Rows) -> Array:
        return np.ones(_identity(rows).shape)


class CompoundSymmetry(Stationary):
    """One ρ = tanh x for every pair."""

    def correlation(self, x: Array, rows: Rows) -> Array:
        return _identity(rows) + np.tanh(x[0]) * (1 - _identity(rows))

    def slopes(self, x: Array, rows: Rows, correlation: Array) -> list[Array]:
        return [(1 - np.tanh(x[0]) ** 2) * (1 - _identity(rows))]


class Autoregression(Stationary):
    """ρ^|wave gap|, with ρ = tanh x."""

    def correlation(self, x: Array, rows: Rows) -> Array:
        gaps = _gaps(rows.wave)
        return _powers(np.tanh(x[0]), gaps.max())[gaps]

    def slopes(self, x: Array, rows: Rows, correlation: Array) -> list[Array]:
        rho, gaps = np.tanh(x[0]), _gaps(rows.wave)
        return [(1 - rho**2) * gaps * _powers(rho, gaps.max())[np.maximum(gaps - 1, 0)]]


def _powers(rho: complex, highest: int) -> Array:
    """1, ρ, ρ², … by products, since a complex power of a negative ρ loses its imaginary part."""
    return np.cumprod(np.r_[1, np.full(highest, rho)])


class Exponential(Stationary):
    """exp(−α·|time gap|), with the decay α = exp x."""

    def correlation(self, x: Array, rows: Rows) -> Array:
        return np.exp(-np.exp(x[0]) * _gaps(rows.time))

    def slopes(self, x: Array, rows: Rows, correlation: Array) -> list[Array]:
        return [-np.exp(x[0]) * _gaps(rows.time) * correlation]


@dataclass(frozen=True, eq=False)
class ByPair(Stationary):
    """A ρ = tanh x for each pair of waves. Pairs may share one, as those at one gap do."""

    place: Array  # which x each pair has, (J, J); −1 on the diagonal

    def _places(self, rows: Rows) -> Array:
        return self.place[rows.slot[:, :, None], rows.slot[:, None, :]]

    def correlation(self, x: Array, rows: Rows) -> Array:
        return np.r_[np.tanh(x), 1][self._places(rows)]

    def slopes(self, x: Array, rows: Rows, correlation: Array) -> list[Array]:
        places = self._places(rows)
        return [(1 - rho**2) * (places == place) for place, rho in enumerate(np.tanh(x))]


@dataclass(frozen=True, eq=False)
class Factor(CovarianceModel):
    """Σ = ZLLᵀZᵀ between the rows of one group, and 0 across groups. θ fills the q × q factor L.

    With a `term` it is that term's random effects. With none, Z marks each row's wave, and LLᵀ is
    an unstructured covariance.
    """

    first: Array  # L at the start: lower triangular, or diagonal for uncorrelated effects
    is_diagonal: bool = False
    term: int | None = None

    @cached_property
    def _entries(self) -> tuple[Array, ...]:
        size = len(self.first)
        return np.diag_indices(size) if self.is_diagonal else np.tril_indices(size)

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        return self.first[self._entries]

    @cached_property
    def free(self) -> Array:  # type: ignore[override]
        return np.ones(len(self.start), dtype=bool)

    def factor(self, theta: Array) -> Array:
        """L."""
        factor = np.zeros(self.first.shape, dtype=theta.dtype)
        factor[self._entries] = theta
        return factor

    def _loadings(self, rows: Rows) -> tuple[Array, Array | bool]:
        """Z, (k, m, q), and whether each pair of rows shares a group."""
        if self.term is None:
            return np.eye(len(self.first))[rows.slot], True
        return rows.effects[self.term], _gaps(rows.groups[self.term]) == 0

    def covariance(self, theta: Array, rows: Rows) -> Array:
        loadings, shared = self._loadings(rows)
        root = np.tensordot(loadings, self.factor(theta), 1)
        return root @ root.mT * shared

    def derivatives(self, theta: Array, rows: Rows) -> Array:
        """For the entry (j, c) of L: zⱼ(ZL)꜀ᵀ and its transpose."""
        loadings, shared = self._loadings(rows)
        root = np.tensordot(loadings, self.factor(theta), 1)
        down, across = self._entries
        half = np.einsum("kia,kja->akij", loadings[:, :, down], root[:, :, across])
        return (half + half.mT) * shared

    def curvature(self, theta: Array, rows: Rows, weights: Array) -> Array:
        """2(ZᵀGZ)ⱼₗ for two entries (j, c) and (l, c) of one column, and otherwise 0."""
        loadings, shared = self._loadings(rows)
        inner = np.tensordot(loadings, (weights * shared) @ loadings, ((0, 1), (0, 1)))
        down, across = self._entries
        return 2 * inner[np.ix_(down, down)] * (across[:, None] == across)


class Sum(CovarianceModel):
    """Independent components, each with its own stretch of θ."""

    def __init__(self, parts: list[CovarianceModel]) -> None:
        self.parts = parts
        self.spans = column_slices([len(part.start) for part in parts])
        self.start = np.concatenate([part.start for part in parts])
        self.free = np.concatenate([part.free for part in parts])

    def split(self, theta: Array) -> list[tuple[CovarianceModel, Array]]:
        return [(part, theta[span]) for part, span in zip(self.parts, self.spans, strict=True)]

    def covariance(self, theta: Array, rows: Rows) -> Array:
        first, *others = (part.covariance(own, rows) for part, own in self.split(theta))
        return sum(others, first)

    def derivatives(self, theta: Array, rows: Rows) -> Array:
        return np.concatenate([part.derivatives(own, rows) for part, own in self.split(theta)])

    def curvature(self, theta: Array, rows: Rows, weights: Array) -> Array:
        parts = [part.curvature(own, rows, weights) for part, own in self.split(theta)]
        return block_diagonal(parts)


class ScaledByWave(CovarianceModel):
    """diag(s)·Σ₀·diag(s), with s = 1 at the first wave. θ is that of Σ₀, and then log s."""

    def __init__(self, inner: CovarianceModel, ratios: Array) -> None:
        self.inner = inner
        self.start = np.r_[inner.start, np.log(ratios[1:] / ratios[0])]
        self.free = np.r_[inner.free, np.ones(len(ratios) - 1, dtype=bool)]

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The θ of Σ₀, and s, (J,)."""
        count = len(self.inner.start)
        return theta[:count], np.exp(np.r_[0, theta[count:]])

    def covariance(self, theta: Array, rows: Rows) -> Array:
        own, ratios = self.split(theta)
        return self.inner.covariance(own, rows) * _outer(ratios[rows.slot])

    def derivatives(self, theta: Array, rows: Rows) -> Array:
        own, ratios = self.split(theta)
        of_inner = self.inner.derivatives(own, rows) * _outer(ratios[rows.slot])
        at_wave = 1.0 * (rows.slot == np.arange(1, len(ratios))[:, None, None])
        in_log_ratio = self.covariance(theta, rows) * (at_wave[..., None] + at_wave[..., None, :])
        return np.concatenate([of_inner, in_log_ratio])


def _outer(values: Array) -> Array:
    return values[:, :, None] * values[:, None, :]
