"""Analyses as the files of a result folder."""

import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from semilong.analysis import Analysis
from semilong.common.plain import plain
from semilong.report import figures
from semilong.report.compose import analysis_document, scenario_document
from semilong.report.render import html
from semilong.spec.scenarios import ONLY
from semilong.store.folder import FORMAT_VERSION, MANIFEST
from semilong.store.provenance import provenance, versions

STACKED = {"contrasts": "contrast_comparison", "estimands": "estimand_comparison"}
_SPREADSHEET_FORMULA = re.compile(r"^(?=[=+\-@\t\r])")


def csv_bytes(table: pd.DataFrame) -> bytes:
    guarded = {
        name: values.map(_guarded) for name, values in table.items() if values.dtype.kind == "O"
    }
    return table.assign(**guarded).to_csv(index=False, lineterminator="\n").encode()


def _guarded(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return _SPREADSHEET_FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def json_bytes(content: Any) -> bytes:
    text = json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    return f"{text}\n".encode()


def with_manifest(files: dict[str, bytes], **described: Any) -> dict[str, bytes]:
    """`files` and a run.json that lists them, with `described` as further keys."""
    manifest = {
        "format_version": FORMAT_VERSION,
        **described,
        "versions": versions(),
        "files": sorted([*files, MANIFEST]),
    }
    return {**files, MANIFEST: json_bytes(manifest)}


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    return {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}


def records(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        **{name: table.to_dict("records") for name, table in tables.items()},
    }


def _tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    if analysis.spec.output.fitted:
        return {**analysis.tables, "fitted": analysis.fitted}
    return analysis.tables


def _stacked_coefficients(analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    """Every scenario's coefficients."""
    rows = [
        {"scenario": name, **row}
        for name, analysis in analyses.items()
        for row in analysis.coefficients.to_dict("records")
    ]
    columns = dict.fromkeys(
        name for analysis in analyses.values() for name in analysis.coefficients
    )
    return pd.DataFrame(rows, columns=["scenario", *columns])


def scenario_tables(analyses: Mapping[str, Analysis]) -> dict[str, pd.DataFrame]:
    """Those of the top folder: the coefficients, and any contrasts and estimands."""
    tables = {"comparison": _stacked_coefficients(analyses)}
    for name, stacked_name in STACKED.items():
        parts = {scenario: each.tables.get(name, ()) for scenario, each in analyses.items()}
        if filled := {scenario: part for scenario, part in parts.items() if len(part)}:
            stacked = pd.concat(filled, names=["scenario"]).reset_index("scenario")
            tables[stacked_name] = stacked.reset_index(drop=True)
    fitted = pd.DataFrame(
        [
            (name, each.panel.response_name, len(each.panel.rows), len(each.panel.clusters))
            for name, each in analyses.items()
        ],
        columns=["scenario", "response", "n_rows", "n_clusters"],
    )
    return {name: table.merge(fitted, "left", "scenario") for name, table in tables.items()}


def result_files(analyses: Mapping[str, Analysis], illustrate: bool = True) -> dict[str, bytes]:
    """Of one analysis, or of several scenarios with a folder each."""
    if ONLY in analyses:
        return _analysis_files(analyses[ONLY], illustrate)
    files = csv_files(scenario_tables(analyses))
    for name, analysis in analyses.items():
        for file, content in _analysis_files(analysis, illustrate).items():
            files[f"{name}/{file}"] = content
    reported = tuple(name for name, analysis in analyses.items() if analysis.spec.output.report)
    if illustrate and reported:
        document = scenario_document(analyses, provenance(analyses.values()))
        files |= html.illustrated(document, figures.overlaid(analyses), parts=reported)
    return with_manifest(files, scenarios=list(analyses))


def _analysis_files(analysis: Analysis, illustrate: bool) -> dict[str, bytes]:
    files = csv_files(_tables(analysis))
    files["diagnostics.json"] = json_bytes(analysis.written_diagnostics)
    if illustrate and analysis.spec.output.report:
        document = analysis_document(analysis, provenance([analysis]))
        files |= html.illustrated(document, figures.pictures(analysis))
    covariance = {
        "terms": analysis.coefficients[["component", "term"]].to_dict("records"),
        "matrix": analysis.covariance.to_numpy(),
    }
    return with_manifest(
        files, spec=analysis.spec.filled(), data_sha256=analysis.sha256, covariance=covariance
    )


def as_json(analyses: Mapping[str, Analysis]) -> dict[str, Any]:
    """The result for `--json`."""
    if ONLY in analyses:
        analysis = analyses[ONLY]
        return {**records(_tables(analysis)), "diagnostics": analysis.written_diagnostics}
    scenarios = {name: as_json({ONLY: analysis}) for name, analysis in analyses.items()}
    return {**records(scenario_tables(analyses)), "scenarios": scenarios}
