"""The one pipeline: a spec and a table in, an analysis out."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, FitError, listing
from semilong.common.log import Log
from semilong.common.parallel import repeatable
from semilong.data.build import build_panel
from semilong.data.measurement import reliability
from semilong.data.panel import Panel
from semilong.data.table import Table
from semilong.estimate import Estimate, curve_points
from semilong.inference import few_clusters
from semilong.inference.bootstrap import bootstrap
from semilong.inference.covariance import Uncertainty, model_based, sandwich
from semilong.inference.hypotheses import check_hypotheses, hypothesis_table
from semilong.inference.influence import influence_table, most_influential
from semilong.inference.information import information_criteria
from semilong.inference.prediction import predict
from semilong.inference.tables import coefficient_table, curve_table
from semilong.inference.variogram import has_lags, variogram
from semilong.methods import fit_method, prepare_panel
from semilong.methods.empirical_likelihood.intervals import Profiles, residual_adjusted
from semilong.spec.model import Spec

MOST_INFLUENTIAL = 1000  # clusters in influence.csv


@dataclass(frozen=True, eq=False)
class Analysis:
    spec: Spec
    sha256: str | None
    panel: Panel
    estimate: Estimate
    uncertainty: Uncertainty
    coefficients: pd.DataFrame
    curve: pd.DataFrame
    extras: dict[str, pd.DataFrame]  # the other tables, by name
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


def checked_panel(table: Table, spec: Spec, log: Log) -> Panel:
    """Everything short of fitting."""
    log.progress("Checking the data")
    with repeatable():
        panel = prepare_panel(build_panel(table, spec, log), spec, log)
    check_hypotheses(panel, spec)
    _flag_unused_and_outside(panel, spec, log)
    return panel


def analyse(table: Table, spec: Spec, log: Log, to_predict: Table | None = None, brief: bool = False) -> Analysis:
    """`brief` stops at the coefficients, curves and tests."""
    panel, sha256, detected = checked_panel(table, spec, log), table.sha256, table.detected
    del table
    with repeatable():
        analysis = _fitted(panel, spec, log, to_predict, brief)
    diagnostics = {
        **describe_panel(panel),
        "input": detected,
        **analysis.diagnostics,
        "warnings": log.warnings,
        "notes": log.notes,
        "warning_codes": list(log.codes.values()),
    }
    return replace(analysis, sha256=sha256, diagnostics=plain(diagnostics))


def _fitted(panel: Panel, spec: Spec, log: Log, to_predict: Table | None, brief: bool) -> Analysis:
    estimate = fit_method(panel, spec, log)
    log.progress("Computing standard errors")
    robust, level, mean = sandwich(estimate), spec.inference.level, estimate.blocks[0]
    if not (
        all(np.isfinite(block.coefficients).all() for block in estimate.blocks)
        and np.isfinite(robust.coefficients).all()
    ):
        raise FitError("The fit overflowed. Rescale the response and covariates, and look for extreme values.")
    errors = _uncertainty(panel, spec, estimate, robust, log)
    coefficients = coefficient_table(estimate, errors, level)
    curve = curve_table(errors, level, spec.seed, partial(residual_adjusted, mean, level))
    extras = {"tests": hypothesis_table(panel, spec, estimate, errors, log)}
    own = {**estimate.diagnostics, **errors.diagnostics}
    if profiles := Profiles.of(mean, panel, spec, log):
        coefficients, own = profiles.coefficients(coefficients, log), own | profiles.diagnostics()
    if not brief:
        own |= information_criteria(panel.outcome, estimate, robust.blocks[0].meat)
        own |= _measurement_error(panel, spec, estimate)
        if (coefficients["component"] == "mean").any():
            extras["influence"] = influence_table(panel, estimate, errors, MOST_INFLUENTIAL)
            own["influential"] = most_influential(extras["influence"], coefficients)
        if profiles and profiles.pair:
            extras["region"] = profiles.region(errors.coefficients, log)
        if has_lags(panel, spec):
            extras["variogram"] = variogram(panel, estimate)
        if to_predict is not None:
            extras["predictions"] = predict(to_predict, panel, spec, estimate, errors, log)
    diagnostics = {"converged": True, "iterations": estimate.iterations, "scale": estimate.scale, **own}
    return Analysis(spec, None, panel, estimate, errors, coefficients, curve, extras, diagnostics)


def _uncertainty(panel: Panel, spec: Spec, estimate: Estimate, robust: Uncertainty, log: Log) -> Uncertainty:
    name = _covariance_name(panel, spec, estimate, log)
    errors = {
        "sandwich": lambda: robust,
        "model": lambda: model_based(estimate, robust),
        "cr2": lambda: few_clusters.cr2(panel, estimate, hurried=spec.inference.covariance == "auto"),
        "cr3": lambda: few_clusters.cr3(panel, estimate, log),
        "bootstrap": lambda: bootstrap(panel, spec, estimate, log),
    }[name]
    try:
        uncertainty = errors()
    except (np.linalg.LinAlgError, MemoryError):
        if spec.inference.covariance != "auto":
            raise
        name, uncertainty = "sandwich", robust
        _warn_of_fallback(panel, "Its matrices are singular or too large.", log)
    return replace(uncertainty, diagnostics={"covariance": name, **uncertainty.diagnostics})


def _covariance_name(panel: Panel, spec: Spec, estimate: Estimate, log: Log) -> str:
    """The kind of standard error. An automatic choice that cannot run gives way to the sandwich."""
    name = spec.covariance_for(len(panel.clusters))
    if name not in ("cr2", "cr3"):
        return name
    obstacle = few_clusters.obstacle(panel, estimate)
    if obstacle is None:
        if spec.inference.covariance == "auto":
            log.note(f"With {len(panel.clusters)} clusters, standard errors have the cr2 correction.")
        return name
    if spec.inference.covariance != "auto":
        raise DataError(f"{name} cannot run. {obstacle} Use inference.covariance: bootstrap.")
    _warn_of_fallback(panel, obstacle, log)
    return "sandwich"


def _warn_of_fallback(panel: Panel, obstacle: str, log: Log) -> None:
    log.warn(
        "few_clusters",
        f"With only {len(panel.clusters)} clusters, sandwich standard errors tend to be too small, and cr2 cannot "
        f"run. {obstacle} Compare inference.covariance: bootstrap.",
    )


def _measurement_error(panel: Panel, spec: Spec, estimate: Estimate) -> dict[str, Any]:
    """The error, with the fit that ignores it at the same bandwidth."""
    if (noise := panel.noise) is None:
        return {}
    block = fit_method(replace(panel, noise=None), spec.pinned(estimate.tuning), Log()).blocks[0]
    errors = np.linalg.norm(block.contributions.parameters @ block.to_reported.T, axis=0)
    names = [panel.design.names[place] for place in noise.columns]
    described = {
        "columns": names,
        "covariance": noise.covariance,
        "estimated": noise.estimated,
        "shared": noise.shared,
        "reliability": dict(zip(names, reliability(noise, panel.design), strict=True)),
        "uncorrected": {
            term: {"estimate": value, "std_error": error}
            for (_, term), value, error in zip(block.terms, block.coefficients, errors, strict=True)
        },
    }
    return {"measurement_error": described}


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
            log.note(f"The formula has no s(), so '{key}' has no effect.")
        return
    points, low, high = curve_points(spec, panel.t), panel.t.min(), panel.t.max()
    if len(outside := points[(points < low) | (points > high)]):
        log.warn(
            "extrapolation",
            f"output.at has {listing([f'{point:.12g}' for point in outside])} outside the range of {panel.smooth_name} "
            f"in the data ({low:.12g} to {high:.12g}). The curve is extrapolated there.",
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
