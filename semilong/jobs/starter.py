"""Writes a starter spec from a table's columns."""

import json
import re
from collections.abc import Iterator

import pandas as pd

from semilong.analysis import analyse
from semilong.common.errors import DataError, SemilongError, listing
from semilong.common.log import Log
from semilong.data.columns.typist import Typist
from semilong.data.table import Table, folded
from semilong.spec.data import Reading
from semilong.spec.document import parse_yaml
from semilong.spec.expression import quoted
from semilong.spec.model import Spec
from semilong.spec.section import validate

CLUSTER = re.compile(
    r"(.*[\W_])?(id|u?subj(ect)?|pat(ient)?|participant|person"
    r"|cluster|family|stratum|set|unit|animal|cow)[\W_]?(id|no|nr)?"
)
TIME = re.compile(
    r"(.*[\W_])?(t|time|years?|months?|weeks?|days?|hours?|date|visit|wave|period|age|lag)([\W_].*)?"
)
RESPONSE = re.compile(r"y|resp(onse)?|outcome|case|event|score|value|count")
FEWEST_TIMES = 4  # distinct values, for a curve

TEMPLATE = """\
# A starter spec. Check each line marked as a guess, then: \
semilong check {name} and semilong run {name}
version: 2
data:
  path: {path}
  cluster: {cluster}  # guess: the column that says which rows belong together
{time}
# Columns to add, joined by +: {others}
formula: {formula}  # guess: the response
family: {family}  # guess; or gaussian, binomial, poisson, gamma, negative_binomial
correlation: exchangeable  # or independence, ar1, car1, serial, unstructured
{bandwidth}"""


def starter(table: Table, path: str, name: str) -> str:
    """The fullest spec that fits the table."""
    failures = []
    for text in _candidates(table, path, name):
        try:
            analyse(table, validate(Spec, parse_yaml(text, name)[0]), Log(), brief=True)
        except SemilongError as error:
            failures.append(error)
        else:
            return text
    raise DataError(
        f"No guess at a spec fits {table.name}, so start from `semilong example`. "
        f"The plainest gave: {failures[-1]}"
    )


def _candidates(table: Table, path: str, name: str) -> Iterator[str]:
    columns = _usable(table)
    cluster = _cluster(table, columns)
    groups = pd.DataFrame(columns).groupby(columns[cluster], observed=True)
    varying = [
        column
        for column in columns
        if column != cluster and (groups[column].nunique() > 1).mean() > 0.05
    ]
    numeric = [
        column for column in columns if column != cluster and columns[column].dtype.kind == "f"
    ]

    def timeliness(column: str) -> tuple[bool, bool, bool]:
        rising = (groups[column].diff().dropna() >= 0).mean() > 0.97 and (
            groups[column].diff() > 0
        ).mean() > 0.3
        return (
            bool(TIME.fullmatch(folded(column))),
            rising,
            not re.search("visit|wave", folded(column)),
        )

    times = [
        column
        for column in varying
        if column in numeric
        and any(timeliness(column)[:2])
        and not RESPONSE.fullmatch(folded(column))
    ]
    time = max(times, key=timeliness, default=None)
    rest = [column for column in columns if column not in (cluster, time)]
    responses = [column for column in rest if column in numeric or columns[column].nunique() == 2]
    if not responses:
        raise DataError(
            f"{table.name} has no column of numbers, or of two words, left to be the response. "
            "Check the file."
        )
    response = max(
        responses[::-1],
        key=lambda column: (
            bool(RESPONSE.fullmatch(folded(column))),
            column in varying,
            column not in times,
            min(columns[column].nunique(), 10),
        ),
    )
    values = set(columns[response].dropna().unique())
    family = "binomial" if values == {0, 1} or response not in numeric else "gaussian"
    sides = (
        ["1"]
        if time is None
        else [f"s({quoted(time)})"] * (columns[time].nunique() >= FEWEST_TIMES)
        + [quoted(time), "1"]
    )
    for side in sides:
        yield TEMPLATE.format(
            name=_comment(name),
            path=_scalar(path),
            cluster=_scalar(cluster),
            time=f"  time: {_scalar(time)}  # guess: orders the rows of a cluster"
            if time
            else "  # time: no column looks like one",
            others=_comment(listing([quoted(column) for column in rest if column != response], 30))
            or "none",
            formula=_scalar(f"{quoted(response)} ~ {side}"),
            family=family,
            bandwidth="bandwidth: cv  # or a number, in the variable's own units\n"
            * side.startswith("s("),
        )


def _usable(table: Table) -> dict[str, pd.Series]:
    """The columns that a formula can name, that have a clear type, and that vary."""
    typist, found = Typist(table, Reading(), Log()), {}
    for name in table.headers:
        try:
            values = table.find(name, ())
            values = (
                typist.identifiers(values)
                if CLUSTER.fullmatch(folded(name))
                else typist.typed(values, "term")
            )
        except SemilongError:
            continue
        if name and name.isprintable() and "`" not in name and values.nunique() > 1:
            found[name] = values
    return found


def _cluster(table: Table, columns: dict[str, pd.Series]) -> str:
    def merit(name: str) -> tuple[bool, bool, bool, int]:
        values, distinct = columns[name].dropna(), columns[name].nunique()
        whole = values.dtype.kind != "f" or bool((values % 1 == 0).all())
        runs = (values != values.shift()).sum()
        return (
            bool(CLUSTER.fullmatch(folded(name))) and distinct < len(values),
            whole,
            runs < 1.2 * distinct,
            distinct,
        )

    repeated = [
        name for name, values in columns.items() if 2 < values.nunique() <= 0.8 * values.count()
    ]
    named = [name for name in columns if CLUSTER.fullmatch(folded(name))]
    if named and not set(named) & set(repeated) and (advice := table.wide_advice(None)):
        raise DataError(f"{table.name} has one row for each '{named[0]}'. {advice}")
    if not repeated + named:
        raise DataError(
            f"{table.name} has no column whose values repeat as a cluster's would. "
            f"{table.wide_advice(None) or 'Add one.'}"
        )
    return max(repeated or named, key=merit)


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[\w./][\w./~()+` -]*(?<! )", text) and text.lower() not in (
        "null",
        "no",
        "yes",
        "on",
        "off",
        "true",
        "false",
    )
    return text if plain else json.dumps(text, ensure_ascii=False)


def _comment(text: str) -> str:
    return " ".join(text.split())
