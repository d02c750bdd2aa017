"""The README's commands work."""

from tests.support import ROOT


def test_the_commands_without_make_run_the_demo(cli, tmp_path):
    section = (ROOT / "README.md").read_text(encoding="utf-8").partition("Without `make`")[2]
    install, run = section.split("```")[1].splitlines()[1:]
    assert install == "python -m pip install ."
    assert f"$(BIN)/{run}\n" in (ROOT / "Makefile").read_text(encoding="utf-8")
    _, command, spec = run.split()
    assert cli(command, ROOT / spec).exit_code == 0
    assert (tmp_path / "results/cd4_percent/coefficients.csv").exists()
