"""predictions.csv: the fitted mean at new rows, with its confidence interval."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import evenly
from semilong.core.families import LINKS
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.rows.new_rows import NewRows, new_rows
from semilong.data.table import Table, describe_rows
from semilong.estimands.base import Estimand
from semilong.estimands.individuals import individual_columns
from semilong.estimands.predictor import Predictor, linear_predictor, predictor_variances
from semilong.estimate.linear import Linear
from semilong.inference.estimates import INTERVAL_COLUMNS, Estimates, summarise
from semilong.inference.fit import Fit

MOST_DEGREES = 300  # rows that get degrees of freedom of their own; more share the smallest
OF_THE_MEAN = ["estimate", "std_error", *INTERVAL_COLUMNS]
OF_THE_LINK = ["link", "link_std_error", "link_low", "link_high"]


@dataclass(frozen=True, eq=False)
class Predictions(Estimand):
    """A row for each of the table's, empty where it has a missing value."""

    table: Table
    rows: Array  # the complete ones
    extrapolated: Array  # whether each of those is
    mean_type: str
    individuals: pd.DataFrame | None  # the columns of each row's own cluster

    @classmethod
    def of(cls, table: Table, fit: Fit, log: Log, given: Table | None = None) -> "Predictions":
        if fit.spec.method.traits.no_prediction:
            raise SpecError(fit.spec.method.traits.no_prediction)
        new = new_rows(table, fit.panel, fit.spec, log)
        outside = _flag_extrapolation(table, fit.panel, new, log) | new.past_range
        own = individual_columns(table, new, fit, log, given)
        return cls(fit.spec, table, new.rows, outside, fit.estimate.response.predicted_type, own)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        new = new_rows(self.table, fit.panel, fit.spec, Log())  # by this fit's centres and bases
        predictor = linear_predictor(fit, new.encoded)
        variances, degrees = predictor_variances(fit, predictor), _degrees(fit, predictor)
        link = fit.estimate.response.link
        values, limits = predictor.values + new.offset, None
        if fit.ratio and not fit.panel.smooths and len(values) <= MOST_DEGREES:
            loadings = predictor.weights @ predictor.estimates.loadings
            limits = fit.ratio_limits(Linear(values, loadings), np.isfinite(values))
        return [Estimates(values, variances, degrees, link, limits=limits)]

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        (predicted,) = estimates
        level = self.spec.inference.level
        means = summarise(predicted, level)[OF_THE_MEAN]
        links = summarise(replace(predicted, scale=LINKS["identity"]), level)[OF_THE_MEAN]
        table = means.join(links.set_axis(OF_THE_LINK, axis=1))
        table = table.set_axis(self.rows).reindex(self.table.frame.index)
        table.insert(0, "row", table.index + 1)
        extrapolated = table.index.isin(self.rows[self.extrapolated])
        table = table.assign(extrapolated=extrapolated, mean_type=self.mean_type)
        return {"predictions": table if self.individuals is None else table.join(self.individuals)}


def _degrees(fit: Fit, predictor: Predictor) -> Array:
    rows = predictor.weights.shape[0]
    loadings = predictor.weights[evenly(rows, MOST_DEGREES)] @ predictor.estimates.loadings
    is_known = np.isfinite(loadings).all(axis=1)  # a row in an empty cell is not
    degrees = np.full(len(loadings), np.nan)
    if is_known.any():
        degrees[is_known] = fit.errors.degrees(loadings[is_known])
    return degrees if len(degrees) == rows else np.full(rows, np.fmin.reduce(degrees))


def _flag_extrapolation(table: Table, panel: Panel, new: NewRows, log: Log) -> Array:
    """Whether each new row lies outside the range that a curve was fitted over."""
    anywhere = np.zeros(len(new.rows), dtype=bool)
    for fitted, asked in zip(panel.smooths, new.encoded.smooths.values(), strict=True):
        low, high = fitted.t.min(), fitted.t.max()
        outside = ((asked.values < low) | (asked.values > high)) & (asked.height != 0)
        if outside.any():
            where = "in the data" if fitted.level is None else f"for {fitted.level}"
            rows = describe_rows(pd.Series(asked.values[outside], new.rows[outside]))
            log.warn(
                "extrapolation",
                f"{table.name}: {fitted.axis} is outside its range {where} ({low:.12g} to "
                f"{high:.12g}) in {rows}. The curve is extrapolated there.",
            )
        anywhere |= outside
    return anywhere
