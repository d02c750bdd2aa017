"""The path `-` reads a pipe, in every command that reads data."""

import gzip
import pickle
from pathlib import Path

import pytest
from click.testing import CliRunner

from semilong.cli import main
from semilong.jobs.job import Job
from tests.support import contents, sample

CSV = sample("milk").query("Time < 5").to_csv(index=False).encode()
SPEC = """\
data: {path: milk.csv, cluster: Cow}
formula: protein ~ Diet + Time
output: {report: false}
scenarios:
  one: {correlation: independence}
  two: {correlation: exchangeable}
"""


@pytest.fixture(autouse=True)
def _spec_in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.yaml").write_text(SPEC)


def succeeds(command, piped=None):
    result = CliRunner().invoke(main, command.split(), input=piped)
    assert result.exit_code == 0, result.output
    return result.output


def test_scenarios_check_and_verify():
    assert "standard input" in succeeds("check spec.yaml --data -", gzip.compress(CSV))
    succeeds("run spec.yaml --data -", CSV)
    assert contents(Path("results/spec"))
    succeeds("verify spec.yaml --data -", CSV)
    Path("milk.csv").write_bytes(CSV)
    succeeds("verify spec.yaml")


def test_init():
    assert 'path: "-"' in succeeds("init - --out specs/new.yaml", CSV)
    succeeds("check specs/new.yaml", CSV)


def test_a_worker_gets_the_bytes(monkeypatch):
    Path("milk.csv").write_bytes(CSV)
    with open("milk.csv") as stream:
        monkeypatch.setattr("sys.stdin", stream)
        job = Job.load(Path("spec.yaml"), Path("-"))
    sent = pickle.loads(pickle.dumps(job))
    assert len(sent.read(sent.specs["two"]).frame) == CSV.count(b"\n") - 1


def test_empty_pipe():
    result = CliRunner().invoke(main, ["run", "spec.yaml", "--data", "-"], input=b"")
    assert result.exit_code == 3
    assert "piped" in result.output
