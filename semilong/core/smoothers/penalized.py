"""The penalised smoother S = B(BᵀWB + P)⁻¹BᵀW, with P = Σₖ λₖSₖ and αᵀSₖα = ∫θ″².

It is solved in coordinates where each curve is a line plus parts that the penalty weighs equally,
so that P is diagonal and a huge λ costs no precision.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from semilong.core.arrays import invert
from semilong.core.smoothers.base import Operator, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.levels import block_diagonal
from semilong.core.smoothers.reml import NormalEquations, choose_lambdas
from semilong.core.smoothers.spline import DEGREE, AdditiveSpline, SplineCurve, b_splines
from semilong.core.solvers.regression import Regressor, Sums
from semilong.core.types import Array

FREE_STEPS = 12  # after these, λ keeps to its minimum, or scoring could swing between two for ever
TEST_DF = 6  # beyond a line, of each curve in the lightly penalised fit that tests are made on
USUAL_KNOTS = 20
ROUGHER_BY = 6  # degrees of freedom more, for the curve on whose slope an interval is centred ...
ROUGHER = (1.5, 2)  # ... but within these multiples of the reported curve's


def interior_knots(t: Array, most: int) -> Array:
    """The distinct values of t inside its range, or `most` equally spaced quantiles of them all."""
    distinct = np.unique(t)
    if len(distinct) <= most + 2:
        return distinct[1:-1]
    return np.quantile(distinct, np.arange(1, most + 1) / (most + 1))


def rougher_df(df: float, curves: int) -> float:
    """Enough freedom for a term of so many curves that a slope has little bias."""
    return float(np.clip(df + ROUGHER_BY * curves, *np.multiply(ROUGHER, df)))


@dataclass(frozen=True, eq=False)
class PenalizedOperator(Operator):
    lambdas: Array = field(kw_only=True)  # for each term, with t scaled to [0, 1]
    term_df: Array = field(kw_only=True)
    root: Array = field(kw_only=True)  # of P, (G, r)


@dataclass(frozen=True, eq=False)
class _Coordinates:
    """Of one curve with G basis functions."""

    directions: Array  # its lines, then its G − 2 penalised parts: (G, G), or (G, G − 1) if centred
    root: Array  # of Sₖ, (G, G − 2)

    @classmethod
    def of(cls, curve: SplineCurve) -> "_Coordinates":
        knots = (curve.spline.knots - curve.spline.low) / curve.spline.span
        _, sizes, vectors = np.linalg.svd(_curvature_root(knots), full_matrices=False)
        rank = curve.width - 2
        padded = np.r_[np.zeros(DEGREE), knots, np.ones(DEGREE)]
        line = np.convolve(padded, np.ones(DEGREE) / DEGREE, "valid")  # the coefficients of θ = t
        lines = [line] if curve.centred else [np.ones(curve.width), line]
        directions = np.column_stack([*lines, vectors[:rank].T / sizes[:rank]])
        return cls(directions, vectors[:rank].T * sizes[:rank])


def _curvature_root(knots: Array) -> Array:
    """D with |Dα|² = ∫θ″² on [0, 1].

    θ″ is linear between knots, so two Gauss points in each interval give the integral exactly, and
    a central difference of θ′ gives θ″ exactly.
    """
    edges = np.r_[0, knots, 1]
    lengths = np.repeat(np.diff(edges), 2)
    shares = np.tile(0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), len(edges) - 1)
    points = np.repeat(edges[:-1], 2) + shares * lengths
    step = lengths / 8
    rise = b_splines(points + step, knots, slope=True) - b_splines(points - step, knots, slope=True)
    return rise.toarray() * (np.sqrt(lengths / 2) / (2 * step))[:, None]


@dataclass(frozen=True, eq=False)
class Penalties:
    """The terms' penalties, and the choice of their λ at each step of scoring."""

    splines: AdditiveSpline
    fixed_df: list[float | None]  # for each term
    history: list[Array] = field(default_factory=list)  # the λ of each step so far

    @cached_property
    def _coordinates(self) -> list[_Coordinates]:
        return [_Coordinates.of(curve) for curve in self.splines.curves]

    @cached_property
    def directions(self) -> Array:
        """Z, (G, q): from the coordinates to the coefficients of B."""
        numbered = enumerate(self._coordinates)
        return block_diagonal([self.splines.constrained(k, own.directions) for k, own in numbered])

    @cached_property
    def term(self) -> Array:
        """The term of each coordinate, (q,)."""
        terms = [place for place, curves in enumerate(self.splines.terms) for _ in curves]
        return np.repeat(terms, [own.directions.shape[1] for own in self._coordinates])

    @cached_property
    def is_penalized(self) -> Array:
        """Of each coordinate, (q,)."""
        flags = []
        for own in self._coordinates:
            count, rank = own.directions.shape[1], own.root.shape[1]
            flags.append(np.arange(count) >= count - rank)
        return np.concatenate(flags)

    @property
    def _lines(self) -> Array:
        """Each term's number of unpenalised coordinates."""
        return np.bincount(self.term, ~self.is_penalized)

    @property
    def target_df(self) -> list[float | None]:
        """Each term's given degrees of freedom beyond its lines; None where REML chooses."""
        lines = self._lines
        return [None if df is None else df - lines[k] for k, df in enumerate(self.fixed_df)]

    def reml_fit(self, gram: Array, sums: Sums, rows: int) -> tuple[float, Array]:
        """The degrees of freedom that REML chooses from these sums, and the coefficients of B."""
        equations = self._equations(gram, sums, rows)
        lambdas = choose_lambdas(equations, [None] * len(self.fixed_df), None)
        solution = invert(equations.penalized(lambdas)) @ equations.scores
        df = float(np.sum(self._lines + equations.penalized_df(lambdas)))
        return df, self.directions @ solution[-len(self.term) :]

    def solve_with_df(self, gram: Array, df: list[float]) -> Array:
        """T, (G, G), at which each term has these degrees of freedom, or as many as it can."""
        no_response = np.zeros((len(gram), 1))
        equations = self._equations(gram, Sums(no_response, no_response, np.zeros((1, 1))), 0)
        lambdas = choose_lambdas(equations, list(df - self._lines), None)
        return self._solve(equations.information, lambdas)

    def operator(self, weighting: Weighting, sums: Sums) -> PenalizedOperator:
        gram = weighting.precision.gram(self.splines.basis)
        equations = self._equations(gram, sums, len(weighting.root))
        lines = self._lines
        near = self.history[-1] if len(self.history) >= FREE_STEPS else None
        lambdas = choose_lambdas(equations, self.target_df, near)
        self.history.append(lambdas)

        information = self.directions.T @ gram @ self.directions
        solve = self._solve(information, lambdas)
        term_df = lines + equations.penalized_df(lambdas)
        curves = np.array([len(term) for term in self.splines.terms])
        tests = _Refit(self, equations, information, TEST_DF * curves)
        rougher_dfs = np.array(list(map(rougher_df, term_df, curves)))
        rougher = _Refit(self, equations, information, rougher_dfs - lines)
        readouts = [
            Readouts(
                self.splines.readout(place, solve),
                columns=columns,
                for_tests=partial(tests.read, place),
                rougher=partial(rougher.read, place),
            )
            for place, columns in enumerate(self.splines.columns)
        ]
        root = block_diagonal([own.root for own in self._coordinates])
        return PenalizedOperator(
            basis=self.splines.basis,
            solve=solve,
            reduction=WeightedBasis(weighting.precision, self.splines.basis),
            readouts=readouts,
            trace=float(term_df.sum()),
            gram=gram,
            is_penalized=True,
            lambdas=lambdas,
            term_df=term_df,
            root=root * np.sqrt(lambdas[self.term[self.is_penalized]]),
        )

    def _equations(self, gram: Array, sums: Sums, rows: int) -> NormalEquations:
        """Of the columns [X, BZ]."""
        mixed = self.directions.T @ sums.with_basis
        covariates = len(sums.products) - 1
        information = np.block(
            [
                [sums.products[:-1, :-1], mixed[:, :-1].T],
                [mixed[:, :-1], self.directions.T @ gram @ self.directions],
            ]
        )
        return NormalEquations(
            information=information,
            scores=np.r_[sums.products[:-1, -1], mixed[:, -1]],
            squares=sums.products[-1, -1],
            rows=rows,
            term=np.r_[np.full(covariates, -1), np.where(self.is_penalized, self.term, -1)],
        )

    def _solve(self, information: Array, lambdas: Array) -> Array:
        """T = Z(ZᵀBᵀWBZ + diag λ)⁻¹Zᵀ, (G, G)."""
        penalty = np.diag(self.is_penalized * lambdas[self.term])
        return self.directions @ invert(information + penalty) @ self.directions.T


@dataclass(frozen=True, eq=False)
class _Refit:
    """The curves at another λ. REML's would distort a test's size, and flatten a steep slope."""

    penalties: Penalties
    equations: NormalEquations
    information: Array
    df: Array  # of each term, beyond its lines

    @cached_property
    def solve(self) -> Array:
        lambdas = choose_lambdas(self.equations, list(self.df), None)
        return self.penalties._solve(self.information, lambdas)

    def read(self, place: int, points: Array, derivative: int) -> Array:
        return self.penalties.splines.readout(place, self.solve)(points, derivative)


@dataclass(frozen=True, eq=False)
class PenalizedRegressor(Regressor):
    """Its smoother depends on the response, through λ."""

    penalties: Penalties = field(kw_only=True)

    def smooth(self, columns: Array, weighting: Weighting) -> tuple[Operator, Sums]:
        with_basis, products = weighting.precision.products(self.penalties.splines.basis, columns)
        sums = Sums(with_basis, with_basis, products)
        return self.penalties.operator(weighting, sums), sums
