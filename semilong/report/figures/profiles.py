"""The main figure where nothing is compared: observed and fitted means over time, by arm."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.data.table import written
from semilong.report.canvas import Axes, Picture
from semilong.report.compared import MOST_DRAWN_APART, MOST_VISITS
from semilong.report.figures import wording
from semilong.report.figures.points import means_over_time, symbol_name
from semilong.report.figures.scales import Horizontal
from semilong.report.figures.series import mark_visits, styles
from semilong.report.names import Names

DECIMALS = 9  # that survive centring a design column and adding its mean back


@dataclass(frozen=True, eq=False)
class Groups:
    factor: str | None  # None where all the rows are one group
    rows: dict[str, Array]  # whether each row has the level, (N,)


def profile_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Empty without a time, or where a curve with no arms would show the same."""
    panel = analysis.panel
    method = analysis.spec.method
    has_means = method.has_level and method.traits.has_row_residuals
    if not (has_means and panel.time_name and np.ptp(panel.layout.time)):
        return {}
    if np.any(panel.outcome.offset) and panel.outcome.family.link.name not in ("log", "identity"):
        return {}
    groups = _groups(analysis)
    if groups.factor is None and panel.smooths:
        return {}
    horizontal = Horizontal.of(analysis, panel.time_name)
    by = f", by {wording.name_of(analysis, groups.factor)}" if groups.factor else ""
    caption = (
        f"{wording.mean_response(analysis)}{by}. Open symbols are the {symbol_name(analysis)} "
        "means, and lines join the means of the same rows' fitted values. Neither is adjusted for "
        f"covariates or for missing rows.{horizontal.caveat}"
    )
    return {"profiles": Picture(partial(_draw_profiles, analysis, groups, horizontal), caption)}


def _groups(analysis: Analysis) -> Groups:
    """By the formula's first factor that has a few levels and is constant in each cluster."""
    panel = analysis.panel
    for term in panel.design.formula.terms:
        rows = _level_rows(analysis, term[0]) if len(term) == 1 else {}
        is_few = 1 < len(rows) <= MOST_DRAWN_APART
        if is_few and not any(panel.clusters.varies(level).any() for level in rows.values()):
            return Groups(panel.design.formula.factors[term[0]].label, rows)
    return Groups(None, {"all": np.ones(len(panel.rows), dtype=bool)})


def _level_rows(analysis: Analysis, stand_in: str) -> dict[str, Array]:
    """Each level's rows, read from the design's indicator columns; empty if it has none."""
    design = analysis.panel.design
    label = design.formula.factors[stand_in].label
    if stand_in not in design.levels:
        return _indicator_rows(analysis, label)
    levels = design.levels[stand_in]
    if len(levels) > MOST_DRAWN_APART:
        return {}
    coded = {}
    for level in levels:
        for name in {f"{label}[T.{level}]", f"{label}[{level}]"}.intersection(design.names):
            coded[level] = _uncentred(analysis, name) == 1
    if len(coded) < len(levels) - 1:
        return {}
    is_reference = ~np.any(list(coded.values()), axis=0)
    return {written(level): coded.get(level, is_reference) for level in levels}


def _indicator_rows(analysis: Analysis, column: str) -> dict[str, Array]:
    """A column of 0 and 1 is a factor. It displaces a curve only if `labels` names its levels."""
    is_named = Names.of(analysis).level(column, "1") != "1"
    if column not in analysis.panel.design.names or (analysis.panel.smooths and not is_named):
        return {}
    values = _uncentred(analysis, column)
    return {"0": values == 0, "1": values == 1} if np.isin(values, (0, 1)).all() else {}


def _uncentred(analysis: Analysis, name: str) -> Array:
    design = analysis.panel.design
    place = design.names.index(name)
    return np.round(design.values[:, place] + design.centre[place], DECIMALS)


def _draw_profiles(analysis: Analysis, groups: Groups, horizontal: Horizontal, axes: Axes) -> None:
    outcome = analysis.panel.outcome
    times = analysis.panel.layout.time
    names = {"all": "All"}
    if groups.factor:
        names = wording.level_names(analysis, groups.factor, list(groups.rows))
    styled = styles(list(groups.rows))
    for level, style in styled.items():
        fitted = means_over_time(outcome, analysis.estimate.fitted.mean, times, groups.rows[level])
        line = {"color": style.color, "linestyle": style.linestyle}
        axes.plot(fitted.at, fitted.means, label=f"{names[level]}, fitted", **line)
    for level, style in styled.items():
        observed = means_over_time(outcome, outcome.y, times, groups.rows[level])
        symbol = {"color": style.color, "fillstyle": "none", "markersize": 5}
        label = f"{names[level]}, {symbol_name(analysis)}"
        axes.plot(observed.at, observed.means, style.marker, label=label, **symbol)
    visits = np.unique(times)
    if len(visits) <= MOST_VISITS:
        mark_visits(axes, visits)
    axes.set_ylabel(wording.mean_response(analysis))
    horizontal.finish(axes)
