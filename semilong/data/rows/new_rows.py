"""Rows to predict, encoded as the fitted ones were."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, counted
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.typist import Typist
from semilong.data.design.encoded import Encoded
from semilong.data.design.evaluate import Evaluator, flag_extrapolated_splines
from semilong.data.panel import Panel
from semilong.data.rows.outcome import total_offset
from semilong.data.rows.selection import Use, gather, roles, uses, with_types
from semilong.data.table import Table, describe_rows, folded
from semilong.spec.model import Spec

KEY: Key = ("output", "predict")


@dataclass(frozen=True, eq=False)
class NewRows:
    rows: Array  # the complete ones, from 0
    encoded: Encoded
    offset: Array
    past_range: Array  # whether each is outside that of the time, or of a bs(), ns() or cr()


def new_rows(table: Table, panel: Panel, spec: Spec, log: Log) -> NewRows:
    design = panel.design
    formula = design.formula
    if not len(table.frame):
        raise DataError(f"{table.name} has no rows to predict. Check it.")
    if set(spec.replicates) <= set(
        table.frame.columns
    ):  # the true covariate may be given in place of its replicates
        spec = spec.model_copy(update={"measurement_error": None})
    log.absorb(table.log)
    used: list[Use] = [
        (KEY, part, role)
        for key, part, role in uses(spec)
        if key == ("formula",) and role != "response"
    ]
    _require_derived(table, used, spec)
    typist = Typist(table, spec.data, log, panel.origin, dict(panel.dates), dict(panel.zones))
    role = roles(used)
    for name, factor in formula.factors.items():
        # A few rows may not show a bare column's type, so it takes the fitted one.
        if factor.label in role:
            role[factor.label] = "label" if name in design.levels else "number"
    for smooth in design.smooths:
        if smooth.departure and smooth.departure.factor.label in role:
            role[smooth.departure.factor.label] = "label"
        if smooth.term.by and smooth.term.by.label in role:
            role[smooth.term.by.label] = "number" if smooth.level is None else "label"
    units = {"cluster": table.frame.index.to_series()}
    selection = with_types(gather(typist, spec, used, units, panel.constants), typist, role)
    unexpected = sorted(set(typist.dates) - set(panel.dates))
    if unexpected:
        raise DataError(
            f"{table.name}: '{unexpected[0]}' holds dates, but was fitted as numbers. Give it in "
            "the same units."
        )
    incomplete = pd.DataFrame(selection.columns, selection.rows).isna().any(axis=1).to_numpy()
    if incomplete.any():
        log.warn(
            "incomplete_prediction",
            f"{table.name}: no prediction for {counted(int(incomplete.sum()), 'row')} with "
            "missing values.",
        )
    selection = selection.without(incomplete, "missing values")
    evaluator = Evaluator(selection.columns, selection.rows, table.name, KEY, design.states)
    past_splines = flag_extrapolated_splines(formula, evaluator, log)
    return NewRows(
        selection.rows,
        Encoded.of(design, evaluator, spec.method.has_level),
        total_offset(evaluator, spec),
        past_splines | _flag_past_times(evaluator, panel, spec, past_splines, log),
    )


def _require_derived(table: Table, used: list[Use], spec: Spec) -> None:
    """A row to predict stands alone, so it has no cluster to work these out from."""
    headers = set(map(folded, table.headers))
    for label in roles(used):
        if label in spec.model.derived and folded(label) not in headers:
            raise DataError(
                f"{table.name}: {label} comes from a cluster's other rows, which a row to predict "
                f"does not have. Give its value in a column named '{label}'."
            )


def _flag_past_times(
    evaluator: Evaluator, panel: Panel, spec: Spec, flagged: Array, log: Log
) -> Array:
    """Whether each row is outside the fitted times. A curve in time has a warning of its own."""
    in_curves = {name for smooth in panel.smooths for name in smooth.term.variable.columns}
    anywhere = np.zeros(len(evaluator.rows), dtype=bool)
    for name in filter(None, (spec.data.time, spec.data.wave)):
        asked = evaluator.columns.get(name)
        if (
            asked is None
            or name in in_curves
            or not asked.dtype == panel.columns[name].dtype == float
        ):
            continue
        low, high = panel.column(name).min(), panel.column(name).max()
        outside = ~asked.between(low, high).to_numpy() & ~flagged
        if outside.any():
            log.warn(
                "extrapolation",
                f"{evaluator.source}: {name} is outside its range in the data ({low:.12g} to "
                f"{high:.12g}) in {describe_rows(asked[outside])}. The fit is extrapolated there.",
            )
        anywhere |= outside
    return anywhere
