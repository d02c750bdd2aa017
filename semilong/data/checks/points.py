"""Checks what a spec asks of its curves against the panel."""

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.spec.model import Spec


def flag_unused_and_outside(panel: Panel, spec: Spec, log: Log) -> None:
    if not panel.smooths:
        for key in spec.method.traits.curve_keys:
            if key in spec.model_fields_set:
                log.note(f"The formula has no s(), so '{key}' has no effect.")
    for smooth in panel.smooths:
        points = spec.points_for(smooth.axis, smooth.t)
        low, high = smooth.t.min(), smooth.t.max()
        outside = [f"{point:.12g}" for point in points if not low <= point <= high]
        if outside:
            log.warn(
                "extrapolation",
                f"output.at has {listing(outside)} outside the range of {smooth.extent} "
                f"({low:.12g} to {high:.12g}). The curve is extrapolated there.",
            )
