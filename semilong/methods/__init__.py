"""The estimators. Each takes a panel and a spec, and returns an `Estimate`.

A method is the module or package of its name, imported on use so that a run pays for no other. It
has `fit(panel, spec, log)`, and may have `prepare(panel, spec, log)`, which checks and trims the
panel without fitting. Its options are registered in `spec/methods.py`.
"""

from importlib import import_module
from types import ModuleType

from semilong.common.log import Log
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.spec.model import Spec


def _module(spec: Spec) -> ModuleType:
    return import_module(f"{__name__}.{spec.method.name}")


def prepare_panel(panel: Panel, spec: Spec, log: Log) -> Panel:
    prepare = getattr(_module(spec), "prepare", None)
    return prepare(panel, spec, log) if prepare else panel


def fit_method(panel: Panel, spec: Spec, log: Log) -> Estimate:
    return _module(spec).fit(panel, spec, log)


def refit(spec: Spec, panel: Panel) -> Estimate:
    """The same method on resampled clusters, with nothing logged."""
    return fit_method(prepare_panel(panel, spec, Log()), spec, Log(is_read=False))
