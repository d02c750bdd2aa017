"""What the comparisons show, in plain sentences."""

from itertools import groupby

import numpy as np

from semilong.analysis import Analysis
from semilong.common.errors import listing
from semilong.report import summary
from semilong.report.coefficient_findings import Effect, difference_unit
from semilong.report.compared import (
    MEASURES,
    Contrast,
    comparison_of,
    labelled_contrasts,
    time_label,
)
from semilong.report.names import Names
from semilong.report.terms import labelled_column
from semilong.report.wording import response_name, span

MOST_DESCRIBED = 6  # contrasts with sentences of their own
NOT_EQUALITY = "That does not show that they are equal."


def comparison_findings(analysis: Analysis) -> list[str]:
    """A paragraph for each contrast, or one for them all if there are many."""
    contrasts = labelled_contrasts(analysis)
    if len(contrasts) > MOST_DESCRIBED:
        return [_overview(analysis, contrasts)]
    return [finding(analysis, contrast) for contrast in contrasts]


def finding(analysis: Analysis, contrast: Contrast) -> str:
    """Where the band excludes no effect, and how large the contrast is."""
    if contrast.values["band_low"].isna().all():
        return f"{contrast.level} against {contrast.reference} has no interval in this model."
    factor = Names.of(analysis).name(labelled_column(comparison_of(analysis).factor))
    return f"Comparison by {factor}. {_direction(analysis, contrast)} {_size(analysis, contrast)}"


def _sides(contrast: Contrast) -> list[str]:
    """At each time `higher` or `lower` if the band excludes no effect, and otherwise empty."""
    above = contrast.values["band_low"] > contrast.no_effect
    below = contrast.values["band_high"] < contrast.no_effect
    return list(np.select([above, below], ["higher", "lower"], ""))


def _stretches(analysis: Analysis, contrast: Contrast) -> list[str]:
    """Each run of reported times with the band on one side, such as `lower at week 2 to 8`."""
    time = time_label(analysis)
    stretches = []
    timed = zip(_sides(contrast), contrast.values["at"], strict=True)
    for side, run in groupby(timed, key=lambda entry: entry[0]):
        times = [at for _, at in run]
        if side:
            stretches.append(
                f"{side} at {span(analysis, time, times[0], times[-1])}" if time else side
            )
    return stretches


def _direction(analysis: Analysis, contrast: Contrast) -> str:
    is_single = len(contrast.values) == 1
    margin = f"the {summary.percent(analysis)} {'interval' if is_single else 'simultaneous band'}"
    no_effect = f"{contrast.no_effect:g}"
    stretches = _stretches(analysis, contrast)
    if not stretches:
        when = "" if is_single else " at every reported time"
        return (
            f"The data do not settle whether {contrast.level} is above or below "
            f"{contrast.reference} in {response_name(analysis)}: "
            f"{margin} includes {no_effect}{when}. {NOT_EQUALITY}"
        )
    sentence = (
        f"Against {contrast.reference}, {summary.mean_of(analysis)} {response_name(analysis)} "
        f"for {contrast.level} "
        f"is {' and '.join(stretches)}, where {margin} excludes {no_effect}."
    )
    if all(_sides(contrast)):
        return sentence
    return f"{sentence} At the other times the direction is not settled."


def _size(analysis: Analysis, contrast: Contrast) -> str:
    row = contrast.overall
    if np.isnan(row["estimate"]):
        return "There is no average over time, since a cell is empty."
    opening = "Averaged over time, the" if row["summary"] == "average" else "The"
    effect = _effect(analysis, contrast)
    return f"{opening} {effect.measure} is {effect.size(summary.percent(analysis))}."


def comparison_effects(analysis: Analysis) -> list[Effect]:
    """Each contrast's average over time, where it has one."""
    effects = [_effect(analysis, contrast) for contrast in labelled_contrasts(analysis)]
    return [effect for effect in effects if not np.isnan(effect.estimate)]


def _effect(analysis: Analysis, contrast: Contrast) -> Effect:
    row = contrast.overall
    when = ", averaged over time" if row["summary"] == "average" else ""
    unit = difference_unit(Names.of(analysis).unit(analysis.panel.response_name))
    return Effect(
        subject=f"For {contrast.level} against {contrast.reference}{when}",
        measure=MEASURES[contrast.measure].lower(),
        estimate=float(row["estimate"]),
        low=float(row["conf_low"]),
        high=float(row["conf_high"]),
        error=float(row["std_error"]),
        no_effect=contrast.no_effect,
        unit=unit if contrast.measure == "difference" else None,
    )


def _overview(analysis: Analysis, contrasts: list[Contrast]) -> str:
    clear = [contrast.name for contrast in contrasts if any(_sides(contrast))]
    named = f" ({listing(clear, MOST_DESCRIBED)})" if clear else ""
    sentence = (
        f"The {summary.percent(analysis)} band excludes {contrasts[0].no_effect:g} somewhere for "
        f"{len(clear):,} of {len(contrasts):,} contrasts{named}. "
        "No band allows for the number of contrasts."
    )
    if len(clear) == len(contrasts):
        return sentence
    return f"{sentence} For the rest the direction is not settled. {NOT_EQUALITY}"
