"""Each cluster's one-step effect on the coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from semilong.core.arrays import inverse_root
from semilong.inference.fit import Fit

NAMED = 3


def influence_table(fit: Fit, most: int | None) -> pd.DataFrame:
    """The estimate less the estimate without the cluster, to first order, for the `most` influential clusters."""
    panel, block, uncertainty = fit.panel, fit.mean, fit.uncertainty
    places = [place for place, (component, _) in enumerate(block.terms) if component == "mean"]
    changes = uncertainty.blocks[0].contributions.parameters @ block.to_reported[places].T
    standardised = changes @ inverse_root(uncertainty.coefficients[np.ix_(places, places)]).T
    distance = np.einsum("np,np->n", standardised, standardised) / max(len(places), 1)
    # Clusters with the same data differ by rounding error alone, and stay in the order of their labels.
    ranks = -np.round(distance / (distance.max() or 1) * 1234567891.23)
    last = min(most or len(ranks), len(ranks)) - 1
    near = np.flatnonzero(ranks <= np.partition(ranks, last)[last])
    order = near[np.argsort(ranks[near], kind="stable")][:most]
    columns = {
        "cluster": panel.labels[order],
        "rows": panel.clusters.sizes[order],
        "cooks_distance": distance[order],
    }
    return pd.DataFrame(
        columns
        | {f"change:{block.terms[place][1]}": changes[order, k] for k, place in enumerate(places)}
    )


def most_influential(table: pd.DataFrame, coefficients: pd.DataFrame) -> list[dict[str, Any]]:
    """The first few clusters, each with the term that it moves most, in standard errors."""
    terms = coefficients[coefficients["component"] == "mean"]
    shifts = table.iloc[:NAMED, 3:].to_numpy() / terms["std_error"].to_numpy()
    return [
        {
            "cluster": table["cluster"].iloc[row],
            "term": terms["term"].iloc[place],
            "standard_errors": shifts[row, place],
        }
        for row, place in enumerate(np.abs(shifts).argmax(axis=1))
    ]
