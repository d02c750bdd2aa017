"""The distributions that empirical likelihood ratios are judged by: χ², or the bootstrap's."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.inference.errors.bootstrap import resample
from semilong.methods.empirical_likelihood.ratio import Moments
from semilong.methods.empirical_likelihood.rays import complement
from semilong.spec.model import Spec

RANK_ROUNDING = 1e-9  # so that a whole rank with rounding error is not rounded up


@dataclass(frozen=True, eq=False)
class Reference:
    """The distribution of one ratio: χ², or its values in B resamples."""

    df: int
    draws: Array | None = None  # (B,)

    def threshold(self, level: float) -> float:
        """The quantile at `level`. Of draws, it is the one of rank ⌈level·(B + 1)⌉, or the last."""
        if self.draws is None:
            return float(special.chdtri(self.df, 1 - level))
        replicates = len(self.draws)
        rank = int(np.ceil(level * (replicates + 1) - RANK_ROUNDING))
        return float(np.sort(self.draws)[min(replicates, rank) - 1])

    def p_value(self, ratio: float) -> float:
        """The upper tail. Among draws, the observed ratio counts as one more."""
        if self.draws is None:
            return float(special.chdtrc(self.df, ratio))
        return float((1 + np.sum(self.draws >= ratio)) / (1 + len(self.draws)))


@dataclass(frozen=True, eq=False)
class References:
    """A reference for each ratio that is reported, with r conditions on p parameters."""

    whole: Reference  # l(β), on r degrees of freedom
    minimum: Reference  # l(β̂), on r − p
    pair: Reference  # the profile ratio of the region's two terms
    terms: list[Reference]  # the profile ratio of each term


def chi_square_references(moments: Moments) -> References:
    """The ratios' limiting distributions (Qin and Lawless 1994)."""
    n_terms, n_conditions, _ = moments.slopes.shape
    return References(
        whole=Reference(n_conditions),
        minimum=Reference(n_conditions - n_terms),
        pair=Reference(2),
        terms=[Reference(1)] * n_terms,
    )


def bootstrap_references(
    moments: Moments,
    theta: Array,
    contrasts: Array,
    pair: list[int],
    panel: Panel,
    spec: Spec,
    log: Log,
) -> References:
    """The ratios at θ̂ = `theta` in resamples of the clusters. `contrasts` has a row for each term.

    The moments are centred at θ̂ first, since the resamples must come from a population in which
    the conditions hold (Hall and Horowitz 1996).
    """
    n_terms, n_conditions, _ = moments.slopes.shape
    mean = moments.at(theta).mean(axis=1, keepdims=True)
    recentred = Moments(moments.level - mean, moments.slopes)
    held_terms = [pair or [0]]  # with no pair, these draws are never read
    held_terms += [[place] for place in range(n_terms)]
    free = [complement(contrasts[places]) for places in held_terms]
    draws = resample(partial(_resampled_ratios, recentred, theta, free), panel, spec, log)
    whole, minimum, of_pair, *of_terms = np.array(draws).T
    return References(
        whole=Reference(n_conditions, whole),
        minimum=Reference(n_conditions - n_terms, minimum),
        pair=Reference(2, of_pair),
        terms=[Reference(1, of_term) for of_term in of_terms],
    )


def _resampled_ratios(
    moments: Moments, theta: Array, free: list[Array], chosen: Array
) -> list[float]:
    """For the `chosen` clusters: the ratio at θ̂, its minimum, and its profile over each `free`."""
    drawn = Moments(moments.level[:, chosen], moments.slopes[:, :, chosen])
    outside_hull = [np.inf] * (2 + len(free))
    try:
        whole = drawn.ratio(theta)
        if whole is None:
            return outside_hull
        minimum = drawn.minimise(whole, np.eye(len(theta))).value
        profiles = [drawn.minimise(whole, directions).value for directions in free]
    except np.linalg.LinAlgError:
        return outside_hull
    return [whole.value, minimum, *(max(profile - minimum, 0) for profile in profiles)]
