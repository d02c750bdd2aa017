"""The rules between a spec's keys. A rule within one section is that section's validator."""

from __future__ import annotations

from typing import TYPE_CHECKING

from semilong.common.errors import suggestion
from semilong.core.families import FAMILIES
from semilong.spec.errors import IN_WORDS, NEEDS, PROPERTIES
from semilong.spec.likelihood import check_likelihood
from semilong.spec.measurement import FILTERED
from semilong.spec.methods import methods_that_take, methods_with
from semilong.spec.section import InvalidError

if TYPE_CHECKING:
    from semilong.spec.model import Spec

DROPOUT_METHODS = methods_with(lambda traits: traits.takes_dropout)


def check_unused_keys(spec: Spec) -> None:
    """Call this before defaults are filled in, after which they count as given."""
    method = spec.method
    for key in method.traits.unused:
        if key in spec.model_fields_set:
            raise InvalidError(f"the method {method.name} has no use for '{key}'. Remove it.", key)


def check_combination(spec: Spec) -> None:
    """Raise the first conflict between the keys of a spec that has its defaults."""
    method = spec.method
    _check_probability_weights(spec)
    _check_family(spec)
    _check_counts(spec)
    _check_strata(spec)
    _check_history(spec)
    _check_correlation(spec)
    _check_curve(spec)
    method.check_data(spec.data)
    _check_members(spec)
    method.formulas(spec.model)  # parsing them checks them
    _check_measurement_error(spec)
    _check_dropout(spec)
    _check_variances(spec)
    check_likelihood(spec)
    _check_covariance(spec)
    method.check_model(spec.model, spec.correlation)
    if spec.output.predict and method.traits.no_prediction:
        raise InvalidError(method.traits.no_prediction, "output", "predict")
    if spec.compare and method.traits.no_prediction:
        raise InvalidError(method.traits.no_prediction, "compare")
    _check_held_out(spec)
    _check_points(spec)


def _check_probability_weights(spec: Spec) -> None:
    if not spec.has_probability_weights:
        return
    if not spec.method.traits.takes_probability_weights:
        raise InvalidError(
            f"the method {spec.method.name} would take probability weights for precisions. Use "
            f"{methods_with(lambda traits: traits.takes_probability_weights)}.",
            "weights",
        )
    if spec.measurement_error:
        raise InvalidError(
            "the correction for measurement error takes weights for precisions. Remove it, or "
            "the probability weights.",
            "weights",
        )


def _check_history(spec: Spec) -> None:
    for label, derived in spec.model.derived.items():
        if derived.looks_back and not (spec.data.time or spec.data.wave):
            raise InvalidError(
                f"{label} needs the order of the visits. Set data.time or data.wave.", "formula"
            )
        if derived.function == "lag" and spec.dropout:
            raise InvalidError(
                f"{label} has no value at the first visit, so the dropout model would forget "
                "whoever left after it. Compute the lag as a column, and leave that visit out "
                "with data.where.",
                "formula",
            )


def _check_held_out(spec: Spec) -> None:
    if spec.output.held_out is None:
        return
    if spec.method.traits.no_prediction or not spec.method.has_level:
        reason = f"the method {spec.method.name} predicts no row's mean in a new cluster"
    elif spec.measurement_error:
        reason = "the corrected fit predicts from true covariates, which held-out rows lack"
    elif spec.dropout:
        reason = "the fit describes those who dropped out too, and held-out rows lack them"
    else:
        return
    raise InvalidError(f"{reason}. Remove this key.", "output", "held_out")


def _check_family(spec: Spec) -> None:
    method = spec.method
    family = spec.family
    if method.traits.families and family.name not in method.traits.families:
        choices = " or ".join(method.traits.families)
        raise InvalidError(
            f"the method {method.name} takes {choices}, not {family.name}.", "family"
        )
    _, links = FAMILIES[family.name]
    taken = [links[0], *(link for link in links if link in method.traits.further_links)]
    has_options = family.link not in (None, *taken) or family.dispersion is not None
    if method.traits.canonical_link and has_options:
        raise InvalidError(
            f"the method {method.name} takes the {' or '.join(taken)} link and no dispersion. "
            "Remove the option.",
            "family",
        )


def _check_counts(spec: Spec) -> None:
    if not spec.model.counts:
        return
    if spec.family.name != "binomial":
        raise InvalidError(
            "cbind(successes, failures) is a binomial response. Set family: binomial.", "formula"
        )
    if "weights" in spec.method.traits.unused:
        raise InvalidError(
            f"the method {spec.method.name} takes no numbers of trials, which cbind() gives. "
            "Give a row for each trial, with a response of 0 or 1.",
            "formula",
        )
    if spec.family.event is not None:
        raise InvalidError(
            "the events are the first count in cbind(). Remove this key.", "family", "event"
        )


def _check_strata(spec: Spec) -> None:
    strata = spec.model.strata
    if not strata:
        return
    term = f"strata({', '.join(strata)})"
    clusters = spec.data.cluster_columns
    if {name.casefold() for name in strata} != {name.casefold() for name in clusters}:
        raise InvalidError(
            f"{term} must name the matched sets, which data.cluster gives as "
            f"'{spec.data.cluster_name}'. Make the two the same.",
            "formula",
        )
    if not spec.method.traits.takes_strata:
        raise InvalidError(
            f"{term} conditions on each cluster, which the method {spec.method.name} does not. "
            f"Set method: {methods_with(lambda traits: traits.takes_strata)}, or remove the term.",
            "formula",
        )


def _check_correlation(spec: Spec) -> None:
    method = spec.method
    name = spec.correlation.name
    if method.traits.correlations and name not in method.traits.correlations:
        choices = " or ".join(method.traits.correlations)
        raise InvalidError(f"the method {method.name} takes {choices}, not {name}.", "correlation")


