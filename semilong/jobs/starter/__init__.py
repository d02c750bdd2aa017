"""Writes a starter spec from a table's columns, and tries it on a sample of the clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from semilong.analysis import analyse
from semilong.common.errors import DataError, SemilongError
from semilong.common.log import Log
from semilong.data.table import Table
from semilong.jobs.starter.guess import Given, Guess
from semilong.jobs.starter.model import correlations, guess_baseline, guess_family, means
from semilong.jobs.starter.sheet import read_data, sheet_choice
from semilong.jobs.starter.structure import StudyStructure, guess_design
from semilong.jobs.starter.text import StarterSpec, choices, doubts, spec_text
from semilong.spec.file import parse_yaml
from semilong.spec.model import Spec
from semilong.spec.section import validate

__all__ = ["Given", "Starter", "read_data", "starter"]

_WITHOUT_CORRELATION = ("conditional_logistic", "linked_additive")


@dataclass(frozen=True)
class Starter:
    text: str
    choices: dict[str, Guess]
    doubts: list[str]


def starter(table: Table, path: str, name: str, given: Given | None = None) -> Starter:
    """The fullest spec that fits the table."""
    given = given or Given()
    sheet = sheet_choice(table, given)
    if sheet:  # so that an error says which was read
        table = replace(table, name=f"{table.name} (sheet '{sheet.value}'; see --sheet)")
    design = replace(guess_design(table, given), sheet=sheet)
    failures: dict[str, SemilongError] = {}  # by formula
    for plan in _plans(design):
        try:
            log = _trial(plan)
        except SemilongError as error:
            failures[plan.formula] = error
            continue
        if "correlation_repaired" in log.codes.values():  # a plainer correlation comes next
            continue
        unsure = doubts(design)
        wanted = next(iter(failures), plan.formula)
        if wanted != plan.formula:
            unsure.append(f"The formula is plainer than {wanted}, which gave: {failures[wanted]}")
        return Starter(spec_text(plan, path, name), choices(plan), unsure)
    wanted, failure = next(iter(failures.items()))
    raise DataError(
        f"No guess at a spec fits {table.name}. Name the columns with --response, --cluster and "
        f"--time, or start from `semilong example`. {wanted} gave: {failure}"
    )


def _plans(design: StudyStructure) -> Iterator[StarterSpec]:
    """From the recommended plan to the plainest."""
    family = guess_family(design)
    baseline = guess_baseline(design, family)
    working = correlations(design, family)
    for mean in means(design, family):
        for correlation in [None] if mean.method in _WITHOUT_CORRELATION else working:
            yield StarterSpec(design, family, baseline, mean, correlation)
    if baseline:
        yield StarterSpec(design, family, None, means(design, family)[0], working[-1])


def _trial(plan: StarterSpec) -> Log:
    """Fits the sampled rows, which are already long and from one imputation."""
    design = plan.design
    as_sampled = replace(plan, design=replace(design, wide=None, imputation=None))
    spec = validate(Spec, parse_yaml(spec_text(as_sampled, "sample", ""), "the spec")[0])
    sample = replace(design.table, frame=design.table.frame.loc[design.sample.frame.index])
    log = Log()
    analyse(sample, spec, log, brief=True)
    return log
