"""Whether the weights suit the working correlation."""

import numpy as np

from semilong.common.errors import DataError, counted
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.spec.expression import column
from semilong.spec.model import Spec

ROUNDING = 1e-6  # weights that differ by less than this share are the same


def check_weights(panel: Panel, spec: Spec, log: Log) -> None:
    """A correlation mixes a cluster's rows, so a probability weight must be the cluster's."""
    name = spec.weights_column
    correlated = [options.name for options in spec.correlations if options.name != "independence"]
    if name is None or not correlated:
        return
    varying = _varying_clusters(panel, panel.evaluator(("weights",)).numbers(column(name)))
    if not len(varying):
        return
    found = (
        f"weights '{name}' vary inside {counted(len(varying), 'cluster')}, such as "
        f"{panel.labels[varying[0]]}"
    )
    if spec.has_probability_weights:
        raise DataError(
            f"{panel.source}: the probability {found}, and the {correlated[0]} correlation would "
            "then bias the estimates. Set correlation: independence, whose errors still allow for "
            "the clusters, or give each cluster one weight."
        )
    is_unstated = isinstance(spec.weights, str) and "correlation" not in spec.model_fields_set
    if is_unstated and not _are_trials(panel, spec):
        log.warn(
            "weights_vary_in_clusters",
            f"The {found}, and were taken as precisions under the {correlated[0]} correlation. "
            "That biases a fit with survey or propensity weights: for those, set weights: "
            f"{{column: {name}, kind: probability}}. Otherwise set kind: precision.",
        )


def _varying_clusters(panel: Panel, weights: Array) -> Array:
    clusters = panel.clusters
    first = weights[clusters.starts][clusters.index]
    return np.unique(clusters.index[np.abs(weights - first) > ROUNDING * first])


def _are_trials(panel: Panel, spec: Spec) -> bool:
    """The weights of a binomial proportion are its numbers of trials."""
    is_proportion = not spec.model.counts and not np.isin(panel.outcome.y, (0, 1)).all()
    return spec.family.name == "binomial" and is_proportion
