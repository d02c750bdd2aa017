"""The contrasts that C() asks for, in formulaic's spelling or in R's."""

from dataclasses import dataclass
from typing import Any

from semilong.common.errors import listing


@dataclass(frozen=True)
class ContrastCall:
    """A call such as contr.treatment(3, base=2), which has yet to meet its factor."""

    sums_to_zero: bool = False
    size: int | None = None  # the number of levels that it is for
    level: Any = None  # the reference, by its value
    place: int | None = None  # or by its place, from 1
    last_is_reference: bool = False

    def of(self, levels: list[Any]) -> Any:
        """formulaic's contrasts for a factor with these levels."""
        from formulaic.transforms.contrasts import SumContrasts, TreatmentContrasts

        if self.size not in (None, len(levels)):
            raise ValueError(
                f"the coding is for {self.size} levels, and the rows used have {len(levels)} "
                f"({listing(levels)}). To name a reference by its value, use Treatment(level)"
            )
        if self.sums_to_zero:
            return SumContrasts()
        place = len(levels) if self.last_is_reference else self.place
        if place is None:
            return TreatmentContrasts() if self.level is None else TreatmentContrasts(self.level)
        if place not in range(1, len(levels) + 1):
            raise ValueError(f"base is the reference's place, from 1 to {len(levels)}")
        return TreatmentContrasts(levels[int(place) - 1])


def coding(name: str, arguments: list[Any], options: dict[str, Any]) -> ContrastCall:
    """Of a call to one of `spec.expression.CONTRASTS`."""
    if name == "Treatment":
        if len(arguments) + len(options) > 1:
            raise TypeError("Treatment() takes one level")
        return ContrastCall(level=next(iter([*arguments, *options.values()]), None))
    if name == "Sum":
        return ContrastCall(sums_to_zero=True)
    known = ("n", "base") if name == "contr.treatment" else ("n",)
    given = dict(zip(known, arguments, strict=False)) | options
    if len(given) < len(arguments) + len(options) or not set(given) <= set(known):
        raise TypeError(f"{name}() takes only {' and '.join(known)}")
    n, base = given.get("n"), given.get("base")
    size = len(n) if isinstance(n, list) else n
    if name != "contr.treatment":
        return ContrastCall(name == "contr.sum", size, last_is_reference=name == "contr.SAS")
    # R needs n, and takes no text. The other forms are formulaic's, which name a level.
    if n is None or isinstance(n, str):
        return ContrastCall(level=base if n is None else n)
    if isinstance(base, str):
        return ContrastCall(size=size, level=base)
    return ContrastCall(size=size, place=base)
