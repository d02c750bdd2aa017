"""What a report calls the quantities that it estimates: means, ratios, contrasts and curves.

A `label` is for an axis, and so may carry the unit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from semilong.analysis import Analysis
from semilong.data.comparison import Measure
from semilong.estimate.linear import Curve
from semilong.inference.features import sides
from semilong.report.rounding import ratio, rough
from semilong.report.series import comparison_of
from semilong.report.vocabulary.names import (
    Names,
    difference_unit,
    name_of,
    response_name,
    with_unit,
)

LOG_RATIOS = {"binomial": "Risk ratio", "poisson": "Rate ratio", "negative_binomial": "Rate ratio"}
LINK_RATIOS = {"logit": "Odds ratio", "cloglog": "Hazard ratio"}
MEASURES = {"difference": "Difference", "ratio": "Ratio", "odds_ratio": "Odds ratio"}


@dataclass(frozen=True)
class StatedEffect:
    """An estimate with its interval, on the scale that a sentence gives it."""

    subject: str  # such as `For arm: b against a`
    measure: str  # such as `odds ratio`
    estimate: float
    low: float
    high: float
    error: float  # which sets the rounding; NaN for a ratio
    no_effect: float
    unit: str | None = None

    @classmethod
    def of(
        cls,
        subject: str,
        measure: str,
        row: pd.Series,
        no_effect: float = 0.0,
        unit: str | None = None,
    ) -> "StatedEffect":
        """From a row of coefficients.csv or contrasts.csv."""
        estimate, low, high, error = map(
            float, row[["estimate", "conf_low", "conf_high", "std_error"]]
        )
        return cls(subject, measure, estimate, low, high, error, no_effect, unit)

    @property
    def side(self) -> str:
        """`higher` or `lower` if the interval excludes no effect, and otherwise empty."""
        return sides([self.low], [self.high], self.no_effect)[0]

    def rounded(self, value: float) -> str:
        return ratio(value) if self.no_effect == 1 else rough(value, self.error)

    def size(self, percent: str) -> str:
        """Such as `2.1 kg (95% interval 0.3 to 3.9)`."""
        estimate = with_unit(self.rounded(self.estimate), self.unit)
        if math.isnan(self.low):
            return estimate
        ends = f"{self.rounded(self.low)} to {self.rounded(self.high)}"
        return f"{estimate} ({percent} interval {ends})"


def percent(analysis: Analysis) -> str:
    """The confidence level, such as 95%."""
    return f"{100 * analysis.spec.inference.level:g}%"


def mean_of(analysis: Analysis) -> str:
    """What goes before the response's name in a sentence about its mean."""
    if analysis.spec.family.name == "binomial":
        return "the probability of" if analysis.spec.method.has_level else "the relative odds of"
    return "the rate of" if _is_rate(analysis) else "mean"


def _is_rate(analysis: Analysis) -> bool:
    panel = analysis.panel
    return panel.outcome.family.link.name == "log" and bool(panel.design.formula.offsets)


def over_time(analysis: Analysis) -> str:
    """`over time`, or such as `over base` where levels are compared along something else."""
    axis, panel = comparison_of(analysis).axis, analysis.panel
    if axis is None or panel.clusters.varies(axis.values).any():
        return "over time"
    return f"over {name_of(analysis, axis.label)}"


def _less_offset(analysis: Analysis) -> str:
    """What follows the response's name, where its mean leaves out an offset and is no rate."""
    offsets = analysis.panel.design.formula.offsets
    link = analysis.panel.outcome.family.link.name
    if not offsets or link == "log":
        return ""
    if link != "identity":
        return " at an offset of 0"
    return " less " + " and ".join(name_of(analysis, offset.label) for offset in offsets)


class ComparedMean(NamedTuple):
    """What is compared, such as the `geometric mean` of `viral load`."""

    kind: str
    response: str
    unit: str | None

    def __str__(self) -> str:
        return f"{self.kind} {self.response}"


def compared_mean(analysis: Analysis, in_contrast: bool = False) -> ComparedMean:
    return measured_mean(analysis, comparison_of(analysis).measured_as, in_contrast)


def measured_mean(analysis: Analysis, measure: Measure, in_contrast: bool = False) -> ComparedMean:
    """A logged response has a ratio of geometric means, though its means stay logarithms."""
    names = Names.of(analysis)
    transform = measure.transform
    if transform is None or not (measure.back_transform or (in_contrast and measure.is_geometric)):
        unit = names.unit(analysis.panel.response_name)
        return ComparedMean(
            mean_of(analysis), response_name(analysis) + _less_offset(analysis), unit
        )
    response = names.name(transform.inner.label)
    if transform.shift and not measure.back_transform:
        response = f"({response} + {transform.shift:g})"
    if analysis.panel.design.formula.offsets:
        response += " at an offset of 0"
    is_geometric = transform.is_log and not (transform.shift and measure.back_transform)
    kind = "geometric mean" if is_geometric else "back-transformed mean"
    return ComparedMean(kind, response, names.unit(transform.inner.label))


def compared_mean_label(
    analysis: Analysis, with_unit: bool = True, in_contrast: bool = False
) -> str:
    """`mean_label`, for the means of `compare`."""
    mean = compared_mean(analysis, in_contrast)
    if mean.kind == mean_of(analysis):
        return mean_label(analysis, with_unit)
    label = f"{mean.kind.capitalize()} {mean.response}"
    return f"{label} ({mean.unit})" if with_unit and mean.unit else label


