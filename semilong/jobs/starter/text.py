"""Writes a plan as a commented spec, and as lines for the terminal."""

import json
import re
from dataclasses import dataclass
from typing import Any

from semilong.common.errors import listing
from semilong.data.table import written
from semilong.jobs.starter.guess import Guess
from semilong.jobs.starter.model import Baseline, FamilyChoice, Mean, formula, reference_level
from semilong.jobs.starter.structure import StudyStructure
from semilong.spec.expression import quoted
from semilong.spec.versions import LATEST

_COLUMNS_LISTED = 30
_YAML_WORDS = ("null", "no", "yes", "on", "off", "true", "false")


@dataclass(frozen=True, eq=False)
class StarterSpec:
    """`correlation` is None under a method that takes none."""

    design: StudyStructure
    family: FamilyChoice
    baseline: Baseline | None
    mean: Mean
    correlation: Guess | None

    @property
    def formula(self) -> str:
        return formula(self.design, self.family, self.baseline, self.mean)


def spec_text(plan: StarterSpec, path: str, name: str) -> str:
    lines = [
        _comment(f"A starter spec. Check each line marked as a guess, then: semilong run {name}"),
        f"version: {LATEST}",
        "data:",
        *(f"  {line}" for line in _data_lines(plan, path)),
        *_unused_columns(plan),
        *_model_lines(plan),
        *_label_lines(plan.design),
    ]
    return "\n".join(lines) + "\n"


def _label_lines(design: StudyStructure) -> list[str]:
    if not design.wide or not design.wide.units:
        return []
    labels = {name: {"unit": unit} for name, unit in design.wide.units.items()}
    return [_line("labels", labels, "the unit is in brackets in the columns' names")]


def _data_lines(plan: StarterSpec, path: str) -> list[str]:
    design = plan.design
    clustering = design.clustering
    keys = list(clustering.keys) if len(clustering.keys) > 1 else clustering.keys[0]
    lines = [f"path: {_yaml(path)}"]
    if design.sheet:
        lines.append(_line("sheet", design.sheet.value, design.sheet.reason))
    lines.append(_line("cluster", keys, clustering.guess.reason))
    if clustering.member:
        lines.append(_line("member", clustering.member, "a unit inside the cluster"))
    if design.time:
        lines.append(_line("time", design.time.value, design.time.reason))
    else:
        lines.append("# time: no column of numbers or dates looks like one")
    if design.wide:
        lines.append(_line("wide", design.wide.patterns, "these columns become rows"))
    if design.imputation:
        lines.append(_line("imputation", design.imputation, "it numbers copies of the data"))
    if plan.baseline and plan.baseline.time is not None and design.time:
        later = f"{quoted(design.time.value)} > {written(plan.baseline.time)}"
        lines.append(_line("where", later, "the first visit is the baseline, which is a term"))
    return lines


def _unused_columns(plan: StarterSpec) -> list[str]:
    design = plan.design
    if design.is_matched:
        return []
    used = (plan.baseline and plan.baseline.column, plan.family.trials, plan.family.exposure)
    unused = [name for name in design.others if name not in (*used, *plan.mean.terms)]
    changing = [name for name in unused if design.sample.varies(name)]
    kinds = {
        "Columns to add, joined by +": [name for name in unused if name not in changing],
        "Columns that change inside a cluster, and may be outcomes": changing,
    }
    return [
        _comment(f"{kind}: {listing([quoted(name) for name in columns], _COLUMNS_LISTED)}")
        for kind, columns in kinds.items()
        if columns
    ]


def _model_lines(plan: StarterSpec) -> list[str]:
    family = plan.family
    choice = {"name": family.name, **family.options} if family.options else family.name
    lines = [_line("formula", plan.formula, _formula_reason(plan))]
    lines.append(_line("family", choice, family.reason))
    if plan.mean.method:
        lines.append(_line("method", plan.mean.method, plan.mean.method_reason))
    else:
        lines.append(_comment(f"method: {plan.mean.method_reason}"))
    if plan.correlation:
        lines.append(_line("correlation", plan.correlation.value, plan.correlation.reason))
    if plan.mean.compares and plan.design.arm:
        comparison = {"by": plan.design.arm.value, "reference": reference_level(plan.design)}
        if family.name != "gaussian":
            comparison["measure"] = "ratio" if family.has_log_link else "odds_ratio"
        stated = {key: value for key, value in comparison.items() if value}
        lines.append(_line("compare", stated, "each arm against the reference, at each time"))
    return lines


def _formula_reason(plan: StarterSpec) -> str:
    return f"{plan.mean.reason}, adjusted for baseline" if plan.baseline else plan.mean.reason


def choices(plan: StarterSpec) -> dict[str, Guess]:
    """Each choice under its label for the terminal."""
    design = plan.design
    labelled = {
        "Sheet": design.sheet,
        "Cluster": design.clustering.guess,
        "Time": design.time,
        "Response": design.response,
        "Arm": design.arm,
        "Family": Guess(plan.family.name, plan.family.reason),
        "Formula": Guess(plan.formula, _formula_reason(plan)),
        "Method": Guess(plan.mean.method or "default", plan.mean.method_reason),
        "Correlation": plan.correlation,
    }
    return {label: guess for label, guess in labelled.items() if guess}


def doubts(design: StudyStructure) -> list[str]:
    """What could not be told from the data, with the candidates and the flag that settles it."""
    parts = [
        ("cluster", "--cluster", design.clustering.guess),
        ("time", "--time", design.time),
        ("response", "--response", design.response),
        ("arm", "--by", design.arm),
    ]
    sentences = [
        f"The {part} could be {listing([guess.value, *guess.rivals], _COLUMNS_LISTED)}. "
        f"The spec has {guess.value}. Choose with {flag}."
        for part, flag, guess in parts
        if guess and guess.rivals
    ]
    if design.wide and design.response.value in design.wide.unnamed:
        sentences.append(
            "The columns' names do not say what was measured. The spec calls it "
            f"{design.response.value}. Name it with --response."
        )
    if not (design.time or design.visit_label or design.is_matched):
        changing = [name for name in design.others if design.sample.varies(name)]
        candidates = f" These change inside a cluster: {listing(changing, 12)}." if changing else ""
        sentences.append(f"No column looks like time.{candidates} If one is, name it with --time.")
    return sentences


def _line(key: str, value: Any, reason: str) -> str:
    remark = reason if reason.startswith("given by") else f"guess: {reason}"
    return f"{key}: {_yaml(value)}  {_comment(remark)}"


def _yaml(value: Any, plain: str = r"[\w./][\w./~()+*=,` -]*(?<! )") -> str:
    """On one line. Text is quoted unless it is `plain`, and cannot be read as anything else."""
    word = r"[^\W\d]\w*"
    if isinstance(value, list):
        return f"[{', '.join(_yaml(item, word) for item in value)}]"
    if isinstance(value, dict):
        entries = (f"{_yaml(key, word)}: {_yaml(item, word)}" for key, item in value.items())
        return f"{{{', '.join(entries)}}}"
    if not isinstance(value, str):
        return written(value)
    is_number = re.fullmatch(r"[\d._e+-]+|\.inf|\.nan", value, re.IGNORECASE)
    if re.fullmatch(plain, value) and value.lower() not in _YAML_WORDS and not is_number:
        return value
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> str:
    visible = "".join(char if char.isprintable() else " " for char in text)
    return f"# {' '.join(visible.split())}"
