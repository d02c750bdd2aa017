"""How a result was made, and from what."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

from semilong.analysis import Analysis
from semilong.report.statement import statement
from semilong.version import __version__

LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")


@dataclass(frozen=True)
class Appendix:
    """The part that only the HTML report has."""

    methods: list[str]  # paragraphs
    specs: dict[str, str]  # YAML, by heading


@cache
def versions() -> dict[str, str]:
    return {
        "semilong": __version__,
        **{name: version(name) for name in LIBRARIES},
        "python": platform.python_version(),
    }


def provenance(analyses: list[Analysis]) -> list[tuple[str, str]]:
    """The checksum of each data file, and the versions."""
    files = {each.sha256: each.panel.source for each in analyses if each.sha256}
    checksums = [("SHA-256", f"{checksum} ({source})") for checksum, source in files.items()]
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    return [*checksums, ("Versions", software)]


def appendix(analysis: Analysis) -> Appendix:
    return Appendix([statement(analysis)], {"The spec, with its defaults": _yaml(_spec(analysis))})


def scenario_appendix(analyses: Mapping[str, Analysis]) -> Appendix:
    """The first scenario's spec in full, and of the others the keys that differ from it."""
    name, first = next(iter(analyses.items()))
    base = _spec(first)
    specs = {f"The spec of {name}, with its defaults": _yaml(base)}
    changes = {
        scenario: {key: value for key, value in _spec(analysis).items() if value != base.get(key)}
        for scenario, analysis in analyses.items()
        if scenario != name
    }
    if changes:
        specs["Where the other scenarios differ"] = _yaml(changes)
    methods = [f"{scenario}: {statement(analysis)}" for scenario, analysis in analyses.items()]
    return Appendix(methods, specs)


def _spec(analysis: Analysis) -> dict[str, Any]:
    """Without `output` or the data's folder, which change no number and may name a user."""
    spec = analysis.spec.filled()
    spec.pop("output", None)
    if spec["data"].get("path"):
        spec["data"]["path"] = PurePath(spec["data"]["path"]).name
    return dict(_without_empty(spec))


def _without_empty(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        key: _without_empty(entry) for key, entry in value.items() if entry not in (None, {}, [])
    }


def _yaml(content: dict[str, Any]) -> str:
    import yaml

    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
