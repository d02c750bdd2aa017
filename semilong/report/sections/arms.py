"""What `compare` found: the levels' means, and their contrasts."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.common.errors import listing
from semilong.inference.features import is_constant, is_widest_at_last, sides
from semilong.report.document import (
    Cell,
    Column,
    PValue,
    ReportTable,
    Row,
    Section,
    SeriesPlace,
    ToError,
    interval_cell,
    series_columns,
    with_error,
)
from semilong.report.rounding import SMALLEST_P, p_value, rough, shared_precision
from semilong.report.series import (
    TabulatedContrast,
    comparison_of,
    means_of,
    reference_first,
    time_label,
)
from semilong.report.vocabulary.names import (
    Names,
    joined,
    labelled_column,
    labelled_contrasts,
    level_label,
    moment,
    response_name,
    span,
    with_unit,
)
from semilong.report.vocabulary.quantities import (
    MEASURES,
    StatedEffect,
    compared_mean,
    contrast_title,
    contrast_unit,
    on_link_scale,
    over_time,
    percent,
)

MOST_DESCRIBED = 6  # contrasts with sentences of their own
MOST_DETAILED = 3  # contrasts with a row for each time; more have only their average
MOST_ROWS = 12  # levels, or contrasts
NOT_EQUALITY = "That does not show that they are equal."


def section(analysis: Analysis) -> Section:
    return Section(_findings(analysis), [*_means_table(analysis), *_contrasts_table(analysis)])


def _findings(analysis: Analysis) -> list[str]:
    """The overall test, then a paragraph for each contrast, or one for all if there are many."""
    contrasts = labelled_contrasts(analysis)
    if len(contrasts) > MOST_DESCRIBED:
        findings = [_overview(analysis, contrasts)]
    else:
        findings = [_finding(analysis, contrast) for contrast in contrasts]
    return [*_overall_test(analysis), *_matched_levels(analysis), *findings]


def _matched_levels(analysis: Analysis) -> list[str]:
    """Where matching has left only the shapes of the levels' curves to compare."""
    comparison = analysis.comparison
    if comparison is None or comparison.compares_all_heights:
        return []
    factor = Names.of(analysis).name(labelled_column(comparison.factor))
    sentences = [f"Levels of {factor} that never share a matched set have no odds ratio."]
    tests = analysis.tables["tests"].query("kind == 'parallel'").dropna(subset="p_value")
    for p in tests["p_value"]:
        claim = f"the curves differ in shape by {factor}"
        sentences.append(f"There is {_evidence(analysis, claim, p)}.")
    return [" ".join(sentences)]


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
        claim = f"the differences change {over_time(analysis)}{on_link_scale(analysis)}"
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
    last = min(max(rows["at"].max() for rows in means.values()), comparison_of(analysis).headline)
    unit = compared_mean(analysis).unit
    clauses = [
        f"{with_unit(rough(row.estimate, row.std_error), unit)} for {level_label(analysis, level)}"
        for level in reference_first(analysis, list(means))
        for row in means[level][means[level]["at"] == last].itertuples()
    ]
    when = span(analysis, time_label(analysis), last, last)
    return [f"At {when}, {compared_mean(analysis)} is {joined(clauses)}."]


def _finding(analysis: Analysis, contrast: TabulatedContrast) -> str:
    """Where the band excludes no effect, and how large the contrast is."""
    if contrast.values["band_low"].isna().all():
        return f"{contrast.level} against {contrast.reference} has no interval in this model."
    sizes = [*_last_size(analysis, contrast), _size(analysis, contrast)]
    return " ".join([_direction(analysis, contrast), *sizes])


def _sides(contrast: TabulatedContrast) -> list[str]:
    values = contrast.values
    return sides(values["band_low"], values["band_high"], contrast.no_effect)


def _stretches(analysis: Analysis, contrast: TabulatedContrast) -> list[str]:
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


def _direction(analysis: Analysis, contrast: TabulatedContrast) -> str:
    is_single = len(contrast.values) == 1
    margin = f"the {percent(analysis)} {'interval' if is_single else 'simultaneous band'}"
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
        f"Against {contrast.reference}, {compared_mean(analysis, in_contrast=True)} "
        f"for {contrast.level} "
        f"is {' and '.join(stretches)}, where {margin} excludes {no_effect}."
    )
    if all(_sides(contrast)):
        return sentence
    sentence += " At the other times the direction is not settled"
    is_ratio = contrast.measure != "difference"
    if is_widest_at_last(contrast.values["estimate"], is_ratio) and not _sides(contrast)[-1]:
        return f"{sentence}, though the estimated gap is widest at the last."
    return f"{sentence}."


def _last_size(analysis: Analysis, contrast: TabulatedContrast) -> list[str]:
    """Empty where the contrast is the same at every time, and so is its own average."""
    values = contrast.values
    if is_constant(values["estimate"]):
        return []
    reached = values[values["at"] <= comparison_of(analysis).headline]
    row = (reached if len(reached) else values).iloc[-1]
    when = span(analysis, time_label(analysis), row["at"], row["at"])
    effect = _effect(analysis, contrast, row)
    return [f"At {when}, the {effect.measure} is {effect.size(percent(analysis))}."]


def _size(analysis: Analysis, contrast: TabulatedContrast) -> str:
    row = contrast.overall
    if np.isnan(row["estimate"]):
        return f"There is no average {over_time(analysis)}, since a cell is empty."
    opening = f"Averaged {over_time(analysis)}, the" if row["summary"] == "average" else "The"
    effect = _effect(analysis, contrast, row)
    return f"{opening} {effect.measure} is {effect.size(percent(analysis))}."


