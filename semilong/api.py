"""The Python interface: `fit`, `run` and the results that they return."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.common.errors import DataError, SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.solvers.criterion import Criterion
from semilong.data.columns.factors import joined_label
from semilong.data.table import Table
from semilong.estimands.predictions import Predictions
from semilong.estimands.questions import Answers, rows_asked
from semilong.estimands.questions.posed import Poser
from semilong.inference.checks.influence import influence_table
from semilong.jobs.job import Job, run_on
from semilong.report import figures
from semilong.report.compose import analysis_document, scenario_document
from semilong.report.figures.canvas import Picture
from semilong.report.render import html
from semilong.report.render.text import plain_text
from semilong.spec.data import Data
from semilong.spec.file import overlay
from semilong.spec.model import CustomSpec, Spec
from semilong.spec.questions import Question
from semilong.spec.scenarios import ONLY, expand
from semilong.spec.section import validate
from semilong.store.files import result_files, scenario_tables
from semilong.store.folder import write_folder


class Result:
    """A fitted analysis. Its tables have the columns of the files of the same names."""

    def __init__(self, analysis: Analysis, inputs: Collection[Path] = ()) -> None:
        self._analysis = analysis
        self._inputs = inputs  # the files that `write` must not replace

    @property
    def coefficients(self) -> pd.DataFrame:
        return self._analysis.coefficients.copy()

    @property
    def curve(self) -> pd.DataFrame:
        return self._analysis.curve.copy()

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self._analysis.written_diagnostics

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients, labelled by term; outside the mean, by `component:term`."""
        return self._analysis.covariance.copy()

    @property
    def fitted(self) -> pd.DataFrame:
        return self._analysis.fitted

    @property
    def tests(self) -> pd.DataFrame:
        return self._analysis.tables["tests"].copy()

    @property
    def means(self) -> pd.DataFrame | None:
        """Each level's standardised mean over time; None where nothing is compared."""
        return self._optional_table("means")

    @property
    def contrasts(self) -> pd.DataFrame | None:
        """The levels against their reference; None where nothing is compared."""
        return self._optional_table("contrasts")

    @property
    def estimands(self) -> pd.DataFrame | None:
        """The answers to the spec's `estimands`; None where it has none."""
        return self._optional_table("estimands")

    @property
    def exposures(self) -> pd.DataFrame | None:
        """Each curve in an exposure against its reference value; None where there is none."""
        return self._optional_table("exposures")

    def estimate(self, name: str = "estimand", **keys: Any) -> pd.DataFrame:
        """One more estimand, from its keys. `attrs` has `warnings`, and the subgroups' `tests`."""
        analysis, log = self._analysis, Log()
        posed = Poser(analysis.panel, analysis.spec, log).pose(
            name, validate(Question, keys), (name,)
        )
        tables = analysis.ask(partial(Answers.of, rows_asked([posed], analysis.panel, log)), log)
        table = tables["estimands"]
        table.attrs |= {"warnings": log.warnings, "tests": tables["tests"].to_dict("records")}
        return table

    @property
    def influence(self) -> pd.DataFrame:
        """Of every cluster, the most influential first."""
        return influence_table(self._analysis.fit, None)

    @property
    def variogram(self) -> pd.DataFrame | None:
        """None where the rows have no times."""
        return self._optional_table("variogram")

    @property
    def variogram_time(self) -> pd.DataFrame | None:
        """The variogram against time; None where the rows have no times."""
        return self._optional_table("variogram_time")

    @property
    def regressogram(self) -> pd.DataFrame | None:
        """None unless the method is `mean_covariance`."""
        return self._optional_table("regressogram")

    @property
    def held_out(self) -> pd.DataFrame | None:
        """Each fold's prediction error; None unless `output.held_out` asks for it."""
        return self._optional_table("held_out")

    @property
    def region(self) -> pd.DataFrame | None:
        """None unless `empirical_likelihood` traced one."""
        return self._optional_table("region")

    @property
    def random_effects(self) -> pd.DataFrame | None:
        """Each group's conditional modes and sds; None with no random effects, or if pooled."""
        return self._optional_table("random_effects")

    def _optional_table(self, name: str) -> pd.DataFrame | None:
        return self._analysis.tables[name].copy() if name in self._analysis.tables else None

    def cluster_covariance(self, cluster: object) -> pd.DataFrame:
        """The fitted covariance of one cluster's responses, in time order and by row number."""
        covariance = self._analysis.estimate.covariance
        if covariance is None:
            method = self._analysis.spec.method.name
            raise SpecError(f"The method {method} fits no covariance. Use mean_covariance.")
        panel = self._analysis.panel
        if isinstance(cluster, tuple | list):  # a value for each column of data.cluster
            cluster = joined_label(cluster)
        same_value = panel.labels.astype(object) == cluster
        same_text = panel.labels.astype(str) == str(cluster)
        matches = np.flatnonzero(same_value | same_text)
        if not len(matches):
            labels = listing(panel.labels.tolist())
            raise DataError(f"No cluster {cluster!r} was fitted. The labels are {labels}.")
        rows = panel.clusters.select(matches[:1])[1]
        row_numbers = panel.rows[rows] + 1
        return pd.DataFrame(covariance.blocks(rows[None])[0], row_numbers, row_numbers)

    def predict(self, new: pd.DataFrame, given: pd.DataFrame | None = None) -> pd.DataFrame:
        """The mean at new rows, under their index. `attrs` has `warnings` and `notes`.

        Individual predictions rest on the visits in `given`, or else on the fitted ones.
        """
        log = Log()
        history = None if given is None else replace(_table(given, "given"), name="given")
        asked = partial(Predictions.of, _table(new, "predict"), given=history)
        table = self._analysis.ask(asked, log)["predictions"]
        table.index = new.index
        table.attrs |= {"warnings": log.warnings, "notes": log.notes}
        return table

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """One of the report's figures, by default the first, as a matplotlib Figure."""
        return _plot(figures.pictures(self._analysis), name, ax)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the result folder, as `semilong run` does."""
        write_folder(Path(folder), result_files({ONLY: self._analysis}), self._inputs)

    def __repr__(self) -> str:
        return plain_text(analysis_document(self._analysis))

    def _repr_html_(self) -> str:
        return html.fragment(analysis_document(self._analysis))


class Scenarios(Mapping[str, Result]):
    """The result of each scenario, by name."""

    def __init__(self, analyses: dict[str, Analysis], inputs: Collection[Path] = ()) -> None:
        self._analyses = analyses
        self._inputs = inputs

    def __getitem__(self, name: str) -> Result:
        return Result(self._analyses[name], self._inputs)

    def __iter__(self) -> Iterator[str]:
        return iter(self._analyses)

    def __len__(self) -> int:
        return len(self._analyses)

    @property
    def comparison(self) -> pd.DataFrame:
        return scenario_tables(self._analyses)["comparison"]

    @property
    def contrast_comparison(self) -> pd.DataFrame | None:
        """Every scenario's contrasts; None where no scenario compares anything."""
        return scenario_tables(self._analyses).get("contrast_comparison")

    @property
    def estimand_comparison(self) -> pd.DataFrame | None:
        """Every scenario's estimands; None where no scenario has any."""
        return scenario_tables(self._analyses).get("estimand_comparison")

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """The scenarios' contrasts, or else their curves, together."""
        return _plot(figures.overlaid(self._analyses), name, ax)

    def write(self, folder: str | os.PathLike[str]) -> None:
        write_folder(Path(folder), result_files(self._analyses), self._inputs)

    def __repr__(self) -> str:
        return plain_text(scenario_document(self._analyses))

    def _repr_html_(self) -> str:
        return html.fragment(scenario_document(self._analyses))


