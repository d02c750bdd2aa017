"""The Gaussian likelihood of an intercept, a decaying process and a nugget, in O(m) per cluster.

A cluster's residuals, in time order, are eⱼ = b + sⱼ + εⱼ. The level b has the variance
`intercept`, εⱼ has `nugget`, and the process s has the covariance variance·exp(−decay·|gap|).

A Kalman filter on the state (s, b) gives each row's innovation v and its variance F, and minus
the log likelihood is Σ(log F + v²/F)/2 (Harvey 1989, section 3.4). It steps through all clusters
at once, and through 1 + p sets of parameters: those asked for, then each free one moved a little.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.common.parallel import thread_map
from semilong.core.types import Array

DIFFERENCE = 1e-7  # of forward differences: near the root of the rounding error, where they do best
CACHED_CLUSTERS = 8192  # the filter's arrays for this many stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Visit:
    """The j-th row of the k clusters that have one, largest cluster first. All are (k,)."""

    residuals: Array
    gaps: Array  # since the row before
    noise: Array  # the known variance that measurement error adds

    def of(self, clusters: slice) -> "Visit":
        return Visit(self.residuals[clusters], self.gaps[clusters], self.noise[clusters])


@dataclass(eq=False)
class Likelihood:
    """Minus the log likelihood, with its gradient, (p,), and Fisher information, (p, p)."""

    loss: float
    gradient: Array
    information: Array

    def add(self, innovation: Array, variance: Array) -> None:
        """Adds one visit's terms, from v and F, both (1 + p, k).

        With z = v/√F, a = ∂v/√F and d = ∂log F, a row adds az + d(1 − z²)/2 to the gradient and
        aaᵀ + ddᵀ/2 to the information.
        """
        deviation = np.sqrt(variance[0])
        z = innovation[0] / deviation
        d_innovation = (innovation[1:] - innovation[0]) / (DIFFERENCE * deviation)
        d_log_variance = (variance[1:] - variance[0]) / (DIFFERENCE * variance[0])
        self.loss += float(np.log(deviation).sum() + z @ z / 2)
        self.gradient += d_innovation @ z + d_log_variance @ (1 - z**2) / 2
        self.information += d_innovation @ d_innovation.T + d_log_variance @ d_log_variance.T / 2


@dataclass(eq=False)
class _FilterState:
    """The mean and covariance of (s, b), given the rows so far. All are (1 + p, k)."""

    process: Array
    level: Array
    process_variance: Array
    level_variance: Array
    covariance: Array

    def predict(self, carried: Array, stationary_variance: Array) -> None:
        """Moves on to the next visit, where s keeps the share `carried` and b stays as it is.

        The clusters that have ended are the last ones, so a slice drops them.
        """
        remaining = np.s_[:, : carried.shape[1]]
        self.process = carried * self.process[remaining]
        self.level = self.level[remaining]
        self.process_variance = stationary_variance + carried**2 * (
            self.process_variance[remaining] - stationary_variance
        )
        self.level_variance = self.level_variance[remaining]
        self.covariance = carried * self.covariance[remaining]

    def observe(self, residuals: Array, error_variance: Array) -> tuple[Array, Array]:
        """Conditions on e = s + b + ε, and returns the innovation v and its variance F."""
        with_process = self.process_variance + self.covariance  # Cov(e, s)
        with_level = self.covariance + self.level_variance  # Cov(e, b)
        innovation = residuals - self.process - self.level
        variance = with_process + with_level + error_variance
        process_gain = with_process / variance
        level_gain = with_level / variance
        self.process = self.process + process_gain * innovation
        self.level = self.level + level_gain * innovation
        self.process_variance = self.process_variance - process_gain * with_process
        self.level_variance = self.level_variance - level_gain * with_level
        self.covariance = self.covariance - process_gain * with_level
        return innovation, variance


def filtered_likelihood(components: Array, visits: list[Visit], shared_noise: Array) -> Likelihood:
    """The likelihood at the first row of `components`: nugget, intercept, variance and decay.

    `components` is (1 + p, 4), and each later row moves one parameter by DIFFERENCE.
    `shared_noise`, (n,), is the known variance that measurement error adds to each level.
    """
    starts = range(0, len(shared_noise), CACHED_CLUSTERS)
    batches = [slice(start, start + CACHED_CLUSTERS) for start in starts]
    of_batch = partial(_filtered, components, visits, shared_noise)
    parts = list(thread_map(of_batch, batches, sum(len(visit.gaps) for visit in visits)))
    return Likelihood(
        loss=sum(part.loss for part in parts),
        gradient=np.sum([part.gradient for part in parts], axis=0),
        information=np.sum([part.information for part in parts], axis=0),
    )


def _filtered(
    components: Array, visits: list[Visit], shared_noise: Array, clusters: slice
) -> Likelihood:
    shared_noise = shared_noise[clusters]
    visits = [visit.of(clusters) for visit in visits if len(visit.gaps) > clusters.start]
    nugget, intercept, variance, decay = (column[:, None] for column in components.T)
    shape = len(components), len(shared_noise)
    state = _FilterState(
        process=np.zeros(shape),
        level=np.zeros(shape),
        process_variance=variance + np.zeros(shape),
        level_variance=intercept + shared_noise,
        covariance=np.zeros(shape),
    )
    n_free = len(components) - 1
    likelihood = Likelihood(0.0, np.zeros(n_free), np.zeros((n_free, n_free)))
    for visit in visits:
        state.predict(np.exp(-decay * visit.gaps), variance)
        innovation, innovation_variance = state.observe(visit.residuals, nugget + visit.noise)
        likelihood.add(innovation, innovation_variance)
    return likelihood
