"""Refitting a spec and comparing it with its stored results."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.support import DATA, ROOT, contents, sample

STORED = ROOT / "tests" / "stored"
SPECS_2 = STORED / "version_2_specs"


def beside_its_data(path, folder):
    """A copy of a released example, where its relative paths lead to the sample data."""
    shutil.copytree(DATA, folder / "sample_data")
    (folder / "configs").mkdir()
    return shutil.copy(path, folder / "configs")


@pytest.mark.parametrize(
    "path", sorted((STORED / "released_specs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_a_spec_with_no_version_verifies_against_results_stored_under_version_1(
    cli, tmp_path, path
):
    """These are the first release's specs and results, which every later one must read."""
    data = DATA / Path(yaml.safe_load(path.read_text())["data"]["path"]).name
    done = cli("verify", path, "--data", data, "--against", STORED / path.stem)
    assert done.exit_code == 0, done.output
    assert done.stderr.count("Add 'version: 1'") == 1
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    "path",
    sorted(STORED.glob("version_*_specs/*.yaml")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_every_example_of_a_version_reproduces_its_stored_results(cli, tmp_path, path):
    spec = beside_its_data(path, tmp_path)
    results = STORED / path.parent.name.removesuffix("_specs") / path.stem
    done = cli("verify", spec, "--against", results)
    assert done.exit_code == 0, done.output
    assert "no version" not in done.stderr


def test_verify_passes_over_rows_that_were_not_stored(cli, spec_file, tmp_path):
    spec = spec_file()
    cli("run", spec)
    path = tmp_path / "results/spec/tests.csv"
    tests = pd.read_csv(path)
    tests[1:].to_csv(path, index=False)
    assert cli("verify", spec).exit_code == 0
    pd.concat([tests, tests[:1].assign(test="gone")]).to_csv(path, index=False)
    assert cli("verify", spec).exit_code == 1


def test_verify_says_what_changed(cli, spec_file, tmp_path):
    spec = spec_file()
    frame = sample("cd4_percent")
    assert cli("verify", spec).exit_code == 2
    cli("run", spec)
    frame.to_csv(tmp_path / "resaved.csv", index=False, lineterminator="\r\n")
    frame.loc[100, "cd4_percent"] += 1
    frame.to_csv(tmp_path / "changed.csv", index=False)
    before = contents(tmp_path)
    assert cli("verify", spec, "--data", "resaved.csv").exit_code == 0
    changed = cli("verify", spec, "--data", "changed.csv")
    respecified = cli("verify", spec, "--set", "bandwidth=1.1")
    assert (changed.exit_code, respecified.exit_code) == (1, 1)
    assert "The data changed" in changed.stdout
    assert "coefficients.csv: mean smoke estimate" in changed.stdout
    assert "The spec changed: bandwidth.value from 1.0 to 1.1" in respecified.stdout
    assert "The data changed" not in respecified.stdout
    assert cli("verify", spec, "--data", "changed.csv", "--rtol", "0.2").exit_code == 0
    assert contents(tmp_path) == before
    path = tmp_path / "results/spec/run.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps({**manifest, "versions": {"numpy": "0.9"}}))
    (tmp_path / "results/spec/tests.csv").unlink()
    assert "A version changed: numpy from 0.9" in cli("verify", spec).stdout


@pytest.mark.parametrize("column", ["statistic", "df_denominator", "p_value"])
def test_a_test_of_levels_in_its_earlier_form_is_still_checked(cli, tmp_path, column):
    folder = shutil.copytree(STORED / "version_2" / "depression_trial", tmp_path / "stored")
    spec = beside_its_data(SPECS_2 / "depression_trial.yaml", tmp_path)
    arguments = ["verify", spec, "--against", folder]
    assert "earlier F reference" in cli(*arguments).stdout
    tests = pd.read_csv(folder / "tests.csv")
    tests.loc[tests["kind"] == "parallel", column] *= 1.05
    tests.to_csv(folder / "tests.csv", index=False)
    assert cli(*arguments).exit_code == 1
