"""An analysis as the files of a result folder."""

import json
import platform
from importlib.metadata import version
from typing import Any

import pandas as pd

from semilong.analysis import Analysis, plain

FORMAT_VERSION = 1
MANIFEST = "run.json"
LIBRARIES = ("semilong", "numpy", "scipy", "pandas", "formulaic")


def csv_bytes(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, lineterminator="\n").encode()


def json_bytes(content: Any) -> bytes:
    return (json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()


def versions() -> dict[str, str]:
    return {**{name: version(name) for name in LIBRARIES}, "python": platform.python_version()}


def tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    found = {"coefficients": analysis.coefficients, "curve": analysis.curve, **analysis.extras}
    if analysis.spec.output.fitted:
        found["fitted"] = analysis.fitted
    return found


def result_files(analysis: Analysis) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables(analysis).items()}
    files["diagnostics.json"] = json_bytes(analysis.diagnostics)
    manifest = {
        "format_version": FORMAT_VERSION,
        "spec": analysis.spec.filled(),
        "data_sha256": analysis.sha256,
        "versions": versions(),
        "covariance": {
            "terms": analysis.coefficients[["component", "term"]].to_dict("records"),
            "matrix": analysis.uncertainty.coefficients,
        },
        "files": sorted([*files, MANIFEST]),
    }
    return {**files, MANIFEST: json_bytes(manifest)}


def as_json(analysis: Analysis) -> dict[str, Any]:
    """The result for `--json`."""
    records = {name: table.to_dict("records") for name, table in tables(analysis).items()}
    return {"format_version": FORMAT_VERSION, **records, "diagnostics": analysis.diagnostics}
