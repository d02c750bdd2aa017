"""A wide table gives the fit of the same table made long by pandas."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import semilong
from semilong.common.errors import DataError, SpecError
from tests.support import assert_same_fit

MONTHS = [2, 3, 10]
RANDOM = np.random.default_rng(0)
WIDE = pd.DataFrame(
    {"id": range(30), "bdi_pre": RANDOM.normal(size=30)}
    | {f"bdi_{month}m": RANDOM.normal(month, size=30).round(3) for month in (10, 2, 3)}
    | {f"x{month}": RANDOM.normal(size=30) for month in MONTHS}
)
WIDE.loc[4, "bdi_3m"] = np.nan
LONG = pd.concat(
    WIDE.assign(month=month, bdi=WIDE[f"bdi_{month}m"], x=WIDE[f"x{month}"]) for month in MONTHS
)
FORMULA = "bdi ~ bdi_pre + x + month"
KEYS = {"cluster": "id", "time": "month", "wide": {"bdi": "bdi_{month}m", "x": "x{month}"}}


def long_fit():
    return semilong.fit(LONG, FORMULA, cluster="id", time="month")


def test_data_frame():
    result = semilong.fit(WIDE, FORMULA, **KEYS)
    assert_same_fit(result, long_fit())
    assert result.fitted["row"].tolist() == [row for row in range(1, 91) if row != 14]


def test_file_with_decimal_commas_and_a_column_of_text(tmp_path):
    wide = WIDE.astype({"bdi_3m": object})
    wide["bdi_3m"] = [str(value).replace(".", ",") for value in WIDE["bdi_3m"]]
    wide.loc[4, "bdi_3m"] = "absent"
    wide.to_csv(tmp_path / "wide.csv", sep=";", decimal=",", index=False)
    spec = {"data": {"path": "wide.csv", "na_values": ["absent"], **KEYS}, "formula": FORMULA}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    assert_same_fit(semilong.run(tmp_path / "spec.yaml"), long_fit())


def test_advice_can_be_pasted():
    with pytest.raises(SpecError, match="looks wide") as failure:
        semilong.fit(WIDE, "bdi ~ bdi_pre + x", cluster="id")
    keys = yaml.safe_load("\n".join(re.findall("`(.*?)`", str(failure.value))))
    assert keys == {"time": "visit", "wide": {"bdi": "bdi_{visit}m", "x": "x{visit}"}}


def test_bad_cell_is_traced_to_the_file():
    wide = WIDE.astype({"bdi_10m": object})
    wide.loc[1, "bdi_10m"] = "#DIV/0!"
    with pytest.raises(DataError, match="row 6 is row 2 of the data frame, at month 10"):
        semilong.fit(wide, FORMULA, **KEYS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wide": {"bdi": "bdi{month}"}}, "data.wide.bdi: no column .* fits"),
        ({"wide": {"bdi": "bdi_2m"}}, "once in braces"),
        ({"time": None}, "Set data.time: month"),
        ({"wide": {"bdi_pre": "bdi_{month}m"}}, "second column 'bdi_pre'"),
    ],
)
def test_bad_keys(change, message):
    with pytest.raises(SpecError, match=message):
        semilong.fit(WIDE, FORMULA, **{**KEYS, **change})


def test_two_columns_at_one_time():
    with pytest.raises(DataError, match="'x2' and 'x02' both fit"):
        semilong.fit(WIDE.assign(x02=1.0), FORMULA, **KEYS)
