"""What is reported about a correction for measurement error."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.data.rows.measurement import reliability
from semilong.estimate import Estimate
from semilong.spec.model import Spec

Method = Callable[[Panel, Spec, Log], Estimate]


def with_error_report(estimate: Estimate, panel: Panel, spec: Spec, fit: Method) -> Estimate:
    """The estimate, able to describe the error beside the fit that ignores it."""
    if panel.noise is None:
        return estimate
    describe = partial(_describe, panel, spec.pinned(estimate.tuning), fit)
    return replace(estimate, slow_diagnostics=describe)


def _describe(panel: Panel, spec: Spec, fit: Method) -> dict[str, Any]:
    noise = panel.noise
    assert noise is not None
    block = fit(replace(panel, noise=None), spec, Log()).blocks[0]
    errors = np.linalg.norm(block.contributions.parameters @ block.to_reported.T, axis=0)
    uncorrected = {
        term.name: {"estimate": value, "std_error": error}
        for term, value, error in zip(block.terms, block.coefficients, errors, strict=True)
    }
    names = [panel.design.names[place] for place in noise.columns]
    described = {
        "columns": names,
        "covariance": noise.covariance,
        "estimated": noise.estimated,
        "shared": noise.shared,
        "reliability": dict(zip(names, reliability(noise, panel.design), strict=True)),
        "uncorrected": uncorrected,
    }
    return {"measurement_error": described}
