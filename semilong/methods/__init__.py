"""The estimators. Each takes a panel and a spec, and returns estimates with every cluster's influence on them."""

from importlib import import_module

from semilong.core.log import Log
from semilong.data.panel import Panel
from semilong.methods.estimate import Estimate
from semilong.spec.model import Spec


def fit_method(panel: Panel, spec: Spec, log: Log) -> Estimate:
    """Each method is the module of its name, imported on use so that a run pays for no other."""
    return import_module(f"{__name__}.{spec.method.name}").fit(panel, spec, log)
