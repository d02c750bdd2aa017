"""An analysis in words and rounded numbers, the same for every kind of report."""

import math
from typing import Any

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.errors import counted

COVARIANCE_TITLES = {"sandwich": "sandwich", "model": "model-based"}


def number(value: Any, digits: int = 4) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, list):
        shown = ", ".join(number(entry, 3) for entry in value[:8])
        return f"[{shown}{', …' if len(value) > 8 else ''}]"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def to_precision(value: float, error: float) -> str:
    """`value` to the decimal place of the third digit of its standard error."""
    if not (math.isfinite(value) and 1e-5 <= error < 1e6 and abs(value) < 1e7):
        return number(value)
    return f"{value:.{max(0, 2 - math.floor(math.log10(error)))}f}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def panel_line(source: str, diagnostics: dict[str, Any]) -> str:
    sizes = diagnostics["cluster_sizes"]
    spread = (
        str(sizes["min"])
        if sizes["min"] == sizes["max"]
        else f"{sizes['min']} to {sizes['max']:,} (median {sizes['median']:g})"
    )
    dropped = sum(diagnostics["rows_dropped"].values())
    rows, clusters = counted(diagnostics["n_rows"], "row"), counted(diagnostics["n_clusters"], "cluster")
    line = f"{source}: {rows} in {clusters} of {spread}"
    return f"{line}; {counted(dropped, 'row')} left out" if dropped else line


def method_title(analysis: Analysis) -> str:
    name = analysis.spec.method.name
    if name == "efficient_kernel" and analysis.panel.smooth_name is None:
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
        f"{name} {number(value)}{' (fixed)' * (name in correlation['fixed'])}" for name, value in parameters.items()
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
        lines.append(("Variance", f"a function of time, at bandwidth {number(diagnostics['variance_bandwidth'])}"))
    if knots := diagnostics.get("knots"):
        chosen = {"fixed": "as given", "default": "by the N^(1/5) rule", "cv": "by cv"}[knots["rule"]]
        lines.append(
            ("Knots", f"{knots['count']} {chosen}" + f", at {number(knots['positions'])}" * bool(knots["count"]))
        )
    if "log_likelihood" in diagnostics:
        lines.append(("Log likelihood", f"{diagnostics['log_likelihood']:,.2f}"))
    if "curve_df" in diagnostics:
        lines.append(("Curve", f"{diagnostics['curve_df']:.1f} effective degrees of freedom"))
    lines.append(("Errors", COVARIANCE_TITLES[spec.inference.covariance]))
    return lines


def ratio_name(analysis: Analysis) -> str | None:
    """What exp(β) is called, where the link gives it a meaning."""
    family, link = analysis.spec.family.name, analysis.panel.outcome.family.link.name
    if link == "log":
        return {"binomial": "Risk ratio", "poisson": "Rate ratio", "negative_binomial": "Rate ratio"}.get(
            family, "Mean ratio"
        )
    return {"logit": "Odds ratio", "cloglog": "Hazard ratio"}.get(link)


def coefficient_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Tables of text by title: one for each component, and the ratios."""
    interval = f"{100 * analysis.spec.inference.level:g}% interval"
    found = {}
    for component, rows in analysis.coefficients.groupby("component", sort=False):
        table = pd.DataFrame({"Term": rows["term"]})
        rounded = {
            name: list(map(to_precision, rows[name], rows["std_error"]))
            for name in ("estimate", "std_error", "conf_low", "conf_high")
        }
        table["Estimate"], table["Std. error"] = rounded["estimate"], rounded["std_error"]
        table[interval] = [
            f"{low} to {high}" if low else ""
            for low, high in zip(rounded["conf_low"], rounded["conf_high"], strict=True)
        ]
        if rows["df"].notna().any():
            table["df"] = [f"{df:.1f}" for df in rows["df"]]
        table["p"] = list(map(p_value, rows["p_value"]))
        found["Coefficients" if component == "mean" else f"Coefficients: {component}"] = table
        slopes = rows[rows["term"] != "Intercept"]
        if component == "mean" and (ratio := ratio_name(analysis)) and len(slopes):
            value, low, high = (
                np.exp(slopes[["estimate", "conf_low", "conf_high"]].clip(-700, 700)).to_numpy().T.tolist()
            )
            ends = [f"{number(a)} to {number(b)}" for a, b in zip(low, high, strict=True)]
            found[f"{ratio}s"] = pd.DataFrame({"Term": slopes["term"], ratio: list(map(number, value)), interval: ends})
    return found


def main_curve(analysis: Analysis) -> tuple[pd.DataFrame, str]:
    """The curve to plot, and what it shows. A matched study has no mean, only odds relative to the average row."""
    curve, panel = analysis.curve, analysis.panel
    if (curve["component"] == "adjusted_mean").any() and analysis.spec.method.name != "linked_additive":
        return curve[curve["component"] == "adjusted_mean"], f"Mean {panel.response_name}"
    matched = analysis.spec.method.name == "conditional_logistic"
    return curve[
        curve["component"] == "mean"
    ], f"{'Relative log odds of' if matched else 'Effect at lag 0 on'} {panel.response_name}"
