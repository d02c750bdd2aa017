"""The natural cubic spline basis of ns(), with the columns that R's splines::ns gives."""

from typing import Any

import numpy as np

from semilong.core.types import Array

DEGREE = 3


def natural_spline(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary: Any = None,
    *,
    state: dict[str, Any],
) -> Array:
    """N(x) = B(x) Q₂, (N, df), which is linear beyond the boundary knots (Hastie 1992).

    B is the cubic B-splines, less the first unless `intercept`. Q₂ is the null space of their
    second derivatives at the two boundary knots, from the QR decomposition of those. `state`
    keeps the knots of the first call, for other rows.
    """
    from scipy.interpolate import BSpline

    if "knots" not in state:
        state["knots"] = _knots(x, df, knots, bool(intercept), boundary)
    sequence = state["knots"]
    ends = sequence[[0, -1]]
    first = 0 if intercept else 1
    splines = BSpline(sequence, np.eye(len(sequence) - DEGREE - 1)[:, first:], DEGREE)
    curvature = splines(ends, nu=2) + 0.0  # no -0, whose sign would turn a reflection round
    null_space = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    nearest = np.clip(x, *ends)
    return (splines(nearest) + (x - nearest)[:, None] * splines(nearest, nu=1)) @ null_space


def _knots(x: Array, df: int | None, knots: Any, intercept: bool, boundary: Any) -> Array:
    """The inner knots, by default at quantiles of x, between four of each boundary knot."""
    ends = np.sort(np.ravel([x.min(), x.max()] if boundary is None else boundary).astype(float))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError("it needs two different values, or two Boundary.knots")
    if knots is not None:
        inner = np.sort(np.ravel(knots).astype(float))
    elif df is None:
        inner = np.empty(0)
    else:
        fewest = 2 if intercept else 1
        if df != int(df) or df < fewest:
            raise ValueError(f"df must be a whole number, at least {fewest}")
        shares = np.linspace(0, 1, int(df) - fewest + 2)[1:-1]
        inner = np.quantile(x[(x >= ends[0]) & (x <= ends[1])], shares)
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise ValueError(
            f"a knot is not strictly between {ends[0]:g} and {ends[1]:g}, so it needs a smaller "
            "df or other knots"
        )
    return np.concatenate([np.repeat(ends[0], DEGREE + 1), inner, np.repeat(ends[1], DEGREE + 1)])
