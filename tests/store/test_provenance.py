"""A result folder says what it was made from, alike in run.json and in the report."""

import hashlib
import json

import numpy as np

from tests.support import unbalanced


def test_the_manifest_and_both_reports_give_the_checksum_and_versions(cli, spec_file, tmp_path):
    data = tmp_path / "data.csv"
    unbalanced().to_csv(data, index=False)
    spec = spec_file(data={"path": "data.csv", "time": "t"}, formula="y ~ x", output=None)
    done = cli("run", spec, "--out", "out")
    checksum = hashlib.sha256(data.read_bytes()).hexdigest()
    manifest = json.loads((tmp_path / "out/run.json").read_text())
    assert (manifest["data_sha256"], manifest["versions"]["numpy"]) == (checksum, np.__version__)
    for report in (done.stdout, (tmp_path / "out/report.html").read_text()):
        assert checksum in "".join(report.split())
        assert f"numpy {np.__version__}" in " ".join(report.split())
