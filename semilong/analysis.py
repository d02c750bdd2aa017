"""The one pipeline: data sets → fits → estimands → pool → tables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any, NamedTuple

import pandas as pd

from semilong.common.errors import DataError, FitError
from semilong.common.log import Log
from semilong.common.parallel import parallel_map, repeatable, thread_map
from semilong.common.plain import plain
from semilong.common.records import Records
from semilong.data.build import build_panel
from semilong.data.checks.curves import flag_unused_and_outside
from semilong.data.checks.dropped import telling_of_dropped
from semilong.data.checks.offsets import blaming_offsets
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.data.table import Table
from semilong.estimands import Agenda, Settle, check_estimands, estimands_of
from semilong.estimands.base import Estimand
from semilong.estimands.coefficients import Coefficients
from semilong.estimands.held_out import check_folds, held_out
from semilong.estimate import Estimate
from semilong.estimate.abilities import ConditionalModes, HasLikelihoodRatio, Innovations
from semilong.estimate.diagnostics import Imputations, Record
from semilong.fitting.measurement_error import describe_correction
from semilong.imputation.stacked import Imputation, Outline, Stacked, stacked_imputations
from semilong.inference.checks.influence import influence_table, most_influential
from semilong.inference.checks.information import information_criteria
from semilong.inference.checks.regressogram import regressogram
from semilong.inference.checks.residuals import fitted_table
from semilong.inference.checks.variogram import has_lags, variograms
from semilong.inference.errors import errors_of
from semilong.inference.errors.base import Solved
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit
from semilong.inference.pooling import pool
from semilong.methods import fit_method, prepare_panel, refit
from semilong.spec.model import Spec

MOST_INFLUENTIAL = 1000  # clusters in influence.csv

Tables = dict[str, pd.DataFrame]  # by the names of their files


class Checked(NamedTuple):
    """A data set that is ready to fit."""

    panel: Panel
    agenda: Agenda


@dataclass(frozen=True, eq=False)
class Analysis:
    fit: Fit  # of the only data set, or of the first imputation
    imputations: Stacked | None
    agenda: Agenda
    sha256: str | None  # of the data file
    detected: dict[str, Any]  # of its form
    tables: Tables
    covariance: pd.DataFrame  # of the coefficients
    diagnostics: Records  # see `estimate/diagnostics.py`
    log: Log

    @property
    def spec(self) -> Spec:
        return self.fit.spec

    @property
    def panel(self) -> Panel:
        return self.fit.panel

    @property
    def comparison(self) -> Comparison | None:
        return self.agenda.comparison

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimate

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.tables["coefficients"]

    @property
    def curve(self) -> pd.DataFrame:
        return self.tables["curve"]

    @property
    def fitted(self) -> pd.DataFrame:
        return fitted_table(self.fit)

    @cached_property
    def written_diagnostics(self) -> dict[str, Any]:
        """diagnostics.json."""
        estimate = self.estimate
        written = {
            **self.panel.describe(),
            "input": self.detected,
            "converged": True,  # a fit that does not is an error
            "iterations": estimate.iterations,
            "scale": estimate.scale,
            **({} if estimate.curve_df is None else {"curve_df": estimate.curve_df}),
            "covariance": self.fit.errors.name,
        }
        for record in self.diagnostics:
            written |= record.written()
        told = {"warnings": self.log.warnings, "notes": self.log.notes}
        return plain(written | told | {"warning_codes": list(self.log.codes.values())})

    def ask(self, settle: Settle, log: Log) -> Tables:
        """One more estimand. Only the first fit is held, so other imputations are fitted again."""
        with repeatable():
            estimand = settle(self.fit, log)
            first = [estimand.read(self.fit, log)]
            (estimates,) = _pooled(self.fit, self.imputations, [estimand], first, Log())
            return estimand.tables(estimates, log)


def analyse(
    table: Table,
    spec: Spec,
    log: Log,
    to_predict: Table | None = None,
    brief: bool = False,
    only: list[Settle] | None = None,
) -> Analysis:
    """`brief` stops at the estimands, and leaves out what helps to judge the model.

    `only` replaces the spec's estimands, and must begin with the coefficients.
    """
    imputations = stacked_imputations(table, spec, log) if spec.is_pooled else None
    sha256, detected = table.sha256, table.detected
    with repeatable(), _in_imputation(imputations[0].number if imputations else None):
        panel, agenda = _checked(imputations[0].table if imputations else table, spec, log)
        del table  # a million rows of it would stay in memory through the fit
        fit = _fit(panel, spec, log)

    asked = only or estimands_of(spec, agenda, to_predict)
    with repeatable():
        tasks = [partial(_settle_and_read, settle, fit) for settle in asked]
        checks, *read = _in_threads([partial(_model_checks, fit, brief), *tasks], fit, log)
        estimands, first = zip(*read, strict=True)
        estimates = _pooled(fit, imputations, estimands, first, log)
        tables = _tables(estimands, estimates, fit, log)
        coefficients = estimands[0]
        assert isinstance(coefficients, Coefficients)
        covariance = coefficients.covariance(estimates[0])
        diagnostics = [*fit.estimate.diagnostics, *fit.errors.diagnostics]
        diagnostics += fit.ratio.diagnostics() if fit.ratio else []
        if imputations:
            diagnostics.append(Imputations(len(imputations)))
            _note_pooling(fit, len(imputations), log)
        tables |= checks.tables
        diagnostics += checks.diagnostics
        if not brief and (tables["coefficients"]["component"] == "mean").any():
            diagnostics.append(most_influential(tables["influence"], tables["coefficients"]))
        if spec.output.held_out and not brief:
            tables["held_out"], error = held_out(panel, spec, spec.output.held_out, log)
            diagnostics.append(error)
    records = Records(tuple(diagnostics))
    return Analysis(fit, imputations, agenda, sha256, detected, tables, covariance, records, log)


def check(table: Table, spec: Spec, log: Log) -> Checked:
    """Everything short of fitting. It returns the only data set, or the first imputation."""
    with repeatable():
        if not spec.is_pooled:
            return _checked(table, spec, log)
        imputations = iter(stacked_imputations(table, spec, log))
        number, first_table = next(imputations)
        with _in_imputation(number):
            first = _checked(first_table, spec, log)
        outline = Outline.of(number, first.panel, spec)
        for imputation in imputations:
            its_log = Log(log.progress)
            _matching_panel(outline, imputation, spec, its_log)
            log.absorb_new_causes(its_log)
        return first


def _checked(table: Table, spec: Spec, log: Log) -> Checked:
    log.progress("Checking the data")
    with telling_of_dropped(log):
        panel = prepare_panel(build_panel(table, spec, log), spec, log)
        log.dropped.update(panel.dropped)
        agenda = check_estimands(panel, spec, log)
        check_folds(panel, spec)
    flag_unused_and_outside(panel, spec, log)
    return Checked(panel, agenda)


def _fit(panel: Panel, spec: Spec, log: Log) -> Fit:
    with telling_of_dropped(log), blaming_offsets(log):
        estimate = fit_method(panel, spec, log)
    log.progress("Computing standard errors")
    same_tuning = partial(refit, spec.pinned(estimate.tuning))
    errors = errors_of(Solved(panel, spec, estimate, same_tuning, log))
    # Rubin's rules pool estimates and standard errors, not likelihood ratios.
    has_ratio = None if spec.is_pooled else estimate.extras.find(HasLikelihoodRatio)
    jackknife = errors if errors.name == "jackknife" else None
    ratio = has_ratio.calibrated(jackknife, log) if has_ratio else None
    return Fit(panel, spec, estimate, errors, ratio)


def _settle_and_read(settle: Settle, fit: Fit, log: Log) -> tuple[Estimand, list[Estimates]]:
    estimand = settle(fit, log)
    return estimand, estimand.read(fit, log)


def _in_threads(tasks: Sequence[Callable[[Log], Any]], fit: Fit, log: Log) -> list[Any]:
    """Each task's result. Each has a log apart, so that the messages keep one order."""
    logs = [Log(log.progress) for _ in tasks]
    pairs = zip(tasks, logs, strict=True)
    results = list(thread_map(lambda pair: pair[0](pair[1]), pairs, len(fit.panel.rows)))
    for its_log in logs:
        log.absorb(its_log)
    return results


