"""The labelled lines that describe a fit: its data, model, smoothing and errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.common.plain import plain
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.estimate.diagnostics import (
    ChosenBandwidth,
    ChosenKnots,
    ChosenLagDegree,
    ChosenPenalties,
    CorrelationForCurve,
    CorrelationOfInnovations,
    Dispersion,
    DropoutWeights,
    ErrorCorrection,
    FittedCorrelation,
    HeldOutError,
    Imputations,
    InformationCriteria,
    LikelihoodCriteria,
    LogLikelihood,
    MostInfluential,
    RatioCalibration,
    Resamples,
    VarianceBandwidth,
    WorkingCorrelation,
)
from semilong.report.document import Fact
from semilong.report.rounding import number
from semilong.report.sections.likelihood import model_title
from semilong.report.vocabulary.names import cluster_noun

KNOT_RULES = {"fixed": "as given", "default": "by the N^(1/5) rule", "cv": "by cv"}


def fit_facts(analysis: Analysis) -> list[Fact]:
    """The labelled lines of a report's appendix."""
    return [
        *_model_facts(analysis),
        *_missing_facts(analysis),
        *_tuning_facts(analysis),
        *_goodness_facts(analysis),
        *_inference_facts(analysis),
    ]


def data_line(analysis: Analysis) -> str:
    """`panel_line`, with the clusters under their label."""
    return panel_line(analysis.panel, cluster_noun(analysis, len(analysis.panel.clusters)))


def panel_line(panel: Panel, noun: str = "cluster") -> str:
    """How many rows and clusters there are, and how large the clusters are."""
    sizes = panel.clusters.sizes
    size_range = str(sizes.min())
    if sizes.min() < sizes.max():
        size_range += f" to {sizes.max():,} (median {np.median(sizes):g})"
    rows = counted(len(panel.rows), "row")
    line = f"{panel.source}: {rows} in {counted(len(sizes), 'cluster')} of {size_range}"
    if noun not in ("cluster", "clusters"):
        line = f"{panel.source}: {rows} from {len(sizes):,} {noun}, {size_range} each"
    return line + _left_out(panel.dropped)


def _left_out(rows_dropped: dict[str, int]) -> str:
    """Such as `; 22 rows left out (missing values)`."""
    reasons = {reason: count for reason, count in rows_dropped.items() if count}
    if not reasons:
        return ""
    why = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    if len(reasons) == 1:
        (why,) = reasons
    return f"; {counted(sum(reasons.values()), 'row')} left out ({why})"


def method_title(analysis: Analysis) -> str:
    has_curve = bool(analysis.panel.smooths)
    return model_title(analysis) or analysis.spec.method.title_for(has_curve)


def correlation_line(correlation: FittedCorrelation) -> str:
    """The structure with its parameters; for a whole matrix, the range of its correlations."""
    parameters = plain(correlation.parameters)
    if "levels" not in parameters:
        return ", ".join([correlation.name, *_in_brief(parameters, correlation.fixed)])
    levels = [
        f"{level}: {', '.join(_in_brief(own, correlation.fixed))}"
        for level, own in parameters["levels"].items()
    ]
    return "; ".join([f"{correlation.name}, by level", *levels])


def _in_brief(parameters: dict[str, Any], fixed: list[str]) -> Iterator[str]:
    if "sd" in parameters:
        yield "variances by_wave"
    if "matrix" in parameters:
        matrix = np.array(parameters["matrix"])
        between = matrix[np.triu_indices(len(matrix), 1)]
        yield counted(len(matrix), "wave")
        if len(between):
            yield f"from {between.min():.3g} to {between.max():.3g}"
        return
    for name, value in parameters.items():
        if name not in ("waves", "sd"):
            yield f"{name} {number(value)}{' (fixed)' if name in fixed else ''}"


