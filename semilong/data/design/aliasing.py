"""Finds covariates whose effect cannot be told from the other terms, or from the curve."""

import numpy as np

from semilong.common.errors import DataError, listing
from semilong.common.log import Log
from semilong.core.arrays import banded_gram, evenly, independent_columns, inverse_root, scale_rows
from semilong.core.clusters import Clusters
from semilong.core.smoothers.grid import USUAL_SIZE, interpolation
from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.design.smooths import SmoothColumn, by_term

ALIASED = 1e-11  # the share of a column's variance that the other columns may leave
# The same, for a flexible curve in t, which follows a smooth function only closely.
FUNCTION_OF_T = 1e-6
CENTRING_ERROR = 1e-13  # what rounding leaves of a centred constant, relative to its value
SMALLEST_PARTNER = 1e-3  # a standardized coefficient under this is not worth naming
MAX_THINNED_KNOTS = 100
SCREENING_ROWS = 50_000
# A function of t is rough if a smooth curve leaves this share of its variance. That curve has a
# knot for every few distinct times, and enough knots to pass through a short schedule of visits.
ROUGH = 0.25
TIMES_PER_KNOT = 3
FEWEST_SMOOTH_KNOTS = 4


def refuse_aliased(design: Design, clusters: Clusters, source: str) -> None:
    for smooth in design.smooths:
        _refuse_same_variable(design, smooth, source)
    if not design.names:
        return
    gram = design.values.T @ design.values
    # Centring a constant column leaves rounding error, of about its value times the machine's
    # precision.
    constant = np.sqrt(np.diag(gram) / len(design.values)) <= CENTRING_ERROR * np.abs(design.centre)
    if constant.any():
        raise DataError(
            f"{source}: {listing(np.array(design.names)[constant].tolist())} has one value in "
            "every row used, so it is aliased with the intercept. Remove it from the formula, or "
            "merge empty levels."
        )
    aliased = dependence(gram, np.diag(gram), design.names, ALIASED)
    if aliased:
        raise DataError(
            f"{source}: {aliased} is aliased: it adds nothing of its own. Remove one of these "
            "terms."
        )
    for curves in by_term(design.smooths):
        _refuse_function_of(design, curves, clusters, source)


def flag_empty_cells(design: Design, log: Log) -> None:
    empty = design.empty_cells
    if empty is None:
        return
    terms = dict.fromkeys(empty.terms[place] for place in empty.left_out)
    labels = [design.formula.label(":".join(term)) for term in terms]
    log.warn(
        "empty_cell",
        f"No row has some combinations of the levels in {listing(labels)}, so there is no estimate "
        f"of {listing(empty.unknown)}, nor of those cells' means, contrasts and predictions. Joint "
        "tests use the other cells. Merge levels, or take as references levels with no empty cell.",
    )


def _refuse_same_variable(design: Design, smooth: SmoothColumn, source: str) -> None:
    if smooth.level is not None and (not len(smooth.t) or np.ptp(smooth.t) == 0):
        raise DataError(
            f"{source}: {smooth.label} needs two distinct values of {smooth.axis}, and that level "
            "has fewer. Merge it with another, or leave it out with data.where."
        )
    if np.ptp(smooth.t) == 0:
        raise DataError(
            f"{source}: {smooth.axis} has one value in every row, so {smooth.label} has no shape. "
            "Remove it."
        )
    smoothed = smooth.term.variable.columns
    for name, term in zip(design.names, design.terms, strict=True):
        columns = {column for factor in term for column in design.formula.factors[factor].columns}
        if len(smoothed) == 1 and columns == set(smoothed) and smooth.multiplier is None:
            raise _absorbed(source, name, smooth)


