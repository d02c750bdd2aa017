"""A Python user's own criterion."""

from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.spec.methods import Custom
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, Custom)
    refuse_large_clusters(panel, spec)
    return fit_by_criterion(panel, spec, log, spec.method.criterion, lambda _, estimate: estimate)
