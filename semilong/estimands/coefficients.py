"""coefficients.csv, and the coefficients' covariance."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.families import Link
from semilong.core.types import Array
from semilong.estimands.base import Estimand
from semilong.estimate.blocks import Term
from semilong.estimate.linear import Linear
from semilong.inference.estimable import all_coefficients, all_terms, is_unknown
from semilong.inference.estimates import INTERVAL_COLUMNS, Estimates, summarise
from semilong.inference.fit import Fit


@dataclass(frozen=True, eq=False)
class Coefficients(Estimand):
    terms: list[Term]
    is_deviation: Array  # whether each is a standard deviation, which has no test of 0
    scales: dict[int, Link]  # of the variance components' intervals, by place

    @classmethod
    def of(cls, fit: Fit, log: Log) -> "Coefficients":
        terms = all_terms(fit)
        blocks = fit.estimate.blocks
        deviations = {block.terms[place] for block in blocks for place in block.deviations}
        scales = {
            terms.index(term): scale
            for block in blocks
            for term, scale in zip(block.terms, block.scales, strict=False)
        }
        is_deviation = np.array([term in deviations for term in terms], dtype=bool)
        return cls(fit.spec, terms, is_deviation, scales)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        coefficients = all_coefficients(fit)
        values = np.where(is_unknown(fit, self.terms), np.nan, coefficients.values)
        estimates = fit.estimates(
            Linear(values, coefficients.loadings),
            together=np.arange(len(values)),
            rounding=fit.rounding(coefficients.loadings),
        )
        return [estimates]

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        (coefficients,) = estimates
        table = summarise(coefficients, self.spec.inference.level)
        # A standard deviation estimated at 0 is on the edge of its range, with no usual error.
        at_zero = self.is_deviation & (coefficients.values == 0)
        table.loc[at_zero, ["std_error", "conf_low", "conf_high"]] = np.nan
        table.loc[self.is_deviation, ["statistic", "p_value"]] = np.nan
        table.loc[self.is_deviation & (table["conf_low"] < 0), "conf_low"] = 0.0
        exact = coefficients.is_exact & ~at_zero
        for place, scale in self.scales.items():
            _as_variance_component(table, place, scale, self.spec.inference.level)
            exact[place] = False
        if coefficients.missing_information is not None:
            table["missing_information"] = np.where(exact, np.nan, coefficients.missing_information)
        if exact.any():
            _warn_of_no_variation([term.label for term in compress(self.terms, exact)], log)
        ends = coefficients.limits.ends.T if coefficients.limits else np.zeros((len(table), 2))
        endless = [
            term.label for term, pair in zip(self.terms, ends, strict=True) if np.isinf(pair).any()
        ]
        if endless:
            _warn_of_no_end(endless, log)
        labels = pd.DataFrame(self.terms, columns=["component", "term"])
        return {"coefficients": pd.concat([labels, table], axis=1)}

    def covariance(self, estimates: list[Estimates]) -> pd.DataFrame:
        """Labelled by term, and empty for those without an estimate."""
        (coefficients,) = estimates
        assert coefficients.joint is not None
        known = np.isfinite(coefficients.values)
        covariance = np.where(np.outer(known, known), coefficients.joint.covariance, np.nan)
        labels = [term.label for term in self.terms]
        return pd.DataFrame(covariance, labels, labels)


def _as_variance_component(table: pd.DataFrame, place: int, scale: Link, level: float) -> None:
    """No test, and an interval on the log or Fisher's scale. At the edge of its range, none."""
    estimate, error, degrees = table.loc[[place], ["estimate", "std_error", "df"]].to_numpy().T
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = scale.predictor(estimate)
    table.loc[place, ["statistic", "p_value", *INTERVAL_COLUMNS]] = np.nan
    if np.isfinite(centre[0]):
        on_scale = Estimates(centre, (error / scale.slope(centre)) ** 2, degrees, scale)
        table.loc[place, INTERVAL_COLUMNS] = summarise(on_scale, level).loc[0, INTERVAL_COLUMNS]
    else:
        table.loc[place, ["std_error", "df"]] = np.nan


def _warn_of_no_end(labels: list[str], log: Log) -> None:
    log.warn(
        "endless_interval",
        f"The interval for {listing(labels)} has no finite end on one side or both: the ratio "
        "never reaches its threshold. The data say too little, whatever the standard error "
        "suggests.",
    )


def _warn_of_no_variation(labels: list[str], log: Log) -> None:
    log.warn(
        "no_variation",
        f"There is no test or interval for {listing(labels)}: the standard error is only "
        "rounding. Either the response does not vary in those rows, as with change from baseline "
        "at baseline, or one cluster holds them all. Leave them out with data.where.",
    )
