"""The fits to m imputations as one fit, from which every table is made as usual.

A pooled `Linear` has each imputation's loadings side by side, and then m columns for the estimates'
deviations from their mean. Linear combinations keep that form, so they are pooled correctly too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from semilong.core.types import Array
from semilong.estimate import Block, Curve, Evaluate, Linear
from semilong.inference.covariance import BlockError, Uncertainty
from semilong.inference.fit import Fit
from semilong.inference.rubin import Variances, deviations, pooled_test
from semilong.inference.wald import Verdict


def pooled(parts: list[Linear]) -> Linear:
    estimates = np.array([part.values for part in parts])
    loadings = np.hstack([*(part.loadings for part in parts), deviations(estimates)])
    return Linear(estimates.mean(axis=0), loadings)


@dataclass(frozen=True, eq=False)
class PooledError(BlockError):
    """`meat` and `contributions` are the first imputation's, and no pooled number uses them."""

    parts: list[BlockError] = field(kw_only=True)
    term_loadings: Array = field(kw_only=True)

    def _split(self, loadings: Array) -> tuple[list[tuple[BlockError, Array]], Array]:
        """Each imputation's errors with its loadings, and the deviations."""
        *own, between = np.hsplit(loadings, np.cumsum([len(part.meat) for part in self.parts]))
        return list(zip(self.parts, own, strict=True)), between

    @property
    def sampling(self) -> "PooledError":
        return replace(self, parts=[part.sampling for part in self.parts])

    @property
    def sizes(self) -> Array:
        return np.concatenate([*(part.sizes for part in self.parts), np.zeros(len(self.parts))])

    def on_terms(self, block: Block) -> Array:
        return self.term_loadings

    def _within(self, loadings: Array) -> Array:
        pairs, _ = self._split(loadings)
        return np.mean([part.covariance(own) for part, own in pairs], axis=0)

    def covariance(self, loadings: Array) -> Array:
        between = self._split(loadings)[1]
        return self._within(loadings) + between @ between.T

    def variances(self, loadings: Array) -> Variances:
        pairs, between = self._split(loadings)
        return Variances(
            within=np.mean([part.errors(own) ** 2 for part, own in pairs], axis=0),
            between=np.sum(between**2, axis=1),
            imputations=len(pairs),
            complete_degrees=np.mean([part.degrees(own) for part, own in pairs], axis=0),
        )

    def errors(self, loadings: Array) -> Array:
        pairs, between = self._split(loadings)
        within = np.mean([part.errors(own) ** 2 for part, own in pairs], axis=0)
        return np.sqrt(within + np.sum(between**2, axis=1))

    def degrees(self, loadings: Array) -> Array:
        return self.variances(loadings).degrees

    def joint_freedom(self, loadings: Array) -> float | None:
        """That of a single fit, on average."""
        freedoms = [part.joint_freedom(own) for part, own in self._split(loadings)[0]]
        return None if None in freedoms else float(np.mean(np.array(freedoms)))

    def test(self, conditions: Linear, usual_freedom: float | None) -> Verdict:
        loadings = conditions.loadings
        between = self._split(loadings)[1]
        within = self.sampling._within(loadings)
        freedom = self.joint_freedom(loadings) or usual_freedom
        return pooled_test(conditions.values, within, between @ between.T, len(self.parts), freedom)


@dataclass(frozen=True, eq=False)
class PooledUncertainty(Uncertainty):
    between: Array = field(kw_only=True)  # the part of `coefficients` that imputing adds
    imputations: int = field(kw_only=True)

    def test(self, contrasts: Array, values: Array, freedom: float | None) -> Verdict:
        between = contrasts @ self.between @ contrasts.T
        within = contrasts @ (self.coefficients - self.between) @ contrasts.T
        return pooled_test(values, within, between, self.imputations, freedom)


@dataclass(frozen=True, eq=False)
class PooledFit(Fit):
    """Its panel, fitted values and diagnostics are those of the first imputation."""

    imputations: list[Fit] = field(kw_only=True)

    @property
    def fits(self) -> list[Fit]:
        return self.imputations

    def each(self, estimates: Callable[[Fit], list[Linear]]) -> list[Linear]:
        by_imputation = [estimates(fit) for fit in self.imputations]
        return [pooled(list(parts)) for parts in zip(*by_imputation, strict=True)]

    @property
    def missing_information(self) -> Array:
        shares = []
        for errors in self.uncertainty.blocks:
            assert isinstance(errors, PooledError)
            shares.append(errors.variances(errors.term_loadings).missing_information)
        return np.concatenate(shares)


def pool(fits: list[Fit]) -> PooledFit:
    first = fits[0]
    blocks, errors = [], []
    for place in range(len(first.estimate.blocks)):
        block, error = _pool_block(
            [fit.estimate.blocks[place] for fit in fits],
            [fit.uncertainty.blocks[place] for fit in fits],
        )
        blocks.append(block)
        errors.append(error)
    spread = deviations(np.array([fit.estimate.coefficients for fit in fits]))
    between = spread @ spread.T
    within = np.mean([fit.uncertainty.coefficients for fit in fits], axis=0)
    uncertainty = PooledUncertainty(
        coefficients=within + between,
        blocks=errors,
        diagnostics={**first.uncertainty.diagnostics, "imputations": len(fits)},
        between=between,
        imputations=len(fits),
    )
    estimate = replace(first.estimate, blocks=blocks, own_inference=None)
    return PooledFit(first.panel, first.spec, estimate, uncertainty, first.robust, imputations=fits)


def _pool_block(blocks: list[Block], errors: list[BlockError]) -> tuple[Block, BlockError]:
    pairs = zip(blocks, errors, strict=True)
    terms = pooled([Linear(block.coefficients, error.on_terms(block)) for block, error in pairs])
    curves = [_pool_curve(same) for same in zip(*(error.curves for error in errors), strict=True)]
    block = replace(
        blocks[0],
        parameters=np.mean([block.parameters for block in blocks], axis=0),
        coefficients=terms.values,
        curves=curves,
        unknown=tuple(sorted({place for block in blocks for place in block.unknown})),
    )
    first = errors[0]
    return block, PooledError(
        first.meat, curves, first.contributions, parts=errors, term_loadings=terms.loadings
    )


def _pool_curve(curves: tuple[Curve, ...]) -> Curve:
    return replace(
        curves[0],
        evaluate=partial(_pooled_at, [curve.reported for curve in curves]),
        widths=None,
        for_tests=partial(_pooled_at, [curve.for_tests or curve.evaluate for curve in curves]),
    )


def _pooled_at(evaluators: list[Evaluate], points: Array) -> Linear:
    return pooled([evaluate(points) for evaluate in evaluators])
