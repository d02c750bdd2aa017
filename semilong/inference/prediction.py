"""The fitted mean at new rows, with its confidence interval."""

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import Array, evenly
from semilong.core.families import LINKS
from semilong.core.smoothers.grid import interpolation
from semilong.data.new_rows import NewRows, new_rows
from semilong.data.panel import Panel
from semilong.data.table import Table, describe_rows
from semilong.estimate import Block, Estimate, level_name
from semilong.inference.covariance import BlockError, Uncertainty, critical
from semilong.spec.model import NO_ROW_PREDICTION, Spec

MOST_POINTS = 2000  # values of t at which the curve is worked out; more are interpolated
MOST_DEGREES = 300  # rows that get degrees of freedom of their own; more share the smallest


def predict(
    table: Table, panel: Panel, spec: Spec, estimate: Estimate, uncertainty: Uncertainty, log: Log
) -> pd.DataFrame:
    """A row for each of the table's, empty where it has a missing value."""
    if spec.method.name == "linked_additive":
        raise SpecError(NO_ROW_PREDICTION)
    new = new_rows(table, panel, spec, log)
    eta, errors, degrees = _linear_predictor(new, estimate.blocks[0], uncertainty)
    margin = critical(spec.inference.level, degrees) * errors
    link = LINKS["log"] if spec.method.name == "conditional_logistic" else panel.outcome.family.link
    low, high = np.sort([link.mean(eta - margin), link.mean(eta + margin)], axis=0)
    outside = np.zeros(len(eta), dtype=bool) if new.t is None else (new.t < panel.t.min()) | (new.t > panel.t.max())
    if new.t is not None and outside.any():
        log.warn(
            "extrapolation",
            f"{table.name}: {panel.smooth_name} is outside its range in the data ({panel.t.min():.12g} to "
            f"{panel.t.max():.12g}) in {describe_rows(pd.Series(new.t[outside], new.rows[outside]))}. "
            "The curve is extrapolated there.",
        )
    columns = {
        "estimate": link.mean(eta),
        "std_error": errors * np.abs(link.slope(eta)),
        "conf_low": low,
        "conf_high": high,
    }
    columns |= {"link": eta, "link_std_error": errors, "link_low": eta - margin, "link_high": eta + margin}
    predicted = pd.DataFrame(columns, new.rows).reindex(table.frame.index)
    predicted.insert(0, "row", predicted.index + 1)
    return predicted.assign(extrapolated=predicted.index.isin(new.rows[outside]))


def _linear_predictor(new: NewRows, block: Block, uncertainty: Uncertainty) -> tuple[Array, Array, Array]:
    own, name, x = uncertainty.blocks[0], level_name(block), new.columns
    count = x.shape[1]
    eta, meat = x @ block.parameters[:count] + new.offset, own.meat[:count, :count]
    if name is None and uncertainty.diagnostics.get("covariance") == "model":
        meat = block.model_covariance()[:count, :count]
    variance = np.einsum("np,np->n", x @ meat, x)
    sampled = evenly(len(x), MOST_DEGREES)
    loadings = own.padded(x[sampled])
    if name is not None and new.t is not None:
        points = np.unique(new.t)
        points = points[evenly(len(points), MOST_POINTS)]
        to_rows = interpolation(points, new.t) if len(points) > 1 else np.ones((len(x), 1))
        curve = own.curves[name].reported(points)
        eta += to_rows @ curve.values
        variance += to_rows @ own.errors(curve.loadings) ** 2
        variance += 2 * np.einsum("np,np->n", to_rows @ (curve.loadings @ own.meat[:, :count]), x)
        loadings += to_rows[sampled] @ curve.loadings
    return eta, np.sqrt(np.maximum(variance, 0)), _degrees(own, loadings, len(x))


def _degrees(own: BlockError, loadings: Array, rows: int) -> Array:
    degrees = own.degrees(loadings)
    return degrees if len(degrees) == rows else np.full(rows, np.fmin.reduce(degrees))
