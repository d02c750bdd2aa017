"""The figures of an analysis. Each draws on the axes it is given, and reads in black and white."""

from collections.abc import Mapping

from semilong.analysis import Analysis
from semilong.report.figures import (
    arms,
    attendance,
    coefficients,
    curves,
    diagnostics,
    exposures,
    individuals,
    profiles,
    questions,
)
from semilong.report.figures.canvas import Picture

__all__ = ["overlaid", "pictures"]


def overlaid(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The scenarios together: their leading estimand, their contrasts, and then their curves."""
    return {
        **questions.scenario_pictures(analyses),
        **arms.scenario_pictures(analyses),
        **curves.overlaid(analyses),
    }


def pictures(analysis: Analysis) -> dict[str, Picture]:
    """The figures that apply, by the names of their files and in the report's order.

    The first is the main figure. A curve that would repeat it goes among the diagnostics.
    """
    leading = arms.arm_pictures(analysis) or profiles.profile_pictures(analysis)
    main_curves = curves.main_pictures(analysis)
    comparison = analysis.comparison
    against_reference = exposures.exposure_pictures(analysis)
    repeats = curves.in_exposures(analysis) if against_reference else set()
    if "means" in leading and comparison and comparison.time:
        repeats |= curves.repeating(analysis, comparison.time.label)
    drawn = {
        **leading,
        **{name: picture for name, picture in main_curves.items() if name not in repeats},
        **against_reference,
        **questions.estimand_pictures(analysis),
        **coefficients.interval_pictures(analysis),
        **individuals.individual_pictures(analysis),
        **curves.further_pictures(analysis),
        **coefficients.region_pictures(analysis),
        **attendance.attendance_pictures(analysis),
        **{name: picture for name, picture in main_curves.items() if name in repeats},
        **diagnostics.tuning_pictures(analysis),
        **diagnostics.residual_pictures(analysis),
    }
    if leading or main_curves.keys() - repeats:
        main = next(iter(drawn))
        drawn[main] = attendance.with_number_followed(analysis, drawn[main])
    return drawn
