"""The figures of an analysis. Each draws on the axes it is given, and reads in black and white."""

from collections.abc import Mapping

from semilong.analysis import Analysis
from semilong.report.canvas import Picture
from semilong.report.figures import attendance, coefficients, comparisons, curves, diagnostics

__all__ = ["overlaid", "pictures"]


def overlaid(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The scenarios together: their contrasts, and then their curves."""
    return {**comparisons.scenario_pictures(analyses), **curves.overlaid(analyses)}


def pictures(analysis: Analysis) -> dict[str, Picture]:
    """The figures that apply, by the names of their files and in the report's order."""
    return {
        **comparisons.comparison_pictures(analysis),
        **curves.main_pictures(analysis),
        **coefficients.interval_pictures(analysis),
        **curves.further_pictures(analysis),
        **coefficients.region_pictures(analysis),
        **attendance.attendance_pictures(analysis.panel),
        **diagnostics.tuning_pictures(analysis),
        **diagnostics.residual_pictures(analysis),
    }
