"""Simulation studies, their workers, and the asymptotic efficiencies."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.simulation.study import Study
from tests.support import contents

STUDY = """
design: {name: wang_carroll_lin_2005, clusters: 40}
replicates: 12
version: 1
bandwidth: 0.6
scenarios:
  efficient: {}
  limited: {control: {max_iterations: 12}}
  hopeless: {control: {max_iterations: 1}}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    return tmp_path / "study.yaml"


def test_the_summary_is_that_of_the_separate_fits(cli, study, tmp_path):
    done = cli("simulate", study, "--out", "out")
    loaded = Study.load(study)
    fits = [
        semilong.fit(loaded.data(k), "y ~ x1 + x2 + s(t)", cluster="id", bandwidth=0.6, version=1)
        for k in range(12)
    ]
    rows = pd.DataFrame([fit.coefficients.iloc[0] for fit in fits])
    table = pd.read_csv(tmp_path / "out/coefficients.csv")
    errors = rows["estimate"] - 1
    expected = {
        "bias": errors.mean(),
        "bias_mcse": errors.std() / np.sqrt(12),
        "empirical_se": errors.std(),
        "estimated_se": rows["std_error"].mean(),
        "mse": np.mean(errors**2),
        "coverage": np.mean(errors.abs() < 1.959964 * rows["std_error"]),
    }
    assert table.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    limited, hopeless = table.iloc[2], table.iloc[4]
    assert (hopeless["fits"], hopeless["failed"]) == (0, 12)
    assert 0 < limited["failed"] == 12 - limited["fits"]
    assert f"limited: {limited['failed']} fits failed" in done.stderr


def test_a_killed_study_resumes(cli, study, tmp_path, monkeypatch):
    cli("simulate", study, "--out", "whole")
    replicate = Study.replicate
    seen = []

    def interrupted(self, number):
        seen.append(number)
        if len(seen) == 8:
            raise KeyboardInterrupt
        return replicate(self, number)

    monkeypatch.setattr(Study, "replicate", interrupted)
    assert cli("simulate", study, "--out", "parts").exit_code == 130
    with (tmp_path / "parts/progress.jsonl").open("a") as record:
        record.write('[5, {"effic')
    assert "Resumed after 5" in cli("simulate", study, "--out", "parts").stderr
    assert seen[8:] == list(range(5, 12))
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def scheduler(tmp_path):
    dask = str(Path(sys.executable).with_name("dask"))
    address = free_address()
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
    commands = (
        [dask, "scheduler", *local, "--port", address.rpartition(":")[2]],
        [dask, "worker", address, *local, "--no-nanny", "--nthreads", "2"],
    )
    processes = [
        subprocess.Popen(command, cwd=tmp_path.parent, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    from distributed import Client

    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_any_workers_give_the_same_numbers(cli, study, spec_file, tmp_path, scheduler):
    specs = (
        spec_file("a.yaml", inference={"covariance": "bootstrap", "replicates": 20}),
        spec_file("b.yaml"),
    )
    for name, options in {
        "one": [],
        "two": ["--jobs", "2"],
        "dask": ["--scheduler", scheduler],
    }.items():
        for command in (["simulate", study], ["run", specs[0]], ["run", *specs]):
            done = cli(*command, "--out", f"{name}/{command[0]}{len(command)}", *options)
            assert done.exit_code == 0, done.stderr
    assert contents(tmp_path / "one") == contents(tmp_path / "two") == contents(tmp_path / "dask")


def test_an_unreachable_scheduler_is_named(cli, study, monkeypatch):
    monkeypatch.setattr("semilong.jobs.workers.PATIENCE", 1)
    address = free_address()
    done = cli("simulate", study, "--scheduler", address)
    assert done.exit_code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in done.stderr


def test_one_data_set_can_be_written(cli, study, tmp_path):
    assert cli("simulate", study, "--write-data", "data.csv").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "data.csv"), Study.load(study).data())
    assert cli("simulate", study, "--write-data", "study.yaml").exit_code == 5


def test_a_mistake_in_a_study_is_named_with_its_line(cli, study):
    study.write_text(STUDY.replace("clusters", "cluster"))
    assert "line 2: design.cluster: unknown key" in cli("simulate", study).stderr


def test_the_efficiencies_are_the_papers(cli, tmp_path):
    rows = json.loads(cli("efficiency", "--rho", "0.6", "--json").stdout)["efficiency"]
    estimators = ("independence", "zeger_diggle")
    percentages = [round(100 * row[name], 1) for row in rows for name in estimators]
    assert percentages == [44.7, 98.8, 47.6, 92.8]
    assert (tmp_path / "results/efficiency/figures/efficiency.svg").exists()
    assert cli("efficiency", "--rho-xt", "0.99").exit_code == 2


@pytest.mark.parametrize("compare", ["", "compare: {by: arm, reference: treated}"])
def test_a_mean_for_each_arm_and_visit_is_judged_by_its_contrast(cli, tmp_path, compare):
    (tmp_path / "study.yaml").write_text(
        f"design: {{name: dropout, pull: 0}}\nreplicates: 4\nformula: y ~ arm * C(t)\n{compare}"
    )
    cli("simulate", "study.yaml", "--out", "out")
    (row,) = pd.read_csv(tmp_path / "out/contrasts.csv").itertuples()
    assert row.coverage > 0.7
    assert row.mse < 0.05


def test_a_finished_study_grows_without_fitting_any_replicate_again(cli, study, monkeypatch):
    cli("simulate", study, "--out", "whole")
    cli("simulate", study, "--out", "grown", "--set", "replicates=4", "--keep-progress")
    replicate, seen = Study.replicate, []
    monkeypatch.setattr(Study, "replicate", lambda *both: seen.append(both[1]) or replicate(*both))
    cli("simulate", study, "--out", "grown")
    assert seen == list(range(4, 12))
    assert contents(Path("grown")) == contents(Path("whole"))


def test_intervals_only_leaves_those_scores_as_they_are(study):
    whole = Study.load(study).replicate(0)["efficient"]
    quick = Study.load(study, ["intervals_only=true"]).replicate(0)["efficient"]
    assert quick == {name: whole[name] for name in ("coefficients", "curves")}
