"""The rules for rounding, which the renderers apply to cells and sentences apply to their numbers.

A missing number is left blank.
"""

import math
from collections.abc import Iterable
from typing import Any

MOST_LISTED = 8  # entries of a list
# Beyond these sizes, a number is shorter with an exponent.
LARGEST_VALUE = 1e7
SMALLEST_ERROR = 1e-5
LARGEST_ERROR = 1e6
SMALLEST_P = 0.001  # that three decimals can show


def number(value: Any, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or to the unit if it has more before the point."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list):
        entries = [number(entry, 3) for entry in value[:MOST_LISTED]]
        if len(value) > MOST_LISTED:
            entries.append("…")
        return f"[{', '.join(entries)}]"
    if not isinstance(value, float):
        return str(value)
    if 10**digits - 0.5 <= abs(value) < LARGEST_VALUE:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def to_precision(value: float, error: float, digits: int = 3) -> str:
    """`value` to the decimal place that gives its standard error so many `digits`."""
    if not (SMALLEST_ERROR <= error < LARGEST_ERROR and abs(value) < LARGEST_VALUE):
        return number(value)
    decimals = max(0, digits - 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f}"


def shared_precision(errors: Iterable[float]) -> float:
    """The error to round a table by: three digits of the largest, and two of the smallest."""
    usable = [error for error in errors if SMALLEST_ERROR <= error < LARGEST_ERROR]
    return min(max(usable), 10 * min(usable)) if usable else math.nan


def rough(value: float, error: float) -> str:
    """For a sentence: to two digits of the interval's half-width, but never rounded to 0."""
    text = to_precision(float(value), 2 * float(error), 2)
    is_lost = value != 0 and not text.strip("-0.")
    return number(float(value), 1) if is_lost else text


def ratio(value: float) -> str:
    """For a sentence: three digits, or as many more as tell it from 1."""
    if not SMALLEST_P <= value < 100:
        return number(value, 3)
    texts = (f"{value:#.{digits}g}" for digits in range(3, 8))
    return next((text for text in texts if float(text) != 1), "1.00")


def interval(low: float, high: float, error: float = math.nan) -> str:
    if math.isnan(low):
        return ""
    return f"{to_precision(low, error)} to {to_precision(high, error)}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"<{SMALLEST_P}" if value < SMALLEST_P else f"{value:.3f}"
