"""The spec's estimands, which open the findings."""

from collections.abc import Iterator
from math import isnan

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.report.document import (
    Cell,
    Column,
    Interval,
    NearOne,
    PValue,
    ReportTable,
    Row,
    Section,
    ToError,
)
from semilong.report.rounding import SMALLEST_P, p_value
from semilong.report.vocabulary.names import moment, name_of, with_unit
from semilong.report.vocabulary.quantities import percent
from semilong.report.vocabulary.questions import Answer, answers_of, setting_of

MOST_DESCRIBED = 12
MOST_ROWS = 40
ADJUSTMENTS = {
    "holm": "by Holm's (1979) method",
    "max_t": "by the single-step max-t method, which widens their intervals too",
}
AVERAGES = {
    "clusters": "standardised to the covariates of the sample, each cluster counting equally",
    "rows": "standardised to the covariates of the sample, each row counting equally",
    "equal": "LS means, with the factors' levels alike and numbers at their means",
}


def section(analysis: Analysis) -> Section:
    answers = answers_of(analysis)
    if not answers:
        return Section()
    findings = []
    for place, answer in enumerate(answers[:MOST_DESCRIBED]):
        findings.append(_finding(analysis, answer))
        if all(later.posed is not answer.posed for later in answers[place + 1 :]):
            findings += _homogeneity(analysis, answer)
    if len(answers) > MOST_DESCRIBED:
        findings.append(f"estimands.csv has {counted(len(answers) - MOST_DESCRIBED, 'more row')}.")
    return Section(findings, [_table(analysis, answers)])


def _finding(analysis: Analysis, answer: Answer) -> str:
    row, setting = answer.row, setting_of(analysis, answer.posed)
    opening = f"{answer.label[:1].upper()}{answer.label[1:]}: {answer.what}"
    if setting:
        opening += f", {setting},"
    if isnan(row["estimate"]):
        return f"{opening} has no estimate: {row['flag']}."
    flag = f" Caution: {row['flag']}." if row["flag"] else ""
    return f"{opening} is {_size(analysis, answer)}{_test(analysis, answer)}.{flag}"


def _size(analysis: Analysis, answer: Answer) -> str:
    effect, posed = answer.effect, answer.posed
    along = posed.along.label if posed.along else ""
    is_date = (
        posed.question.is_time and not posed.question.contrast and analysis.panel.is_date(along)
    )

    def shown(value: float) -> str:
        return moment(analysis, along, value) if is_date else effect.rounded(value)

    estimate = shown(effect.estimate) if is_date else with_unit(shown(effect.estimate), effect.unit)
    limits = {"from": effect.low, "up to": effect.high}
    known = {word: shown(limit) for word, limit in limits.items() if not isnan(limit)}
    if not known:
        return estimate
    ends = " to ".join(known.values()) if len(known) == 2 else " ".join(*known.items())
    return f"{estimate} ({percent(analysis)} interval {ends})"


def _test(analysis: Analysis, answer: Answer) -> str:
    """A mean is not said to differ from 0, unless that was asked."""
    question, p = answer.posed.question, answer.row["p_adjusted"]
    if answer.no_effect is None or isnan(p):
        return ""
    kind = "adjusted p" if _is_adjusted(analysis) else "p"
    null = "" if question.null_value is None else f" against {question.null:g}"
    if question.alternative != "two_sided":
        kind = f"one-sided {kind}"
        null = f" for its being {question.alternative} than {question.null:g}"
    return f", {kind} {_relation(p)}{null}"


def _relation(p: float) -> str:
    return f"< {SMALLEST_P}" if p < SMALLEST_P else f"= {p_value(p)}"


def _homogeneity(analysis: Analysis, answer: Answer) -> Iterator[str]:
    factor = name_of(analysis, answer.posed.by.label) if answer.posed.by else ""
    tests = analysis.tables["tests"].dropna(subset="p_value")
    for p in tests["p_value"][tests["test"] == answer.posed.homogeneity]:
        strength = "evidence" if p < 1 - analysis.spec.inference.level else "no clear evidence"
        yield (
            f"There is {strength} that “{answer.posed.name}” differs by {factor} "
            f"(p {_relation(p)})."
        )


def _is_adjusted(analysis: Analysis) -> bool:
    tests = analysis.tables["estimands"]["p_value"].count()
    return analysis.spec.inference.adjust != "none" and tests > 1


def estimate_cells(answer: Answer) -> tuple[Cell, Cell]:
    """The estimate and its interval."""
    effect = answer.effect

    def cell(value: float) -> Cell:
        return NearOne(value) if answer.is_ratio else ToError(value, effect.error)

    low, high = ("?" if isnan(limit) else cell(limit) for limit in (effect.low, effect.high))
    return cell(effect.estimate), "" if low == high == "?" else Interval(low, high)


def _table(analysis: Analysis, answers: list[Answer]) -> ReportTable:
    tests = {"p": "p_value", **({"Adjusted p": "p_adjusted"} if _is_adjusted(analysis) else {})}
    rows = []
    for answer in answers[:MOST_ROWS]:
        is_tested = answer.no_effect is not None or _is_adjusted(analysis)
        p_values = [PValue(answer.row[column]) if is_tested else "" for column in tests.values()]
        rows.append(
            Row(
                [answer.label + " *" * bool(answer.row["flag"]), *estimate_cells(answer), *p_values]
            )
        )
    notes = ["* flagged in estimands.csv"] * any(each.row["flag"] for each in answers[:MOST_ROWS])
    if len(answers) > MOST_ROWS:
        notes.append(f"the first {MOST_ROWS} of {len(answers):,}")
    headings = ["Estimand", "Estimate", f"{percent(analysis)} interval", *tests]
    return ReportTable("Estimands", list(map(Column, headings)), rows, notes)


def statement(analysis: Analysis) -> Iterator[str]:
    """For the methods paragraph."""
    questions = list(analysis.spec.estimands.values())
    if not questions:
        return
    averages = dict.fromkeys(AVERAGES[question.average_over] for question in questions)
    yield f"The estimands' means are {', or '.join(averages)}, with errors by the delta method."
    if any(question.is_feature for question in questions):
        yield "A feature of a curve has percentile limits from seeded draws of the whole curve."
    if _is_adjusted(analysis):
        yield f"Their p-values are adjusted {ADJUSTMENTS[analysis.spec.inference.adjust]}."
