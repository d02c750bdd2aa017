"""Each curve in an exposure, against its reference value."""

from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.core.arrays import evenly
from semilong.estimands.axis import beside
from semilong.inference.estimates import BAND_COLUMNS, INTERVAL_COLUMNS
from semilong.report.figures.canvas import Axes, Picture, numbered
from semilong.report.figures.curves import draw_band, level_shading, shading
from semilong.report.figures.intervals import draw_levels
from semilong.report.figures.scales import Horizontal, mark_no_difference
from semilong.report.vocabulary.exposures import ExposureCurves, exposure_curves
from semilong.report.vocabulary.names import joined, name_of

MOST_TICKS = 200  # of the rug


def exposure_pictures(analysis: Analysis) -> dict[str, Picture]:
    return {
        numbered("exposure", place): Picture(
            partial(_draw, analysis, curves), _caption(analysis, curves)
        )
        for place, curves in enumerate(exposure_curves(analysis), 1)
    }


def _caption(analysis: Analysis, curves: ExposureCurves) -> str:
    name = name_of(analysis, curves.variable)
    exposure = next(e for e in analysis.agenda.exposures if e.axis.label == curves.variable)
    others = beside(analysis.panel, {exposure.axis.column}) - set(exposure.grid.columns)
    averaged = [name_of(analysis, other) for other in sorted(others - analysis.panel.constants)]
    flags = {rows["flag"].iloc[0] for rows in curves.levels.values()} - {""}
    sentences = [
        f"{curves.label} at each value of {name}, against {curves.references} (the dot), with the "
        "other covariates held fixed.",
        *([f"It is averaged over {joined(averaged)}."] if averaged else []),
        shading(analysis) if "" in curves.levels else level_shading(analysis, len(curves.levels)),
        "The ticks show where the data lie.",
        *(f"Caution: {flag}." for flag in sorted(flags)),
    ]
    return " ".join(sentences) + Horizontal.of(analysis, curves.variable).caveat


def _draw(analysis: Analysis, curves: ExposureCurves, axes: Axes) -> None:
    no_effect = 1.0 if curves.is_ratio else 0.0
    levels = {}
    for name, rows in curves.levels.items():
        levels[name] = rows.copy()
        is_reference = rows["at"] == rows["reference_value"]
        levels[name].loc[is_reference, [*INTERVAL_COLUMNS, *BAND_COLUMNS]] = no_effect
        axes.plot(rows["reference_value"].iloc[0], no_effect, "ko", markersize=5, zorder=7)
    if "" in levels:
        draw_band(axes, levels[""])
    else:
        draw_levels(axes, levels, {name: name for name in levels})
    exposure = next(e for e in analysis.agenda.exposures if e.axis.label == curves.variable)
    seen = np.sort(exposure.axis.values)
    ticks = np.unique(seen[evenly(len(seen), MOST_TICKS)])
    axes.vlines(ticks, 0, 0.025, "0.3", linewidth=0.5, transform=axes.get_xaxis_transform())
    mark_no_difference(axes, "y", no_effect)
    axes.set_ylabel(curves.label)
    Horizontal.of(analysis, curves.variable).finish(axes)
