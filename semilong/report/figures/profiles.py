"""The main figure where nothing is compared: observed and fitted means over time, by arm."""

from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.data.groups import Groups, first_groups
from semilong.inference.checks.observed import means_over_time
from semilong.report.figures.canvas import Axes, Picture
from semilong.report.figures.intervals import mark_visits, styles
from semilong.report.figures.scales import Horizontal
from semilong.report.series import MOST_DRAWN_APART, MOST_SEPARATE_POINTS
from semilong.report.vocabulary.names import Names, level_names, name_of
from semilong.report.vocabulary.quantities import mean_label, symbol_name


def profile_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Empty without a time, or where a curve with no arms would show the same."""
    panel = analysis.panel
    method = analysis.spec.method
    has_means = method.has_level and method.traits.has_row_residuals
    if not (has_means and panel.time_name and np.ptp(panel.layout.time)):
        return {}
    if np.any(panel.outcome.offset) and panel.outcome.family.link.name not in ("log", "identity"):
        return {}
    names = Names.of(analysis)
    groups = first_groups(panel, MOST_DRAWN_APART, lambda column: names.level(column, "1") != "1")
    if groups.factor is None and panel.smooths:
        return {}
    horizontal = Horizontal.of(analysis, panel.time_name)
    by = f", by {name_of(analysis, groups.factor)}" if groups.factor else ""
    caption = (
        f"{mean_label(analysis)}{by}. Open symbols are the {symbol_name(analysis)} "
        "means, and lines join the means of the same rows' fitted values. Neither is adjusted for "
        f"covariates or for missing rows.{horizontal.caveat}"
    )
    return {"profiles": Picture(partial(_draw_profiles, analysis, groups, horizontal), caption)}


def _draw_profiles(analysis: Analysis, groups: Groups, horizontal: Horizontal, axes: Axes) -> None:
    outcome = analysis.panel.outcome
    times = analysis.panel.layout.time
    if analysis.panel.visits is not None and not analysis.spec.data.wave:
        times = analysis.panel.visits.usual_times(times)
    names = {"all": "All"}
    if groups.factor:
        names = level_names(analysis, groups.factor, list(groups.rows))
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
    if len(visits) <= MOST_SEPARATE_POINTS:
        mark_visits(axes, visits)
    axes.set_ylabel(mean_label(analysis))
    horizontal.finish(axes)