def _tables(
    estimands: Sequence[Estimand], estimates: Sequence[list[Estimates]], fit: Fit, log: Log
) -> Tables:
    pairs = zip(estimands, estimates, strict=True)
    tasks = [partial(estimand.tables, read) for estimand, read in pairs]
    parts: dict[str, list[pd.DataFrame]] = {}
    for tables in _in_threads(tasks, fit, log):
        for name, table in tables.items():
            parts.setdefault(name, []).append(table)
    return {name: _joined(tables) for name, tables in parts.items()}


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)] or tables[:1]
    return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)


def _pooled(
    fit: Fit,
    imputations: Stacked | None,
    estimands: Sequence[Estimand],
    first: Sequence[list[Estimates]],
    log: Log,
) -> Sequence[list[Estimates]]:
    """Each estimand's estimates over the imputations, of which `first` has been read from `fit`.

    Leaving out an imputation that fails would bias the rest, so that ends the run.
    """
    if imputations is None:
        return first
    outline = Outline.of(imputations[0].number, fit.panel, fit.spec)
    read = partial(_read_imputation, outline, fit.spec, estimands)

    def readings() -> Iterator[list[Estimates]]:
        yield list(chain(*first))
        for count, (reading, its_log) in enumerate(parallel_map(read, imputations.after_first), 2):
            log.absorb_new_causes(its_log)
            log.progress(f"Imputation {count} of {len(imputations)}")
            yield reading

    pooled = iter(pool(readings()))
    return [list(islice(pooled, len(sets))) for sets in first]


