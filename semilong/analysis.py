"""The one pipeline: a spec and a table in, an analysis out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semilong.core.log import Log
from semilong.data.build import build_panel
from semilong.data.panel import Panel
from semilong.data.table import Table
from semilong.errors import FitError, listing
from semilong.inference.covariance import Uncertainty, uncertainty
from semilong.inference.tables import coefficient_table, curve_table
from semilong.inference.variogram import variogram
from semilong.methods import fit_method, prepare_panel
from semilong.methods.estimate import Estimate, curve_points
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Analysis:
    spec: Spec
    sha256: str | None
    panel: Panel
    estimate: Estimate
    uncertainty: Uncertainty
    coefficients: pd.DataFrame
    curve: pd.DataFrame
    extras: dict[str, pd.DataFrame]  # the tables that only some analyses have, by name
    diagnostics: dict[str, Any]

    @property
    def fitted(self) -> pd.DataFrame:
        """A row for each row used, in the input's order."""
        panel, fitted = self.panel, self.estimate.fitted
        columns = {
            "row": panel.rows + 1,
            "cluster": panel.labels[panel.clusters.index],
            "time": panel.layout.time,
            "response": panel.outcome.y,
            "linear_predictor": fitted.predictor,
            "fitted": fitted.mean,
            "residual": panel.outcome.y - fitted.mean,
            "pearson_residual": fitted.pearson,
        }
        return pd.DataFrame(columns).sort_values("row", ignore_index=True)


def analyse(table: Table, spec: Spec, log: Log) -> Analysis:
    log.progress("Checking the data")
    panel = prepare_panel(build_panel(table, spec, log), spec, log)
    sha256, detected = table.sha256, table.detected
    del table
    _flag_unused_and_outside(panel, spec, log)
    # Each stage checks its own results, so NumPy's warnings would only be noise on the user's terminal.
    with np.errstate(all="ignore"):
        estimate = fit_method(panel, spec, log)
        log.progress("Computing standard errors")
        errors = uncertainty(estimate, spec.inference.covariance)
        coefficients = coefficient_table(estimate, errors, spec.inference.level)
        curve = curve_table(estimate, errors, spec.inference.level)
        extras = {"variogram": variogram(panel, estimate)} if _has_lags(panel, spec) else {}
    if not (np.isfinite(coefficients["estimate"]).all() and np.isfinite(errors.coefficients).all()):
        raise FitError("The fit overflowed. Rescale the response and covariates, and look for extreme values.")
    diagnostics = {
        **describe_panel(panel),
        "input": detected,
        "converged": True,
        "iterations": estimate.iterations,
        "scale": estimate.scale,
        **estimate.diagnostics,
        "warnings": log.warnings,
        "notes": log.notes,
    }
    return Analysis(spec, sha256, panel, estimate, errors, coefficients, curve, extras, plain(diagnostics))


def _has_lags(panel: Panel, spec: Spec) -> bool:
    """The rows of a linked cluster share one residual, and a matched set's s() variable is not a time."""
    if spec.method.name == "linked_additive" or panel.clusters.sizes.max() == 1:
        return False
    return bool(spec.data.time or spec.data.wave or (panel.time_name and spec.method.name != "conditional_logistic"))


def describe_panel(panel: Panel) -> dict[str, Any]:
    sizes = panel.clusters.sizes
    return {
        "n_rows": len(panel.rows),
        "n_clusters": len(sizes),
        "cluster_sizes": {"min": sizes.min(), "median": np.median(sizes), "mean": sizes.mean(), "max": sizes.max()},
        "rows_dropped": {reason.replace(" ", "_").replace(".", "_"): count for reason, count in panel.dropped.items()},
        "clusters_dropped": panel.dropped_clusters,
    }


def _flag_unused_and_outside(panel: Panel, spec: Spec, log: Log) -> None:
    if panel.design.t is None:
        for key in sorted(
            {"bandwidth", "kernel"}
            & spec.model_fields_set - ({"kernel"} if spec.method.name == "variance_correlation" else set())
        ):
            log.warn(f"The formula has no s(), so '{key}' has no effect.")
        return
    points, low, high = curve_points(spec, panel.t), panel.t.min(), panel.t.max()
    if len(outside := points[(points < low) | (points > high)]):
        log.warn(
            f"output.at has {listing([f'{point:.12g}' for point in outside])} outside the range of {panel.smooth_name} "
            f"in the data ({low:.12g} to {high:.12g}). The curve is extrapolated there."
        )


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
