"""cut(): a number as a factor of bands."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from semilong.core.types import Array


def bands(x: Array, breaks: Any = None, *, right: bool = True) -> pd.Categorical:
    """As R's cut(), but that the values beyond an end have a band too, and so none is lost.

    A band that is empty is no level.
    """
    if not isinstance(breaks, list) or not breaks:
        raise TypeError("cut() takes a list of edges, as in cut(age, [40, 60])")
    edges = np.array(breaks, dtype=float)
    if edges.ndim != 1 or not (np.diff(edges) > 0).all():
        raise ValueError("its edges must be rising numbers")
    shown = [f"{edge:.15g}" for edge in edges]
    below, inside, above = ("<={}", "({},{}]", ">{}") if right else ("<{}", "[{},{})", ">={}")
    names = [
        below.format(shown[0]),
        *(inside.format(*ends) for ends in pairwise(shown)),
        above.format(shown[-1]),
    ]
    codes = np.searchsorted(edges, x, side="left" if right else "right")
    return pd.Categorical.from_codes(codes, names).remove_unused_categories()
