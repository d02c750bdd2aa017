"""random_effects.csv: each group's effects given its cluster's responses, at the fitted mean."""

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.table import written
from semilong.fitting.likelihood import ByLikelihood


def effects_table(
    group: str, levels: Array, terms: list[str], modes: Array, sd: Array
) -> pd.DataFrame:
    """From the modes and standard deviations of g groups' q effects, (g, q)."""
    columns = {
        "group": group,
        "level": np.repeat([written(level) for level in levels.tolist()], len(terms)),
        "term": np.tile(terms, len(levels)),
        "estimate": modes.ravel(),
        "std_error": sd.ravel(),
    }
    return pd.DataFrame(columns)


def conditional_modes(
    panel: Panel, structure: ByLikelihood, regression: Regression
) -> pd.DataFrame:
    """With b = Lu and A = ZL on a group's rows: E(u | y) = AᵀΣ⁻¹r, and Var(u | y) = I − AᵀΣ⁻¹A."""
    model, precision = structure.model, regression.precision
    scale, rows = model.residual.unit**2, len(panel.rows)
    weighted = precision @ regression.residuals / scale  # Σ⁻¹r
    tables = []
    for effects, factor in zip(model.effects, model.factors(structure.theta), strict=True):
        group, loadings = effects.group, effects.values @ factor
        adding = sparse.csr_array((np.ones(rows), (group, np.arange(rows))))
        # Σ⁻¹ joins the groups of a cluster, so each pass takes one group from every cluster.
        cluster = np.empty(adding.shape[0], dtype=int)
        cluster[group] = panel.clusters.index
        turn = pd.Series(cluster).groupby(cluster).cumcount().to_numpy()[group]
        solved = np.empty(loadings.shape)
        for each in range(turn.max() + 1):
            own = turn == each
            solved[own] = (precision @ (loadings * own[:, None]))[own] / scale
        explained = np.stack([adding @ (solved * z[:, None]) for z in loadings.T], axis=1)
        root = effects.to_reported @ factor
        modes = adding @ (loadings * weighted[:, None]) @ root.T
        variances = np.sum(root @ (np.eye(len(root)) - explained) * root, axis=2)
        sd = np.sqrt(np.maximum(variances, 0))
        name = effects.term.group_name
        tables.append(effects_table(name, effects.levels, effects.names, modes, sd))
    return pd.concat(tables, ignore_index=True)


def random_part(panel: Panel, modes: pd.DataFrame) -> Array:
    """Zb̂ at each row, (N,), from the table of `conditional_modes`."""
    total, remaining = np.zeros(len(panel.rows)), modes["estimate"].to_numpy()
    for effects in panel.random_effects:
        own, remaining = np.split(remaining, [len(effects.levels) * len(effects.names)])
        standardised = np.linalg.solve(effects.to_reported, own.reshape(len(effects.levels), -1).T)
        total += np.sum(effects.values * standardised.T[effects.group], axis=1)
    return total
