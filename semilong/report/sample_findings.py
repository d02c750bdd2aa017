"""What the sample means for the findings: who stopped early, and which arms are small."""

import numpy as np

from semilong.analysis import Analysis
from semilong.data.visits.attendance import Attendance
from semilong.report import summary
from semilong.report.compared import level_label
from semilong.report.names import Names
from semilong.report.wording import joined, level_name

MOST_ARMS = 6  # with a count each
FEW_CLUSTERS = 20  # in an arm, below which the sandwich is noticeably too small


def sample_findings(analysis: Analysis) -> list[str]:
    return [*_dropout(analysis), *_small_arm(analysis)]


def _dropout(analysis: Analysis) -> list[str]:
    attendance = analysis.panel.attendance
    if attendance is None or not attendance.stopped_early:
        return []
    verb = "was" if attendance.stopped_early == 1 else "were"
    stopped = (
        f"{attendance.stopped_early:,} of {attendance.enrolled.sum():,} "
        f"{summary.cluster_noun(analysis)} {verb} not seen at the last visit"
    )
    assumption = "The fit assumes that leaving is unrelated to the response."
    if analysis.spec.allows_for_dropout:
        assumption = (
            "The fit assumes that leaving depends only on what was recorded before it, "
            "and estimates the mean had nobody left."
        )
    return [f"{stopped}{_by_arm(analysis, attendance)}. {assumption}"]


def _by_arm(analysis: Analysis, attendance: Attendance) -> str:
    """Such as `: 4 of 20 for a, and none for the rest`."""
    arms = attendance.arms
    enrolled = attendance.enrolled
    stopped = enrolled - attendance.seen[:, -1]
    if arms.name is None or np.count_nonzero(stopped) > MOST_ARMS:
        return ""
    names = Names.of(analysis)
    levels = [level_name(names, arms.name, level) for level in arms.levels]
    counts = [
        f"{stopped[arm]:,} of {enrolled[arm]:,} for {levels[arm]}"
        for arm in np.flatnonzero(stopped)
    ]
    if len(counts) < np.count_nonzero(enrolled):
        counts.append("none for the rest")
    return f": {joined(counts)}"


def _small_arm(analysis: Analysis) -> list[str]:
    """Only where the compared factor is constant in each cluster, and the method has cr2."""
    comparison = analysis.comparison
    clusters = analysis.panel.clusters
    is_plain = analysis.diagnostics["covariance"] == "sandwich"
    if comparison is None or not is_plain or "cr2" not in analysis.spec.covariances:
        return []
    if clusters.varies(comparison.codes).any():
        return []
    codes, sizes = np.unique(comparison.codes[clusters.starts], return_counts=True)
    fewest = int(sizes.min())
    if fewest >= FEW_CLUSTERS:
        return []
    level = level_label(analysis, comparison.levels[codes[sizes.argmin()]])
    return [
        f"With only {fewest} {summary.cluster_noun(analysis, fewest)} for {level}, the intervals "
        "may be too narrow. Set inference.covariance: cr2 to allow for small arms."
    ]
