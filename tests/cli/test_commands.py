"""check, init, schema, verify, scenarios and batches."""

import json
import shutil
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import yaml

import semilong
from tests.support import DATA, ROOT, assert_same_fit, contents, sample

STORED = ROOT / "tests" / "stored"


def test_check_describes_the_panel_without_fitting(cli, spec_file, tmp_path, monkeypatch):
    frame = sample("cd4_percent")
    frame.assign(smoke=frame["smoke"].mask(frame["id"] == 1022)).to_csv(
        tmp_path / "data.csv", sep=";", index=False
    )
    monkeypatch.setattr("semilong.analysis.fit_method", None)
    done, lost = cli("check", spec_file(), "--data", "data.csv"), (frame["id"] == 1022).sum()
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
        validator.validate(spec := yaml.safe_load(path.read_text()))
    assert not validator.is_valid({**spec, "correlation": "ar2"})
    assert not validator.is_valid({**spec, "bandwith": 1})


@pytest.mark.parametrize(
    "path", sorted((STORED / "released_specs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_a_spec_with_no_version_verifies_against_results_stored_under_version_1(
    cli, tmp_path, path
):
    """These specs and folders are the record of the first release, which every later one must go on reading."""
    data = DATA / Path(yaml.safe_load(path.read_text())["data"]["path"]).name
    done = cli("verify", path, "--data", data, "--against", STORED / path.stem)
    assert done.exit_code == 0, done.output
    assert done.stderr.count("Add 'version: 1'") == 1
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_every_example_reproduces_its_stored_results(cli, path):
    done = cli("verify", path, "--against", STORED / "version_2" / path.stem)
    assert done.exit_code == 0, done.output
    assert "no version" not in done.stderr


def test_verify_passes_over_rows_that_were_not_stored(cli, spec_file, tmp_path):
    cli("run", spec := spec_file())
    tests = pd.read_csv(path := tmp_path / "results/spec/tests.csv")
    tests[1:].to_csv(path, index=False)
    assert cli("verify", spec).exit_code == 0
    pd.concat([tests, tests[:1].assign(test="gone")]).to_csv(path, index=False)
    assert cli("verify", spec).exit_code == 1


def test_verify_says_what_changed(cli, spec_file, tmp_path):
    spec, frame = spec_file(), sample("cd4_percent")
    assert cli("verify", spec).exit_code == 2
    cli("run", spec)
    frame.to_csv(tmp_path / "resaved.csv", index=False, lineterminator="\r\n")
    frame.loc[100, "cd4_percent"] += 1
    frame.to_csv(tmp_path / "changed.csv", index=False)
    before = contents(tmp_path)
    assert cli("verify", spec, "--data", "resaved.csv").exit_code == 0
    changed, respecified = (
        cli("verify", spec, "--data", "changed.csv"),
        cli("verify", spec, "--set", "bandwidth=1.1"),
    )
    assert (changed.exit_code, respecified.exit_code) == (1, 1)
    assert "The data changed" in changed.stdout
    assert "coefficients.csv: mean smoke estimate" in changed.stdout
    assert "The spec changed: bandwidth.value from 1.0 to 1.1" in respecified.stdout
    assert "The data changed" not in respecified.stdout
    assert cli("verify", spec, "--data", "changed.csv", "--rtol", "0.2").exit_code == 0
    assert contents(tmp_path) == before
    manifest = json.loads((path := tmp_path / "results/spec/run.json").read_text())
    path.write_text(json.dumps({**manifest, "versions": {"numpy": "0.9"}}))
    (tmp_path / "results/spec/tests.csv").unlink()
    assert "A version changed: numpy from 0.9" in cli("verify", spec).stdout


SCENARIOS = {"base": None, "ar1": {"correlation": "ar1"}, "spline": {"method": "spline"}}


def test_scenarios_equal_their_separate_fits(cli, spec_file, tmp_path):
    spec = spec_file(scenarios=SCENARIOS, output={"at": 5, "report": False})
    assert "spline" in cli("run", spec, "--out", "out").stdout
    cli(
        "run",
        spec_file("alone.yaml", correlation="ar1", output={"at": 5, "report": False}),
        "--out",
        "alone",
    )
    assert contents(tmp_path / "out/ar1") == contents(tmp_path / "alone")
    results = semilong.run(spec)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/comparison.csv"), results.comparison)
    assert_same_fit(
        results["spline"], semilong.run(spec_file("alone.yaml", method="spline", bandwidth=None))
    )
    assert [line.get_label() for line in results.plot().axes[0].lines] == list(SCENARIOS)
    cli("run", spec_file(scenarios={"ar1": {}}), "--out", "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "ar1",
        "comparison.csv",
        "run.json",
    ]


@pytest.mark.parametrize(
    ("scenarios", "code", "message"),
    [
        ({"../up": {}}, 2, "cannot name a folder"),
        ({"a": {}, "b": {"kernel": "box"}}, 2, "line 13: kernel"),
        ({"a": {"method": "spline", "bandwidth": 2}}, 2, "no use for 'bandwidth'"),
        ({"a": {}, "tied": {"correlation": "car1"}}, 3, "Scenario 'tied'"),
    ],
)
def test_a_bad_scenario_is_named_and_nothing_is_written(
    cli, spec_file, tmp_path, scenarios, code, message
):
    done = cli("run", spec_file(scenarios=scenarios))
    assert (done.exit_code, message in done.stderr) == (code, True)
    assert not (tmp_path / "results").exists()


def test_a_batch_goes_on_past_a_failure_on_any_workers(cli, spec_file, tmp_path):
    resampled = spec_file("c.yaml", inference={"covariance": "bootstrap", "replicates": 20})
    specs = (
        spec_file("a.yaml", kernel="box"),
        spec_file("b.yaml", correlation="car1"),
        resampled,
        spec_file("d.yaml"),
    )
    for jobs in "12":
        done = cli("run", *specs, "--out", jobs, "--jobs", jobs, "--json")
        assert done.exit_code == 3
        assert [json.loads(done.stdout)[str(spec)].get("exit_code") for spec in specs] == [
            2,
            3,
            None,
            None,
        ]
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    cli("run", resampled, "--out", "own", "--jobs", "2")
    assert contents(tmp_path / "own") == contents(tmp_path / "1/c")
