"""check, init and schema."""

import json
import shutil

import jsonschema
import pytest
import yaml

from tests.support import DATA, ROOT, sample


def test_check_describes_the_panel_without_fitting(cli, spec_file, tmp_path, monkeypatch):
    frame = sample("cd4_percent")
    frame.assign(smoke=frame["smoke"].mask(frame["id"] == 1022)).to_csv(
        tmp_path / "data.csv", sep=";", index=False
    )
    monkeypatch.setattr("semilong.analysis.fit_method", None)
    done = cli("check", spec_file(), "--data", "data.csv")
    lost = (frame["id"] == 1022).sum()
    assert done.exit_code == 0
    for said in (
        "separator ';'",
        f"{lost} rows with missing values; 1 whole cluster",
        "282 clusters",
        "Tied times   51 rows",
    ):
        assert said in done.stdout
    assert not (tmp_path / "results").exists()
    refused = cli("check", spec_file(correlation="car1"))
    assert refused.exit_code == 3
    assert "pre_cd4" in refused.stdout


@pytest.mark.parametrize(
    ("name", "guesses"),
    [
        ("cd4_percent", ("id", "years", "cd4_percent")),
        ("milk", ("Cow", "Time", "protein")),
        ("ohio", ("id", "age", "resp")),
        ("epil", ("subject", "period", "y")),
        ("infert", ("stratum", None, "case")),
    ],
)
def test_init_writes_a_spec_that_runs(cli, tmp_path, name, guesses):
    shutil.copy(DATA / f"{name}.csv", tmp_path / "my #1: data.csv")
    assert cli("init", "my #1: data.csv", "--out", "specs/a.yaml").exit_code == 0
    text = (tmp_path / "specs/a.yaml").read_text()
    spec = yaml.safe_load(text)
    assert (
        spec["data"]["cluster"],
        spec["data"].get("time"),
        spec["formula"].split()[0],
    ) == guesses
    assert text.count("# guess") >= 3
    assert cli("run", "specs/a.yaml", "--set", "output.report=false").exit_code == 0
    (tmp_path / "specs/a.yaml").write_text("mine")
    assert cli("init", "my #1: data.csv", "--out", "specs/a.yaml").exit_code == 5


def test_the_schema_accepts_every_bundled_spec_and_rejects_a_typo(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for path in [*(ROOT / "configs").glob("*.yaml"), *(ROOT / "configs/papers").glob("*.yaml")]:
        spec = yaml.safe_load(path.read_text())
        validator.validate(spec)
    assert not validator.is_valid({**spec, "correlation": "ar2"})
    assert not validator.is_valid({**spec, "bandwith": 1})
