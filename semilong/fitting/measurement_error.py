"""What is reported about a correction for measurement error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semilong.data.panel import Panel
from semilong.data.rows.measurement import reliability
from semilong.estimate import Estimate
from semilong.estimate.diagnostics import ErrorCorrection
from semilong.spec.model import Spec


def describe_correction(
    panel: Panel, spec: Spec, refit: Callable[[Spec, Panel], Estimate]
) -> ErrorCorrection:
    """The error, beside the fit that ignores it."""
    noise = panel.noise
    assert noise is not None
    block = refit(spec, replace(panel, noise=None)).blocks[0]
    errors = np.linalg.norm(block.contributions.parameters @ block.to_reported.T, axis=0)
    uncorrected = {
        term.name: {"estimate": value, "std_error": error}
        for term, value, error in zip(block.terms, block.coefficients, errors, strict=True)
    }
    options = spec.measurement_error
    assert options is not None
    names = options.terms(spec.model)
    observed = [panel.column(name).to_numpy(float) for name in names]
    return ErrorCorrection(
        columns=names,
        covariance=noise.covariance,
        estimated=noise.estimated,
        shared=noise.shared,
        reliability=dict(zip(names, reliability(noise, observed), strict=True)),
        uncorrected=uncorrected,
        across_visits=options.across_visits,
    )
