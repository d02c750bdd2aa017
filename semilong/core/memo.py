"""Remembering one result from one step of a fit to the next."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from semilong.core.arrays import Array

Method = TypeVar("Method", bound=Callable[..., Any])
_sorted: tuple[Callable[[], Any], Array] = (lambda: None, np.zeros(0))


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


def ordered(values: Array) -> Array:
    """The values sorted. Several stages want the same million sorted, so the last answer is kept."""
    global _sorted
    source, answer = _sorted
    if source() is not values:
        _sorted = (weakref.ref(values), answer := np.sort(values))
    return answer


def distinct(values: Array) -> Array:
    rising = ordered(values)
    fresh = np.r_[True, rising[1:] != rising[:-1]]
    return rising if fresh.all() else rising[fresh]
