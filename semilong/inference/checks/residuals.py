"""fitted.csv."""

import pandas as pd

from semilong.inference.fit import Fit


def fitted_table(fit: Fit) -> pd.DataFrame:
    """A row for each row used, in the input's order."""
    panel, fitted = fit.panel, fit.estimate.fitted
    columns = {
        "row": panel.rows + 1,
        "cluster": panel.labels[panel.clusters.index],
        "time": panel.layout.time,
        "response": panel.outcome.y,
        "linear_predictor": fitted.predictor,
        "fitted": fitted.mean,
        "residual": panel.outcome.y - fitted.mean,
        "pearson_residual": fitted.pearson,
        "mean_type": fit.estimate.response.fitted_type,
    }
    return pd.DataFrame(columns).sort_values("row", ignore_index=True)
