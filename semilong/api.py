"""The Python interface: `fit`, `run` and the result that they return."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semilong.analysis import Analysis, analyse
from semilong.core.criterion import Criterion
from semilong.core.log import Log
from semilong.data.table import Table
from semilong.errors import DataError, SpecError, listing
from semilong.report import summary
from semilong.report.files import result_files
from semilong.report.folder import write_folder
from semilong.spec.document import overlay
from semilong.spec.model import CustomSpec, Data, Spec
from semilong.spec.section import validate
from semilong.study.job import Job


class Result:
    """A fitted analysis. Its tables have the columns of the files of the same names."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def coefficients(self) -> pd.DataFrame:
        return self._analysis.coefficients.copy()

    @property
    def curve(self) -> pd.DataFrame:
        return self._analysis.curve.copy()

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self._analysis.diagnostics

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients, labelled by term; outside the mean, by `component:term`."""
        rows = self._analysis.coefficients
        labels = [
            term if part == "mean" else f"{part}:{term}"
            for part, term in zip(rows["component"], rows["term"], strict=True)
        ]
        return pd.DataFrame(self._analysis.uncertainty.coefficients, labels, labels, copy=True)

    @property
    def fitted(self) -> pd.DataFrame:
        return self._analysis.fitted

    @property
    def variogram(self) -> pd.DataFrame | None:
        """None where the rows have no times."""
        return self._extra("variogram")

    def _extra(self, name: str) -> pd.DataFrame | None:
        return self._analysis.extras[name].copy() if name in self._analysis.extras else None

    def cluster_covariance(self, cluster: object) -> pd.DataFrame:
        """The fitted covariance of one cluster's responses, in time order and labelled by row number."""
        panel, covariance = self._analysis.panel, self._analysis.estimate.covariance
        if covariance is None:
            raise SpecError(f"The method {self._analysis.spec.method.name} fits no covariance. Use mean_covariance.")
        found = np.flatnonzero((panel.labels.astype(object) == cluster) | (panel.labels.astype(str) == str(cluster)))
        if not len(found):
            raise DataError(f"No cluster {cluster!r} was fitted. The labels are {listing(panel.labels.tolist())}.")
        rows = panel.clusters.select(found[:1])[1]
        return pd.DataFrame(covariance.blocks(rows[None])[0], panel.rows[rows] + 1, panel.rows[rows] + 1)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the result folder, as `semilong run` does."""
        write_folder(Path(folder), result_files(self._analysis))

    def __repr__(self) -> str:
        lines = [f"{label}: {fact}" for label, fact in summary.facts(self._analysis)]
        lines += [
            f"\n{title}\n{table.to_string(index=False)}"
            for title, table in summary.coefficient_tables(self._analysis).items()
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.diagnostics["warnings"])])


def fit(frame: pd.DataFrame, formula: str, **keys: Any) -> Result:
    """Fit a data frame. The keywords are the spec's keys, with those under `data` given directly."""
    if not isinstance(frame, pd.DataFrame):
        raise SpecError(
            f"fit takes a pandas DataFrame, not a {type(frame).__name__}. For a spec file, use semilong.run."
        )
    data = {key: keys.pop(key) for key in Data.model_fields if key in keys}
    if isinstance(keys.get("method"), Criterion):
        keys["method"] = {"criterion": keys["method"]}
    custom = isinstance(keys.get("method"), dict) and "criterion" in keys["method"]
    spec = validate(
        CustomSpec if custom else Spec, overlay({"data": {"path": "<data frame>", **data}, "formula": formula}, keys)
    )
    return Result(analyse(Table(frame.reset_index(drop=True), "the data frame"), spec, Log()))


def run(path: str | os.PathLike[str]) -> Result:
    """Fit the spec in a YAML file. Nothing is written until `Result.write`."""
    return Result(Job.load(Path(path)).run(Log()))