def comparison_line(comparison: Comparison) -> str:
    """Such as `the levels of arm against placebo, by differences over week`."""
    references = {comparison.levels[reference] for _, reference in comparison.pairs}
    against = f"against {min(references)}" if len(references) == 1 else "in every pair"
    over = f" over {comparison.time.label}" if comparison.time else ""
    measure = comparison.measure.replace("_", " ")
    return f"the levels of {comparison.factor.label} {against}, by {measure}s{over}"


def smoothing_line(analysis: Analysis) -> str:
    """Each penalised term's effective degrees of freedom, and what set them."""
    given = getattr(analysis.spec.method, "df", None)
    parts = []
    penalties = analysis.diagnostics.find(ChosenPenalties)
    for label, df in penalties.df.items() if penalties else ():
        is_given = label in given if isinstance(given, dict) else given is not None
        parts.append(f"{label} {df:.1f} df {'as given' if is_given else 'by REML'}")
    return "; ".join(parts)


def row_weights_line(analysis: Analysis) -> str:
    """The column and its kind. Probability weights have Kish's effective number, (Σw)²/Σw²."""
    spec, panel = analysis.spec, analysis.panel
    if panel.probability_weights is None:
        kind = "numbers of trials" if spec.family.name == "binomial" else "precision weights"
        return f"{spec.weights_column}, as {kind}"
    weights = panel.clusters.sum(panel.probability_weights) / panel.clusters.sizes
    effective = weights.sum() ** 2 / (weights @ weights)
    return f"{spec.weights_column}, as probability weights ({effective:,.1f} effective clusters)"


def _model_facts(analysis: Analysis) -> Iterator[Fact]:
    diagnostics = analysis.diagnostics
    yield "Data", data_line(analysis)
    yield "Model", analysis.spec.formula
    if analysis.comparison:
        yield "Compared", comparison_line(analysis.comparison)
    yield "Method", method_title(analysis)
    family = f"{analysis.spec.family.name}, {analysis.panel.outcome.family.link.name} link"
    if analysis.estimate.scale is not None and not analysis.spec.random:  # which has its own sds
        family += f", scale {number(analysis.estimate.scale)}"
    yield "Family", family
    if analysis.spec.weights_column:
        yield "Weighted by", row_weights_line(analysis)
    if dispersion := diagnostics.find(Dispersion):
        yield "Dispersion", number(dispersion.dispersion)
    if correlation := diagnostics.find(WorkingCorrelation):
        within = ", for the residuals" if analysis.spec.random else ""
        yield "Correlation", correlation_line(correlation) + within
    if for_curve := diagnostics.find(CorrelationForCurve):
        yield "For the curve", correlation_line(for_curve)


def _missing_facts(analysis: Analysis) -> Iterator[Fact]:
    """How the fit allows for missed visits."""
    diagnostics = analysis.diagnostics
    if diagnostics.find(DropoutWeights):
        yield "Weights", f"for dropout, {weights_line(analysis)}"
    if pooled := diagnostics.find(Imputations):
        line = f"{pooled.imputations}, pooled by Rubin's rules"
        share = most_missing_information(analysis)
        if share:
            line += f", fraction of missing information (FMI) up to {share}"
        yield "Imputations", line


def weights_line(analysis: Analysis) -> str:
    """The dropout model, and how uneven its weights are."""
    options = analysis.spec.dropout
    dropout = analysis.diagnostics.find(DropoutWeights)
    assert options is not None
    assert dropout is not None
    parts = [
        f"by {options.formula}",
        f"largest {number(dropout.largest_weight, 3)}",
        f"{dropout.effective_clusters:,.1f} effective clusters at the last visit",
    ]
    if dropout.truncated:
        parts.append(f"{dropout.truncated:,} truncated")
    return ", ".join(parts)


def most_missing_information(analysis: Analysis) -> str:
    """The largest fraction among a pooled fit's coefficients; empty if there are none."""
    shares = analysis.coefficients["missing_information"].dropna()
    return f"{shares.max():.2f}" if len(shares) else ""


