"""Other rows than the fitted ones, in the form that the solver saw those."""

from dataclasses import dataclass, field, replace

import numpy as np

from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design, encode_like
from semilong.data.design.smooths import SmoothColumn, smooths_like


@dataclass(frozen=True, eq=False)
class Encoded:
    """R rows of a linear predictor, or of some of its terms: the others' columns are then 0."""

    columns: Array  # that the mean's parameters multiply, (R, p)
    smooths: dict[int, SmoothColumn]  # by their place among the design's
    # How far each curve is followed along its tangent from those values, (R,), if at all.
    shifts: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, evaluator: Evaluator, has_level: bool) -> "Encoded":
        """The evaluator's rows. `has_level` is false for a model whose level cancels."""
        values = encode_like(design, replace(evaluator, states=design.states))
        smooths = smooths_like(design.smooths, evaluator)
        return cls._from(
            design, values - design.centre if has_level else values, smooths, has_level
        )

    @classmethod
    def fitted(cls, design: Design, has_level: bool) -> "Encoded":
        """The design's own rows."""
        values = design.values if has_level else design.values + design.centre
        return cls._from(design, values, design.smooths, has_level)

    @classmethod
    def _from(
        cls, design: Design, values: Array, smooths: list[SmoothColumn], has_level: bool
    ) -> "Encoded":
        if design.has_intercept and has_level:
            values = np.column_stack([np.ones(len(values)), values])
        return cls(values, dict(enumerate(smooths)))

    def on_tangents_at(self, other: "Encoded") -> "Encoded":
        """With each curve replaced by its tangent at the `other` rows' values."""
        touched = {place: smooth.values for place, smooth in other.smooths.items()}
        smooths = {
            place: replace(each, values=touched[place]) for place, each in self.smooths.items()
        }
        shifts = {place: each.values - touched[place] for place, each in self.smooths.items()}
        return Encoded(self.columns, smooths, shifts)

    def part(self, columns: Array, smooths: Array) -> "Encoded":
        """The terms that are flagged, among the columns, (p,), and among the design's smooths."""
        kept = {place: smooth for place, smooth in self.smooths.items() if smooths[place]}
        return replace(self, columns=self.columns * columns, smooths=kept)
