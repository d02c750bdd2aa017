"""Puts the guesses together: the table's layout, and each column's part in the study."""

from dataclasses import dataclass, replace

from semilong.common.errors import DataError, SpecError, listing
from semilong.data.rows.wide import ROW_NUMBER, made_long
from semilong.data.table import Table, folded
from semilong.jobs.starter import names, roles
from semilong.jobs.starter.clustering import Clustering, guess_clustering, row_identifier
from semilong.jobs.starter.columns import Columns, RowGroups, is_row_number
from semilong.jobs.starter.guess import Given, Guess, given_as
from semilong.jobs.starter.table_shape import Wide, imputation_column, wide_layout
from semilong.spec.data import Data


@dataclass(frozen=True, eq=False)
class StudyStructure:
    """`table` is long, with one imputation. `sample` groups some of its rows into series."""

    table: Table
    columns: Columns
    clustering: Clustering
    sample: RowGroups
    response: Guess
    time: Guess | None
    visit_label: str | None
    arm: Guess | None
    is_matched: bool
    others: list[str]  # the columns with no part, other than row numbers and copies of time
    wide: Wide | None = None
    imputation: str | None = None
    sheet: Guess | None = None


def guess_design(table: Table, given: Given) -> StudyStructure:
    columns = Columns.of(table)
    imputation = imputation_column(columns.frame)
    if imputation:
        table = replace(table, frame=table.frame[columns.frame[imputation] == 1])
        columns = Columns.of(table)
    wide = wide_layout(table.headers, given)
    if wide and _is_wide(table, columns, wide, given):
        return replace(_wide_design(table, columns, wide, given), imputation=imputation)
    return replace(_long_design(table, columns, given), imputation=imputation)


def _is_wide(table: Table, columns: Columns, wide: Wide, given: Given) -> bool:
    """Numbered columns, such as x1 and x2, also occur in long tables."""
    headers = {folded(header) for header in table.headers}
    stacked = {folded(header) for header in wide.columns}
    if folded(given.time or wide.time) in headers:
        return False
    if any(folded(name) in stacked for name in (given.response, given.by, *given.cluster) if name):
        return False
    if given.cluster == (ROW_NUMBER,) and ROW_NUMBER not in headers:
        return True
    try:
        design = _long_design(table, columns, Given(cluster=given.cluster))
    except DataError:
        return True
    if design.sample.sizes.max() == 1:
        return True
    is_subject = names.SUBJECT(design.clustering.keys[-1])
    identifier = row_identifier(columns.frame, wide.columns)
    has_row_for_each_subject = bool(identifier) and names.SUBJECT(identifier[-1])
    if has_row_for_each_subject and (len(identifier) > 1 or not is_subject):
        return False if design.is_matched else not _has_schedule(design, wide)
    if design.is_matched or is_subject or names.FAMILY(design.clustering.keys[0]):
        return False
    return not (design.time and design.sample.rises(design.time.value))


def _has_schedule(design: StudyStructure, wide: Wide) -> bool:
    time = design.time.value if design.time else ""
    return names.TIME(time) and time not in wide.columns and design.sample.is_schedule(time)


def _wide_design(table: Table, columns: Columns, wide: Wide, given: Given) -> StudyStructure:
    keys = given.cluster or row_identifier(columns.frame, wide.columns)
    is_numbered = not keys and ROW_NUMBER not in map(folded, table.headers)
    if is_numbered:
        keys = (ROW_NUMBER,)
    if not keys:
        raise DataError(
            f"{table.name} looks wide, with {listing(wide.columns, 4)} side by side, but no column "
            "names each row's subject. Add a column that numbers the rows."
        )
    data = Data.model_validate(
        {"path": table.name, "cluster": keys[0], "time": wide.time, "wide": wide.patterns}
    )
    long = made_long(table, data)
    design = _long_design(long, Columns.of(long), replace(given, cluster=keys, time=wide.time))
    clustering = design.clustering
    if not given.cluster:
        reason = "it names each row of the file"
        if is_numbered:
            reason = "no column names the subjects, so each row of the file is taken as one"
        clustering = Clustering(keys, Guess(", ".join(keys), reason))
    time = Guess(wide.time, f"the table is wide, with {listing(wide.columns, 3)}")
    return replace(design, wide=wide, clustering=clustering, time=time)


def _long_design(table: Table, columns: Columns, given: Given) -> StudyStructure:
    given = _as_spelt(given, table, columns)
    clustering = guess_clustering(columns, given)
    if clustering is None:
        raise DataError(
            f"{table.name} has no column whose values repeat as a cluster's would. "
            f"Add one, or name it with --cluster. It has {listing(table.headers, 12)}."
        )
    frame = columns.frame
    clusters = RowGroups.by(frame, *clustering.keys).sampled()
    series = RowGroups.by(clusters.frame, *clustering.series_keys)
    taken = (*clustering.series_keys, given.response, given.time, given.by)
    free = [name for name in frame if name not in taken and not is_row_number(frame[name])]

    time = roles.guess_time(series, free, columns.dates)
    if given.time:
        time = given_as(given.time, "--time")
    case = _case(clusters, free, clustering, time, given)
    if case and not given.time:
        time = None
    label = None if time or case else roles.visit_label(series, free)
    clock = time.value if time else label
    if clock:
        free = [name for name in free if name != clock]
        free = [name for name in free if not roles.copies_time(series, name, clock)]
    free = [name for name in free if name not in columns.dates]

    response = _response(table, series, free, case, given)
    free = [name for name in free if name != response.value]
    arm = None if case else roles.guess_arm(series, free, has_time=bool(clock))
    if given.by:
        arm = given_as(given.by, "--by")
    others = [name for name in free if arm is None or name != arm.value]
    return StudyStructure(
        table, columns, clustering, series, response, time, label, arm, bool(case), others
    )


def _case(
    clusters: RowGroups, free: list[str], clustering: Clustering, time: Guess | None, given: Given
) -> str | None:
    candidates = [given.response] if given.response else free
    has_time = time is not None and "case" not in names.words(time.value)
    return roles.case_column(clusters, candidates, clustering.keys[-1], has_time)


def _response(
    table: Table, series: RowGroups, free: list[str], case: str | None, given: Given
) -> Guess:
    if given.response:
        return given_as(given.response, "--response")
    if case:
        return Guess(case, "it marks the cases of each matched set")
    response = roles.guess_response(series, free, table.name)
    if response is None:
        raise DataError(
            f"{table.name} has no column of numbers, or of two words, left to be the response. "
            "Check the file, or name it with --response."
        )
    return response


def _as_spelt(given: Given, table: Table, columns: Columns) -> Given:
    """The given columns under the table's own spelling."""
    spelt = Given(
        response=given.response and _header(given.response, "--response", table, columns),
        cluster=tuple(_header(name, "--cluster", table, columns) for name in given.cluster),
        time=given.time and _header(given.time, "--time", table, columns),
        by=given.by and _header(given.by, "--by", table, columns),
    )
    named = [name for name in (spelt.response, spelt.time, *spelt.cluster) if name]
    if len(set(named)) < len(named) or (spelt.by and spelt.by in (spelt.response, spelt.time)):
        raise SpecError("One column is given for two parts. Name a different column for each.")
    return spelt


def _header(name: str, flag: str, table: Table, columns: Columns) -> str:
    header = str(table.find(name, (flag,)).name)
    if header not in columns.frame:
        raise DataError(
            f"{flag}: '{header}' has only one value, or a name that a formula cannot hold. "
            "Name another column."
        )
    return header
