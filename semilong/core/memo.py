"""Remembering one result from one step of a fit to the next."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def last_call(method: Method) -> Method:
    """Reuses the last result while the arguments are the very same objects, which must never be changed in place."""
    slot = f"_last_{method.__name__}"

    @wraps(method)
    def remembering(self: Any, *arguments: Any) -> Any:
        last = self.__dict__.pop(slot, None)
        if last is None or any(old is not new for old, new in zip(last[0], arguments, strict=True)):
            del last  # free it before making the next
            last = arguments, method(self, *arguments)
        self.__dict__[slot] = last
        return last[1]

    return cast(Method, remembering)
