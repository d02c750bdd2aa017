"""Each cluster's one-step effect on the coefficients."""

import numpy as np
import pandas as pd

from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.estimate.diagnostics import InfluentialCluster, MostInfluential
from semilong.estimate.linear import Linear, predictor_curves
from semilong.inference.estimable import is_unknown
from semilong.inference.fit import Fit

NAMED = 3  # clusters, in the diagnostics
QUANTILES = [0.1, 0.5, 0.9]
RANK_LEVELS = 1234567891.23  # distances are rounded to this many; not round, so few fall on an edge


def influence_table(fit: Fit, most: int | None) -> pd.DataFrame:
    """β̂ − β̂₍ᵢ₎ to first order, for the `most` influential clusters i.

    Cook's distance is ΔᵀV⁻¹Δ/p, for that change Δ and the covariance V of the p mean coefficients.
    A model of curves alone has it for their values at a few quantiles of t instead.
    """
    panel = fit.panel
    block = fit.mean
    places = [place for place, (component, _) in enumerate(block.terms) if component == "mean"]
    changes = fit.errors.contributions.parameters @ block.to_reported[places].T
    loadings = fit.errors.coordinates.coefficients.loadings[places]
    varies = fit.errors.variances(loadings) > fit.rounding(loadings)
    covariance = fit.errors.covariance(loadings[varies])
    standardised = changes[:, varies] @ inverse_root(covariance).T
    changes[:, is_unknown(fit, block.terms)[places]] = np.nan
    if not places and block.curves:
        standardised = _standardised_curves(fit)
    distance = np.einsum("np,np->n", standardised, standardised) / max(standardised.shape[1], 1)
    order = _largest_first(distance, most)
    columns = {
        "cluster": panel.labels[order],
        "rows": panel.clusters.sizes[order],
        "cooks_distance": distance[order],
    }
    for column, place in enumerate(places):
        columns[f"change:{block.terms[place].name}"] = changes[order, column]
    return pd.DataFrame(columns)


def _standardised_curves(fit: Fit) -> Array:
    """Each cluster's effect on the curves, in units of their sandwich errors, (n, values)."""
    block = fit.mean
    curves = predictor_curves(block.curves)
    values = Linear.stacked(
        [curve.evaluate(np.quantile(curve.smooth.t, QUANTILES)) for curve in curves if curve.smooth]
    )
    changes = block.contributions.to(values.loadings)
    return changes @ inverse_root(changes.T @ changes).T


def _largest_first(distance: Array, most: int | None) -> Array:
    """The places of the `most` largest distances, without sorting the rest.

    Clusters with the same data differ by rounding alone, and stay in the order of their labels.
    """
    ranks = -np.round(distance / (distance.max() or 1) * RANK_LEVELS)
    last = min(most or len(ranks), len(ranks)) - 1
    contenders = np.flatnonzero(ranks <= np.partition(ranks, last)[last])
    return contenders[np.argsort(ranks[contenders], kind="stable")][:most]


def most_influential(table: pd.DataFrame, coefficients: pd.DataFrame) -> MostInfluential:
    """The first few clusters, each with the term that it moves most, in standard errors."""
    terms = coefficients[(coefficients["component"] == "mean") & coefficients["std_error"].notna()]
    if terms.empty:
        return MostInfluential([])
    shifts = (
        table["change:" + terms["term"]].iloc[:NAMED].to_numpy() / terms["std_error"].to_numpy()
    )
    moved_most = np.abs(shifts).argmax(axis=1)
    return MostInfluential(
        [
            InfluentialCluster(
                table["cluster"].iloc[row], terms["term"].iloc[place], shifts[row, place]
            )
            for row, place in enumerate(moved_most)
        ]
    )
