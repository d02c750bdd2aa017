"""The README's commands work."""

import re
from pathlib import Path

import yaml

from tests.support import ROOT

README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_commands_without_make_run_the_demo(cli, tmp_path):
    section = README.partition("Without `make`")[2]
    install, run = section.split("```")[1].splitlines()[1:]
    assert install == "python -m pip install ."
    assert f"$(BIN)/{run}\n" in (ROOT / "Makefile").read_text(encoding="utf-8")
    _, command, spec = run.split()
    assert cli(command, ROOT / spec).exit_code == 0
    assert (tmp_path / "results/cd4_percent/coefficients.csv").exists()


def test_the_spec_is_the_example_that_the_readme_names(cli):
    shown = yaml.safe_load(README.partition("```yaml")[2].partition("```")[0])
    copy = re.search(r"^semilong example .*", README, re.MULTILINE)[0]
    assert cli(*copy.split()[1:]).exit_code == 0
    copied = yaml.safe_load(Path("trees/spruce_by_ozone.yaml").read_text(encoding="utf-8"))
    del copied["title"]
    assert shown == copied


def test_every_link_leads_to_a_file():
    targets = re.findall(r"\]\(([^)#]+)", README)
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []
