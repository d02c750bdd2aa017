"""Results are written whole or not at all, and nothing else is touched."""

import errno
import json
import os
import signal
import stat
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from semilong import OutputError
from semilong.store import folder as writer
from semilong.store.folder import write_folder
from tests.support import ROOT, contents

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, modes and groups")

# Dies, as a killed process does, at the given count of calls that change the disk.
KILLED = """
import json, os, signal, sys
from pathlib import Path
from semilong.store import folder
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


def test_runs_into_one_folder_do_not_mix(out):
    runs = [results(f"run {k}", f"own_{k}.csv") for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: write_folder(out, files), runs))
    assert contents(out) in [files | MINE for files in runs]
    assert os.listdir(out.parent) == ["out"]


# Adds one to a count under the lock, many times. Two holders at once would lose some.
COUNTING = """
import sys
from pathlib import Path
from semilong.store.lock import locked
count = Path(sys.argv[1])
for _ in range(100):
    with locked(count.with_name("lock")):
        count.write_text(str(int(count.read_text()) + 1))
"""


def test_processes_take_turns_though_the_lock_file_is_removed(tmp_path):
    count = tmp_path / "count"
    count.write_text("0")
    command = [sys.executable, "-c", COUNTING, str(count)]
    processes = [subprocess.Popen(command, cwd=ROOT) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert count.read_text() == "300"
    assert os.listdir(tmp_path) == ["count"]


def test_filelock_is_imported_only_for_writing():
    code = "import sys, semilong.api; sys.exit('filelock' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@posix
def test_results_are_written_where_the_file_system_has_no_locks(out, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    write_folder(out, NEW)
    assert contents(out) == NEW | MINE
    assert os.listdir(out.parent) == ["out"]


def permissions(path):
    status = path.stat()
    return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid


@posix
@pytest.mark.parametrize("may_change_group", [True, False])
def test_folders_keep_their_permissions(out, monkeypatch, may_change_group):
    groups = {1} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    group = min(groups, default=os.getegid())
    (out / "private").mkdir()
    (out / "private/key.txt").write_bytes(b"mine")
    modes = {out: 0o2770, out / "figures": 0o2750, out / "private": 0o700}
    for path, mode in modes.items():
        os.chown(path, -1, group)
        path.chmod(mode)
    before = [permissions(path) for path in modes]

    def refuse(*arguments):
        raise PermissionError

    if not may_change_group:
        monkeypatch.setattr(os, "chown", refuse)
    write_folder(out, NEW)
    assert contents(out) == NEW | MINE | {"private/key.txt": b"mine"}
    assert [permissions(path) for path in modes] == before
    assert (out / "coefficients.csv").stat().st_gid == group


def test_a_folder_keeps_its_access_list(out):
    # Linux's format: a version, then kind, rights and id for owner, user 1, group, mask, others.
    entries = [(1, 7, -1), (2, 5, 1), (4, 0, -1), (16, 5, -1), (32, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(out, "system.posix_acl_access", access)
    except (AttributeError, OSError):
        pytest.skip("needs Linux's access lists")
    write_folder(out, NEW)
    assert os.getxattr(out, "system.posix_acl_access") == access
