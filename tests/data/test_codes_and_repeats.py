"""Codes for missing, repeated rows and misnamed columns get a warning. Ordinary data get none."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import semilong
from semilong.common.log import Log
from semilong.data.build import build_panel
from semilong.data.checks.codes import far_out_codes
from semilong.data.files import read_table
from semilong.data.rows.wide import made_long
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading
from semilong.spec.model import Spec

RANDOM = np.random.default_rng(0)
LONG = pd.DataFrame(
    {"id": np.repeat(range(50), 3), "week": [0, 2, 4] * 50, "y": RANDOM.normal(20, 3, 150)}
)
WIDE = LONG.pivot(index="id", columns="week", values="y").add_prefix("y").reset_index()
AS_WIDE = {"wide": {"y": "y{week}"}}
AGES = list(range(20, 66))


def warned(source, formula="y ~ week", **keys):
    """The warnings about the data, by code."""
    table = source if isinstance(source, Table) else Table.of_frame(source, "data")
    data = {"path": "data", "cluster": "id", "time": "week", **keys}
    spec = Spec.model_validate({"version": 2, "data": data, "formula": formula})
    log = Log()
    build_panel(made_long(table, spec.data), spec, log)
    return {code: text for text, code in log.codes.items()}


@pytest.mark.parametrize(
    ("others", "outer", "found"),
    [
        (AGES, [99, 99], True),
        (AGES, [-99, -99, 998, 999], True),
        (AGES, [500] * 3, True),
        ([0, 1], [9, 9], True),
        ([1, 2, 3, 4, 5], [9, 9], True),
        (range(0, 9000, 100), [-9, -9], True),
        (AGES, [99], False),
        (AGES, [100] * 5, False),
        (range(30, 99), [99, 99], False),
        ([0, 1, 10], [1000] * 9, False),
        ([0, 1, 3], [9] * 9, False),
        ([0, 1], [-1] * 9, False),
        (range(-8, 9), [-9, -9], False),
    ],
)
def test_far_out_values(others, outer, found):
    values = np.array([*others, *outer], float)
    codes = far_out_codes(values, np.arange(len(values)), is_time=False)
    assert codes == (sorted(set(outer)) if found else [])


def test_code_is_named_until_it_is_declared():
    frame = LONG.assign(y=LONG["y"].mask(LONG.index % 40 == 0, 999))
    assert "data.na_values: [999]" in warned(frame)["code_for_missing"]
    assert not warned(frame, na_values=[999])
    assert not warned(frame, not_missing=["999"])


def test_code_that_is_also_an_identifier():
    assert list(warned(LONG, na_values=[9])) == ["identifier_dropped"]


def test_number_labelled_as_no_answer(tmp_path):
    labels = {"pain": {0: "None", 6: "Worst", 7: "Refused"}}
    frame = LONG.assign(pain=LONG.index % 8)
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    table = read_table(tmp_path / "t.sav", Reading(), Wanted())
    assert "is 7 ('Refused') in 18 rows" in warned(table, "y ~ pain")["code_for_missing"]
    assert not warned(table, "y ~ pain", na_values=["Refused"])


def test_every_visit_repeated():
    def stacked(name, values):
        return pd.concat(LONG.assign(**{name: value}) for value in values)

    assert "data.imputation: .imp" in warned(stacked(".imp", [1, 2]), time=None)["visits_repeated"]
    assert "Remove the copies" in warned(pd.concat([LONG, LONG]))["visits_repeated"]
    eyes = stacked("eye", ["left", "right"])
    assert "'eye' tells them apart" in warned(eyes)["visits_repeated"]
    assert not warned(eyes, member="eye")
    assert not warned(eyes, "y ~ week + eye")
    assert not warned(eyes, where="eye == 'left'")


def test_groups_of_subjects_are_not_repeats():
    assert "visits_repeated" not in warned(LONG.assign(clinic=LONG["id"] // 5), cluster="clinic")
    wide = WIDE.assign(clinic=WIDE["id"] // 5)
    assert "subject_repeated" not in warned(wide, cluster="clinic", **AS_WIDE)


def test_repeated_subject_in_a_wide_table():
    sites = pd.concat([WIDE.assign(site="a"), WIDE.assign(site="b")])
    assert "data.cluster: [id, site]" in warned(sites, **AS_WIDE)["subject_repeated"]
    assert not warned(sites, cluster=["id", "site"], **AS_WIDE)
    assert "rows 4 and 51" in warned(pd.concat([WIDE, WIDE[3:4]]), **AS_WIDE)["subject_repeated"]


@pytest.mark.parametrize("name", ["y_12", "y0,5", "Y 12", "y12w"])
def test_column_that_just_misses_the_pattern(name):
    wide = WIDE.assign(**{name: RANDOM.normal(size=50)}, y2sd=1.0, year1=1.0)
    assert f"just misses '{name}'," in warned(wide, **AS_WIDE)["wide_near_miss"]
    assert not warned(wide, f"y ~ week + `{name}`", **AS_WIDE)


def test_wide_columns_of_mixed_precision():
    dose = np.tile([0.1, 0.3], 25)
    wide = WIDE.assign(d0=dose.astype("float32"), d2=dose, d4=dose)
    patterns = {"y": "y{week}", "d": "d{week}"}
    result = semilong.fit(wide, "y ~ C(d)", cluster="id", time="week", wide=patterns)
    assert result.coefficients["term"].str.startswith("C(d)").sum() == 1
