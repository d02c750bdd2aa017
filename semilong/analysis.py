"""The one pipeline: a spec and a table in, an analysis out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from semilong.common.errors import DataError, FitError
from semilong.common.log import Log
from semilong.common.parallel import parallel_map, repeatable, thread_map
from semilong.common.plain import plain
from semilong.data.build import build_panel
from semilong.data.checks.curves import flag_unused_and_outside
from semilong.data.checks.offsets import blaming_offsets
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.data.table import Table
from semilong.estimate import Estimate
from semilong.imputation.stacked import imputed_tables, refuse_mismatch
from semilong.inference.choice import choose_uncertainty
from semilong.inference.contrasts import compare
from semilong.inference.covariance import Uncertainty, sandwich
from semilong.inference.estimable import with_empty_entries
from semilong.inference.fit import Fit
from semilong.inference.hypotheses import check_hypotheses, hypothesis_table
from semilong.inference.influence import influence_table, most_influential
from semilong.inference.information import information_criteria
from semilong.inference.pooling import PooledFit, pool
from semilong.inference.prediction import predict
from semilong.inference.tables import coefficient_table, curve_table, fitted_table
from semilong.inference.variogram import has_lags, variogram
from semilong.methods import fit_method, prepare_panel, refit
from semilong.spec.model import Spec

MOST_INFLUENTIAL = 1000  # clusters in influence.csv


@dataclass(frozen=True, eq=False)
class Analysis:
    fit: Fit
    sha256: str | None  # of the data file
    tables: dict[str, pd.DataFrame]  # by the names of their files
    diagnostics: dict[str, Any]

    @property
    def spec(self) -> Spec:
        return self.fit.spec

    @property
    def panel(self) -> Panel:
        return self.fit.panel

    @property
    def comparison(self) -> Comparison | None:
        return self.fit.panel.comparison

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimate

    @property
    def uncertainty(self) -> Uncertainty:
        return self.fit.uncertainty

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.tables["coefficients"]

    @property
    def curve(self) -> pd.DataFrame:
        return self.tables["curve"]

    @property
    def fitted(self) -> pd.DataFrame:
        return fitted_table(self.panel, self.estimate.fitted)


@dataclass(frozen=True, eq=False)
class _Results:
    """What a stage adds to an analysis."""

    tables: dict[str, pd.DataFrame]
    diagnostics: dict[str, Any]


def analyse(
    table: Table, spec: Spec, log: Log, to_predict: Table | None = None, brief: bool = False
) -> Analysis:
    """`brief` stops at the coefficients, curves, comparisons and tests."""
    panels = checked_panels(table, spec, log)
    sha256, detected = table.sha256, table.detected
    del table  # a million rows of it would stay in memory through the fit
    with repeatable():
        fit = (
            _pooled_fit(panels, spec, log) if spec.data.imputation else _fit(panels[""], spec, log)
        )
        results = _main_results(fit, brief, log)
        if to_predict is not None:
            results.tables["predictions"] = predict(to_predict, fit, log)
    diagnostics = {
        **fit.panel.describe(),
        "input": detected,
        "converged": True,  # a fit that does not is an error
        "iterations": fit.estimate.iterations,
        "scale": fit.estimate.scale,
        **results.diagnostics,
        "warnings": log.warnings,
        "notes": log.notes,
        "warning_codes": list(log.codes.values()),
    }
    return Analysis(fit, sha256, results.tables, plain(diagnostics))


def checked_panels(table: Table, spec: Spec, log: Log) -> dict[str, Panel]:
    """Everything short of fitting: the panel of each imputation by its number, or else one."""
    if not spec.data.imputation:
        return {"": _checked_panel(table, spec, log)}
    panels: dict[str, Panel] = {}
    for number, imputed in imputed_tables(table, spec, log).items():
        own_log = Log(log.progress) if panels else log
        with _in_imputation(number):
            panels[number] = _checked_panel(imputed, spec, own_log)
        log.absorb_new_causes(own_log)
    refuse_mismatch(panels)
    return panels


def checked_panel(table: Table, spec: Spec, log: Log) -> Panel:
    """The only panel, or the first imputation's."""
    return next(iter(checked_panels(table, spec, log).values()))


@contextmanager
def _in_imputation(number: str) -> Iterator[None]:
    try:
        yield
    except (DataError, FitError) as error:
        error.args = (f"Imputation {number}: {error}",)
        raise


