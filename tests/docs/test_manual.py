"""The manual's commands run, and its numbers are true. `pages.py` has the conventions."""

import re
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot

import semilong
from tests.docs.pages import follow
from tests.support import ROOT

DOCS = ROOT / "docs"
GUIDES = sorted(f"guides/{path.name}" for path in DOCS.glob("guides/*.md"))
PAGES = [*GUIDES, "from-other-tools.md", "python.md"]
WRITES_A_TABLE = "```sh\nprintf 'term,estimate\\nx,-0.126\\n' > table.csv\n```\n\n"


def read(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def on_one_line(text):
    return " ".join(text.split())


def quoting(shown, check):
    return f"{WRITES_A_TABLE}It is {shown}.\n\n<!-- check table.csv\n{check}\n-->\n"


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_a_reader_can_follow_the_page(name, cli):
    follow(read(name), cli)
    pyplot.close("all")


def test_a_reader_can_follow_the_tutorial_and_sees_what_it_quotes(cli):
    page = read("tutorial.md")
    follow(page, cli)
    drafted, *_, workflow = map(yaml.safe_load, blocks(page, "yaml"))
    raw_rows, attendance = blocks(page, "text")
    findings = " ".join(re.findall(r"^> (.*)", page, re.MULTILINE))

    assert Path("depression_wide.csv").read_text(encoding="utf-8").startswith(raw_rows)
    assert yaml.safe_load(cli("init", "depression_wide.csv", "--out", "-").stdout) == drafted
    assert on_one_line(attendance) in on_one_line(cli("check", "trial.yaml").stdout)
    assert findings in on_one_line(cli("run", "trial.yaml", "--set", "output.report=false").stdout)

    steps = [step.get("run", "") for step in workflow["jobs"]["analysis"]["steps"]]
    commands = [step.split()[1:] for step in steps if step.startswith("semilong ")]
    assert [cli(*command).exit_code for command in commands] == [0, 0, 0]


def test_every_figure_is_shown_on_a_page():
    pages = [ROOT / "README.md", *DOCS.rglob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    shown = set(re.findall(r"\]\([./\w]*figures/([\w.]+)\)", text))
    assert shown == {path.name for path in DOCS.glob("figures/*")}


def test_the_python_page_names_everything_public():
    members = [*vars(semilong.Result), *vars(semilong.Scenarios)]
    public = {name for name in [*semilong.__all__, *members] if not name.startswith("_")}
    documented = set(re.findall(r"^(?:##|\|) `(\w+)", read("python.md"), re.MULTILINE))
    assert public - documented == set()


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        (quoting("−0.12", "term=x | estimate -0.12"), "is -0.126, not -0.12"),
        (quoting("0.13", "term=x | estimate -0.13"), "not in the text"),
        (quoting("−0.13", "term=z | estimate -0.13"), "has 0 rows"),
        ("```sh\nsemilong run absent.yaml\n```", "exited 2"),
        ("```sh\ntrue  # exits 1\n```", "exited 0"),
    ],
    ids=["stale number", "misquoted number", "no such row", "failed command", "wrong exit code"],
)
def test_a_stale_page_fails(page, complaint, cli):
    with pytest.raises(AssertionError, match=complaint):
        follow(page, cli)


def test_a_block_marked_not_run_is_passed_over(cli, tmp_path):
    follow("<!-- not run -->\n```sh\nmkdir first\n```\n\n```sh\nmkdir second\n```\n", cli)
    assert [path.name for path in tmp_path.iterdir()] == ["second"]
