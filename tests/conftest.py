import os

# The suite's matrices are small and its workers already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

os.environ.setdefault("MPLBACKEND", "agg")

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import settings

from semilong.cli import main
from tests.support import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=10)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder. A fault of the program's own fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SEMILONG_DEBUG", "1")
    return lambda *arguments: CliRunner().invoke(
        main, [str(part) for part in arguments], catch_exceptions=False
    )


@pytest.fixture
def spec_file(tmp_path):
    """Writes a spec for the CD4 percentages, with the given keys changed."""

    def write(name="spec.yaml", data=None, **keys):
        spec = {
            "data": {
                "path": str(DATA / "cd4_percent.csv"),
                "cluster": "id",
                "time": "years",
                **(data or {}),
            },
            "formula": "cd4_percent ~ smoke + pre_cd4 + s(years)",
            "bandwidth": 1.0,
            "output": {"at": 11, "report": False},
            **keys,
        }
        path = tmp_path / name
        path.write_text(
            yaml.safe_dump(
                {key: value for key, value in spec.items() if value is not None}, sort_keys=False
            )
        )
        return path

    return write