def _read_imputation(
    first: Outline, spec: Spec, estimands: Sequence[Estimand], imputation: Imputation
) -> tuple[list[Estimates], Log]:
    log = Log()
    panel = _matching_panel(first, imputation, spec, log)
    with _in_imputation(imputation.number):
        fit = _fit(panel, spec, log)
    return [estimates for estimand in estimands for estimates in estimand.read(fit, log)], log


def _matching_panel(first: Outline, imputation: Imputation, spec: Spec, log: Log) -> Panel:
    with _in_imputation(imputation.number):
        panel = _checked(imputation.table, spec, log).panel
    first.refuse_mismatch(Outline.of(imputation.number, panel, spec), panel.source)
    return panel


@contextmanager
def _in_imputation(number: str | None) -> Iterator[None]:
    try:
        yield
    except (DataError, FitError) as error:
        if number is not None:
            error.args = (f"Imputation {number}: {error}",)
        raise


def _note_pooling(fit: Fit, count: int, log: Log) -> None:
    log.note(
        f"{count} imputations are pooled by Rubin's rules. The smoothing, correlation, "
        "residuals and other diagnostics are those of the first."
    )
    if fit.estimate.extras.find(HasLikelihoodRatio):
        name = fit.spec.method.name
        log.note(f"Pooled intervals are estimates ± standard errors, not {name}'s own.")


class _Checks(NamedTuple):
    tables: Tables
    diagnostics: list[Record]


def _model_checks(fit: Fit, brief: bool, log: Log) -> _Checks:
    """What helps to judge the model, from another pass over the rows or another fit."""
    if brief:
        return _Checks({}, [])
    tables = {}
    region = fit.ratio.region(fit.coefficient_covariance, log) if fit.ratio else None
    if region is not None:
        tables["region"] = region
    if any(term.component == "mean" for term in fit.mean.terms) or len(fit.panel.smooths) > 1:
        tables["influence"] = influence_table(fit, MOST_INFLUENTIAL)
    if has_lags(fit.panel, fit.spec):
        tables |= variograms(fit.panel, fit.estimate)
    if innovations := fit.estimate.extras.find(Innovations):
        tables["regressogram"] = regressogram(fit.panel, fit.estimate, innovations)
    if modes := fit.estimate.extras.find(ConditionalModes):
        if fit.spec.is_pooled:
            log.note("There is no random_effects.csv, as imputations are pooled.")
        else:
            tables["random_effects"] = modes.table()
    records: list[Record | None] = [information_criteria(fit)]
    if fit.panel.noise is not None:
        records.append(describe_correction(fit.panel, fit.spec.pinned(fit.estimate.tuning), refit))
    return _Checks(tables, [record for record in records if record])
