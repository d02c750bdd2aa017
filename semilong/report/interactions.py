"""Where a coefficient holds, if its term is also in an interaction."""

from collections import Counter

from semilong.analysis import Analysis
from semilong.data.design.matrix import Design
from semilong.inference.estimable import all_terms
from semilong.report.names import Names
from semilong.report.terms import (
    Part,
    designs_of,
    labelled_column,
    parts_of,
    readable,
    reference_level,
)
from semilong.report.wording import called, joined, level_name


def term_names(analysis: Analysis, component: str = "mean") -> dict[str, str]:
    """What the tables call each term of a component. Two terms never get the same name."""
    designs = designs_of(analysis, component)
    words = {
        term.name: readable(analysis, component, term.name)
        + "".join(where(analysis, design, term.name) for design in designs[:1])
        for term in all_terms(analysis.fit)
        if term.component == component
    }
    uses = Counter(words.values())
    return {name: text if uses[text] == 1 else f"{text} [{name}]" for name, text in words.items()}


def partners(design: Design, term: str) -> list[Part]:
    """The other factors of the interactions that contain this design column's term."""
    inside = {part.factor for part in parts_of(design, term)}
    others: dict[str, Part] = {}
    for stand_ins, name in dict(zip(design.terms, design.names, strict=True)).items():
        if len(stand_ins) > len(inside) > 0 and inside < {
            design.formula.factors[each] for each in stand_ins
        }:
            parts = parts_of(design, name)
            others |= {part.factor.label: part for part in parts if part.factor not in inside}
    return list(others.values())


def where(analysis: Analysis, design: Design, term: str) -> str:
    """Such as `, at month = 2`; empty for a term that is in no interaction."""
    parts = [part for part in partners(design, term) if not is_bare_level(part)]
    origins = [_origin(Names.of(analysis), design, part) for part in parts]
    return f", at {joined(origins)}" if origins else ""


def is_bare_level(part: Part) -> bool:
    """Whether it marks one level, and is no contrast between levels."""
    return part.code in part.levels


def _origin(names: Names, design: Design, part: Part) -> str:
    """Where all of a factor's columns are 0."""
    column = labelled_column(part.factor)
    name = names.name(column)
    if part.levels and str(part.code).startswith("S."):
        return f"the average level of {name}"
    if part.levels:
        return f"{name} = {level_name(names, column, reference_level(design, part))}"
    if called(part.factor) in ("center", "scale"):
        return f"the mean of {joined([names.name(each) for each in part.factor.columns])}"
    return f"{name} = {names.level(column, '0')}"
