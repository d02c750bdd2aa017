"""The commands, their files and their exit codes."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import semilong
from tests.support import ROOT, contents, sample

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


@pytest.mark.parametrize("html", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs_and_reads_well_in_a_pipe(cli, tmp_path, name, html):
    assert name in cli("example").stdout
    assert cli("example", name, "demo").exit_code == 0
    done = cli("run", f"demo/{name}.yaml", *([] if html else ["--set", "output.report=false"]))
    assert done.exit_code == 0, done.stderr
    estimates = "Difference in mean" if name == "spruce_by_ozone" else "Coefficients"  # it has none
    places = [done.stdout.index(part) for part in ("Findings", estimates, "The sample", "Appendix")]
    assert places == sorted(places)
    assert "\x1b" not in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert list((tmp_path / "results" / name).rglob("coefficients.csv"))


def test_an_example_never_overwrites_an_edited_spec(cli, tmp_path):
    cli("example", "cd4_percent", "demo")
    (tmp_path / "demo" / "cd4_percent.yaml").write_text("mine")
    assert cli("example", "cd4_percent", "demo").exit_code == 5
    assert (tmp_path / "demo" / "cd4_percent.yaml").read_text() == "mine"


def test_two_runs_and_the_library_give_the_same_bytes(cli, spec_file, tmp_path):
    spec = spec_file(bandwidth="cv", output={"fitted": True})
    assert cli("run", spec, "--out", "a", "--quiet").stdout == ""
    cli("run", spec, "--out", "b")
    semilong.run(spec).write(tmp_path / "c")
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == contents(tmp_path / "c")
    manifest = json.loads((tmp_path / "a" / "run.json").read_text())
    assert manifest["files"] == sorted(map(str, contents(tmp_path / "a")))
    fitted = pd.read_csv(tmp_path / "a" / "fitted.csv")
    assert fitted["response"].tolist() == sample("cd4_percent")["cd4_percent"].tolist()


def test_the_stored_spec_is_a_spec(cli, spec_file, tmp_path):
    cli("run", spec_file(), "--out", "a")
    (tmp_path / "again.yaml").write_text(
        yaml.safe_dump(json.loads((tmp_path / "a" / "run.json").read_text())["spec"])
    )
    cli("run", "again.yaml", "--out", "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_set_changes_keys(cli, spec_file):
    done = cli(
        "run",
        spec_file(correlation="ar1"),
        "--json",
        "--set",
        "bandwidth=2",
        "--set",
        "correlation.rho=0.3",
    )
    diagnostics = json.loads(done.stdout)["diagnostics"]
    assert diagnostics["bandwidth"]["value"] == 2
    assert diagnostics["correlation"] == {
        "name": "ar1",
        "parameters": {"rho": 0.3},
        "fixed": ["rho"],
    }


def test_exit_codes(cli, spec_file, tmp_path):
    (tmp_path / "file").write_text("")
    assert cli("run", "absent.yaml").exit_code == 2
    assert cli("run", spec_file(), "--data", "absent.csv").exit_code == 2
    assert cli("run", spec_file(family="binomial")).exit_code == 3
    assert cli("run", spec_file(control={"max_iterations": 1})).exit_code == 4
    assert cli("run", spec_file(), "--out", "file/inside").exit_code == 5
    assert not (tmp_path / "results").exists()


def test_an_interrupt_exits_130(cli, spec_file, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("semilong.analysis.fit_method", interrupt)
    assert cli("run", spec_file()).exit_code == 130


def test_help_loads_no_numerical_library():
    check = (
        "import sys, semilong.cli; "
        "print({'numpy', 'pandas', 'pydantic', 'rich'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert done.stdout.strip() == "set()"
