"""Rubin's (1987) rules for m imputations.

With Ū the mean of their variances and B the variance of their estimates, the mean estimate has the
variance Ū + (1 + 1/m)B. Imputing has raised it by the share r = (1 + 1/m)B/Ū.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.inference.errors.base import FReference
from semilong.inference.estimates import Estimates, Joint

MOST_DEGREES = 1e12  # stands for infinity, where the imputations agree


def pool(readings: Iterable[list[Estimates]]) -> list[Estimates]:
    """Each of the sets of estimates that every imputation gives. Only running sums are held."""
    remaining: Iterator[list[Estimates]] = iter(readings)
    sums = [_Sums(estimates) for estimates in next(remaining)]
    for reading in remaining:
        for total, estimates in zip(sums, reading, strict=True):
            total.add(estimates)
    return [total.pooled() for total in sums]


class _Sums:
    """Over the imputations so far. Estimates are measured from the first's, to keep precision."""

    def __init__(self, first: Estimates) -> None:
        self.first = first
        self.places = first.joint.places if first.joint else np.arange(0)
        self.count = 0
        self.moves, self.squares, self.variances, self.degrees = np.zeros((4, len(first.values)))
        self.products, self.covariances = np.zeros((2, len(self.places), len(self.places)))
        self.denominators = 0.0  # of the F references
        self.divisors = 0.0  # their denominators over their scales: Hotelling's ν
        self.add(first)

    def add(self, estimates: Estimates) -> None:
        move = estimates.values - self.first.values
        self.count += 1
        self.moves += move
        self.squares += move**2
        self.variances += estimates.variances
        self.degrees += estimates.degrees
        if joint := estimates.joint:
            self.products += np.outer(move[self.places], move[self.places])
            self.covariances += joint.covariance
            if joint.reference:
                self.denominators += joint.reference.denominator
                self.divisors += joint.reference.denominator / joint.reference.scale

    def pooled(self) -> Estimates:
        m = self.count
        mean_move = self.moves / m
        within = self.variances / m
        between = (1 + 1 / m) * np.maximum(self.squares - m * mean_move**2, 0) / (m - 1)
        degrees = barnard_rubin(within, between, m, self.degrees / m)
        return replace(
            self.first,
            values=self.first.values + mean_move,
            variances=within + between,
            degrees=degrees,
            joint=self._joint(mean_move[self.places]) if self.first.joint else None,
            missing_information=(between + within * 2 / (degrees + 3)) / (within + between),
        )

    def _joint(self, mean_move: Array) -> Joint:
        """For a test, D1 of Li, Raghunathan and Rubin (1991): cᵀŪ⁻¹c/{q(1 + r)}, r averaged."""
        m, conditions = self.count, len(self.places)
        within = self.covariances / m
        between = (1 + 1 / m) * (self.products - m * np.outer(mean_move, mean_move)) / (m - 1)
        whiten = inverse_root(within)
        increase = float(np.trace(whiten @ between @ whiten.T)) / max(conditions, 1)
        complete = None
        if self.divisors:
            complete = FReference(self.denominators / m, self.denominators / self.divisors)
        reference = _d1_reference(conditions, m, increase, complete)
        return Joint(self.places, within + between, reference, (1 + increase) * within)


def barnard_rubin(within: Array, between: Array, imputations: int, complete: Array) -> Array:
    """(m − 1)(1 + 1/r)², lessened as in Barnard and Rubin (1999) by finite `complete` degrees."""
    share = between / (within + between)
    of_imputing = share**2 / (imputations - 1)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return 1 / np.maximum(of_imputing + np.nan_to_num(1 / observed), 1 / MOST_DEGREES)


def _d1_reference(
    conditions: int, imputations: int, increase: float, complete: FReference | None
) -> FReference:
    """One condition has its t test. Several combine D1's denominator with the `complete` data's."""
    if conditions == 1:
        degrees = np.array([complete.denominator if complete else np.nan])
        return FReference(
            barnard_rubin(np.ones(1), np.array([increase]), imputations, degrees)[0], 1
        )
    t = conditions * (imputations - 1)
    inverse = 1 / max(increase, MOST_DEGREES**-0.5)
    if t > 4:
        denominator = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
    else:
        denominator = (t + imputations - 1) * (1 + inverse) ** 2 / 2
    denominator = min(denominator, MOST_DEGREES)
    if complete is None:
        return FReference(denominator, 1.0)
    return FReference(1 / (1 / denominator + 1 / complete.denominator), complete.scale)
