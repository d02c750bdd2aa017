"""A few objects that are found by their types, in place of many fields that may be None."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

Kind = TypeVar("Kind")


@dataclass(frozen=True, eq=False)
class Records:
    members: tuple[Any, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.members)

    def find(self, kind: Callable[..., Kind]) -> Kind | None:
        """The one of this class, which may be abstract; None if there is none."""
        of_kind = cast(type, kind)  # mypy lets no abstract class stand as a type[Kind]
        found: Any = next((each for each in self.members if isinstance(each, of_kind)), None)
        return found

    def plus(self, *members: Any) -> "Records":
        return Records((*self.members, *members))
