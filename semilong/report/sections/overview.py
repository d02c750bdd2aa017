"""What surrounds the findings: the title, how to read them, and what puts them in doubt."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from semilong.analysis import Analysis
from semilong.common.errors import counted, listing
from semilong.data.sample import covariate_names
from semilong.report.document import Caution, Section
from semilong.report.sections import coefficients
from semilong.report.sections.arms import band_reading
from semilong.report.sections.facts import row_weights_line
from semilong.report.series import main_curves
from semilong.report.vocabulary.names import Names, joined, response_name

MOST_NAMED = 8  # covariates in a sentence
# The warnings that are about something other than the estimates and their intervals.
BESIDE_THE_FINDINGS = ("encoding_guessed", "incomplete_prediction", "test_unavailable")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def report_title(analysis: Analysis) -> str:
    """The spec's, or else the response and what it is set against."""
    if analysis.spec.title:
        return analysis.spec.title
    covariates = _covariates(analysis)
    response = response_name(analysis)
    return f"{response} in relation to {_listed(covariates)}" if covariates else response


def left_to_the_tables(analysis: Analysis, estimates: Sequence[Section]) -> Section:
    """A sentence for what the sections of `estimates` have not put in words."""
    more = len(coefficients.terms_that_stand_alone(analysis)) - coefficients.MOST_DESCRIBED
    if more > 0:
        return Section([f"The tables have {counted(more, 'more coefficient')}."])
    if not any(section.findings for section in estimates):
        return Section(["No estimate of this model can be read alone. See the tables and figures."])
    return Section()


def reading(analysis: Analysis) -> Iterator[str]:
    covariates = _covariates(analysis)
    comparison = analysis.comparison
    if comparison:
        names = Names.of(analysis)
        columns = covariate_names(analysis.panel)
        others = [names.name(name) for name in columns if name not in comparison.columns]
        yield f"The comparison is adjusted for {_listed(others) or 'no other covariate'}."
        yield from band_reading(analysis)
    elif len(covariates) > 1:
        yield f"The model has {_listed(covariates)}, each adjusted for the rest."
    else:
        yield "Nothing else is adjusted for."
    if analysis.spec.weights_column:
        yield f"Rows are weighted by {row_weights_line(analysis)}."
    has_mean = any(each.curve.component == "adjusted_mean" for each in main_curves(analysis))
    if has_mean and analysis.panel.design.names:
        yield "A curve holds the other covariates at their means."
    cluster = Names.of(analysis).name(analysis.spec.data.cluster_name)
    caveat = analysis.spec.method.traits.coefficient_caveat
    if caveat:
        yield caveat.format(cluster=cluster)
    yield "An interval that includes no difference does not show that there is none."
    yield "These are associations: whether they are causes depends on the study's design."


def _covariates(analysis: Analysis) -> list[str]:
    names = Names.of(analysis)
    return [names.name(column) for column in covariate_names(analysis.panel)]


def _listed(words: list[str]) -> str:
    return joined(words) if len(words) <= MOST_NAMED else listing(words, MOST_NAMED)


def warnings_of(analyses: Mapping[str, Analysis]) -> list[str]:
    """Each after its scenario's name, where there are scenarios."""
    return [
        f"{scenario}: {warning}" if scenario else warning
        for scenario, analysis in analyses.items()
        for warning in analysis.log.warnings
    ]


def cautions(analyses: Mapping[str, Analysis]) -> list[Caution]:
    """Numbered as the report lists the warnings. Scenarios that share one flag it once."""
    numbers: dict[str, int] = {}
    scenarios: dict[str, list[str]] = defaultdict(list)
    count = 0
    for scenario, analysis in analyses.items():
        for text, code in analysis.log.codes.items():
            count += 1
            if code not in BESIDE_THE_FINDINGS:
                cause = _SENTENCE_END.split(text)[0]
                numbers.setdefault(cause, count)
                scenarios[cause].append(scenario)
    return [
        Caution(number, f"{cause} [{listing(scenarios[cause])}]" if len(analyses) > 1 else cause)
        for cause, number in numbers.items()
    ]
