"""What only large data set off, threads and early approximations, changes no result."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import semilong
from semilong.common import parallel
from semilong.core import grams
from semilong.core.arrays import banded
from semilong.core.clusters import Clusters
from semilong.core.correlation import kalman
from semilong.core.solvers import engine
from semilong.inference.errors.few_clusters import degrees
from semilong.simulation.designs.cohort import Cohort
from tests.support import fitter

FRAME = Cohort(name="cohort", clusters=300).draw(np.random.default_rng(0))
MODELS = {
    "by_arm": {"formula": "y ~ x1 + s(t, by=C(x4)) + s(x5)"},
    "serial": {"bandwidth": 1, "correlation": "serial"},
    "mean_covariance": {"method": "mean_covariance"},
    "empirical_likelihood": {"method": "empirical_likelihood", "bandwidth": 1},
    "cr2": {"bandwidth": 1, "inference": {"covariance": "cr2"}},
    "random_intercept": {
        "formula": "event ~ x1 + s(t)",
        "method": "random_intercept",
        "family": "binomial",
        "bandwidth": 2,
    },
}


fit = fitter("y ~ x1 + x2 + s(t)", FRAME, time="t", output={"at": 9})


@pytest.mark.parametrize("name", MODELS)
def test_threads_change_no_digit(name, monkeypatch):
    monkeypatch.setattr(parallel, "FEWEST_ROWS", 0)
    monkeypatch.setattr(kalman, "CACHED_CLUSTERS", 70)
    monkeypatch.setattr(grams, "SLICE_ROWS", 500)
    results = []
    for count in ("1", "3"):
        monkeypatch.setenv("SEMILONG_THREADS", count)
        results.append(fit(**MODELS[name]))
    for table in ("coefficients", "curve", "tests"):
        assert_frame_equal(*(getattr(result, table) for result in results), check_exact=True)


@pytest.mark.parametrize("name", ["serial", "random_intercept", "cr2"])
def test_early_approximations_change_no_result(name, monkeypatch):
    plain = fit(**MODELS[name])
    monkeypatch.setattr(kalman, "CACHED_CLUSTERS", 70)
    monkeypatch.setattr(engine, "MANY_ROWS", 0)
    monkeypatch.setattr(degrees, "AMPLE", 100)
    approximate = fit(**MODELS[name])
    for table in ("coefficients", "curve"):
        expected, found = getattr(plain, table), getattr(approximate, table)
        for column in ("estimate", "conf_low", "conf_high"):
            assert ((found[column] - expected[column]).abs() < 1e-3 * expected["std_error"]).all()


@pytest.mark.parametrize(("band", "width"), [(1, 6), (2, 90), (4, 12)])
def test_sliced_grams_are_the_dense_ones(band, width, monkeypatch):
    monkeypatch.setattr(grams, "SLICE_ROWS", 7)
    monkeypatch.setattr(grams, "SLICE_ENTRIES", 30)
    rng = np.random.default_rng(band)
    clusters = Clusters(rng.integers(1, 9, 20))
    count = clusters.n_rows
    basis = banded(
        rng.integers(width - band + 1, size=count), rng.normal(size=(count, band)), width
    )
    root = np.tril(rng.normal(size=(count, count))) * (clusters.index == clusters.index[:, None])
    expected = (root @ basis).T @ (root @ basis)
    assert_allclose(grams.gram_of_root(sparse.csr_array(root), basis), expected, atol=1e-11)
    blocks = sparse.csr_array(root.T @ root)
    assert_allclose(grams.gram_of_blocks(blocks, basis), expected, atol=1e-11)


def test_scenarios_that_share_a_panel_equal_separate_fits():
    changes = {
        "plain": {},
        "ar1": {"correlation": "ar1"},
        "later": {"data": {"where": "t > 2"}},
        "other": {"formula": "y ~ x3 + s(t)"},
        "again": {},
    }
    together = fit(bandwidth=1, scenarios=changes)
    for name, keys in changes.items():
        alone = fit(bandwidth=1, **keys.get("data", keys))
        assert_frame_equal(together[name].coefficients, alone.coefficients, check_exact=True)
        assert together[name].diagnostics["notes"] == alone.diagnostics["notes"]


def test_a_file_read_while_the_program_loads_gives_the_same_files(tmp_path):
    (tmp_path / "spec.yaml").write_text(
        "data: {path: cohort.csv, cluster: id}\nformula: y ~ x1 + s(t)\noutput: {report: false}\n"
    )
    FRAME.to_csv(tmp_path / "cohort.csv", index=False)
    program = (
        "import sys\n"
        "from semilong.jobs import batch, head_start\n"
        "from semilong.cli import main\n"
        "assert not {'scipy.sparse', 'scipy.special', 'semilong.analysis'} & set(sys.modules)\n"
        "head_start.FEWEST_BYTES = 0\n"
        "main()\n"
    )
    for count in ("1", "2"):
        command = [sys.executable, "-c", program, "run", "spec.yaml", "--out", count]
        environment = os.environ | {"SEMILONG_THREADS": count}
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    for name in ("coefficients.csv", "curve.csv", "diagnostics.json"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


def test_a_wide_first_row_is_refused_whatever_becomes_of_the_parsers_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(warnings, "simplefilter", lambda *arguments: None)
    rows = [f"{row // 3},{row % 3},{row * row % 7}" for row in range(30)]
    (tmp_path / "d.csv").write_text("\n".join(["id,t,y", "0,9,1,5", *rows]))
    (tmp_path / "spec.yaml").write_text("data: {path: d.csv, cluster: id}\nformula: y ~ t\n")
    with pytest.raises(semilong.DataError, match=r"row 1 \(line 2\) has 4 fields"):
        semilong.run(tmp_path / "spec.yaml")