def on_link_scale(analysis: Analysis) -> str:
    """Such as ` (log scale)`, and empty under the identity link."""
    link = analysis.panel.outcome.family.link.name
    return "" if link == "identity" else f" ({link} scale)"


def response_label(analysis: Analysis, with_unit: bool = True) -> str:
    """With the word that counts as the event, where the response is text."""
    names = Names.of(analysis)
    column = analysis.panel.response_name
    if analysis.panel.event:
        return f"{names.name(column)}: {names.level(column, analysis.panel.event)}"
    return names.with_unit(column) if with_unit else names.name(column)


def mean_label(analysis: Analysis, with_unit: bool = True) -> str:
    """Such as `Mean weight (g)`, `Probability of wheeze` or, with an offset, `Rate of falls`."""
    if analysis.spec.family.name == "binomial":
        kind = "Probability" if analysis.spec.method.has_level else "Relative odds"
        counts = analysis.panel.design.formula.counts
        event = name_of(analysis, counts[0].label) if counts else response_label(analysis, False)
        return f"{kind} of {event}{_less_offset(analysis)}"
    if _is_rate(analysis):
        return f"Rate of {response_label(analysis, with_unit=False)}"
    return f"Mean {response_label(analysis, with_unit)}{_less_offset(analysis)}"


def link_scale_label(analysis: Analysis, with_unit: bool = True) -> str:
    """Such as `weight (g)` or `wheeze (logit scale)`."""
    link = analysis.panel.outcome.family.link.name
    if link == "identity":
        return response_label(analysis, with_unit)
    return f"{response_label(analysis, with_unit=False)} ({link} scale)"


def ratio_name(analysis: Analysis) -> str | None:
    """What exp(β) is called, where the link gives it a meaning."""
    link = analysis.panel.outcome.family.link.name
    if link == "log":
        return LOG_RATIOS.get(analysis.spec.family.name, "Ratio of means")
    return LINK_RATIOS.get(link)


def ratios_title(name: str) -> str:
    """The plural of a ratio's name."""
    return name.replace("Ratio of", "Ratios of") if " of " in name else f"{name}s"


def ratio_label(analysis: Analysis) -> str:
    return f"{ratio_name(analysis)} for {response_label(analysis, with_unit=False)}\n(log scale)"


def contrast_title(analysis: Analysis) -> str:
    """Such as `Difference in mean y`."""
    measure = comparison_of(analysis).measure
    mean = compared_mean(analysis, in_contrast=True)
    kind = "mean" if mean.kind == mean_of(analysis) else mean.kind
    if not analysis.spec.method.has_level:
        kind = mean.kind
    subject = {"difference": f"in {kind}", "ratio": f"of {kind}", "odds_ratio": "of"}[measure]
    return f"{MEASURES[measure]} {subject} {mean.response}"


def contrast_label(analysis: Analysis) -> str:
    """Such as `Difference in mean weight (g)`. A ratio has no unit."""
    measure = comparison_of(analysis).measure
    if measure == "odds_ratio":
        return f"Odds ratio of {response_label(analysis, with_unit=False)}"
    mean = compared_mean_label(analysis, with_unit=measure == "difference", in_contrast=True)
    preposition = "in" if measure == "difference" else "of"
    return f"{MEASURES[measure]} {preposition} {mean[0].lower()}{mean[1:]}"


def contrast_unit(analysis: Analysis) -> str | None:
    """A ratio has none."""
    if comparison_of(analysis).measure != "difference":
        return None
    return difference_unit(compared_mean(analysis).unit)


class CurveWording(NamedTuple):
    """What a main curve shows, in the two forms that a report needs."""

    label: str  # of an axis, or to open a title: `Mean weight (g)`
    subject: str  # of a sentence: `mean weight`


def curve_wording(analysis: Analysis, curve: Curve, with_unit: bool = True) -> CurveWording:
    """For sentences, sketches and figures alike. A matched study has only relative odds."""
    response = response_name(analysis)
    meaning = analysis.spec.method.traits.curve_meaning
    smooth = curve.smooth
    if curve.component == "adjusted_mean":
        subject = f"{mean_of(analysis)} {response}{_less_offset(analysis)}"
        if analysis.spec.method.name == "random_intercept" and on_link_scale(analysis):
            subject += " at a random intercept of 0"
        return CurveWording(mean_label(analysis, with_unit), subject)
    if meaning == "relative_odds":
        label = f"Relative log odds of {response_label(analysis, with_unit=False)}"
        return CurveWording(label, f"the relative log odds of {response}")
    if meaning == "lag_0" or smooth is None:
        label = f"Effect at lag 0 on {response_label(analysis, with_unit)}"
        return CurveWording(label, f"its part in {response} at lag 0")
    scale = response + on_link_scale(analysis)
    scale_label = link_scale_label(analysis, with_unit)
    if smooth.multiplier is not None and smooth.term.by:
        multiplier = name_of(analysis, smooth.term.by.label)
        label = f"Coefficient of {multiplier} on {scale_label}"
        return CurveWording(label, f"the difference in {scale} per unit of {multiplier}")
    label = f"Effect of {name_of(analysis, curve.axis)} on {scale_label}"
    return CurveWording(label, f"its part in {scale}")


def first_imputation(analysis: Analysis, subject: str) -> str:
    """A sentence to end a caption with, where `subject` is not pooled as the estimates are."""
    if not analysis.spec.is_pooled:
        return ""
    return f" The {subject} are those of the first imputation, imputed values included."


def symbol_name(analysis: Analysis) -> str:
    """What the data's plain means are called: those of imputed data were not observed."""
    return "first imputation" if analysis.spec.is_pooled else "observed"
