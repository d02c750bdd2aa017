"""`semilong init` and `check` on workbooks and wide tables as people keep them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from semilong.jobs.starter.guess import Given
from semilong.jobs.starter.table_shape import wide_layout


def birds(count=30):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"Bird no": [f"C-{bird}" for bird in range(count)]})
    frame["Feed"] = np.resize(["Standard", "Rich"], count)
    for day in (0, 2, 4):
        frame[f"Day {day} (g)"] = rng.normal(40 + day, size=count).round(2)
    return frame


@pytest.fixture
def workbook(cli):
    with pd.ExcelWriter("trial.xlsx") as book:
        pd.DataFrame({"Notes": ["Bird no", 2024]}).to_excel(book, sheet_name="Read me", index=False)
        birds(20).rename(columns={"Bird no": "Tag"}).to_excel(book, sheet_name="Pilot", index=False)
        birds().to_excel(book, sheet_name="Weights", index=False, startrow=2)
    return "trial.xlsx"


@pytest.mark.parametrize(
    ("flags", "sheet"),
    [
        ((), "Weights"),
        (("--cluster", "Bird no"), "Weights"),
        (("--cluster", "Tag"), "Pilot"),
        (("--sheet", "2"), "Pilot"),
    ],
)
def test_the_sheet_with_the_data_is_read(cli, workbook, flags, sheet):
    done = cli("init", workbook, *flags)
    spec = yaml.safe_load(done.stdout)
    assert spec["data"]["sheet"] == sheet
    assert f"Sheet: {sheet}" in " ".join(done.stderr.split())
    assert spec["labels"] == {"value": {"unit": "g"}}
    assert "do not say what was measured" in " ".join(done.stderr.split())


def test_check_says_in_words_what_it_detected(cli, workbook):
    assert cli("init", workbook, "--response", "weight").exit_code == 0
    said = " ".join(cli("check", "trial.yaml").stdout.split())
    assert "sheet 'Weights', decimal points, a wide table, made long with weight at 3 times" in said


@pytest.mark.parametrize(
    ("headers", "time", "units"),
    [
        (["Day # (m)"], "day", {"value": "m"}),
        (["Session # [mg/dL]"], "session", {"value": "mg/dL"}),
        (["Weight (kg) week #"], "week", {"Weight": "kg"}),
        (["Day # (g)", "Day # (cm)"], "day", {"value_g": "g", "value_cm": "cm"}),
        (["Week # (pain)"], "week", {"pain": None}),
        (["Weight (day #)"], "day", {"Weight": None}),
    ],
)
def test_a_unit_in_brackets_is_not_a_name(headers, time, units):
    numbered = [header.replace("#", number) for header in headers for number in "123"]
    wide = wide_layout(["id", *numbered], Given())
    assert wide.time == time
    assert {name: wide.units.get(name) for name in wide.patterns} == units


def test_rows_of_a_wide_table_are_numbered_if_nothing_names_them(cli):
    birds().drop(columns="Bird no").to_csv("birds.csv", index=False)
    assert cli("init", "birds.csv").exit_code == 0
    assert yaml.safe_load(Path("birds.yaml").read_text())["data"]["cluster"] == "row_number"
    assert "30 clusters" in cli("check", "birds.yaml").stdout


def test_only_a_workbook_has_sheets(cli):
    birds().to_csv("birds.csv", index=False)
    assert "is not a workbook" in cli("init", "birds.csv", "--sheet", "1").stderr
