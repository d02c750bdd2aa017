"""Writes the table of methods against options into methods.md: `python docs/method_table.py`.

The marks come from each method's `Traits`. Only the reasons are written here, and a gap that has
none is an error.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, get_args

from semilong.core.families import FAMILIES
from semilong.spec.errors import NEEDS, kinds_for
from semilong.spec.method_base import CurveForm, Traits
from semilong.spec.methods import TRAITS

PAGE = Path(__file__).with_name("methods.md")
TABLE = re.compile(r"(?<=<!-- made by docs/method_table.py -->\n).*?(?=<!-- end -->)", re.DOTALL)
CURVES = {
    "by_factor": "`s(t, by=factor)`",
    "by_number": "`s(t, by=number)`",
    "several": "Several `s()`",
}
OTHERS = "the other methods"
CRITERIA = ("conditional_logistic", "random_intercept", "linked_additive")

LINEAR = "Its equations are derived for a linear model with one smooth term."
ONE_RESPONSE = "A cluster has one response, which all its rows share."
MATCHED = (
    "It is the conditional likelihood of cases and controls, which exists for the logit alone."
)
OWN_LIKELIHOOD = "The model's own likelihood sets the dependence inside a cluster."
BY_RATIO = "Its intervals come from a likelihood ratio, which has a calibration of its own."
HAS_BASIS = "A spline has knots or a penalty in place of a window."

# By topic, and then by method.
REASONS = {
    "no curve": {OTHERS: "With no curve it is ordinary GEE, which `efficient_kernel` fits."}
    | {"linked_additive": "The decay is that of a curve's effect."},
    "by_factor": {OTHERS: "It is built for one curve, which all rows share."},
    "several": {
        OTHERS: "A kernel would need backfitting between the curves, which is not built. Use "
        "`penalized_spline`.",
        "mean_covariance": "Its knots are shared with the variance's curve, in one variable. Use "
        "`penalized_spline`.",
    },
    "family": {
        "empirical_likelihood": LINEAR,
        "linked_additive": LINEAR,
        "conditional_logistic": MATCHED,
        "random_intercept": "Its quadrature is written for the Gaussian, binomial and Poisson "
        "likelihoods, with their default links or the probit.",
    },
    "correlation": dict.fromkeys(CRITERIA, OWN_LIKELIHOOD)
    | {
        "mean_covariance": "It models the covariance itself, by regression.",
        "variance_correlation": "It fits a correlation in continuous time: `arma11`, `car1` or "
        "`independence`.",
        "empirical_likelihood": "It needs known basis matrices for the inverse: `exchangeable`, "
        "`ar1` or `independence`.",
    },
    "weights": {
        "mean_covariance": "It estimates each row's variance, so takes none as given.",
        "empirical_likelihood": "It chooses the clusters' weights itself.",
        "conditional_logistic": "Each row is one person, and a set is conditioned on whole.",
        "linked_additive": ONE_RESPONSE,
    },
    "probability": {
        OTHERS: "It estimates a variance, a likelihood or weights of its own from unweighted rows.",
        "profile_kernel": "Under independence, `efficient_kernel` solves the same equations.",
    },
    "bandwidth": {OTHERS: HAS_BASIS},
    "measurement_error": {
        OTHERS: "The papers derive the correction for the efficient kernel and for empirical "
        "likelihood alone."
    },
    "dropout": {
        OTHERS: "The weights for dropout and the variances by wave need one working covariance, "
        "shared by β and the curve and fitted by GEE.",
        "mean_covariance": "It models each response given the earlier ones, so dropout at random "
        "needs no weights if that model is right.",
        "random_intercept": "It is a likelihood, so dropout at random needs no weights if the "
        "model is right.",
        "conditional_logistic": "A matched set has no visits to miss.",
        "linked_additive": ONE_RESPONSE,
    },
    "strata": {OTHERS: "It does not condition on the clusters."},
    "prediction": {"linked_additive": ONE_RESPONSE},
    "likelihood": {
        OTHERS: "It needs a Gaussian covariance fitted by REML or ML, which β and the curve share."
    },
    "working_model": {"empirical_likelihood": BY_RATIO},
    "hat_matrix": dict.fromkeys(CRITERIA, "A criterion has no hat matrix. Use `jackknife`.")
    | {"empirical_likelihood": BY_RATIO},
    "cluster_hessians": {
        OTHERS: "`cr3` is its jackknife. With `measurement_error`, `efficient_kernel` has "
        "`jackknife` in place of `model`, `cr2` and `cr3`.",
    },
}
REASONS["by_number"] = REASONS["several"] | {
    OTHERS: "A kernel fit of a varying coefficient is not built. Use `penalized_spline`."
}


class Option(NamedTuple):
    label: str
    topic: str | None  # of its reasons
    is_taken: Callable[[Traits], bool]


def _curve(form: CurveForm) -> Option:
    return Option(CURVES[form], form, lambda traits: form in traits.curves)


def _family(name: str) -> Option:
    return Option(f"`family: {name}`", "family", lambda traits: name in (traits.families or [name]))


def _key(name: str, label: str | None = None) -> Option:
    return Option(label or f"`{name}`", name, lambda traits: name not in traits.unused)


def _errors(kind: str) -> Option:
    label = f"`covariance: {kind}`"
    return Option(label, NEEDS[kind], lambda traits: kind in kinds_for(set(traits.offers)))


def _takes_probit(traits: Traits) -> bool:
    return not traits.canonical_link or "probit" in traits.further_links


def _takes_any_correlation(traits: Traits) -> bool:
    return "correlation" not in traits.unused and not traits.correlations


def options() -> Iterator[Option]:
    yield Option("No `s()`", "no curve", lambda traits: not traits.needs_curve)
    yield from map(_curve, get_args(CurveForm))
    yield from map(_family, FAMILIES)
    yield Option("`link: probit`", "family", _takes_probit)
    yield Option("Every link", "family", lambda traits: not traits.canonical_link)
    yield Option("Every `correlation`", "correlation", _takes_any_correlation)
    yield _key("weights")
    yield Option(
        "Probability weights", "probability", lambda traits: traits.takes_probability_weights
    )
    yield _key("bandwidth", "`bandwidth`, `kernel`")
    yield Option("`measurement_error`", "measurement_error", lambda traits: traits.corrects_error)
    yield Option(
        "`dropout`, `correlation.variances`", "dropout", lambda traits: traits.takes_dropout
    )
    yield Option(
        "Random slopes, `correlation.fit`", "likelihood", lambda traits: traits.takes_likelihood
    )
    yield Option("`strata()`", "strata", lambda traits: traits.takes_strata)
    yield Option("`compare`, `predict`", "prediction", lambda traits: not traits.no_prediction)
    yield from map(_errors, NEEDS)


def _reason(option: Option, method: str) -> str:
    reasons = REASONS.get(option.topic or "", {})
    reason = reasons.get(method, reasons.get(OTHERS))
    if reason is None:
        raise LookupError(f"Say in REASONS['{option.topic}'] why {method} lacks {option.label}.")
    return reason


def table() -> str:
    """In Markdown. A gap has the number of its reason, and equal reasons share one."""
    numbers: dict[str, int] = {}
    rows = [["Option", *(f"`{method}`" for method in TRAITS)], ["---"] * (1 + len(TRAITS))]
    for option in options():
        cells = [option.label]
        for method, traits in TRAITS.items():
            if option.is_taken(traits):
                cells.append("✓")
            else:
                cells.append(
                    f"no ({numbers.setdefault(_reason(option, method), len(numbers) + 1)})"
                )
        rows.append(cells)
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    notes = [f"{number}. {reason}" for reason, number in numbers.items()]
    return "\n".join(["", *lines, "", *notes, "", ""])


def page() -> str:
    """methods.md, with the table as the code gives it."""
    return TABLE.sub(lambda _: table(), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
