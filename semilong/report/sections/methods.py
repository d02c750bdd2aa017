"""How a result was made: a paragraph as a methods section would have it, and the spec."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.estimate.diagnostics import (
    ChosenBandwidth,
    ChosenKnots,
    ChosenPenalties,
    DropoutWeights,
    ErrorCorrection,
    RatioCalibration,
    WorkingCorrelation,
)
from semilong.report.rounding import number
from semilong.report.sections import likelihood, questions
from semilong.report.sections.facts import (
    comparison_line,
    method_title,
    most_missing_information,
    row_weights_line,
    smoothing_line,
)
from semilong.report.vocabulary.names import response_name

RULES = {
    "reml": "chosen to match the degrees of freedom of a penalised spline fitted by REML",
    "cv": "chosen by leave-one-cluster-out cross-validation",
    "ebbs": "chosen by the empirical bias method (Ruppert 1997)",
    "plugin": "chosen by the direct plug-in rule (Ruppert, Sheather and Wand 1995)",
    "default": "by the N^(1/5) rule",
    "fixed": "as specified",
}


def statement(analysis: Analysis) -> str:
    sentences = [
        _model(analysis),
        *_method(analysis),
        *_measurement_error(analysis),
        *_weights(analysis),
        *_dropout(analysis),
        *_inference(analysis),
        *_imputation(analysis),
        *questions.statement(analysis),
        *_comparison(analysis),
    ]
    return " ".join(sentences)


def _model(analysis: Analysis) -> str:
    panel = analysis.panel
    rows = counted(len(panel.rows), "observation")
    clusters = counted(len(panel.clusters), "cluster")
    family = analysis.spec.family.name.replace("_", " ")
    terms = " and ".join(_smooth_term(curves[0]) for curves in by_term(panel.smooths))
    smooth_part = f", with {terms}" if terms else ""
    return (
        f"We modelled {response_name(analysis)} in {rows} from {clusters}, "
        f"using the {family} family and the {panel.outcome.family.link.name} link{smooth_part}."
    )


def _smooth_term(smooth: SmoothColumn) -> str:
    by = smooth.term.by
    if by is None:
        return f"a smooth function of {smooth.axis}"
    if smooth.level is None:
        return f"a coefficient of {by.label} that varies smoothly with {smooth.axis}"
    return f"a smooth function of {smooth.axis} for each level of {by.label}"


def _comparison(analysis: Analysis) -> Iterator[str]:
    comparison = analysis.comparison
    if comparison is None:
        return
    yield f"We compared {comparison_line(comparison)}."
    average = questions.AVERAGES[comparison.average_over]
    yield f"Means are {average}, with errors by the delta method."
    if comparison.time:
        yield "Each band is simultaneous over the reported times, for one contrast."


def _method(analysis: Analysis) -> Iterator[str]:
    diagnostics = analysis.diagnostics
    title = method_title(analysis)
    yield f"The method was {'a ' * title.startswith(likelihood.MODELS)}{title}."
    if analysis.spec.covariance_fit:
        yield from likelihood.statement(analysis)
    elif correlation := diagnostics.find(WorkingCorrelation):
        yield f"The working correlation was {correlation.name}."
        if correlation.is_by_wave:
            yield (
                "Each visit had its own variance (variances: by_wave), estimated with the "
                "correlations by Gaussian maximum likelihood."
            )
    bandwidth = diagnostics.find(ChosenBandwidth)
    if bandwidth:
        rule = RULES[bandwidth.rule]
        if "undersmooth" in bandwidth.details:
            rule += " and undersmoothed"
        value = number(bandwidth.value, 3)
        yield f"The {analysis.spec.kernel} kernel had bandwidth {value}, {rule}."
    if diagnostics.find(ChosenPenalties):
        yield (
            "The cubic B-splines had a penalty on their second derivative, with these effective "
            f"degrees of freedom (df): {smoothing_line(analysis)}."
        )
    knots = diagnostics.find(ChosenKnots)
    if knots:
        count = counted(knots.count, "interior knot")
        yield f"The cubic spline had {count}, {RULES[knots.rule]}."


def _measurement_error(analysis: Analysis) -> Iterator[str]:
    error = analysis.diagnostics.find(ErrorCorrection)
    if not error:
        return
    columns = " and ".join(error.columns)
    cited = analysis.spec.method.traits.correction_paper
    paper = f" ({cited})" if cited else ""
    source = "estimated from replicates" if error.estimated else "taken as known"
    yield (
        f"Estimates are corrected for measurement error in {columns}{paper}, its variance {source}."
    )
    options = analysis.spec.measurement_error
    if options and options.is_stated_across_visits:
        yield f"The errors were taken to be {error.across_visits}."


def _weights(analysis: Analysis) -> Iterator[str]:
    if analysis.spec.weights_column is None:
        return
    yield f"Rows were weighted by {row_weights_line(analysis)}."
    if analysis.spec.has_probability_weights:
        yield "The weights multiply each row's score, count in every mean, and were taken as known."
    else:
        yield "A row's variance was divided by its weight."


def _dropout(analysis: Analysis) -> Iterator[str]:
    options = analysis.spec.dropout
    dropout = analysis.diagnostics.find(DropoutWeights)
    if options is None or not dropout:
        return
    yield (
        f"To allow for the dropout of {counted(dropout.dropped_out, 'cluster')}, taken to be at "
        "random, each visit was weighted by the inverse of its probability of being observed "
        "(Robins, Rotnitzky and Zhao 1995), from a logistic regression for returning at the next "
        f"visit ({options.formula})."
    )
    if options.truncate:
        yield f"Weights were truncated at {options.truncate:g}."
    yield (
        f"The largest weight was {number(dropout.largest_weight, 3)}, and the last visit had "
        f"{dropout.effective_clusters:,.1f} effective clusters."
    )
    yield "The standard errors allow for estimating the weights."


def _imputation(analysis: Analysis) -> Iterator[str]:
    count = len(analysis.imputations or ())
    if not count:
        return
    yield f"The fits to {count} imputed data sets were pooled by Rubin's (1987) rules."
    share = most_missing_information(analysis)
    if share:
        yield f"The fraction of missing information in a coefficient was at most {share}."
    yield "The counts, smoothing and correlation reported are those of the first data set."


def _inference(analysis: Analysis) -> Iterator[str]:
    diagnostics = analysis.diagnostics
    yield f"Standard errors {analysis.fit.errors.sentence}."
    if calibration := diagnostics.find(RatioCalibration):
        yield (
            "Intervals and p-values come from the profile empirical likelihood ratio, "
            f"against {calibration.in_words}."
        )


def shown_spec(analysis: Analysis) -> dict[str, Any]:
    """Without `output` or the data's folder, which change no number and may name a user."""
    spec = analysis.spec.filled()
    spec.pop("output", None)
    if spec["data"].get("path"):
        spec["data"]["path"] = PurePath(spec["data"]["path"]).name
    return dict(_without_empty(spec))


def _without_empty(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        key: _without_empty(entry) for key, entry in value.items() if entry not in (None, {}, [])
    }
