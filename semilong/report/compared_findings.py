"""What the comparisons show, in plain sentences."""

from itertools import groupby

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.common.errors import listing
from semilong.report import summary
from semilong.report.coefficient_findings import Effect
from semilong.report.compared import (
    MEASURES,
    Contrast,
    comparison_of,
    contrast_unit,
    labelled_contrasts,
    level_label,
    means_of,
    reference_first,
    time_label,
)
from semilong.report.names import Names
from semilong.report.numbers import SMALLEST_P, p_value, rough
from semilong.report.terms import labelled_column
from semilong.report.wording import joined, on_link_scale, response_name, span, with_unit

MOST_DESCRIBED = 6  # contrasts with sentences of their own
NOT_EQUALITY = "That does not show that they are equal."


def comparison_findings(analysis: Analysis) -> list[str]:
    """The overall test, then a paragraph for each contrast, or one for all if there are many."""
    contrasts = labelled_contrasts(analysis)
    if len(contrasts) > MOST_DESCRIBED:
        return [*_overall_test(analysis), _overview(analysis, contrasts)]
    return [*_overall_test(analysis), *(finding(analysis, contrast) for contrast in contrasts)]


def _overall_test(analysis: Analysis) -> list[str]:
    """Whether the levels differ at all, and whether their differences change over time."""
    tests = analysis.tables["tests"].query("df > 0").dropna(subset="p_value")
    p_values = dict(zip(tests["kind"], tests["p_value"], strict=True))
    if analysis.comparison is None or "equal" not in p_values:
        return []
    factor = Names.of(analysis).name(labelled_column(comparison_of(analysis).factor))
    claim = f"{response_name(analysis)} differs by {factor}"
    sentence = f"Overall, there is {_evidence(analysis, claim, p_values['equal'])}."
    if "parallel" in p_values:
        claim = f"the differences change over time{on_link_scale(analysis)}"
        sentence += f" There is {_evidence(analysis, claim, p_values['parallel'])}."
    return [sentence]


def _evidence(analysis: Analysis, claim: str, p: float) -> str:
    strength = "evidence" if p < 1 - analysis.spec.inference.level else "no clear evidence"
    relation = f"< {SMALLEST_P}" if p < SMALLEST_P else f"= {p_value(p)}"
    return f"{strength} that {claim} (p {relation})"


def band_reading(analysis: Analysis) -> list[str]:
    """What the band allows for, and what it does not."""
    contrasts = labelled_contrasts(analysis)
    sentences = []
    if any(contrast.values["band_low"].count() > 1 for contrast in contrasts):
        sentences.append(
            "The band holds for all the reported times at once, so one time's p can be under "
            f"{1 - analysis.spec.inference.level:g} where the band does not settle the direction."
        )
    if 1 < len(contrasts) <= MOST_DESCRIBED:  # the overview of more says so itself
        sentences.append(f"No band or interval allows for making {len(contrasts)} comparisons.")
    return sentences


def last_means(analysis: Analysis) -> list[str]:
    """A sentence with the mean of each level that reaches the last reported time."""
    means = means_of(analysis)
    if not means:
        return []
    last = max(rows["at"].max() for rows in means.values())
    unit = Names.of(analysis).unit(analysis.panel.response_name)
    clauses = [
        f"{with_unit(rough(row.estimate, row.std_error), unit)} for {level_label(analysis, level)}"
        for level in reference_first(analysis, list(means))
        for row in means[level][means[level]["at"] == last].itertuples()
    ]
    when = span(analysis, time_label(analysis), last, last)
    subject = f"{summary.mean_of(analysis)} {response_name(analysis)}"
    return [f"At {when}, {subject} is {joined(clauses)}."]


def finding(analysis: Analysis, contrast: Contrast) -> str:
    """Where the band excludes no effect, and how large the contrast is."""
    if contrast.values["band_low"].isna().all():
        return f"{contrast.level} against {contrast.reference} has no interval in this model."
    sizes = [*_last_size(analysis, contrast), _size(analysis, contrast)]
    return " ".join([_direction(analysis, contrast), *sizes])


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
        if side and len(times) > 1 and times[-1] == contrast.values["at"].iloc[-1]:
            stretches.append(f"{side} from {span(analysis, time, times[0], times[0])} onwards")
        elif side:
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
    sentence += " At the other times the direction is not settled"
    if _is_widest_at_last(contrast) and not _sides(contrast)[-1]:
        return f"{sentence}, though the estimated gap is widest at the last."
    return f"{sentence}."


def _is_widest_at_last(contrast: Contrast) -> bool:
    estimates = contrast.values["estimate"].to_numpy()
    gaps = np.abs(estimates if contrast.measure == "difference" else np.log(estimates))
    return bool(gaps.argmax() == len(gaps) - 1 and not np.isclose(gaps[0], gaps[-1]))


def _last_size(analysis: Analysis, contrast: Contrast) -> list[str]:
    """Empty where the contrast is the same at every time, and so is its own average."""
    values = contrast.values
    if np.allclose(values["estimate"], values["estimate"].iloc[-1], atol=0):
        return []
    row = values.iloc[-1]
    when = span(analysis, time_label(analysis), row["at"], row["at"])
    effect = _effect(analysis, contrast, row)
    return [f"At {when}, the {effect.measure} is {effect.size(summary.percent(analysis))}."]


def _size(analysis: Analysis, contrast: Contrast) -> str:
    row = contrast.overall
    if np.isnan(row["estimate"]):
        return "There is no average over time, since a cell is empty."
    opening = "Averaged over time, the" if row["summary"] == "average" else "The"
    effect = _effect(analysis, contrast, row)
    return f"{opening} {effect.measure} is {effect.size(summary.percent(analysis))}."


def comparison_effects(analysis: Analysis) -> list[Effect]:
    """Each contrast's average over time, where it has one."""
    effects = [_effect(analysis, each, each.overall) for each in labelled_contrasts(analysis)]
    return [effect for effect in effects if not np.isnan(effect.estimate)]


def _effect(analysis: Analysis, contrast: Contrast, row: pd.Series) -> Effect:
    when = ", averaged over time" if row["summary"] == "average" else ""
    return Effect(
        subject=f"For {contrast.level} against {contrast.reference}{when}",
        measure=MEASURES[contrast.measure].lower(),
        estimate=float(row["estimate"]),
        low=float(row["conf_low"]),
        high=float(row["conf_high"]),
        error=float(row["std_error"]),
        no_effect=contrast.no_effect,
        unit=contrast_unit(analysis),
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
