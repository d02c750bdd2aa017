"""A Python user's own criterion."""

from semilong.core.log import Log
from semilong.data.panel import Panel
from semilong.methods.criteria import fit_by_criterion, refuse_large_clusters
from semilong.methods.estimate import Estimate
from semilong.spec.methods import Custom
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, Custom)
    refuse_large_clusters(panel, spec)
    return fit_by_criterion(panel, spec, log, spec.method.criterion, lambda _, estimate: estimate)
