"""Numbers rounded for reading. A missing one is left blank."""

import math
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


def to_precision(value: float, error: float) -> str:
    """`value` to the decimal place of the third digit of its standard error."""
    if not (SMALLEST_ERROR <= error < LARGEST_ERROR and abs(value) < LARGEST_VALUE):
        return number(value)
    decimals = max(0, 2 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f}"


def with_error(value: float, error: float) -> str:
    """An estimate, and its standard error in brackets."""
    if math.isnan(error):
        return number(value)
    return f"{to_precision(value, error)} ({to_precision(error, error)})"


def interval(low: float, high: float, error: float = math.nan) -> str:
    if math.isnan(low):
        return ""
    return f"{to_precision(low, error)} to {to_precision(high, error)}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"<{SMALLEST_P}" if value < SMALLEST_P else f"{value:.3f}"
