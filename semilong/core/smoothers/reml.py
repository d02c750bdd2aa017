"""Choosing each term's λ by restricted maximum likelihood on the working model.

With M unpenalised columns, λ minimises

    (N − M) log(rᵀWr + βᵀPβ) + log|XᵀWX + P| − Σₖ rank(Sₖ) log λₖ.

It needs only XᵀWX, XᵀWz and zᵀWz. With the other λ held it is a sum over the eigenvalues of one
term's information, so each λ is searched over its whole range in turn. That finds the lower of two
minima in one λ; for several, the search starts from both a rough and a smooth fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import invert
from semilong.core.types import Array

GRID = 200  # values of log λ that are tried before the best is refined
BISECTIONS = 40
STIFFEST = 1e6  # times the largest eigenvalue: the curve is then a line
LOOSEST = 1e-4  # times the smallest that is not rounding error: the penalty is then all but gone
ROUNDING = 1e-9  # of the largest eigenvalue
MOST_SWEEPS = 100
SETTLED = 1e-7  # a sweep that moves no term's degrees of freedom by more than this is the last
STARTS = (1e-4, 1e2)  # of each term's mean information: a rough fit, and a smooth one


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Of q columns X, in coordinates where the penalty of term k is λₖI."""

    information: Array  # XᵀWX, (q, q)
    scores: Array  # XᵀWz, (q,)
    squares: float  # zᵀWz
    rows: int
    term: Array  # that penalises each column, (q,); −1 for none

    @property
    def residual_freedom(self) -> int:
        return self.rows - int(np.sum(self.term < 0))

    def penalized(self, lambdas: Array) -> Array:
        """XᵀWX + P."""
        return self.information + np.diag(np.where(self.term < 0, 0, lambdas[self.term]))

    def penalized_df(self, lambdas: Array) -> Array:
        """Each term's share of tr{(XᵀWX + P)⁻¹XᵀWX} in its penalised columns."""
        is_penalized = self.term >= 0
        term = self.term[is_penalized]
        variances = np.diag(invert(self.penalized(lambdas)))[is_penalized]
        return np.bincount(term, 1 - lambdas[term] * variances)

    def criterion(self, lambdas: Array) -> float:
        matrix = self.penalized(lambdas)
        left = max(self.squares - self.scores @ invert(matrix) @ self.scores, 1e-300)
        ranks = np.bincount(self.term[self.term >= 0])
        determinants = np.linalg.slogdet(matrix)[1] - ranks @ np.log(lambdas)
        return float(self.residual_freedom * np.log(left) + determinants)

    def profile(self, lambdas: Array, term: int) -> "Profile":
        """One term's problem, with every other column solved out at the given λ."""
        own = self.term == term
        inverse = invert(self.penalized(lambdas)[np.ix_(~own, ~own)])
        cross = self.information[np.ix_(~own, own)]
        regression = inverse @ cross
        values, vectors = np.linalg.eigh(self.information[np.ix_(own, own)] - cross.T @ regression)
        scores = vectors.T @ (self.scores[own] - regression.T @ self.scores[~own])
        left = self.squares - self.scores[~own] @ inverse @ self.scores[~own]
        # Where the data say nothing beyond a line, the eigenvalues are rounding error.
        largest = max(values[-1], ROUNDING * self.information[own, own].max())
        return Profile(np.maximum(values, 0), scores**2, left, self.residual_freedom, largest)


@dataclass(frozen=True, eq=False)
class Profile:
    """The criterion in one λ: (N − M) log{R − Σcᵢ²/(eᵢ + λ)} + Σ log(1 + eᵢ/λ)."""

    eigenvalues: Array  # e
    squared_scores: Array  # c²
    unexplained: float  # R, what is left if the term is a line
    freedom: int  # N − M
    largest: float  # of the eigenvalues

    @property
    def log_range(self) -> tuple[float, float]:
        informative = self.eigenvalues[self.eigenvalues > ROUNDING * self.largest]
        smallest = informative.min(initial=self.largest)
        return np.log(max(LOOSEST * smallest, 1e-12 * self.largest)), np.log(
            STIFFEST * self.largest
        )

    def df(self, value: float) -> float:
        return float(np.sum(self.eigenvalues / (self.eigenvalues + value)))

    def _left(self, totals: Array) -> Array:
        left = self.unexplained - np.sum(self.squared_scores / totals, axis=-1)
        return np.maximum(left, 1e-14 * abs(self.unexplained) + 1e-300)

    def criterion(self, values: Array) -> Array:
        determinant = np.log1p(self.eigenvalues / values[:, None]).sum(axis=1)
        return self.freedom * np.log(self._left(self.eigenvalues + values[:, None])) + determinant

    def is_rising(self, value: float) -> bool:
        """The sign of the criterion's derivative in log λ."""
        totals = self.eigenvalues + value
        misfit = self.freedom * value * np.sum(self.squared_scores / totals**2) / self._left(totals)
        return bool(misfit > self.df(value))

    def minimum(self, near: float | None) -> float:
        """The lowest minimum, or the one nearest to `near`."""
        grid = np.linspace(*self.log_range, GRID)
        criterion = self.criterion(np.exp(grid))
        best = int(np.argmin(criterion))
        if near is not None:
            walled = np.r_[np.inf, criterion, np.inf]
            minima = np.flatnonzero((criterion <= walled[:-2]) & (criterion <= walled[2:]))
            best = int(minima[np.argmin(np.abs(grid[minima] - np.log(near)))])
        return _bisect(self.is_rising, grid[max(best - 1, 0)], grid[min(best + 1, GRID - 1)])

    def with_df(self, target: float) -> float:
        """The λ that leaves `target` degrees of freedom beyond the lines, or comes nearest."""
        return _bisect(lambda value: self.df(value) < target, *self.log_range)


def _bisect(is_past: Callable[[float], bool], low: float, high: float) -> float:
    """The λ at which `is_past` turns true, between these values of log λ."""
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if is_past(np.exp(middle)):
            high = middle
        else:
            low = middle
    return float(np.exp((low + high) / 2))


def choose_lambdas(
    equations: NormalEquations, targets: list[float | None], near: Array | None
) -> Array:
    """Each term's λ: for its target degrees of freedom if it has one, and otherwise by REML."""
    if near is not None:
        return _descend(equations, targets, near, stay_near=True)
    is_penalized = equations.term >= 0
    term = equations.term[is_penalized]
    typical = np.bincount(term, np.diag(equations.information)[is_penalized]) / np.bincount(term)
    if len(targets) == 1 or None not in targets:
        return _descend(equations, targets, typical, stay_near=False)
    ends = [_descend(equations, targets, start * typical, stay_near=False) for start in STARTS]
    return min(ends, key=equations.criterion)


def _descend(
    equations: NormalEquations, targets: list[float | None], start: Array, stay_near: bool
) -> Array:
    lambdas = start.copy()
    for _ in range(MOST_SWEEPS):
        moved = 0.0
        for term, target in enumerate(targets):
            profile = equations.profile(lambdas, term)
            before = lambdas[term]
            if target is None:
                lambdas[term] = profile.minimum(before if stay_near else None)
            else:
                lambdas[term] = profile.with_df(target)
            moved = max(moved, abs(profile.df(lambdas[term]) - profile.df(before)))
        if len(targets) == 1 or moved < SETTLED:
            break
    return lambdas
