"""A paragraph that states an analysis, as a methods section would."""

from semilong.analysis import Analysis
from semilong.common.errors import counted
from semilong.report import summary
from semilong.report.numbers import number

RULES = {
    "cv": "chosen by leave-one-cluster-out cross-validation",
    "ebbs": "chosen by the empirical bias method (Ruppert 1997)",
    "plugin": "chosen by the direct plug-in rule (Ruppert, Sheather and Wand 1995)",
    "default": "by the N^(1/5) rule",
    "fixed": "as specified",
}
ERRORS = {
    "sandwich": "are cluster-robust (sandwich) estimates",
    "model": "of the coefficients are model-based",
    "cr2": "are bias-reduced sandwich estimates, with Satterthwaite degrees of freedom (Bell and McCaffrey 2002)",
    "cr3": "are sandwich estimates with the small-sample correction of Mancl and DeRouen (2001)",
    "bootstrap": "come from a bootstrap over clusters",
}


def statement(analysis: Analysis) -> str:
    spec, panel, found = analysis.spec, analysis.panel, analysis.diagnostics
    axes = " and ".join(smooth.axis for smooth in panel.smooths)
    smooth = f", with a smooth function of {axes}" if axes else ""
    sentences = [
        f"We modelled {panel.response_name} in {counted(found['n_rows'], 'observation')} from "
        f"{counted(found['n_clusters'], 'cluster')}, using the {spec.family.name.replace('_', ' ')} family and the "
        f"{panel.outcome.family.link.name} link{smooth}.",
        f"The method was {summary.method_title(analysis)}.",
    ]
    if correlation := found.get("correlation"):
        sentences.append(f"The working correlation was {correlation['name']}.")
    if bandwidth := found.get("bandwidth"):
        shrunk = " and undersmoothed" * ("undersmooth" in bandwidth)
        sentences.append(
            f"The {spec.kernel} kernel had bandwidth {number(bandwidth['value'], 3)}, "
            f"{RULES[bandwidth['rule']]}{shrunk}."
        )
    if knots := found.get("knots"):
        sentences.append(
            f"The cubic spline had {counted(knots['count'], 'interior knot')}, {RULES[knots['rule']]}."
        )
    if error := found.get("measurement_error"):
        source = "estimated from replicates" if error["estimated"] else "taken as known"
        paper = " (Lin and Carroll 2006)" * (spec.method.name == "efficient_kernel")
        sentences.append(
            f"Estimates are corrected for measurement error in {' and '.join(error['columns'])}{paper}, its variance "
            f"{source}."
        )
    sentences.append(f"Standard errors {ERRORS[found['covariance']]}.")
    if "calibration" in found:
        reference = (
            "a bootstrap"
            if found["calibration"]["name"] == "bootstrap"
            else "the chi-square distribution"
        )
        sentences.append(
            f"Intervals and p-values come from the profile empirical likelihood ratio, against {reference}."
        )
    return " ".join(sentences)
