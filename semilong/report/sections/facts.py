"""The labelled lines that describe a fit: its data, model, smoothing and errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.data.comparison import Comparison
from semilong.report.document import Fact
from semilong.report.rounding import number
from semilong.report.sections.visits import is_by_wave
from semilong.report.vocabulary.names import cluster_noun

COVARIANCE_TITLES = {
    "sandwich": "sandwich",
    "model": "model-based",
    "cr2": "cr2, with Satterthwaite degrees of freedom",
    "cr3": "cr3 (Mancl-DeRouen)",
    "bootstrap": "bootstrap over clusters",
}
DROP_REASONS = {"data_where": "data.where"}  # those whose keys are not plain words
KNOT_RULES = {"fixed": "as given", "default": "by the N^(1/5) rule", "cv": "by cv"}


def fit_facts(analysis: Analysis) -> list[Fact]:
    """The labelled lines of a report's appendix."""
    return [
        *_model_facts(analysis),
        *_missing_facts(analysis),
        *_tuning_facts(analysis),
        *_goodness_facts(analysis.diagnostics),
        *_inference_facts(analysis.diagnostics),
    ]


def data_line(analysis: Analysis) -> str:
    """`panel_line`, with the clusters under their label."""
    noun = cluster_noun(analysis, analysis.diagnostics["n_clusters"])
    return panel_line(analysis.panel.source, analysis.diagnostics, noun)


def panel_line(source: str, diagnostics: dict[str, Any], noun: str = "cluster") -> str:
    """How many rows and clusters there are, and how large the clusters are."""
    sizes = diagnostics["cluster_sizes"]
    if sizes["min"] == sizes["max"]:
        size_range = str(sizes["min"])
    else:
        size_range = f"{sizes['min']} to {sizes['max']:,} (median {sizes['median']:g})"
    rows = counted(diagnostics["n_rows"], "row")
    clusters = counted(diagnostics["n_clusters"], "cluster")
    line = f"{source}: {rows} in {clusters} of {size_range}"
    if noun not in ("cluster", "clusters"):
        line = f"{source}: {rows} from {diagnostics['n_clusters']:,} {noun}, {size_range} each"
    return line + _left_out(diagnostics["rows_dropped"])


def _left_out(rows_dropped: dict[str, int]) -> str:
    """Such as `; 22 rows left out (missing values)`."""
    reasons = {
        DROP_REASONS.get(reason, reason.replace("_", " ")): count
        for reason, count in rows_dropped.items()
        if count
    }
    if not reasons:
        return ""
    why = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    if len(reasons) == 1:
        (why,) = reasons
    return f"; {counted(sum(reasons.values()), 'row')} left out ({why})"


def method_title(analysis: Analysis) -> str:
    return analysis.spec.method.title_for(has_curve=bool(analysis.panel.smooths))


def correlation_line(correlation: dict[str, Any]) -> str:
    """The structure with its parameters; for a whole matrix, the range of its correlations."""
    parameters = correlation["parameters"]
    if "matrix" in parameters:
        matrix = np.array(parameters["matrix"])
        between = matrix[np.triu_indices(len(matrix), 1)]
        extent = f"from {between.min():.3g} to {between.max():.3g}"
        parts = [correlation["name"], f"{len(matrix)} waves", extent]
        if is_by_wave(correlation):
            parts.insert(1, "variances by_wave")
        return ", ".join(parts)
    parts = [correlation["name"]]
    for name, value in parameters.items():
        mark = " (fixed)" if name in correlation["fixed"] else ""
        parts.append(f"{name} {number(value)}{mark}")
    return ", ".join(parts)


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
    for label, term in analysis.diagnostics["smoothing"].items():
        is_given = label in given if isinstance(given, dict) else given is not None
        parts.append(f"{label} {term['df']:.1f} df {'as given' if is_given else 'by REML'}")
    return "; ".join(parts)


def _model_facts(analysis: Analysis) -> Iterator[Fact]:
    diagnostics = analysis.diagnostics
    yield "Data", data_line(analysis)
    yield "Model", analysis.spec.formula
    if analysis.comparison:
        yield "Compared", comparison_line(analysis.comparison)
    yield "Method", method_title(analysis)
    family = f"{analysis.spec.family.name}, {analysis.panel.outcome.family.link.name} link"
    if diagnostics["scale"] is not None:
        family += f", scale {number(diagnostics['scale'])}"
    yield "Family", family
    if "dispersion" in diagnostics:
        yield "Dispersion", number(diagnostics["dispersion"])
    if "correlation" in diagnostics:
        yield "Correlation", correlation_line(diagnostics["correlation"])
    if "curve_correlation" in diagnostics:
        yield "For the curve", correlation_line(diagnostics["curve_correlation"])


