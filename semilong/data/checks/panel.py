"""What a panel must satisfy before any method sees it."""

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.clusters import Clusters, sort_within
from semilong.core.correlation import STRUCTURES, ByWave, Structure
from semilong.core.correlation.base import Residuals
from semilong.core.correlation.by_wave import MOST_WAVES
from semilong.core.types import Array
from semilong.data.checks.waves import flag_counted_waves, refuse_moved_lags, stray_advice
from semilong.data.design.aliasing import flag_empty_cells, refuse_aliased
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.smooths import by_factor
from semilong.data.panel import Panel
from semilong.data.rows.selection import Selection
from semilong.data.table import describe_rows, show
from semilong.spec.correlations import CorrelationOptions
from semilong.spec.errors import PROPERTIES
from semilong.spec.model import Spec

FEW_CLUSTERS = 40
CLUSTERS_PER_WAVE = 4  # with fewer, an unstructured matrix is too noisy to take as known
DOMINANT = 0.25  # one cluster's share of the rows
MAX_BLOCK = 5000
MAX_BLOCK_CELLS = 50_000_000
TIME_METHODS = ("mean_covariance", "variance_correlation", "linked_additive")
WAVE_STRUCTURES = ("wave", "member wave")
ALL_OR_NONE_GIVEN = ("exchangeable", "toeplitz", "fixed")  # of their parameters
TIME_STRUCTURES = ("car1", "serial", "arma11")


def refuse_rows(
    selection: Selection, values: Array, wrong: Array, problem: str, remedy: str
) -> None:
    if wrong.any():
        rows = describe_rows(pd.Series(values[wrong], selection.rows[wrong]))
        raise DataError(f"{selection.source}: {problem} in {rows}. {remedy}")


def check_panel(panel: Panel, spec: Spec, log: Log) -> None:
    """Refuse a panel that cannot be fitted, and warn of one whose standard errors are in doubt."""
    _refuse_too_few_clusters(panel, spec)
    _refuse_constant_response(panel)
    refuse_aliased(panel.design, panel.clusters, panel.source)
    flag_empty_cells(panel.design, log)
    for design in panel.designs.values():
        if design.formula.intercept:
            refuse_aliased(design, panel.clusters, panel.source)
    for options in spec.correlations:
        _check_structure(panel, spec, options, log)
    _flag_counted_times(panel, spec, log)
    if len(panel.clusters) < FEW_CLUSTERS:
        _flag_few_clusters(len(panel.clusters), spec, log)
    elif not spec.has_likelihood_errors:
        _flag_dominant_cluster(panel, log)


def _refuse_too_few_clusters(panel: Panel, spec: Spec) -> None:
    count = len(panel.clusters)
    coefficients = len(panel.design.names) + int(panel.design.formula.intercept)
    if count <= coefficients and not (spec.has_likelihood_errors and _leaves_freedom(panel)):
        raise DataError(
            f"{panel.source} has {counted(count, 'cluster')} of '{spec.data.cluster_name}' for "
            f"{counted(coefficients, 'coefficient')}, the intercept or curve counted as one. "
            "Standard errors need more clusters than coefficients: check data.cluster, or remove "
            "terms."
        )


def _leaves_freedom(panel: Panel) -> bool:
    """Whether a likelihood has clusters, and rows, to spare beyond the mean's coefficients."""
    values = panel.design.values
    between = 1 + int(np.sum(~panel.clusters.varies(values).any(axis=0)))
    return len(panel.clusters) > between and len(values) > len(panel.clusters) + values.shape[1]


def _refuse_constant_response(panel: Panel) -> None:
    y = panel.outcome.y
    if np.ptp(y) == 0:
        raise DataError(
            f"{panel.source}: the response {panel.response_name} is {show(y[0])} in every row "
            "used, so there is nothing to model. Check the column and data.where."
        )


def _flag_few_clusters(count: int, spec: Spec, log: Log) -> None:
    covariance = spec.covariance_for(count)
    if PROPERTIES[covariance].is_correction:
        return
    if spec.correction:
        remedy = f"Set inference.covariance: {spec.correction}."
    else:
        remedy = (
            "The cr2 correction does not apply to this model, so read its intervals as too narrow."
        )
    log.warn(
        "few_clusters",
        f"With only {count} clusters, {covariance} standard errors tend to be too small. {remedy}",
    )


def _flag_dominant_cluster(panel: Panel, log: Log) -> None:
    weights = panel.probability_weights
    sizes = panel.clusters.sizes if weights is None else panel.clusters.sum(weights)
    share = sizes.max() / sizes.sum()
    held = "rows" if weights is None else "weight"
    if share > DOMINANT:
        log.warn(
            "dominant_cluster",
            f"Cluster {panel.labels[sizes.argmax()]} holds {share:.0%} of the {held}. Standard "
            "errors rest on variation between clusters, and may be far too small. Compare a fit "
            "without it.",
        )