def _checked_panel(table: Table, spec: Spec, log: Log) -> Panel:
    log.progress("Checking the data")
    with repeatable():
        panel = prepare_panel(build_panel(table, spec, log), spec, log)
    check_hypotheses(panel, spec)
    flag_unused_and_outside(panel, spec, log)
    return panel


def _fit(panel: Panel, spec: Spec, log: Log) -> Fit:
    with blaming_offsets(log):
        estimate = fit_method(panel, spec, log)
    log.progress("Computing standard errors")
    robust = sandwich(estimate)
    same_tuning = partial(refit, spec.pinned(estimate.tuning))
    uncertainty = choose_uncertainty(panel, spec, estimate, robust, same_tuning, log)
    return Fit(panel, spec, estimate, uncertainty, robust)


def _pooled_fit(panels: dict[str, Panel], spec: Spec, log: Log) -> Fit:
    """Leaving out an imputation that fails would bias the rest, so that ends the run."""
    fits: list[Fit] = []
    for fit, own_log in parallel_map(partial(_fit_imputation, spec), list(panels.items())):
        if fits:
            log.absorb_new_causes(own_log)
        else:
            log.absorb(own_log)
        fits.append(fit)
        log.progress(f"Imputation {len(fits)} of {len(panels)}")
    log.note(
        f"{len(fits)} imputations are pooled by Rubin's rules. The smoothing, correlation, "
        "residuals and other diagnostics are those of the first."
    )
    if fits[0].estimate.own_inference:
        log.note(f"Pooled intervals are estimates ± standard errors, not {spec.method.name}'s own.")
    return pool(fits)


def _fit_imputation(spec: Spec, numbered: tuple[str, Panel]) -> tuple[Fit, Log]:
    number, panel = numbered
    log = Log()
    with _in_imputation(number):
        return _fit(panel, spec, log), log


def _main_results(fit: Fit, brief: bool, log: Log) -> _Results:
    """The coefficients, curves, comparisons and tests, and unless `brief` the model's checks."""
    stages = [_estimates, _tests, _comparisons, *([] if brief else [_checks])]
    logs = [Log(log.progress) for _ in stages]  # apart, so that their order is always the same
    tasks = zip(stages, logs, strict=True)
    results = _Results({}, {})
    for part in thread_map(lambda task: task[0](fit, brief, task[1]), tasks, len(fit.panel.rows)):
        results.tables.update(part.tables)
        results.diagnostics.update(part.diagnostics)
    for stage_log in logs:
        log.absorb(stage_log)
    coefficients = results.tables["coefficients"]
    if not brief and (coefficients["component"] == "mean").any():
        influence = results.tables["influence"]
        results.diagnostics["influential"] = most_influential(influence, coefficients)
    return results


def _tests(fit: Fit, brief: bool, log: Log) -> _Results:
    return _Results({"tests": hypothesis_table(fit, log)}, {})


def _comparisons(fit: Fit, brief: bool, log: Log) -> _Results:
    if not fit.panel.comparison:
        return _Results({}, {})
    compared = compare(fit, fit.panel.comparison, log)
    return _Results({"means": compared.means, "contrasts": compared.contrasts}, {})


def _estimates(fit: Fit, brief: bool, log: Log) -> _Results:
    tables = {"coefficients": coefficient_table(fit), "curve": curve_table(fit)}
    if isinstance(fit, PooledFit):
        tables["coefficients"]["missing_information"] = fit.missing_information
    diagnostics = {**fit.estimate.diagnostics, **fit.uncertainty.diagnostics}
    if fit.estimate.own_inference:
        covariance = fit.uncertainty.coefficients
        own = fit.estimate.own_inference.results(tables["coefficients"], covariance, brief, log)
        tables |= {"coefficients": own.coefficients, **own.tables}
        diagnostics |= own.diagnostics
    tables["coefficients"] = with_empty_entries(tables["coefficients"], fit, log)
    return _Results(tables, diagnostics)


def _checks(fit: Fit, brief: bool, log: Log) -> _Results:
    """What helps to judge the model: information criteria, influence and the variogram."""
    fit = fit.fits[0]
    tables = {}
    if any(term.component == "mean" for term in fit.mean.terms) or len(fit.panel.smooths) > 1:
        tables["influence"] = influence_table(fit, MOST_INFLUENTIAL)
    if has_lags(fit.panel, fit.spec):
        tables["variogram"] = variogram(fit.panel, fit.estimate)
    return _Results(tables, information_criteria(fit) | fit.estimate.slow_diagnostics())
