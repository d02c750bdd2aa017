"""Expands a spec's `scenarios` into whole specs."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pydantic import TypeAdapter, ValidationError

from semilong.common.errors import Key, SpecError
from semilong.spec.file import overlay
from semilong.spec.ignored import share_keys
from semilong.spec.methods import MethodChoice
from semilong.spec.model import Spec
from semilong.spec.section import validate

ONLY = ""  # the name of the one fit of a spec with no scenarios
MAX_SCENARIOS = 200
_NAME = re.compile(r"[^\W_](?:[\w .,+=()-]{0,78}[\w)])?")
_RESERVED = ("figures", "run.json", "comparison.csv", "contrast_comparison.csv", "report.html")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\..*)?")
_TUNING = ("bandwidth", "kernel", "correlation")


def expand(
    content: Mapping[str, Any],
    changes: Sequence[Mapping[str, Any]] = (),
    located: Callable[[Key], AbstractContextManager[None]] = lambda prefix: nullcontext(),
    model: type[Spec] = Spec,
) -> dict[str, Spec]:
    """The spec of each scenario.

    `changes` come from the command line, and outrank the scenarios.
    """
    for change in changes:
        content = overlay(content, change)
    base = without(content, "scenarios")
    scenarios = entry(content, "scenarios")
    with located(()):
        if not scenarios:
            return {ONLY: validate(model, base)}
        _check(scenarios)
    specs = {}
    for name, keys in scenarios.items():
        merged = overlay(base, keys or {})
        for change in changes:
            merged = overlay(merged, without(change, "scenarios"))
        with located(("scenarios", name)):
            inherited = [key for key in _unused(merged) if entry(keys or {}, key) is None]
            specs[str(name)] = validate(model, without(merged, *inherited))
    share_keys(specs)
    return specs


def entry(mapping: Mapping[str, Any], key: str) -> Any:
    """The value of a key written in any case."""
    return next(
        (value for written, value in mapping.items() if str(written).strip().lower() == key), None
    )


def without(mapping: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {
        written: value
        for written, value in mapping.items()
        if str(written).strip().lower() not in keys
    }


def _unused(content: Mapping[str, Any]) -> list[str]:
    """The keys that a scenario does not inherit, its method or formula having no use for them."""
    try:
        method = TypeAdapter(MethodChoice).validate_python(entry(content, "method") or {})
    except ValidationError:
        return []
    parametric = not re.search(r"\bs\s*\(", str(entry(content, "formula")))
    return [
        key for key in _TUNING if key in method.traits.unused or (key == "bandwidth" and parametric)
    ]


def _check(scenarios: Any) -> None:
    if not isinstance(scenarios, Mapping) or len(scenarios) > MAX_SCENARIOS:
        raise SpecError(
            f"scenarios: give up to {MAX_SCENARIOS} names, each with the keys that it changes.",
            ("scenarios",),
        )
    folders = [str(name).casefold() for name in scenarios]
    for name, keys in scenarios.items():
        problem = _problem(str(name), keys or {}, folders)
        if problem:
            raise SpecError(f"scenarios: '{name}' {problem}.", ("scenarios", name))


def _problem(name: str, keys: Any, folders: list[str]) -> str | None:
    folder = name.casefold()  # some file systems ignore case
    if not _NAME.fullmatch(name) or folder in _RESERVED or folders.count(folder) > 1:
        return "cannot name a folder of its own. Use letters, digits, spaces, _ and -"
    if sys.platform == "win32" and _WINDOWS_DEVICE.fullmatch(folder):
        return f"names a device on Windows, and so no folder. Rename it, as in 'with_{name}'"
    if not isinstance(keys, Mapping):
        return "must have keys and values, as in '{correlation: ar1}'"
    output = entry(keys, "output")
    if entry(keys, "scenarios") or (isinstance(output, Mapping) and entry(output, "dir")):
        return "can change neither scenarios nor output.dir. Remove that key"
    return None