def _missing_facts(analysis: Analysis) -> Iterator[Fact]:
    """How the fit allows for missed visits."""
    diagnostics = analysis.diagnostics
    if diagnostics.get("dropout"):
        yield "Weights", f"for dropout, {weights_line(analysis)}"
    if "imputations" in diagnostics:
        line = f"{diagnostics['imputations']}, pooled by Rubin's rules"
        share = most_missing_information(analysis)
        if share:
            line += f", fraction of missing information (FMI) up to {share}"
        yield "Imputations", line


def weights_line(analysis: Analysis) -> str:
    """The dropout model, and how uneven its weights are."""
    options = analysis.spec.dropout
    assert options is not None
    dropout = analysis.diagnostics["dropout"]
    parts = [
        f"by {options.formula}",
        f"largest {number(dropout['largest_weight'], 3)}",
        f"{dropout['effective_clusters']:,.1f} effective clusters at the last visit",
    ]
    if dropout["truncated"]:
        parts.append(f"{dropout['truncated']:,} truncated")
    return ", ".join(parts)


def most_missing_information(analysis: Analysis) -> str:
    """The largest fraction among a pooled fit's coefficients; empty if there are none."""
    shares = analysis.coefficients["missing_information"].dropna()
    return f"{shares.max():.2f}" if len(shares) else ""


def _tuning_facts(analysis: Analysis) -> Iterator[Fact]:
    """How the mean was smoothed, and how a covariance model was set."""
    diagnostics = analysis.diagnostics
    bandwidth = diagnostics.get("bandwidth")
    if bandwidth:
        rule = "as given" if bandwidth["rule"] == "fixed" else f"by {bandwidth['rule']}"
        yield "Bandwidth", f"{number(bandwidth['value'])} {rule}, {analysis.spec.kernel} kernel"
    if "innovation_correlation" in diagnostics:
        yield "Innovations", correlation_line(diagnostics["innovation_correlation"])
    if "variance_bandwidth" in diagnostics:
        value = number(diagnostics["variance_bandwidth"])
        yield "Variance", f"a function of time, at bandwidth {value}"
    if diagnostics.get("smoothing"):
        yield "Smoothing", smoothing_line(analysis)
    knots = diagnostics.get("knots")
    if knots:
        positions = f", at {number(knots['positions'])}" if knots["count"] else ""
        yield "Knots", f"{knots['count']} {KNOT_RULES[knots['rule']]}{positions}"


def _goodness_facts(diagnostics: dict[str, Any]) -> Iterator[Fact]:
    if "log_likelihood" in diagnostics:
        yield "Log likelihood", f"{diagnostics['log_likelihood']:,.2f}"
    if "curve_df" in diagnostics and "smoothing" not in diagnostics:
        yield "Curve", f"{diagnostics['curve_df']:.1f} effective degrees of freedom"
    if diagnostics.get("measurement_error"):
        yield "Error in x", _measurement_error_line(diagnostics["measurement_error"])
    if "qic" in diagnostics:
        source = " (first imputation)" if "imputations" in diagnostics else ""
        yield "QIC", f"{diagnostics['qic']:,.1f}, CIC {diagnostics['cic']:.2f}{source}"


def _measurement_error_line(error: dict[str, Any]) -> str:
    variances = [
        f"{name} {number(error['covariance'][place][place])}"
        for place, name in enumerate(error["columns"])
    ]
    kind = "shared by the cluster" if error["shared"] else "new on each row"
    source = ", from replicates" if error["estimated"] else ""
    return f"variance {', '.join(variances)}; {kind}{source}"


def _inference_facts(diagnostics: dict[str, Any]) -> Iterator[Fact]:
    errors = COVARIANCE_TITLES[diagnostics["covariance"]]
    counts = diagnostics.get("bootstrap")
    if counts:
        errors += f", {counts['replicates']:,} replicates, {counts['failed']:,} failed"
    yield "Errors", errors
    if diagnostics.get("calibration"):
        reference = diagnostics["calibration"]["name"].replace("_", "-")
        yield "Intervals", f"profile likelihood ratio, against {reference}"
    if diagnostics.get("influential"):
        moves = [
            f"{move['cluster']} ({move['term']} {move['standard_errors'] or 0:+.2f} SE)"
            for move in diagnostics["influential"]
        ]
        yield "Influential", ", ".join(moves)