def fit(frame: pd.DataFrame, formula: str, **keys: Any) -> Any:
    """Fit `formula` to a data frame, for a Result, or Scenarios if the keywords name any.

    The keywords are the spec's keys, with those under `data` given directly.
    """
    table = _table(frame, "fit")
    data = {key: keys.pop(key) for key in Data.model_fields if key in keys}
    if isinstance(keys.get("method"), Criterion):
        keys["method"] = {"criterion": keys["method"]}
    custom = isinstance(keys.get("method"), dict) and "criterion" in keys["method"]
    content = overlay({"data": {"path": "<data frame>", **data}, "formula": formula}, keys)
    specs = expand(content, model=CustomSpec if custom else Spec)
    return _wrapped(run_on(table, specs), ())


def run(path: str | os.PathLike[str]) -> Any:
    """The Result, or Scenarios, of the spec in a YAML file. Nothing is written until `write`."""
    job = Job.load(Path(path))
    return _wrapped(job.run(), job.inputs)


def _wrapped(analyses: dict[str, Analysis], inputs: Collection[Path]) -> Result | Scenarios:
    return Result(analyses[ONLY], inputs) if ONLY in analyses else Scenarios(analyses, inputs)


def _table(frame: Any, caller: str) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise SpecError(
            f"{caller} takes a pandas DataFrame, not a {type(frame).__name__}. "
            "For a spec file, use semilong.run."
        )
    return Table.of_frame(frame, "the data frame")


def _plot(pictures: Mapping[str, Picture], name: str | None, axes: Any) -> Any:
    name = name or next(iter(pictures), "curves")
    if name not in pictures:
        remedy = suggestion(name, pictures) if pictures else "Add an s() term."
        raise SpecError(f"This result has no figure '{name}'. {remedy}")
    if axes is not None:
        return pictures[name].on(axes).figure
    from matplotlib import pyplot

    return pictures[name].figure(pyplot.figure)
