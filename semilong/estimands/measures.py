"""How two means are set against each other, and in what unit a mean is reported."""

import numpy as np

from semilong.common.errors import Key, SpecError
from semilong.common.log import Log
from semilong.core.families import LINKS, Link
from semilong.data.comparison import Measure
from semilong.data.design.transform import looks_transformed, transform_of
from semilong.data.panel import Panel
from semilong.estimate.linear import Linear
from semilong.spec.model import Spec

# The scale on which each measure is a difference.
SCALES = {"difference": LINKS["identity"], "ratio": LINKS["log"], "odds_ratio": LINKS["logit"]}


def measure_of(
    panel: Panel, spec: Spec, name: str, back_transform: bool, log: Log, key: Key
) -> Measure:
    """`key` is the spec's section that has `measure` and `back_transform`."""
    where = ".".join(map(str, key))
    response = spec.model.response
    assert response is not None
    is_linear = panel.outcome.family.link.name == "identity" and spec.family.name != "binomial"
    transform = transform_of(response) if is_linear else None
    if back_transform and transform is None:
        raise SpecError(
            f"{where}.back_transform: that undoes a response written as log(y) or sqrt(y), under "
            f"the identity link, and this one is {response.label}. Remove the key.",
            (*key, "back_transform"),
        )
    if spec.family.name == "binomial" and not spec.method.has_level and name == "odds_ratio":
        name = "ratio"  # of the odds, which are what such a model predicts
    if spec.family.name == "binomial" and not spec.method.has_level and name == "difference":
        log.warn(
            "difference_of_odds",
            "Matching leaves the odds known only up to a factor, so their difference means "
            f"nothing. Set {where}.measure: odds_ratio.",
        )
    measure = Measure(name, transform, back_transform)
    is_curved = spec.family.name != "binomial" and looks_transformed(response)
    if name == "ratio" and is_curved and not (back_transform or measure.is_geometric):
        remedy = "Write the response as log(y) for the ratio of geometric means."
        if transform:
            remedy = f"Set {where}.back_transform: true for a ratio in the response's own unit."
        log.warn(
            "ratio_of_transformed",
            f"The ratio is of the means of {response.label}, which is transformed, so it is no "
            f"ratio of the measurements themselves. {remedy}",
        )
    return measure


def scale_of_means(measure: Measure, link: Link, means: Linear) -> tuple[Linear, Link]:
    """The means on the scale where their intervals are made, with the link that reports them."""
    if measure.back_transform:
        assert measure.transform is not None
        return means, measure.transform.link
    return means.on_scale(link), link


def scale_of_contrasts(measure: Measure) -> Link:
    """The link that reports a difference of two `measured` means."""
    return LINKS["identity" if measure.name == "difference" else "log"]


def measured(measure: Measure, means: Linear, key: Key) -> Linear:
    """The means on the scale where the measure is their difference."""
    transform = measure.transform
    if transform and measure.is_geometric:
        unit = transform.natural_log_per_unit
        return Linear(unit * means.values, unit * means.loadings)
    if transform and measure.back_transform:
        means = means.from_scale(transform.link)
    scale = SCALES[measure.name]
    values = means.values
    if (np.isfinite(values) & ~np.isfinite(scale.predictor(values))).any():
        needed = "between 0 and 1" if scale.name == "logit" else "positive"
        raise SpecError(
            f"{'.'.join(map(str, key))}.measure: that needs means that are {needed}, and these run "
            f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}. Use difference.",
            (*key, "measure"),
        )
    return means.on_scale(scale)
