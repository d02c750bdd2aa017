"""How far a fitted covariance is from the true one (Leng, Zhang and Pan 2010, study 4)."""

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.simulation.designs.base import SimulationDesign


def entropy_loss(analysis: Analysis, design: SimulationDesign, data: pd.DataFrame) -> float | None:
    """The mean over clusters of tr(ΣΣ̂⁻¹) − log|ΣΣ̂⁻¹| − m, which is 0 only where Σ̂ = Σ.

    None where the method fits no covariance, or the design gives none.
    """
    fitted = analysis.estimate.covariance
    truth = design.covariances(data) if fitted else None
    if fitted is None or truth is None:
        return None
    panel = analysis.panel
    subject, visit = (data[name].to_numpy()[panel.rows] - 1 for name in ("id", "visit"))
    total = 0.0
    for rows in panel.clusters.stacks():
        first, second = rows[:, :, None], rows[:, None, :]
        same_subject = subject[first] == subject[second]
        true = truth[subject[first], visit[first], visit[second]] * same_subject
        ratio = np.linalg.solve(fitted.blocks(rows), true)
        trace = np.trace(ratio, axis1=1, axis2=2)
        total += np.sum(trace - np.linalg.slogdet(ratio)[1] - rows.shape[1])
    return float(total / len(panel.clusters))