def _check_curve(spec: Spec) -> None:
    if spec.method.traits.needs_curve and not spec.model.smooths:
        raise InvalidError(
            f"the method {spec.method.name} needs an s() term. Add one, as in y ~ x + s(t).",
            "formula",
        )
    method = spec.method
    if spec.model.has_several_curves and "several" not in method.traits.curves:
        raise InvalidError(
            f"the method {method.name} takes one s(), and this has more than one. "
            f"Use {methods_that_take('several')}, with no bandwidth or kernel.",
            "formula",
        )
    if spec.model.has_by and not method.traits.curves:
        raise InvalidError(
            f"the method {method.name} takes no by in s(). Use {methods_that_take('by_factor')}.",
            "formula",
        )


def _check_points(spec: Spec) -> None:
    if not isinstance(spec.output.at, dict):
        return
    formulas = (spec.model, *spec.formulas.values())
    axes = [smooth.variable.label for formula in formulas for smooth in formula.smooths]
    axes += [spec.data.time] if spec.data.time else []
    for name in spec.output.at:
        if name not in axes:
            hint = suggestion(name, list(dict.fromkeys(axes))) if axes else "Remove it."
            raise InvalidError(f"no curve is of '{name}'. {hint}", "output", "at", name)


def _check_members(spec: Spec) -> None:
    is_nested = any(options.name == "nested" for options in spec.correlations)
    if is_nested and spec.data.member is None:
        raise InvalidError(
            "nested needs data.member, the unit inside each cluster. Add it.", "correlation"
        )


def _check_measurement_error(spec: Spec) -> None:
    if spec.measurement_error is None:
        return
    if not spec.method.traits.corrects_error:
        raise InvalidError(
            f"the method {spec.method.name} has no correction for measurement error. Use "
            f"{methods_with(lambda traits: traits.corrects_error)}.",
            "measurement_error",
        )
    family = spec.family.build()
    if not family.is_linear:
        raise InvalidError(
            "the correction holds for the gaussian family with the identity link, not "
            f"{spec.family.name} with {family.link.name}. Remove it, or change the family.",
            "measurement_error",
        )
    spec.measurement_error.terms(spec.model)  # refuses terms that are not linear in the errors
    _check_error_across_visits(spec)


def _check_error_across_visits(spec: Spec) -> None:
    """Lags that were guessed would bias β, and not just cost precision, so none is."""
    error = spec.measurement_error
    assert error is not None
    pattern = error.correlation.name if error.correlation else None
    if (error.by_wave or pattern == "ar1") and spec.data.wave is None:
        raise InvalidError(
            "the errors' covariance is by wave. Give data.wave, which numbers the visits.",
            "measurement_error",
        )
    if pattern == "car1" and spec.data.time is None:
        raise InvalidError(
            "the errors' correlation decays in time. Give data.time, even if it is the s() "
            "variable.",
            "measurement_error",
        )
    if error.is_stated_across_visits and spec.correlation.name in FILTERED:
        raise InvalidError(
            f"the {spec.correlation.name} likelihood cannot take out errors that are correlated "
            "across visits. Use car1, ar1, exchangeable or unstructured.",
            "correlation",
        )


def _check_dropout(spec: Spec) -> None:
    if spec.dropout is None:
        return
    if not spec.method.traits.takes_dropout:
        raise InvalidError(
            f"the method {spec.method.name} has no innovations to weigh. Use {DROPOUT_METHODS}, "
            "or data.imputation.",
            "dropout",
        )
    if spec.measurement_error:
        raise InvalidError(
            "the correction for measurement error assumes known weights. Remove one of the two.",
            "dropout",
        )
    if spec.data.member:
        raise InvalidError(
            "the weights need one series of visits in each cluster. Remove data.member.", "dropout"
        )
    model = spec.dropout.model
    if model.smooths or model.offsets or not model.intercept:
        raise InvalidError(
            "give covariates alone, with no s(), offset() or 0.", "dropout", "formula"
        )


def obstacle_to_by_wave(spec: Spec) -> str | None:
    """Why the model cannot have a variance for each wave; None if it can."""
    if spec.family.name != "gaussian":
        return f"is a Gaussian likelihood, and the {spec.family.name} mean sets its own variance"
    if not spec.method.traits.takes_dropout:
        return f"is for {DROPOUT_METHODS}, not {spec.method.name}"
    if spec.measurement_error:
        return "would take the measurement error for variance"
    if spec.has_probability_weights:
        return "is a likelihood of the sample, which probability weights do not enter"
    return None


def _check_variances(spec: Spec) -> None:
    obstacle = obstacle_to_by_wave(spec)
    if obstacle and any(options.by_wave for options in spec.correlations):
        raise InvalidError(f"variances: by_wave {obstacle}. Use variances: equal.", "correlation")


def _check_covariance(spec: Spec) -> None:
    asked = spec.inference.covariance
    if asked in ("auto", *spec.covariances):
        return
    if spec.has_probability_weights and PROPERTIES[asked].trusts_weights:
        raise InvalidError(
            f"{asked} takes weights for inverse variances, which probability weights are not. "
            f"Use {' or '.join(spec.covariances)}.",
            "inference",
            "covariance",
        )
    subject = f"the method {spec.method.name}"
    if spec.measurement_error:
        subject = "a correction for measurement error"
    if spec.dropout:
        subject = "a fit with weights for dropout"
    lacking = IN_WORDS[NEEDS[asked]]
    raise InvalidError(
        f"{subject} has no {lacking}, which {asked} needs. Use {' or '.join(spec.covariances)}.",
        "inference",
        "covariance",
    )
