"""Results are written whole or not at all, and nothing else is touched."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from semilong import OutputError
from semilong.report import folder as writer
from semilong.report.folder import write_folder
from tests.support import ROOT, contents

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file locks")

# Dies, as a killed process does, at the given count of calls that change the disk.
KILLED = """
import json, os, signal, sys
from pathlib import Path
from semilong.report import folder
left = int(sys.argv[1])
def dying(function):
    def call(*arguments, **options):
        global left
        left -= 1
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments, **options)
    return call
for name in ("fsync", "replace", "rename", "link", "unlink", "mkdir"):
    setattr(os, name, dying(getattr(os, name)))
files = {name: text.encode() for name, text in json.loads(sys.argv[3]).items()}
folder.write_folder(Path(sys.argv[2]), files)
"""


def results(tag, *names):
    names = [*names, "coefficients.csv", "figures/curve.svg"]
    manifest = json.dumps({"format_version": 1, "tag": tag, "files": [*names, "run.json"]})
    return {**dict.fromkeys(names, tag.encode()), "run.json": manifest.encode()}


OLD = results("old", "fitted.csv")
NEW = results("new", "tests.csv")
MINE = {"notes.txt": b"mine"}


@pytest.fixture(params=["swapped", "in place"])
def out(request, tmp_path, monkeypatch):
    """A folder with earlier results and a file of the user's.

    The working directory is never swapped, so its files are replaced in place.
    """
    folder = tmp_path / "out"
    write_folder(folder, OLD)
    (folder / "notes.txt").write_bytes(b"mine")
    monkeypatch.chdir(folder if request.param == "in place" else tmp_path)
    return folder


def test_a_rerun_replaces_only_what_the_last_one_listed(out):
    write_folder(out, NEW)
    assert contents(out) == NEW | MINE
    assert os.listdir(out.parent) == ["out"]


def test_other_files_and_inputs_are_never_replaced(out):
    with pytest.raises(OutputError, match="already has notes.txt"):
        write_folder(out, results("new", "notes.txt"))
    with pytest.raises(OutputError, match="already has coefficients.csv"):
        write_folder(out, NEW, [out / "coefficients.csv"])
    write_folder(out, NEW, [out / "fitted.csv"])
    assert contents(out) == NEW | MINE | {"fitted.csv": b"old"}


def test_a_manifest_cannot_reach_outside_its_folder(out):
    victim = out.parent / "victim"
    victim.write_text("mine")
    (out / "run.json").write_bytes(results("old", "../victim", str(victim))["run.json"])
    write_folder(out, NEW)
    assert victim.read_text() == "mine"


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failed_write_leaves_the_earlier_results(out, monkeypatch, call):
    real = getattr(os, call)
    for failing in range(20):
        calls = iter(range(100))

        def flaky(*arguments, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(28, "No space left on device")
            return real(*arguments)

        monkeypatch.setattr(os, call, flaky)
        try:
            write_folder(out, NEW)
            break
        except OutputError:
            assert contents(out) == OLD | MINE
    assert contents(out) == NEW | MINE


@posix
def test_a_kill_at_any_step_leaves_whole_results(out):
    in_place = out.samefile(".")
    new = json.dumps({name: content.decode() for name, content in NEW.items()})
    for step in range(100):
        command = [sys.executable, "-c", KILLED, str(step), str(out), new]
        code = subprocess.run(command, env={**os.environ, "PYTHONPATH": str(ROOT)}).returncode
        visible = {
            name: content for name, content in contents(out).items() if not name.startswith(".")
        }
        if visible not in (OLD | MINE, NEW | MINE):
            assert in_place or sys.platform != "linux"
            assert "run.json" not in visible
            writer.restore(out)
            assert contents(out) == OLD | MINE
        write_folder(out, OLD)
        assert contents(out) == OLD | MINE
        if code != -signal.SIGKILL:
            break
    assert code == 0
    assert step > 5


@posix
def test_runs_into_one_folder_do_not_mix(out):
    runs = [results(f"run {k}", f"own_{k}.csv") for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: write_folder(out, files), runs))
    assert contents(out) in [files | MINE for files in runs]
