"""Numbers rounded for reading."""

import math
from typing import Any


def number(value: Any, digits: int = 4) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list):
        shown = ", ".join(number(entry, 3) for entry in value[:8])
        return f"[{shown}{', …' if len(value) > 8 else ''}]"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value:.{digits}g}"


def to_precision(value: float, error: float) -> str:
    """`value` to the decimal place of the third digit of its standard error."""
    if not (math.isfinite(value) and 1e-5 <= error < 1e6 and abs(value) < 1e7):
        return number(value)
    return f"{value:.{max(0, 2 - math.floor(math.log10(error)))}f}"


def interval(low: float, high: float, error: float = math.nan) -> str:
    return "" if math.isnan(low) else f"{to_precision(low, error)} to {to_precision(high, error)}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
