"""From `inference.covariance` to the standard errors that it names."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import DataError, FitError
from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.inference import few_clusters
from semilong.inference.bootstrap import Refit, bootstrap
from semilong.inference.covariance import Uncertainty, model_based
from semilong.spec.model import Spec


def choose_uncertainty(
    panel: Panel, spec: Spec, estimate: Estimate, robust: Uncertainty, refit: Refit, log: Log
) -> Uncertainty:
    """`robust` is the plain sandwich. An automatic choice that cannot run gives way to it."""
    if not (np.isfinite(estimate.coefficients).all() and np.isfinite(robust.coefficients).all()):
        raise FitError(
            "The fit overflowed. Rescale the response and covariates, and look for extreme values."
        )
    name = spec.covariance_for(len(panel.clusters))
    if name == "model":
        return _named(name, model_based(estimate, robust))
    if name == "bootstrap":
        return _named(name, bootstrap(panel, spec, estimate, refit, log))
    if name == "sandwich":
        return _named(name, robust)
    obstacle = few_clusters.obstacle(panel, estimate)
    if spec.inference.covariance == "auto":
        return _automatic_cr2(panel, estimate, robust, obstacle, log)
    if obstacle:
        raise DataError(f"{name} cannot run. {obstacle} Use inference.covariance: bootstrap.")
    if name == "cr2":
        return _named(name, few_clusters.cr2(panel, estimate))
    return _named(name, few_clusters.cr3(panel, estimate, log))


def _automatic_cr2(
    panel: Panel, estimate: Estimate, robust: Uncertainty, obstacle: str | None, log: Log
) -> Uncertainty:
    count = len(panel.clusters)
    if obstacle is None:
        try:
            corrected = few_clusters.cr2(panel, estimate, hurried=True)
        except (np.linalg.LinAlgError, MemoryError):
            obstacle = "Its matrices are singular or too large."
        else:
            log.note(f"With {count} clusters, standard errors have the cr2 correction.")
            return _named("cr2", corrected)
    log.warn(
        "few_clusters",
        f"With only {count} clusters, sandwich standard errors tend to be too small, and cr2 "
        f"cannot run. {obstacle} Compare inference.covariance: bootstrap.",
    )
    return _named("sandwich", robust)


def _named(name: str, uncertainty: Uncertainty) -> Uncertainty:
    return replace(uncertainty, diagnostics={"covariance": name, **uncertainty.diagnostics})
