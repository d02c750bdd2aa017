"""What differs on Windows, tried by standing in for it."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from semilong import SpecError
from semilong.cli import writing
from semilong.spec import scenarios
from tests.support import sample

WINDOWS = SimpleNamespace(platform="win32")


def test_data_on_another_drive_get_their_whole_path(cli, tmp_path, monkeypatch):
    def no_path(path, start):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    sample("ohio").to_csv(tmp_path / "data.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", no_path)
        assert cli("init", "data.csv", "--out", "other/spec.yaml").exit_code == 0
    spec = yaml.safe_load((tmp_path / "other/spec.yaml").read_text(encoding="utf-8"))
    assert Path(spec["data"]["path"]) == tmp_path / "data.csv"


def test_a_hint_is_quoted_for_cmd(monkeypatch):
    monkeypatch.setattr(writing, "sys", WINDOWS)
    assert writing.shell_word(Path(r"D:\a\b.yaml")) == r"D:\a\b.yaml"
    assert writing.shell_word(Path("my trial.yaml")) == '"my trial.yaml"'


@pytest.mark.parametrize("name", ["aux", "CON", "nul.2", "com1"])
def test_a_device_names_no_scenario(monkeypatch, name):
    monkeypatch.setattr(scenarios, "sys", WINDOWS)
    spec = {"data": {"path": "data.csv", "cluster": "id"}, "formula": "y ~ x"}
    assert list(scenarios.expand({**spec, "scenarios": {"control": {}}})) == ["control"]
    with pytest.raises(SpecError, match="device on Windows"):
        scenarios.expand({**spec, "scenarios": {name: {}}})
