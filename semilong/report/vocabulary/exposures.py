"""The curves of exposures.csv, and what a report calls them."""

from typing import NamedTuple

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimands.exposures import RATIOS
from semilong.report.vocabulary.names import (
    Names,
    difference_unit,
    level_names,
    moment,
    response_name,
    with_unit,
)
from semilong.report.vocabulary.quantities import LINK_RATIOS, LOG_RATIOS, link_scale_label


class ExposureCurves(NamedTuple):
    """Those in one variable."""

    variable: str
    levels: dict[str, pd.DataFrame]  # by what a legend calls them; one, under "", with no factor
    is_ratio: bool
    label: str  # of the vertical axis
    references: str  # in words


def exposure_curves(analysis: Analysis) -> list[ExposureCurves]:
    table = analysis.tables.get("exposures")
    if table is None:
        return []
    factors = {each.axis.label: each.by for each in analysis.agenda.exposures}
    curves = []
    for variable in table["term"].unique():
        rows = table[table["term"] == variable]
        levels = {"": rows}
        if by := factors[variable]:
            names = level_names(analysis, by.label, list(rows["level"].unique()))
            levels = {name: rows[rows["level"] == level] for level, name in names.items()}
        values = [moment(analysis, variable, at) for at in rows["reference_value"].unique()]
        references = with_unit(" or ".join(values), Names.of(analysis).unit(variable))
        measure = rows["measure"].iloc[0]
        is_ratio = measure in RATIOS.values()
        curves.append(
            ExposureCurves(variable, levels, is_ratio, _label(analysis, measure), references)
        )
    return curves


def _label(analysis: Analysis, measure: str) -> str:
    if measure == "link_difference":
        return f"Difference in {link_scale_label(analysis)}"
    if measure == "difference":
        unit = difference_unit(Names.of(analysis).unit(analysis.panel.response_name))
        return f"Difference in mean {response_name(analysis)}" + (f" ({unit})" if unit else "")
    link = analysis.panel.outcome.family.link.name
    ratio = LINK_RATIOS.get(link) or LOG_RATIOS.get(analysis.spec.family.name, "Ratio of means")
    return f"{ratio} of {response_name(analysis)}"
