"""Warnings for lags that rest on an order which the spec did not give."""

import numpy as np

from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.data.table import show
from semilong.spec.model import Spec


def flag_assumed_time(panel: Panel, spec: Spec, what: str, log: Log) -> None:
    """Warn where the s() variable stands in for time, against the order of the waves or file."""
    if spec.data.time or panel.time_name is None:
        return
    layout = panel.layout
    stated_order = layout.wave if spec.data.wave else panel.rows
    follows_another = layout.members.position[1:] > 0
    steps_back = (np.diff(stated_order) < 0) & (np.diff(layout.time) > 0)
    if (steps_back & follows_another).any():
        source = "data.wave" if spec.data.wave else "the file"
        log.warn(
            "order_assumed",
            f"data.time is not given, so {what} takes its lags along the s() variable "
            f"'{panel.time_name}', which is not the order of {source}. Set data.time to the "
            "column of times, even if it is that one.",
        )


def flag_tied_times(panel: Panel, what: str, log: Log) -> None:
    """Warn where waves are numbered in time order, and the file's order has to break a tie."""
    layout = panel.layout
    tied = np.flatnonzero((np.diff(layout.time) == 0) & (layout.members.position[1:] > 0))
    if len(tied):
        log.warn(
            "tied_times",
            f"Cluster {panel.labels[layout.clusters.index[tied[0]]]} has two rows at "
            f"{panel.time_name} = {show(layout.time[tied[0]])}, and {what} takes such rows as "
            "successive visits in the file's order. Give data.wave or a data.time without ties, "
            "or use correlation: serial.",
        )
