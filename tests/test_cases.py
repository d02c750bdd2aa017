"""Specs whose results were stored from R or from a dense solution; each names its source."""

import json
from functools import reduce

import pandas as pd
import pytest
import yaml

from tests.support import DATA, ROOT

CASES = sorted((ROOT / "tests" / "cases").glob("*.yaml"))


def test_the_cases_are_found():
    assert CASES


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(path, cli, tmp_path):
    case = yaml.safe_load(path.read_text())
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(case["spec"]))
    done = cli(
        "run",
        "spec.yaml",
        "--data",
        DATA / case["spec"]["data"]["path"],
        "--out",
        "out",
        "--json",
        "--set",
        "output.report=false",
    )
    if "refusal" in case:
        assert done.exit_code == case["refusal"]["exit"]
        assert case["refusal"]["mentions"]
        assert all(word in done.stderr for word in case["refusal"]["mentions"])
        assert not (tmp_path / "out").exists()
        return
    assert done.exit_code == 0, done.stderr
    assert case["coefficients"] or case.get("curve")
    tolerance = case["tolerance"]
    coefficients = pd.read_csv(tmp_path / "out" / "coefficients.csv").set_index(
        ["component", "term"]
    )
    curve = pd.read_csv(tmp_path / "out" / "curve.csv").set_index(["component", "at"])
    for want in case["coefficients"]:
        assert {"estimate", "conf_low", "conf_high"} & set(want)
        got = coefficients.loc[want["component"], want["term"]]
        near = (
            tolerance["estimate"] * want["std_error"]
            if "std_error" in want
            else tolerance["absolute"]
        )
        for column in {"estimate", "conf_low", "conf_high"} & set(want):
            assert got[column] == pytest.approx(want[column], abs=near)
        for column in {"std_error", "df"} & set(want):
            assert got[column] == pytest.approx(want[column], rel=tolerance["std_error"])
    for want in case.get("curve", []):
        got = curve.loc[want["component"], want["at"]]
        assert got["estimate"] == pytest.approx(
            want["estimate"], abs=tolerance["curve"] * want["std_error"]
        )
        assert got["std_error"] == pytest.approx(
            want["std_error"], rel=tolerance["curve_std_error"]
        )
    for key, want in case.get("diagnostics", {}).items():
        got = reduce(dict.get, key.split("."), json.loads(done.stdout)["diagnostics"])
        assert got == pytest.approx(want["value"], abs=want.get("within", 0))