def flag_lone_levels(panel: Panel, evaluator: Evaluator, log: Log) -> None:
    """Warn of a level, or a cell of an interaction, that only one cluster has.

    A sandwich sees no error in an effect that one cluster alone determines.
    """
    design, cluster = panel.design, panel.clusters.index
    cells = [tuple(name for name in term if name in design.levels) for term in design.terms]
    has_lone_level: set[str] = set()
    for names in dict.fromkeys([*((name,) for name in design.levels), *filter(None, cells)]):
        if has_lone_level.intersection(names):
            continue
        factors = [design.formula.factors[name] for name in names]
        shape = [len(design.levels[name]) for name in names]
        codes = np.ravel_multi_index(
            [evaluator.value(each).values.codes for each in factors], shape
        )
        home = np.zeros(np.prod(shape), dtype=cluster.dtype)  # any one cluster that has the cell
        home[codes] = cluster
        rows = np.bincount(codes, minlength=len(home))
        rows_elsewhere = np.bincount(codes, cluster != home[codes], len(home))
        lone = [
            " with ".join(
                repr(design.levels[name][code]) for name, code in zip(names, cell, strict=True)
            )
            for cell in np.argwhere(((rows > 0) & (rows_elsewhere == 0)).reshape(shape))
        ]
        if lone:
            has_lone_level.update(names)
            log.warn(
                "lone_cluster",
                f"In {':'.join(each.label for each in factors)}, {listing(lone)} occurs in one "
                "cluster only, so the standard error of its effect is too small. Check its "
                "spelling, or merge it with another level.",
            )


def build_structure(panel: Panel, options: CorrelationOptions) -> Structure:
    """The structure that `options` names; independence where no cluster has two rows."""
    if panel.clusters.sizes.max() == 1:
        return STRUCTURES["independence"](panel.layout, {})
    if options.by_wave and options.name not in TIME_STRUCTURES:
        curve = None if options.fitted_by else _curve_of_rows(panel)
        return ByWave(panel.layout, options.given, options.name, curve)
    return STRUCTURES[options.name](panel.layout, options.given)


def _curve_of_rows(panel: Panel) -> Array | None:
    """Each row's level of the curve by a factor, or 0; None where nothing is smoothed."""
    if not panel.smooths:
        return None
    codes = np.zeros(len(panel.rows), dtype=np.intp)
    for level, curve in enumerate(by_factor(panel.smooths)):
        codes[curve.rows] = level
    return codes


def _check_structure(panel: Panel, spec: Spec, options: CorrelationOptions, log: Log) -> None:
    structure = build_structure(panel, options)
    if structure.name != options.name:
        log.note(
            f"Every cluster has one row, so the correlation is independence, not {options.name}."
        )
    if options is spec.correlation and spec.covariance_fit:
        refuse_large_blocks(
            panel, "a covariance fitted by likelihood", "Use exchangeable, ar1 or car1, by moments."
        )
    elif structure.full_blocks:
        refuse_large_blocks(
            panel,
            f"the {structure.name} correlation",
            "Use exchangeable, ar1 or car1, which have no limit.",
        )
    if structure.distinct is not None:
        _refuse_repeats(panel, spec, structure)
    if structure.name in TIME_STRUCTURES:
        flag_assumed_time(panel, spec, structure.name, log)
    elif structure.distinct in WAVE_STRUCTURES and spec.data.wave is None:
        flag_assumed_time(panel, spec, structure.name, log)
        flag_tied_times(panel, structure.name, log)
        flag_counted_waves(panel, spec, options, log)
        refuse_moved_lags(panel, spec, options)
    try:
        structure.check()
        if options is spec.correlation and spec.covariance_fit:
            _check_waves_of_levels(panel, options)
    except DataError as error:
        error.args = (f"{error} {stray_advice(panel, spec)}".strip(),)
        raise
    if structure.name in ALL_OR_NONE_GIVEN and structure.given and not options.by_wave:
        # With nothing left to estimate, any residuals show whether it suits these clusters.
        structure.estimate(Residuals(np.ones(len(panel.rows)), 1.0))
    if structure.name == "unstructured" and spec.inference.covariance != "kenward_roger":
        _flag_many_waves(panel, log)
    if (
        structure.distinct in WAVE_STRUCTURES
        and spec.data.wave is None
        and not spec.defaults.waves_from_schedule
        and _misses_visits(panel)
    ):
        log.warn(
            "visits_renumbered",
            f"The times in '{panel.time_name}' follow a common schedule with gaps, but "
            f"{structure.name} counts each cluster's visits as consecutive. Give data.wave to "
            "keep the true spacing.",
        )


def _check_waves_of_levels(panel: Panel, options: CorrelationOptions) -> None:
    """Each level of `correlation.by` needs what the whole sample would, at every wave."""
    if not (options.by_wave or options.name == "unstructured"):
        return
    waves = np.unique(panel.layout.wave)
    if len(waves) > MOST_WAVES:
        raise DataError(
            f"A likelihood takes parameters for at most {MOST_WAVES} waves, not {len(waves):,}. "
            "Use ar1 or serial, with variances: equal."
        )
    levels = panel.covariance_levels
    for code, name in enumerate(levels.names if levels else [""]):
        layout = panel.take(np.flatnonzero(levels.codes == code)).layout if levels else panel.layout
        where = f"correlation.by, for {name}: " if levels else ""
        if absent := np.setdiff1d(waves, layout.wave).tolist():
            raise DataError(f"{where}no cluster has wave {listing(absent)}. Remove the key.")
        if options.name not in TIME_STRUCTURES:
            try:
                ByWave(layout, options.given, options.name).check()
            except DataError as error:
                raise DataError(f"{where}{error}") from None


