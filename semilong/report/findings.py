"""What the comparisons show, in plain sentences."""

from itertools import groupby

import numpy as np

from semilong.analysis import Analysis
from semilong.common.errors import listing
from semilong.report import summary
from semilong.report.compared import MEASURES, Contrast, contrasts_of, time_label
from semilong.report.numbers import interval, number, to_precision

MOST_DESCRIBED = 6  # contrasts with sentences of their own
NOT_EQUALITY = "That does not show that they are equal."


def findings(analysis: Analysis) -> list[str]:
    """A paragraph for each contrast, or one for them all if there are many."""
    contrasts = contrasts_of(analysis)
    if len(contrasts) > MOST_DESCRIBED:
        return [_overview(analysis, contrasts)]
    return [finding(analysis, contrast) for contrast in contrasts]


def finding(analysis: Analysis, contrast: Contrast) -> str:
    """Where the band excludes no effect, and how large the contrast is."""
    if contrast.values["band_low"].isna().all():
        return f"{contrast.level} against {contrast.reference} has no interval in this model."
    return f"{_direction(analysis, contrast)} {_size(analysis, contrast)}"


def _sides(contrast: Contrast) -> list[str]:
    """At each time `higher` or `lower` if the band excludes no effect, and otherwise empty."""
    above = contrast.values["band_low"] > contrast.no_effect
    below = contrast.values["band_high"] < contrast.no_effect
    return list(np.select([above, below], ["higher", "lower"], ""))


def _stretches(contrast: Contrast, time: str) -> list[str]:
    """Each run of reported times with the band on one side, such as `lower at week 2 to 8`."""
    stretches = []
    timed = zip(_sides(contrast), contrast.values["at"], strict=True)
    for side, run in groupby(timed, key=lambda entry: entry[0]):
        times = [number(float(at)) for _, at in run]
        span = times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}"
        if side:
            stretches.append(f"{side} at {time} {span}" if time else side)
    return stretches


def _direction(analysis: Analysis, contrast: Contrast) -> str:
    is_single = len(contrast.values) == 1
    margin = f"the {summary.percent(analysis)} {'interval' if is_single else 'simultaneous band'}"
    no_effect = f"{contrast.no_effect:g}"
    stretches = _stretches(contrast, time_label(analysis))
    if not stretches:
        when = "" if is_single else " at every reported time"
        return (
            f"The data do not settle whether {contrast.level} is above or below "
            f"{contrast.reference}: {margin} includes {no_effect}{when}. {NOT_EQUALITY}"
        )
    sentence = (
        f"Against {contrast.reference}, mean {analysis.panel.response_name} for {contrast.level} "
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
    estimate = to_precision(row["estimate"], row["std_error"])
    ends = interval(row["conf_low"], row["conf_high"], row["std_error"])
    margin = f" ({summary.percent(analysis)} interval {ends})" if ends else ""
    return f"{opening} {MEASURES[contrast.measure].lower()} is {estimate}{margin}."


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
