"""The opening of a report: what was found, how to read it, and what puts it in doubt."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from semilong.analysis import Analysis
from semilong.common.errors import counted, listing
from semilong.data.sample import covariate_names
from semilong.report.coefficient_findings import Effect, coefficient_findings
from semilong.report.compared_findings import band_reading, comparison_effects, comparison_findings
from semilong.report.curve_findings import curve_findings
from semilong.report.curves import main_curves
from semilong.report.names import Names
from semilong.report.sample_findings import sample_findings
from semilong.report.wording import joined, response_name, with_unit

MOST_COEFFICIENTS = 5  # with a sentence each
MOST_ACROSS_SCENARIOS = 3  # estimates that are followed through the scenarios
MOST_NAMED = 8  # covariates in a sentence
# The warnings that are about something other than the estimates and their intervals.
BESIDE_THE_FINDINGS = ("encoding_guessed", "incomplete_prediction", "test_unavailable")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True)
class Caution:
    """A warning that undermines the findings."""

    number: int  # among the report's warnings, from 1
    text: str  # its first sentence


@dataclass(frozen=True)
class Findings:
    sentences: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    reading: str = ""  # what is adjusted for, and what the numbers do not show


def report_title(analysis: Analysis) -> str:
    """The spec's, or else the response and what it is set against."""
    if analysis.spec.title:
        return analysis.spec.title
    covariates = _covariates(analysis)
    response = response_name(analysis)
    return f"{response} in relation to {_listed(covariates)}" if covariates else response


def findings(analysis: Analysis) -> Findings:
    return Findings(_sentences(analysis), _cautions({"": analysis}), " ".join(_reading(analysis)))


def scenario_findings(analyses: Mapping[str, Analysis]) -> Findings:
    """The first scenario's, and then how far the leading estimates move in the others."""
    name, first = next(iter(analyses.items()))
    sentences = [f"{sentence} [{name}]" for sentence in _sentences(first)]
    source = f"The findings marked [{name}] are those of that scenario, the first."
    reading = " ".join([source, *_reading(first)])
    across = _across_scenarios(analyses)
    return Findings([*sentences[:1], *across, *sentences[1:]], _cautions(analyses), reading)


def _sentences(analysis: Analysis) -> list[str]:
    """The coefficients are taken in the formula's order, and never chosen by their p-values."""
    coefficients = [finding.sentence for finding in coefficient_findings(analysis)]
    described = coefficients[:MOST_COEFFICIENTS]
    sentences = [*comparison_findings(analysis), *described, *curve_findings(analysis)]
    if len(coefficients) > len(described):
        sentences.append(
            f"The tables have {counted(len(coefficients) - len(described), 'more coefficient')}."
        )
    if not sentences:
        sentences = ["No estimate of this model can be read alone. See the tables and figures."]
    return [*sentences, *sample_findings(analysis)]


def _covariates(analysis: Analysis) -> list[str]:
    names = Names.of(analysis)
    return [names.name(column) for column in covariate_names(analysis.panel)]


def _listed(words: list[str]) -> str:
    return joined(words) if len(words) <= MOST_NAMED else listing(words, MOST_NAMED)


def _reading(analysis: Analysis) -> Iterator[str]:
    covariates = _covariates(analysis)
    comparison = analysis.comparison
    if comparison:
        names = Names.of(analysis)
        columns = covariate_names(analysis.panel)
        others = [names.name(name) for name in columns if name not in comparison.set_columns]
        yield f"The comparison is adjusted for {_listed(others) or 'no other covariate'}."
        yield from band_reading(analysis)
    elif len(covariates) > 1:
        yield f"The model has {_listed(covariates)}, each adjusted for the rest."
    else:
        yield "Nothing else is adjusted for."
    has_mean = any(each.curve.component == "adjusted_mean" for each in main_curves(analysis))
    if has_mean and analysis.panel.design.names:
        yield "A curve holds the other covariates at their means."
    cluster = Names.of(analysis).name(analysis.spec.data.cluster_name)
    caveat = analysis.spec.method.traits.coefficient_caveat
    if caveat:
        yield caveat.format(cluster=cluster)
    yield "An interval that includes no difference does not show that there is none."
    yield "These are associations: whether they are causes depends on the study's design."


def _cautions(analyses: Mapping[str, Analysis]) -> list[Caution]:
    """Numbered as the report lists the warnings. Scenarios that share one flag it once."""
    numbers: dict[str, int] = {}
    scenarios: dict[str, list[str]] = defaultdict(list)
    count = 0
    for scenario, analysis in analyses.items():
        diagnostics = analysis.diagnostics
        for code, text in zip(diagnostics["warning_codes"], diagnostics["warnings"], strict=True):
            count += 1
            if code not in BESIDE_THE_FINDINGS:
                cause = _SENTENCE_END.split(text)[0]
                numbers.setdefault(cause, count)
                scenarios[cause].append(scenario)
    return [
        Caution(number, f"{cause} [{listing(scenarios[cause])}]" if len(analyses) > 1 else cause)
        for cause, number in numbers.items()
    ]


def _across_scenarios(analyses: Mapping[str, Analysis]) -> list[str]:
    """The contrasts if there are any, and otherwise the coefficients."""
    by_estimate: dict[tuple[str, str], dict[str, Effect]] = defaultdict(dict)
    for scenario, analysis in analyses.items():
        effects = comparison_effects(analysis)
        for effect in effects or [finding.effect for finding in coefficient_findings(analysis)]:
            by_estimate[effect.subject, effect.measure][scenario] = effect
    shared = [effects for effects in by_estimate.values() if len(effects) > 1]
    return [_range_of(effects) for effects in shared[:MOST_ACROSS_SCENARIOS]]


def _range_of(effects: dict[str, Effect]) -> str:
    ranked = sorted(effects, key=lambda scenario: effects[scenario].estimate)
    lowest, highest = effects[ranked[0]], effects[ranked[-1]]
    start = with_unit(lowest.rounded(lowest.estimate), lowest.unit)
    settled = [scenario for scenario, effect in effects.items() if effect.side]
    verdict = f"excludes {lowest.no_effect:g} only in {listing(settled)}"
    if len(settled) == len(effects):
        verdict = f"excludes {lowest.no_effect:g} in all of them"
    elif not settled:
        verdict = f"includes {lowest.no_effect:g} in all of them"
    return (
        f"{lowest.subject}, the {lowest.measure} runs from {start} "
        f"[{ranked[0]}] to {highest.rounded(highest.estimate)} [{ranked[-1]}] across "
        f"{len(effects)} scenarios. Its interval {verdict}."
    )
