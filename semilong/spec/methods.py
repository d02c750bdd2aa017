"""The options of each method, and which other parts of a spec it can use."""

from typing import Annotated, ClassVar, Literal

from semilong.spec.section import Section, named, word

Ties = Literal["joint", "separate"]
CurveKind = Literal["corrected", "plain", "quadratic"]


class MethodOptions(Section):
    name: str

    unused: ClassVar[tuple[str, ...]] = ()  # top-level keys that the method has no use for


class EfficientKernel(MethodOptions):
    name: Literal["efficient_kernel"] = "efficient_kernel"
    ties: Annotated[Ties, word(Ties)] = "joint"
    curve: Annotated[CurveKind, word(CurveKind)] = "corrected"


MethodChoice = Annotated[EfficientKernel, named(EfficientKernel)]
