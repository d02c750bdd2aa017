"""The curves that are drawn in text: the main ones, the levels' means and their contrasts."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from semilong.analysis import Analysis
from semilong.report.document import LEVEL_MARKS, SHARED_MARK, Sketch
from semilong.report.series import (
    by_figure,
    by_level,
    level_of,
    main_curves,
    means_of,
    singled_out,
    time_label,
)
from semilong.report.vocabulary.names import (
    Names,
    labelled_column,
    labelled_contrasts,
    level_label,
    level_name,
)
from semilong.report.vocabulary.quantities import (
    compared_mean_label,
    contrast_title,
    curve_wording,
    percent,
)

MOST_SKETCHED = 3  # contrasts


def sketches(analysis: Analysis) -> list[Sketch]:
    """The first leads the report."""
    return [*_curve_sketches(analysis), *_contrast_sketches(analysis)]


def _curve_sketches(analysis: Analysis) -> list[Sketch]:
    """The main curves that have at least the two points that a line needs, or the means."""
    sketches = []
    names = Names.of(analysis)
    means = means_of(analysis)
    comparison = analysis.comparison
    if comparison and not comparison.has_curves and any(len(rows) > 1 for rows in means.values()):
        time = names.with_unit(time_label(analysis))
        title = f"{compared_mean_label(analysis, with_unit=False)} against {time}"
        sketches.append(_level_sketch(means, title, partial(level_label, analysis)))
    for curves in by_figure(main_curves(analysis)):
        if all(tabulated.rows["at"].nunique() < 2 for tabulated in curves):
            continue
        curve = curves[0].curve
        quantity = curve_wording(analysis, curve, with_unit=False).label
        title = f"{quantity} against {names.with_unit(curve.axis)}"
        if level_of(curve) is not None and curve.smooth and curve.smooth.term.by:
            label = partial(level_name, names, labelled_column(curve.smooth.term.by))
            sketches.append(_level_sketch(by_level(curves), title, label))
            continue
        adjusted = analysis.panel.design.names and curve.component == "adjusted_mean"
        opening = "At the covariate means, with" if adjusted else "With"
        subtitle = f"{opening} its {percent(analysis)} interval"
        sketches.append(Sketch(curves[0].rows, title, subtitle))
    return sketches


def _level_sketch(
    levels: dict[str, pd.DataFrame], title: str, label: Callable[[str], str]
) -> Sketch:
    shown = singled_out(levels, len(LEVEL_MARKS))
    key = [f"{mark} {label(level)}" for mark, level in zip(LEVEL_MARKS, shown, strict=False)]
    subtitle = "   ".join([*key, f"{SHARED_MARK} overlap"])
    if len(shown) < len(levels):
        subtitle += f"   (lowest, median and highest of {len(levels):,})"
    return Sketch([levels[level] for level in shown], title, subtitle)


def _contrast_sketches(analysis: Analysis) -> list[Sketch]:
    """The first few contrasts over time, shaded by the band that the findings rest on."""
    contrasts = [contrast for contrast in labelled_contrasts(analysis) if len(contrast.values) > 1]
    sketches = []
    for contrast in contrasts[:MOST_SKETCHED]:
        values = contrast.values
        rows = values.assign(conf_low=values["band_low"], conf_high=values["band_high"])
        time = Names.of(analysis).with_unit(time_label(analysis))
        title = f"{contrast_title(analysis)}, {contrast.name}, against {time}"
        subtitle = (
            f"With its {percent(analysis)} band. "
            "The line at no effect is solid where the band excludes it"
        )
        sketches.append(Sketch(rows, title, subtitle, contrast.no_effect))
    return sketches