def _flag_many_waves(panel: Panel, log: Log) -> None:
    waves = np.count_nonzero(np.bincount(panel.layout.wave - panel.layout.wave.min()))
    if len(panel.clusters) < CLUSTERS_PER_WAVE * waves:
        log.warn(
            "many_waves",
            f"unstructured estimates {waves * (waves - 1) // 2:,} correlations from "
            f"{len(panel.clusters):,} clusters. The standard errors take them as known, and may be "
            "far too small. Use ar1 or toeplitz.",
        )


def refuse_large_blocks(panel: Panel, what: str, remedy: str) -> None:
    sizes = panel.clusters.sizes
    if sizes.max() > MAX_BLOCK:
        raise DataError(
            f"Cluster {panel.labels[sizes.argmax()]} has {sizes.max():,} rows, and the limit for "
            f"{what} is {MAX_BLOCK:,}. {remedy}"
        )
    if sizes @ sizes > MAX_BLOCK_CELLS:
        raise DataError(
            f"The clusters' blocks have {sizes @ sizes:,} cells, and the limit for {what} is "
            f"{MAX_BLOCK_CELLS:,}. {remedy}"
        )


def first_repeat(units: Clusters, values: Array) -> Array:
    """The first two rows of one unit that have the same value; empty if there are none."""
    order = sort_within(units.index, values)
    repeats = np.flatnonzero((np.diff(values[order]) == 0) & (units.position[1:] > 0))
    return order[repeats[0] : repeats[0] + 2] if len(repeats) else repeats


def _refuse_repeats(panel: Panel, spec: Spec, structure: Structure) -> None:
    layout = panel.layout
    by_time = structure.distinct == "time"
    values = layout.time if by_time else layout.wave
    rows = first_repeat(
        layout.members if structure.distinct == "member wave" else layout.clusters, values
    )
    if not len(rows):
        return
    what = f"{panel.time_name or 'time'} =" if by_time else "wave"
    nested = (
        "nested for members of a cluster, or "
        if spec.data.member and structure.name != "nested"
        else ""
    )
    raise DataError(
        f"{panel.source}: cluster {panel.labels[layout.clusters.index[rows[0]]]} has two rows at "
        f"{what} {show(values[rows[0]])} (rows {panel.rows[rows[0]] + 1} and "
        f"{panel.rows[rows[1]] + 1}), which {structure.name} would make perfectly correlated. Use "
        f"{nested}correlation: serial with a nugget, or remove the repeats."
    )


def _misses_visits(panel: Panel) -> bool:
    """Whether the waves close up the gaps that missed visits leave in a common schedule."""
    visits, layout = panel.visits, panel.layout
    if visits is None or panel.named_times:
        return False
    return bool((visits.waves(layout.time, layout.members) != layout.wave).any())


def _flag_counted_times(panel: Panel, spec: Spec, log: Log) -> None:
    """Warn where lags in time are needed, and the visits' names give only their order."""
    used = [spec.method.name, *(options.name for options in spec.correlations)]
    timed = [name for name in used if name in TIME_STRUCTURES + TIME_METHODS]
    if timed and not panel.has_real_times:
        log.warn(
            "visits_have_no_times",
            f"{timed[0]} needs the time between visits, and their names do not give it, so their "
            "numbers stand in. Set data.time to a column of times, and data.wave to the names.",
        )


def flag_assumed_time(panel: Panel, spec: Spec, what: str, log: Log) -> None:
    """Warn where the s() variable stands in for time, against the order of the waves or file."""
    if spec.data.time or panel.time_name is None:
        return
    layout = panel.layout
    stated_order = layout.wave if spec.data.wave else panel.rows
    follows_another = layout.members.position[1:] > 0
    steps_back = (np.diff(stated_order) < 0) & (np.diff(layout.time) > 0)
    if (steps_back & follows_another).any():
        source = "data.wave" if spec.data.wave else "the file"
        log.warn(
            "order_assumed",
            f"data.time is not given, so {what} takes its lags along the s() variable "
            f"'{panel.time_name}', which is not the order of {source}. Set data.time to the "
            "column of times, even if it is that one.",
        )


def flag_tied_times(panel: Panel, what: str, log: Log) -> None:
    """Warn where waves are numbered in time order, and the file's order has to break a tie."""
    layout = panel.layout
    tied = np.flatnonzero((np.diff(layout.time) == 0) & (layout.members.position[1:] > 0))
    if len(tied):
        log.warn(
            "tied_times",
            f"Cluster {panel.labels[layout.clusters.index[tied[0]]]} has two rows at "
            f"{panel.time_name} = {show(layout.time[tied[0]])}, and {what} takes such rows as "
            "successive visits in the file's order. Give data.wave or a data.time without ties, "
            "or use correlation: serial.",
        )