def contrast_effects(analysis: Analysis) -> list[StatedEffect]:
    """Each contrast's average over time, where it has one."""
    effects = [_effect(analysis, each, each.overall) for each in labelled_contrasts(analysis)]
    return [effect for effect in effects if not np.isnan(effect.estimate)]


def _effect(analysis: Analysis, contrast: TabulatedContrast, row: pd.Series) -> StatedEffect:
    when = f", averaged {over_time(analysis)}" if row["summary"] == "average" else ""
    subject = f"For {contrast.level} against {contrast.reference}{when}"
    measure = MEASURES[contrast.measure].lower()
    return StatedEffect.of(subject, measure, row, contrast.no_effect, contrast_unit(analysis))


def _overview(analysis: Analysis, contrasts: list[TabulatedContrast]) -> str:
    clear = [contrast.name for contrast in contrasts if any(_sides(contrast))]
    named = f" ({listing(clear, MOST_DESCRIBED)})" if clear else ""
    sentence = (
        f"The {percent(analysis)} band excludes {contrasts[0].no_effect:g} somewhere for "
        f"{len(clear):,} of {len(contrasts):,} contrasts{named}. "
        "No band allows for the number of contrasts."
    )
    if len(clear) == len(contrasts):
        return sentence
    return f"{sentence} For the rest the direction is not settled. {NOT_EQUALITY}"


def _means_table(analysis: Analysis) -> Iterator[ReportTable]:
    """A row for each level, and a column for each time."""
    means = means_of(analysis)
    if not means:
        return
    times = np.unique(np.concatenate([rows["at"].to_numpy(float) for rows in means.values()]))
    precision = shared_precision(analysis.tables["means"]["std_error"])
    rows = []
    for level in reference_first(analysis, list(means))[:MOST_ROWS]:
        cells: list[Cell] = [""] * len(times)
        for at, mean, error in means[level][["at", "estimate", "std_error"]].to_numpy(float):
            cells[np.searchsorted(times, at)] = with_error(mean, error, precision)
        rows.append(Row([level_label(analysis, level), *cells]))
    headings = [_when(analysis, at) or "Mean" for at in times]
    unit = compared_mean(analysis).unit
    is_back = comparison_of(analysis).measured_as.back_transform
    kind = compared_mean(analysis).kind
    kind = kind.removeprefix("the ") if is_back or kind != "the probability of" else "mean"
    origins = [] if comparison_of(analysis).compares_all_heights else ["compare only along a row"]
    yield ReportTable(
        title=_in_unit(f"{kind.capitalize()} {compared_mean(analysis).response}", unit),
        columns=[Column("Level"), *series_columns(headings)],
        rows=rows,
        notes=["standard errors", *origins, *_cut_short(len(means), "means.csv")],
        series="times",
    )


class ContrastLine(NamedTuple):
    """A row of contrasts.csv that a table shows."""

    when: str  # such as `week 2` or `average`; empty where there is no time
    numbers: pd.Series
    place: SeriesPlace | None = None  # among the contrast's times


def contrast_lines(
    analysis: Analysis, contrast: TabulatedContrast, n_contrasts: int
) -> Iterator[ContrastLine]:
    """Each time, the change to the last, and the average."""
    values = contrast.values
    if len(values) == 1:
        yield ContrastLine(_when(analysis, values["at"].iloc[0]), values.iloc[0])
        return
    if n_contrasts <= MOST_DETAILED:
        for index, (_, row) in enumerate(values.iterrows()):
            yield ContrastLine(_when(analysis, row["at"]), row, SeriesPlace(index, len(values)))
        time = time_label(analysis)
        first, last = (moment(analysis, time, at) for at in values["at"].iloc[[0, -1]])
        changes = contrast.summary("change")
        if len(changes):  # there are none from an empty cell
            yield ContrastLine(f"change, {first} to {last}", changes.iloc[-1])
    yield ContrastLine("average", contrast.overall)


def _contrasts_table(analysis: Analysis) -> Iterator[ReportTable]:
    contrasts = labelled_contrasts(analysis)
    if not contrasts:
        return
    precision = shared_precision(analysis.tables["contrasts"]["std_error"])
    is_timed = bool(time_label(analysis))
    rows = []
    for contrast in contrasts[:MOST_ROWS]:
        for index, line in enumerate(contrast_lines(analysis, contrast, len(contrasts))):
            numbers = line.numbers
            cells: list[Cell] = [
                "" if index else contrast.name,
                *([line.when] if is_timed else []),
                ToError(numbers["estimate"], precision),
                interval_cell(numbers["conf_low"], numbers["conf_high"], precision),
                PValue(numbers["p_value"]),
            ]
            rows.append(Row(cells, line.place))
    yield ReportTable(
        title=_in_unit(contrast_title(analysis), contrast_unit(analysis)),
        columns=[
            Column("Contrast"),
            *([Column("When", is_text=True)] if is_timed else []),
            *map(Column, ["Estimate", f"{percent(analysis)} interval", "p"]),
        ],
        rows=rows,
        notes=_cut_short(len(contrasts), "contrasts.csv"),
        series="times",
    )


def _cut_short(count: int, file: str) -> list[str]:
    return [f"the first {MOST_ROWS} of {count:,} in {file}"] if count > MOST_ROWS else []


def _in_unit(title: str, unit: str | None) -> str:
    return f"{title}, in {unit}" if unit else title


def _when(analysis: Analysis, at: float) -> str:
    return "" if np.isnan(at) else span(analysis, time_label(analysis), at, at, 6)
