"""A few clusters of a mixed model: their responses, with their own fitted means."""

from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.core.arrays import evenly
from semilong.data.table import written
from semilong.fitting.conditional_modes import random_part
from semilong.report.figures.canvas import Axes, Picture
from semilong.report.figures.intervals import styles
from semilong.report.figures.scales import Horizontal
from semilong.report.vocabulary.names import response_name

MOST_CLUSTERS = 4


def individual_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Empty with inner levels, whose rows make several courses in one cluster."""
    panel = analysis.panel
    has_one_course = all(each.is_outermost for each in panel.random_effects)
    has_modes = panel.random_effects and "random_effects" in analysis.tables
    if not (has_modes and has_one_course and panel.time_name and np.ptp(panel.layout.time)):
        return {}
    horizontal = Horizontal.of(analysis, panel.time_name)
    caption = (
        "A few clusters, from the lowest random effects to the highest. Symbols are responses. "
        "Lines join each cluster's own fitted means: the marginal mean, which the other figures "
        f"show, plus its random effects.{horizontal.caveat}"
    )
    return {"individuals": Picture(partial(_draw, analysis, horizontal), caption)}


def _draw(analysis: Analysis, horizontal: Horizontal, axes: Axes) -> None:
    panel, clusters = analysis.panel, analysis.panel.clusters
    departures = random_part(panel, analysis.tables["random_effects"])
    own_means = analysis.estimate.fitted.mean + departures
    well_seen = np.flatnonzero(clusters.sizes >= np.median(clusters.sizes))
    ranked = well_seen[np.argsort((clusters.sum(departures) / clusters.sizes)[well_seen])]
    chosen = {
        written(panel.labels[each]): each for each in ranked[evenly(len(ranked), MOST_CLUSTERS)]
    }
    for label, style in styles(list(chosen)).items():
        rows = np.flatnonzero(clusters.index == chosen[label])
        times, name = panel.layout.time[rows], f"{analysis.spec.data.cluster_name} {label}"
        axes.plot(times, own_means[rows], color=style.color, linestyle=style.linestyle, label=name)
        symbol = {"color": style.color, "fillstyle": "none", "markersize": 5}
        axes.plot(times, panel.outcome.y[rows], style.marker, **symbol)
    axes.set_ylabel(response_name(analysis))
    horizontal.finish(axes)
