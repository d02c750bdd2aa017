"""What the figures call the response, the levels and the quantities that they show."""

from semilong.analysis import Analysis
from semilong.estimate import Curve
from semilong.report.compared import MEASURES, Contrast, comparison_of
from semilong.report.curves import level_of
from semilong.report.names import Names
from semilong.report.terms import column_of, ratio_name


def name_of(analysis: Analysis, label: str) -> str:
    """A column, or a factor such as C(arm), without its unit."""
    return Names.of(analysis).name(column_of(analysis, label))


def level_names(analysis: Analysis, factor: str, levels: list[str]) -> dict[str, str]:
    """The name of each level. Levels that `labels` calls the same keep their codes as well."""
    names = Names.of(analysis)
    column = column_of(analysis, factor)
    shown = {level: names.level(column, level) for level in levels}
    if len(set(shown.values())) < len(shown):
        shown = {level: f"{name} ({level})" for level, name in shown.items()}
    # A bare number in a legend would not say what it is the value of.
    if all(name.lstrip("-").replace(".", "").isdigit() for name in shown.values()):
        return {level: f"{names.name(column)} {name}" for level, name in shown.items()}
    return shown


def compared_levels(analysis: Analysis) -> dict[str, str]:
    comparison = comparison_of(analysis)
    return level_names(analysis, comparison.factor.label, comparison.levels)


def curve_levels(analysis: Analysis, curve: Curve) -> dict[str, str]:
    """The names of the levels of the s() term that the curve belongs to."""
    if curve.smooth is None or curve.smooth.term.by is None or level_of(curve) is None:
        return {}
    term = curve.smooth.term
    levels = [str(smooth.level) for smooth in analysis.panel.smooths if smooth.term is term]
    return level_names(analysis, curve.smooth.term.by.label, levels)


def contrast_names(analysis: Analysis, contrasts: list[Contrast]) -> list[str]:
    levels = compared_levels(analysis)
    return [f"{levels[each.level]} against {levels[each.reference]}" for each in contrasts]


def response(analysis: Analysis, with_unit: bool = True) -> str:
    """With the word that counts as the event, where the response is text."""
    names = Names.of(analysis)
    column = analysis.panel.response_name
    if analysis.panel.event:
        return f"{names.name(column)}: {names.level(column, analysis.panel.event)}"
    return names.with_unit(column) if with_unit else names.name(column)


def mean_response(analysis: Analysis, with_unit: bool = True) -> str:
    """Such as `Mean weight (g)`, `Probability of wheeze` or, with an offset, `Rate of falls`."""
    if analysis.spec.family.name == "binomial":
        kind = "Probability" if analysis.spec.method.has_level else "Relative odds"
        counts = analysis.panel.design.formula.counts
        event = name_of(analysis, counts[0].label) if counts else response(analysis, False)
        return f"{kind} of {event}"
    outcome = analysis.panel.outcome
    if outcome.family.link.name == "log" and analysis.panel.design.formula.offsets:
        return f"Rate of {response(analysis, with_unit=False)}"
    return f"Mean {response(analysis, with_unit)}"


def compared_quantity(analysis: Analysis) -> str:
    """Such as `Difference in mean weight (g)`. A ratio has no unit."""
    measure = comparison_of(analysis).measure
    if measure == "odds_ratio":
        return f"Odds ratio of {response(analysis, with_unit=False)}"
    mean = mean_response(analysis, with_unit=measure == "difference")
    preposition = "in" if measure == "difference" else "of"
    return f"{MEASURES[measure]} {preposition} {mean[0].lower()}{mean[1:]}"


def on_link_scale(analysis: Analysis) -> str:
    link = analysis.panel.outcome.family.link.name
    if link == "identity":
        return response(analysis)
    return f"{response(analysis, with_unit=False)} ({link} scale)"


def ratio_quantity(analysis: Analysis) -> str:
    return f"{ratio_name(analysis)} for {response(analysis, with_unit=False)}\n(log scale)"


def curve_quantity(analysis: Analysis, curve: Curve) -> str:
    """What a main curve shows. A matched study has only odds relative to the average row."""
    smooth = curve.smooth
    if curve.component == "adjusted_mean":
        return mean_response(analysis)
    if analysis.spec.method.traits.curve_meaning == "relative_odds":
        return f"Relative log odds of {response(analysis, with_unit=False)}"
    if analysis.spec.method.traits.curve_meaning == "lag_0" or smooth is None:
        return f"Effect at lag 0 on {response(analysis)}"
    if smooth.multiplier is not None and smooth.term.by:
        multiplier = name_of(analysis, smooth.term.by.label)
        return f"Coefficient of {multiplier} on {on_link_scale(analysis)}"
    return f"Effect of {name_of(analysis, curve.axis)} on {on_link_scale(analysis)}"