def _refuse_function_of(
    design: Design, curves: list[SmoothColumn], clusters: Clusters, source: str
) -> None:
    """`curves` are those of one term."""
    count = clusters.n_rows
    # Columns that are distinct on some rows are distinct on all, so a sample usually settles it.
    samples = [slice(None, None, count // SCREENING_ROWS)] if count > 2 * SCREENING_ROWS else []
    for rows in (*samples, slice(None)):
        values = design.values[rows]
        if curves[0].multiplier is not None:  # such a curve holds no constant
            values = values + design.centre
        sampled = [curve.take(rows) for curve in curves]
        absorbed = _beside_curves(values, sampled, clusters.index[rows], design.names)
        if absorbed is None:
            return
    raise _absorbed(source, str(absorbed), curves[0])


def dependence(gram: Array, sizes: Array, names: list[str], tolerance: float) -> str | None:
    """The first column that adds nothing to those before it, with the ones that make it up.

    `gram` is XᵀX, (p, p). A column adds nothing if its residual sum of squares, regressed on the
    columns before it, is under `tolerance` times its entry of `sizes`, (p,).
    """
    root = np.sqrt(np.where(sizes > 0, sizes, 1))
    scaled = gram / np.outer(root, root)
    kept = independent_columns(scaled, tolerance)
    if kept.all():
        return None
    first = int(np.argmin(kept))
    shares = np.linalg.solve(scaled[:first, :first], scaled[:first, first])
    partners = [names[place] for place in np.flatnonzero(np.abs(shares) > SMALLEST_PARTNER)]
    return f"{names[first]}, together with {listing(partners)}," if partners else names[first]


def _unexplained(values: Array, curve: SmoothColumn, cluster: Array, smooth: bool = False) -> Array:
    """X − B(BᵀB)⁻¹BᵀX on a curve's rows, for X (N, p) and a piecewise-linear basis B in t.

    A `smooth` basis has too few knots to follow a column from each time to the next.
    """
    t, values = curve.t, values[curve.rows]
    knots = np.unique(t)
    if len(knots) < 2:
        return 0 * values
    # A repeat of a cluster's t says nothing: any baseline covariate is a function of a baseline t.
    is_new_visit = (np.diff(t) != 0) | (np.diff(cluster[curve.rows]) != 0)
    spare_visits = 1 + int(np.count_nonzero(is_new_visit)) - values.shape[1]
    most = max(FEWEST_SMOOTH_KNOTS, len(knots) // TIMES_PER_KNOT)
    knots = _thinned(knots, spare_visits)
    basis = interpolation(knots[evenly(len(knots), most)] if smooth else knots, t)
    if curve.multiplier is None:
        coefficients = np.linalg.solve(banded_gram(basis, np.ones(len(t))), basis.T @ values)
    else:  # which may be 0 over a stretch of t
        basis = scale_rows(basis, curve.multiplier)
        coefficients = np.linalg.lstsq(banded_gram(basis, np.ones(len(t))), basis.T @ values)[0]
    return values - basis @ coefficients


def _beside_curves(
    values: Array, curves: list[SmoothColumn], cluster: Array, names: list[str]
) -> str | None:
    """`dependence` among what one term's curves leave of the columns, (N, p)."""
    gram = np.zeros((len(names), len(names)))
    for curve in curves:
        residuals = _unexplained(values, curve, cluster)
        gram += residuals.T @ residuals
    sizes = np.einsum("np,np->p", values, values)
    is_absorbed = np.diag(gram) <= FUNCTION_OF_T * sizes
    absorbed: str | None = names[int(np.argmax(is_absorbed))]
    if not is_absorbed.any():
        absorbed = dependence(gram, sizes, names, 100 * ALIASED)
    if absorbed is None or _only_rough_functions(values, gram, curves, cluster):
        return None
    return absorbed


def _only_rough_functions(
    values: Array, gram: Array, curves: list[SmoothColumn], cluster: Array
) -> bool:
    """Whether every combination of the columns, (N, p), that is a function of t is a rough one.

    A cohort seen on days of its own is such a function, and a smooth curve cannot absorb it.
    `gram`, (p, p), is that of what a flexible curve leaves of the columns.
    """
    whiten = inverse_root(values.T @ values)
    if len(whiten) < len(gram):
        return False
    shares_left, directions = np.linalg.eigh(whiten @ gram @ whiten.T)
    functions = values @ (whiten.T @ directions[:, shares_left <= FUNCTION_OF_T])
    if not functions.size:
        return False
    residuals = np.vstack([_unexplained(functions, curve, cluster, True) for curve in curves])
    return bool(np.linalg.eigvalsh(residuals.T @ residuals)[0] > ROUGH)


def _thinned(knots: Array, visits: int) -> Array:
    """Few enough knots that the curve cannot pass through just any covariate.

    A short list is kept whole if each knot has three visits. Otherwise five visits get one knot.
    """
    if len(knots) <= max(2, min(USUAL_SIZE, visits // 3)):
        return knots
    count = int(np.clip(visits // 5, 2, MAX_THINNED_KNOTS))
    return knots[np.linspace(0, len(knots) - 1, count).astype(int)]


def _absorbed(source: str, what: str, smooth: SmoothColumn) -> DataError:
    variables = " and ".join(part.label for part in smooth.term.expressions)
    return DataError(
        f"{source}: {what} is a function of {variables}, so its effect cannot be told from "
        f"{smooth.term.label}. Remove it from the formula: the curve already holds it."
    )
