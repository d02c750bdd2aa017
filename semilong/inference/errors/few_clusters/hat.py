"""A regression's fitted values as Hz, with H = Z·core·ZᵀW for a few columns Z.

With the smoother S = BTΩᵀ and the working covariance Φ = W⁻¹,

    H = S + X̃·bread·X̃ᵀW(I − S)    and    Z = [X̃, B, ΦΩ], N × w.

Where Ω = WB the third part of Z repeats the second, and is left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import scale_rows
from semilong.core.clusters import Clusters
from semilong.core.precision import Diagonal, SparsePlusRankOne
from semilong.core.smoothers.base import WeightedBasis
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class Hat:
    """The columns Z, and the small matrices that act on them. `gram` is ZᵀWZ, (w, w)."""

    regression: Regression
    clusters: Clusters

    @cached_property
    def precision(self) -> SparsePlusRankOne:
        return self.regression.precision.split()

    @property
    def n_parameters(self) -> int:
        return len(self.regression.bread)

    @property
    def n_explicit(self) -> int:
        """The number of columns in [X̃, B]."""
        return self.n_parameters + self.regression.operator.basis.shape[1]

    @property
    def has_own_weights(self) -> bool:
        """Whether Ω is other than WB."""
        reduction = self.regression.operator.reduction
        if not isinstance(reduction, WeightedBasis):
            return True
        return reduction.precision is not self.regression.precision

    @property
    def width(self) -> int:
        """w."""
        if self.has_own_weights:
            return self.n_explicit + self.regression.operator.solve.shape[1]
        return self.n_explicit

    @property
    def on_totals(self) -> slice:
        """The K columns of Z that are ΦΩ."""
        return slice(self.width - self.regression.operator.solve.shape[1], self.width)

    @cached_property
    def columns(self) -> Sparse:
        """Z with Ω in the place of ΦΩ, which is dense and so is formed a few clusters at a time."""
        parts = [sparse.csr_array(self.regression.profiled_design), self.regression.operator.basis]
        if self.has_own_weights:
            parts.append(self._smoother_weights())
        return sparse.hstack(parts, format="csr")

    def _smoother_weights(self) -> Sparse:
        """Ω, N × K."""
        reduction = self.regression.operator.reduction
        if isinstance(reduction, WeightedBasis) and isinstance(reduction.precision, Diagonal):
            return scale_rows(reduction.basis, reduction.precision.values)
        return reduction.written_out(self.clusters)

    def _exact_weights(self, gram: Array) -> Array:
        """The (w, p) matrix that WZ turns into (I − S)ᵀWX̃ = WX̃ − ΩTᵀBᵀWX̃."""
        count = self.n_parameters
        basis_with_design = gram[count : self.n_explicit, :count]
        weights = np.eye(self.width, count)
        if not self.regression.operator.is_penalized:  # which leaves WX̃
            weights[self.on_totals] = -self.regression.operator.solve.T @ basis_with_design
        return weights

    def core(self, gram: Array) -> Array:
        """The (w, w) matrix in H = Z·core·ZᵀW."""
        count = self.n_parameters
        core = np.zeros((self.width, self.width))
        core[:count] = self.regression.bread @ self._exact_weights(gram).T
        core[count : self.n_explicit, self.on_totals] = self.regression.operator.solve
        return core

    def absorbed(self, gram: Array) -> Array:
        """The (w, w) matrix C in Var(r) = (I − H)Φ(I − H)ᵀ = Φ − ZCZᵀ."""
        core = self.core(gram)
        return core + core.T - core @ gram @ core.T

    def to_parameters(self, gram: Array) -> Array:
        """The (w, p) matrix that turns a cluster's ZᵢᵀWᵢrᵢ into its share of β̂ − β."""
        if self.regression.exact_scores:
            return self._exact_weights(gram) @ self.regression.bread
        return np.eye(self.width, self.n_parameters) @ self.regression.bread
