"""Remembering one result from one step of a fit to the next.

A linear model's response and working weights are the same at every step, and so are the sums over
its rows. docs/performance.md says what reusing them is worth.

Arguments are compared by identity, as comparing values would itself be a pass over the rows. So
neither an argument nor a remembered result may ever be changed in place.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class _Call:
    arguments: tuple[Any, ...]
    result: Any

    def had(self, arguments: tuple[Any, ...]) -> bool:
        return all(old is new for old, new in zip(self.arguments, arguments, strict=True))


class _Memory:
    """One method's last call on one object."""

    def __init__(self) -> None:
        self.call: _Call | None = None

    def __reduce__(self) -> tuple[type["_Memory"], tuple[()]]:
        """A pickle starts empty: the arrays are large, and their identities do not survive."""
        return _Memory, ()

    def recall(self, method: Callable[..., Any], owner: Any, arguments: tuple[Any, ...]) -> Any:
        call = self.call  # held here, in case another thread replaces it
        if call is None or not call.had(arguments):
            call = self.call = None  # free the old result before making the next
            call = self.call = _Call(arguments, method(owner, *arguments))
        return call.result


def last_call(method: Method) -> Method:
    """Makes a method reuse its last result while its arguments are the very same objects."""
    slot = f"_last_{method.__name__}"

    @wraps(method)
    def remembering(self: Any, *arguments: Any) -> Any:
        memory = vars(self).setdefault(slot, _Memory())  # `vars` reaches a frozen dataclass too
        return memory.recall(method, self, arguments)

    return cast(Method, remembering)
