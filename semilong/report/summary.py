"""An analysis in words and rounded numbers, the same for every kind of report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.report.numbers import number

COVARIANCE_TITLES = {
    "sandwich": "sandwich",
    "model": "model-based",
    "cr2": "cr2, with Satterthwaite degrees of freedom",
    "cr3": "cr3 (Mancl-DeRouen)",
    "bootstrap": "bootstrap over clusters",
}


def percent(analysis: Analysis) -> str:
    return f"{100 * analysis.spec.inference.level:g}%"


def panel_line(source: str, diagnostics: dict[str, Any]) -> str:
    sizes = diagnostics["cluster_sizes"]
    spread = (
        str(sizes["min"])
        if sizes["min"] == sizes["max"]
        else f"{sizes['min']} to {sizes['max']:,} (median {sizes['median']:g})"
    )
    dropped = sum(diagnostics["rows_dropped"].values())
    rows, clusters = (
        counted(diagnostics["n_rows"], "row"),
        counted(diagnostics["n_clusters"], "cluster"),
    )
    line = f"{source}: {rows} in {clusters} of {spread}"
    return f"{line}; {counted(dropped, 'row')} left out" if dropped else line


def method_title(analysis: Analysis) -> str:
    name = analysis.spec.method.name
    if name == "efficient_kernel" and not analysis.panel.smooths:
        return "generalized estimating equations (Liang and Zeger 1986)"
    backfit = getattr(analysis.spec.method, "algorithm", None) == "backfit"
    return analysis.spec.method.title + ", by backfitting" * backfit


def correlation_line(correlation: dict[str, Any]) -> str:
    parameters = correlation["parameters"]
    if "matrix" in parameters:
        matrix = np.array(parameters["matrix"])
        between = matrix[np.triu_indices(len(matrix), 1)]
        return f"{correlation['name']}, {len(matrix)} waves, from {between.min():.3g} to {between.max():.3g}"
    parts = [
        f"{name} {number(value)}{' (fixed)' * (name in correlation['fixed'])}"
        for name, value in parameters.items()
    ]
    return ", ".join([correlation["name"], *parts])


def facts(analysis: Analysis) -> list[tuple[str, str]]:
    """The labelled lines at the head of a report."""
    spec, diagnostics = analysis.spec, analysis.diagnostics
    scale = "" if diagnostics["scale"] is None else f", scale {number(diagnostics['scale'])}"
    lines = [
        ("Data", panel_line(analysis.panel.source, diagnostics)),
        ("Model", spec.formula),
        ("Method", method_title(analysis)),
        ("Family", f"{spec.family.name}, {analysis.panel.outcome.family.link.name} link{scale}"),
    ]
    if "dispersion" in diagnostics:
        lines.append(("Dispersion", number(diagnostics["dispersion"])))
    if "correlation" in diagnostics:
        lines.append(("Correlation", correlation_line(diagnostics["correlation"])))
    if "curve_correlation" in diagnostics:
        lines.append(("For the curve", correlation_line(diagnostics["curve_correlation"])))
    if bandwidth := diagnostics.get("bandwidth"):
        chosen = "as given" if bandwidth["rule"] == "fixed" else f"by {bandwidth['rule']}"
        lines.append(("Bandwidth", f"{number(bandwidth['value'])} {chosen}, {spec.kernel} kernel"))
    if "innovation_correlation" in diagnostics:
        lines.append(("Innovations", correlation_line(diagnostics["innovation_correlation"])))
    if "variance_bandwidth" in diagnostics:
        lines.append(
            (
                "Variance",
                f"a function of time, at bandwidth {number(diagnostics['variance_bandwidth'])}",
            )
        )
    if knots := diagnostics.get("knots"):
        chosen = {"fixed": "as given", "default": "by the N^(1/5) rule", "cv": "by cv"}[
            knots["rule"]
        ]
        lines.append(
            (
                "Knots",
                f"{knots['count']} {chosen}"
                + f", at {number(knots['positions'])}" * bool(knots["count"]),
            )
        )
    if "log_likelihood" in diagnostics:
        lines.append(("Log likelihood", f"{diagnostics['log_likelihood']:,.2f}"))
    if "curve_df" in diagnostics:
        lines.append(("Curve", f"{diagnostics['curve_df']:.1f} effective degrees of freedom"))
    return lines + list(_inference_facts(analysis))


def _inference_facts(analysis: Analysis) -> Iterator[tuple[str, str]]:
    diagnostics = analysis.diagnostics
    if error := diagnostics.get("measurement_error"):
        variances = [
            f"{name} {number(error['covariance'][place][place])}"
            for place, name in enumerate(error["columns"])
        ]
        kind = (
            "shared by the cluster" if error["shared"] else "new on each row"
        ) + ", from replicates" * error["estimated"]
        yield "Error in x", f"variance {', '.join(variances)}; {kind}"
    if "qic" in diagnostics:
        yield "QIC", f"{diagnostics['qic']:,.1f}, CIC {diagnostics['cic']:.2f}"
    counts = diagnostics.get("bootstrap")
    replicates = (
        f", {counts['replicates']:,} replicates, {counts['failed']:,} failed" if counts else ""
    )
    yield "Errors", COVARIANCE_TITLES[diagnostics["covariance"]] + replicates
    if calibration := diagnostics.get("calibration"):
        yield (
            "Intervals",
            f"profile likelihood ratio, against {calibration['name'].replace('_', '-')}",
        )
    if clusters := diagnostics.get("influential"):
        moves = [
            f"{own['cluster']} ({own['term']} {own['standard_errors'] or 0:+.2f} SE)"
            for own in clusters
        ]
        yield "Influential", ", ".join(moves)


def ratio_name(analysis: Analysis) -> str | None:
    """What exp(β) is called, where the link gives it a meaning."""
    family, link = analysis.spec.family.name, analysis.panel.outcome.family.link.name
    if link == "log":
        return {
            "binomial": "Risk ratio",
            "poisson": "Rate ratio",
            "negative_binomial": "Rate ratio",
        }.get(family, "Mean ratio")
    return {"logit": "Odds ratio", "cloglog": "Hazard ratio"}.get(link)


def main_curve(analysis: Analysis) -> tuple[pd.DataFrame, str]:
    """The curve to plot, and what it shows. A matched study has no mean, only odds relative to the average row."""
    curve, panel = analysis.curve, analysis.panel
    if (
        curve["component"] == "adjusted_mean"
    ).any() and analysis.spec.method.name != "linked_additive":
        return curve[curve["component"] == "adjusted_mean"], f"Mean {panel.response_name}"
    matched = analysis.spec.method.name == "conditional_logistic"
    return curve[
        curve["component"] == "mean"
    ], f"{'Relative log odds of' if matched else 'Effect at lag 0 on'} {panel.response_name}"
