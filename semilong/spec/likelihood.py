"""When a covariance is fitted by likelihood, and the rules that such a fit must keep."""

from __future__ import annotations

from typing import TYPE_CHECKING

from semilong.spec.correlations import WithLikelihood
from semilong.spec.errors import NEEDS
from semilong.spec.methods import methods_with
from semilong.spec.section import InvalidError

if TYPE_CHECKING:
    from semilong.spec.model import Spec

METHODS = methods_with(lambda traits: traits.takes_likelihood)
STRUCTURES = "independence, exchangeable, ar1, car1, toeplitz, unstructured or serial"
# Those whose variances by wave can also be fitted to residuals, as versions 1 and 2 do.
BY_WAVE_ON_RESIDUALS = ("exchangeable", "ar1", "toeplitz", "unstructured")


def default_fit(spec: Spec) -> str | None:
    """`reml` where a spec needs a likelihood, or by version where one was always used."""
    options = spec.correlation
    by_version = spec.defaults.restricted_likelihood and (
        options.by_wave or options.name == "serial"
    )
    return "reml" if (by_version or _need(spec)) and not obstacle_to_likelihood(spec) else None


def _need(spec: Spec) -> tuple[str, tuple[str, ...]] | None:
    """What asks for a likelihood, in words, with its key."""
    options, covariance = spec.correlation, spec.inference.covariance
    if spec.random:
        return "a random effect", ("formula",)
    if NEEDS.get(covariance) == "likelihood" and spec.method.traits.takes_likelihood:
        return covariance, ("inference", "covariance")
    if options.by_column:
        return "correlation.by", ("correlation", "by")
    if options.by_wave and options.name not in BY_WAVE_ON_RESIDUALS:
        return f"{options.name} with variances: by_wave", ("correlation", "variances")
    if spec.covariance_fit:
        return f"fit: {spec.covariance_fit}", ("correlation", "fit")
    return None


def obstacle_to_likelihood(spec: Spec) -> str | None:
    """Why the covariance cannot be fitted by REML or ML, with the remedy; None if it can."""
    family = spec.family.build()
    if not spec.method.traits.takes_likelihood:
        return f"the method {spec.method.name} has none. Use {METHODS}"
    if not family.is_linear:
        return f"this is {spec.family.name} with the {family.link.name} link. Remove it"
    if not isinstance(spec.correlation, WithLikelihood):
        return f"{spec.correlation.name} has none. Use {STRUCTURES}"
    if spec.measurement_error:
        return "that would take the measurement error for variance. Remove one of the two"
    if spec.has_probability_weights:
        return "probability weights do not enter that. Remove one of the two"
    return None


def check_likelihood(spec: Spec) -> None:
    options = spec.correlation
    _check_random_intercept(spec)
    for other in spec.correlations:
        if other is not options and (other.fitted_by or other.by_column):
            raise InvalidError("only the top-level correlation takes fit and by.", "method")
    if options.fitted_by == "moments" and (options.by_wave or options.name == "serial"):
        what = "variances: by_wave" if options.by_wave else "serial"
        raise InvalidError(f"{what} has no moment estimator. Use reml or ml.", "correlation", "fit")
    if not (need := _need(spec)):
        return
    what, key = need
    if obstacle := obstacle_to_likelihood(spec):
        raise InvalidError(f"{what} needs a Gaussian likelihood, and {obstacle}.", *key)
    if options.fitted_by == "moments":
        raise InvalidError(f"{what} needs a likelihood. Use reml or ml.", "correlation", "fit")
    if spec.inference.covariance == "kenward_roger" and options.fitted_by == "ml":
        raise InvalidError(
            "kenward_roger corrects a REML fit. Set correlation.fit: reml, or use satterthwaite.",
            "inference",
            "covariance",
        )
    if spec.dropout and (spec.random or options.by_column):
        raise InvalidError(
            f"{what} is not fitted under weights, and its likelihood already allows for dropout at "
            "random. Remove this key.",
            "dropout",
        )


def _check_random_intercept(spec: Spec) -> None:
    """The method `random_intercept` reads `(1 | cluster)` as a restatement of itself."""
    if spec.random or not spec.model.random:
        return
    (first, *others), clusters = spec.model.random, spec.data.cluster_columns
    is_of_cluster = {name.casefold() for name in first.group} == set(map(str.casefold, clusters))
    if others or first.effects.terms or not is_of_cluster:
        remedy = "Remove the method, for a linear mixed model"
        if spec.family.name != "gaussian":
            remedy = "Remove the random terms, for a marginal model with robust errors"
        raise InvalidError(
            f"random_intercept, which fits random effects outside the Gaussian family, takes only "
            f"(1 | {':'.join(clusters)}), with no slope or inner level. {remedy}.",
            "formula",
        )
