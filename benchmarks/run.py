"""Times semilong beside its peers, as whole processes reading the same CSV. Run it with `make bench`."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import click
import yaml

HERE = Path(__file__).parent
SEMILONG = str(Path(sys.executable).with_name("semilong"))
RESPONSES = {"gaussian": "y", "binomial": "event"}
JOBS: dict[str, dict[str, Any]] = {
    "gaussian": {"bandwidth": 0.5},
    "gaussian_cv": {"bandwidth": "cv"},
    "binomial": {"bandwidth": 0.5, "family": "binomial"},
    "spline": {"method": "spline"},
    "empirical_likelihood": {"method": "empirical_likelihood", "bandwidth": 0.5},
    "mean_covariance": {"method": "mean_covariance"},
    "serial": {"bandwidth": 0.5, "correlation": "serial"},
    "random_intercept": {"method": "random_intercept", "bandwidth": 0.5, "family": "binomial"},
}
Measure = tuple[float, float]  # seconds, and peak megabytes


def measure(command: list[str]) -> Measure:
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def in_turn(commands: dict[str, list[str]], repeats: int) -> dict[str, Measure]:
    """The median time and the largest memory of each command, alternating so that drift touches all alike."""
    rounds = [
        {name: measure(command) for name, command in commands.items()} for _ in range(repeats)
    ]
    return {
        name: (median(run[name][0] for run in rounds), max(run[name][1] for run in rounds))
        for name in commands
    }


def peers(with_statsmodels: bool) -> dict[str, list[str]]:
    found = {}
    probe = ["Rscript", "-e", "library(geepack); library(data.table)"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        found["geepack"] = ["Rscript", str(HERE / "geepack.R")]
    else:
        print("geepack is skipped: apt-get install r-cran-geepack r-cran-data.table")
    if not importlib.util.find_spec("statsmodels"):
        print("statsmodels is skipped: pip install statsmodels")
    elif with_statsmodels:
        found["statsmodels"] = [sys.executable, str(HERE / "statsmodels_gee.py")]
    return found


def commands_for(
    folder: Path, clusters: int, jobs: list[str], others: dict[str, list[str]]
) -> dict[str, list[str]]:
    data = folder / f"cohort_{clusters}.csv"
    subprocess.run([sys.executable, str(HERE / "cohort.py"), str(clusters), str(data)], check=True)
    commands = {}
    for job in jobs:
        family = JOBS[job].get("family", "gaussian")
        formula = f"{RESPONSES[family]} ~ x1 + x2 + x3 + x4 + x5 + s(t)"
        spec = {
            "data": {"path": data.name, "cluster": "id"},
            "formula": formula,
            "output": {"report": False},
            **JOBS[job],
        }
        (folder / f"{job}.yaml").write_text(yaml.safe_dump(spec))
        commands[job] = [
            SEMILONG,
            "run",
            str(folder / f"{job}.yaml"),
            "--quiet",
            "--out",
            str(folder / job),
        ]
        commands |= {
            f"{peer} {family}": [*call, str(data), RESPONSES[family], family]
            for peer, call in others.items()
        }
    return commands


def start_up(folder: Path, repeats: int) -> None:
    example = [
        str(HERE.parent / "configs" / "cd4_percent.yaml"),
        "--set",
        "output.report=false",
        "--out",
        str(folder / "example"),
    ]
    commands = {
        "import pandas": [sys.executable, "-c", "import pandas"],
        "semilong --help": [SEMILONG, "--help"],
        "the README's example": [SEMILONG, "run", *example],
    }
    times = in_turn(commands, 3 * repeats)
    for name, (seconds, _) in times.items():
        print(f"{name:24}{seconds:12.2f}{seconds / times['import pandas'][0]:8.2f}x")


@click.command()
@click.option("--clusters", default=166_667, help="166,667 clusters make a million rows.")
@click.option("--repeats", default=3)
@click.option(
    "--job", "jobs", multiple=True, type=click.Choice(list(JOBS)), help="Only these jobs."
)
@click.option("--peers/--no-peers", "with_peers", default=True)
def main(clusters: int, repeats: int, jobs: tuple[str, ...], with_peers: bool) -> None:
    chosen = list(jobs or JOBS)
    others = peers(with_statsmodels=True) if with_peers else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_up(folder, repeats)
        tenth = in_turn(commands_for(folder, round(clusters / 10), chosen, others), repeats)
        others.pop("statsmodels", None)  # it takes minutes at the full size
        full = in_turn(commands_for(folder, clusters, chosen, others), repeats)
    print(
        f"{'':24}{'a tenth of the rows':>20}{f'{clusters:,} clusters':>20}{'growth':>16}{'faster than':>14}"
    )
    print(f"{'':24}{'s':>12}{'MB':>8}{'s':>12}{'MB':>8}{'time':>8}{'memory':>8}{'geepack':>14}")
    for job, (seconds, megabytes) in tenth.items():
        line = f"{job:24}{seconds:12.2f}{megabytes:8.0f}"
        if job in full:
            line += f"{full[job][0]:12.2f}{full[job][1]:8.0f}{full[job][0] / seconds:8.1f}{full[job][1] / megabytes:8.1f}"
        if job in JOBS and (peer := full.get(f"geepack {JOBS[job].get('family', 'gaussian')}")):
            line += f"{peer[0] / full[job][0]:13.1f}x"
        print(line)


if __name__ == "__main__":
    main()
