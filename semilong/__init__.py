"""Semiparametric regression for longitudinal and clustered data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from semilong.common.errors import DataError, FitError, OutputError, SemilongError, SpecError
from semilong.version import __version__ as __version__

if TYPE_CHECKING:
    from semilong.api import Result, Scenarios, fit, run
    from semilong.core.solvers.criterion import Criterion

__all__ = [
    "Criterion",
    "DataError",
    "FitError",
    "OutputError",
    "Result",
    "Scenarios",
    "SemilongError",
    "SpecError",
    "fit",
    "run",
]


def __getattr__(name: str) -> Any:
    """Loads the numerical libraries on first use, so that `--help` does not wait for them."""
    if name in __all__:
        return getattr(import_module("semilong.api"), name)
    raise AttributeError(f"module 'semilong' has no attribute {name!r}")
