"""The jackknife of a method that leaves its clusters out in a way of its own."""

from dataclasses import dataclass, replace
from typing import Self

from semilong.core.types import Array
from semilong.estimate.abilities import OwnJackknife
from semilong.inference.errors.base import FReference, Solved
from semilong.inference.errors.sandwich import Sandwich


@dataclass(frozen=True, eq=False)
class MethodJackknife(Sandwich):
    """V = Σᵢcᵢcᵢᵀ, where cᵢ is the move from leaving cluster i out."""

    name = "jackknife"
    title = "jackknife, with Satterthwaite degrees of freedom"
    sentence = "come from a jackknife over clusters, with Satterthwaite degrees of freedom"

    method: OwnJackknife

    @classmethod
    def of(cls, solved: Solved) -> Self:
        method = solved.estimate.extras.find(OwnJackknife)
        assert method is not None
        block = method.jackknifed()
        estimate = replace(solved.estimate, blocks=[block])
        return cls.summing(estimate, [block.contributions], method=method)

    def degrees(self, loadings: Array) -> Array:
        return self.method.degrees(loadings)

    def f_reference(self, loadings: Array) -> FReference | None:
        if not len(loadings):
            return None
        return FReference.hotelling(float(self.degrees(loadings).mean()), len(loadings))
