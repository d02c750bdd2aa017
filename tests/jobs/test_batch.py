"""Several specs in one command."""

import json

from tests.support import contents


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
        printed = json.loads(done.stdout)
        assert [printed[str(spec)].get("exit_code") for spec in specs] == [2, 3, None, None]
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    cli("run", resampled, "--out", "alone", "--jobs", "2")
    assert contents(tmp_path / "alone") == contents(tmp_path / "1/c")
