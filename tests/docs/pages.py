"""Follows a page of the manual as a reader would: top to bottom, starting in an empty folder.

Blocks are fenced, and start in the first column.

- `sh`: each line is a command that must exit 0, or N if it ends in `# exits N`. A backslash
  continues a line. `cd` lasts for the page. A plain `semilong` command runs in this process, and
  any other line in a shell. Get data with `semilong example NAME DIR`.
- `yaml`: if the first line is a comment with a file's name, as `# trial.yaml`, the block is saved
  under that name, over any earlier file. Any other block need only be valid YAML.
- `python`: run, with one namespace for the page.
- Other languages are ignored. So is a block that follows `<!-- not run -->`: use that for
  installing, and for anything that needs a network.

To check quoted numbers, put a comment after their paragraph or table, past a blank line:

    <!-- check results/trial/contrasts.csv
    summary=value; at=8 | estimate -0.74, exp(conf_low) 0.007
    -->
    <!-- check results/trial/diagnostics.json
    | n_clusters 97, correlation.parameters.rho 0.69, attendance.times.0 2
    -->

Left of `|` are the cells that pick one row of a CSV file. Right of it are columns, or dotted paths
into a JSON file, each with its number. The result must round to that number, and the number must
appear in the paragraph or table, where `−` and thousands' commas may be used. The path is from the
page's current folder, or from the repository if it starts with `tests/`.
"""

import json
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

from tests.support import ROOT

# A result on the edge between two roundings may fall either way under another BLAS.
HALF_A_LAST_DIGIT = 0.51

_STEP = re.compile(
    r"(?P<skipped>^<!-- not run -->\s*)?^```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^```"
    r"|^<!-- check\b(?P<check>.*?)-->",
    re.MULTILINE | re.DOTALL,
)
_FILE_NAME = re.compile(r"# (\S+\.ya?ml)\n")
_EXIT_CODE = re.compile(r"# exits (\d+)$")
_SHELL_SYNTAX = re.compile(r"[|&;<>$*]")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_THOUSANDS_COMMA = re.compile(r"(?<=\d),(?=\d{3})")


def follow(page, cli):
    """Runs the blocks and checks of a page's text, with the `cli` fixture."""
    namespace = {}
    paragraph = ""
    position = 0
    for step in _STEP.finditer(page):
        prose = page[position : step.start()].strip()
        position = step.end()
        if prose:
            paragraph = prose.split("\n\n")[-1]
        if step["check"] is not None:
            _check(step["check"], paragraph)
        elif not step["skipped"]:
            _run_block(step["language"], step["code"], cli, namespace)


def _run_block(language, code, cli, namespace):
    if language == "sh":
        for line in code.replace("\\\n", " ").splitlines():
            _run_command(line.strip(), cli)
    elif language == "yaml":
        yaml.safe_load(code)
        name = _FILE_NAME.match(code)
        if name:
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(code, encoding="utf-8")
    elif language == "python":
        exec(code, namespace)


def _run_command(line, cli):
    words = shlex.split(line, comments=True)
    if not words:
        return
    is_plain = not _SHELL_SYNTAX.search(" ".join(words))
    if is_plain and words[0] == "cd":
        os.chdir(words[1])
        return
    if is_plain and words[0] == "semilong":
        result = cli(*words[1:])
        exit_code = result.exit_code
        output = result.output
    else:
        process = _in_shell(line)
        exit_code = process.returncode
        output = process.stdout + process.stderr
    marked = _EXIT_CODE.search(line)
    expected = int(marked[1]) if marked else 0
    assert exit_code == expected, f"`{line}` exited {exit_code}:\n{output}"


def _in_shell(line):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path}
    return subprocess.run(line, shell=True, env=environment, capture_output=True, text=True)


def _check(comment, paragraph):
    name, *lines = comment.strip().splitlines()
    assert lines, f"The check of {name} names no number"
    path = ROOT / name if name.startswith("tests/") else Path(name)
    shown = _NUMBER.findall(_THOUSANDS_COMMA.sub("", paragraph.replace("−", "-")))
    for line in lines:
        cells, _, quotes = line.rpartition("|")
        record = _record(path, cells)
        for quote in quotes.split(","):
            field, number = quote.strip().rsplit(" ", 1)
            value = _value(record, field)
            last_digit = 10.0 ** -len(number.partition(".")[2])
            agrees = abs(value - float(number)) <= HALF_A_LAST_DIGIT * last_digit
            assert agrees, f"{name}, {cells.strip()}: {field} is {value}, not {number}"
            assert number in shown, f"{number} is checked, but is not in the text:\n{paragraph}"
            shown.remove(number)


def _record(path, cells):
    """A JSON file's content, or the one row of a CSV file that has the given cells."""
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"))
    rows = pd.read_csv(path)
    for cell in filter(str.strip, cells.split(";")):
        column, _, wanted = cell.strip().partition("=")
        is_numeric = pd.api.types.is_numeric_dtype(rows[column])
        rows = rows[rows[column] == (float(wanted) if is_numeric else wanted)]
    assert len(rows) == 1, f"{path} has {len(rows)} rows with {cells.strip()}"
    return rows.iloc[0]


def _value(record, field):
    if field.startswith("exp("):
        return math.exp(_value(record, field.removeprefix("exp(").removesuffix(")")))
    if isinstance(record, pd.Series):
        return record[field]
    for key in field.split("."):
        record = record[int(key) if isinstance(record, list) else key]
    return record