def _tuning_facts(analysis: Analysis) -> Iterator[Fact]:
    """How the mean was smoothed, and how a covariance model was set."""
    diagnostics = analysis.diagnostics
    bandwidth = diagnostics.find(ChosenBandwidth)
    if bandwidth:
        rule = "as given" if bandwidth.rule == "fixed" else f"by {bandwidth.rule}"
        yield "Bandwidth", f"{number(bandwidth.value)} {rule}, {analysis.spec.kernel} kernel"
    if degree := diagnostics.find(ChosenLagDegree):
        yield "Lag degree", f"{degree.value} by BIC, of 0 to {degree.path[-1]['lag_degree']}"
    if of_innovations := diagnostics.find(CorrelationOfInnovations):
        yield "Innovations", correlation_line(of_innovations)
    if variance := diagnostics.find(VarianceBandwidth):
        value = number(variance.variance_bandwidth)
        yield "Variance", f"a function of time, at bandwidth {value}"
    if diagnostics.find(ChosenPenalties):
        yield "Smoothing", smoothing_line(analysis)
    knots = diagnostics.find(ChosenKnots)
    if knots:
        positions = f", at {number(knots.positions.tolist())}" if knots.count else ""
        yield "Knots", f"{knots.count} {KNOT_RULES[knots.rule]}{positions}"


def _goodness_facts(analysis: Analysis) -> Iterator[Fact]:
    diagnostics, curve_df = analysis.diagnostics, analysis.estimate.curve_df
    source = " (first imputation)" if analysis.spec.is_pooled else ""
    if likelihood := diagnostics.find(LogLikelihood):
        fit = " (REML)" if analysis.spec.covariance_fit == "reml" else ""
        yield "Log likelihood", f"{likelihood.log_likelihood:,.2f}{fit}{source}"
    if counts := diagnostics.find(LikelihoodCriteria):
        parameters = counted(counts.n_parameters, "parameter")
        yield "BIC", f"{counts.bic:,.1f}, AIC {counts.aic:,.1f}, with {parameters}{source}"
    if curve_df is not None and not diagnostics.find(ChosenPenalties):
        yield "Curve", f"{curve_df:.1f} effective degrees of freedom"
    if error := diagnostics.find(ErrorCorrection):
        yield "Error in x", _measurement_error_line(error)
    if (criteria := diagnostics.find(InformationCriteria)) and not analysis.spec.covariance_fit:
        yield "QIC", f"{criteria.qic:,.1f}, CIC {criteria.cic:.2f}{source}"
    if held_out := diagnostics.find(HeldOutError):
        yield "Held out", _held_out_line(held_out) + source


def _held_out_line(error: HeldOutError) -> str:
    folds = f"{error.folds:,} folds of clusters"
    if error.repeats > 1:
        folds += f", drawn {error.repeats:,} times"
    if error.failed:
        folds += f", {error.failed:,} failed"
    if np.isnan(error.mse):
        return folds
    return f"mean squared error {number(error.mse)} (SE {number(error.std_error, 2)}), {folds}"


def _measurement_error_line(error: ErrorCorrection) -> str:
    variances = [
        f"{name} {number(error.covariance[place][place])}"
        for place, name in enumerate(error.columns)
    ]
    source = ", from replicates" if error.estimated else ""
    return f"variance {', '.join(variances)}; {error.across_visits}{source}"


def _inference_facts(analysis: Analysis) -> Iterator[Fact]:
    diagnostics = analysis.diagnostics
    errors = analysis.fit.errors.title
    counts = diagnostics.find(Resamples)
    if counts:
        errors += f", {counts.replicates:,} replicates, {counts.failed:,} failed"
    yield "Errors", errors
    if calibration := diagnostics.find(RatioCalibration):
        reference = "a scaled F" if calibration.name == "f" else calibration.name.replace("_", "-")
        yield "Intervals", f"profile likelihood ratio, against {reference}"
    if (most := diagnostics.find(MostInfluential)) and most.influential:
        moves = [
            f"{move.cluster} ({move.term} {np.nan_to_num(move.standard_errors):+.2f} SE)"
            for move in most.influential
        ]
        yield "Influential", ", ".join(moves)
