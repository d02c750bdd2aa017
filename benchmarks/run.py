"""Times semilong beside its peers, as whole processes reading the same CSV.

Run it with `make bench`.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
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
    "penalized_spline": {"method": "penalized_spline"},
    "by_arm": {"formula": "y ~ x1 + x2 + x3 + s(t, by=C(x4)) + s(x5)"},
    "empirical_likelihood": {"method": "empirical_likelihood", "bandwidth": 0.5},
    "mean_covariance": {"method": "mean_covariance"},
    "serial": {"bandwidth": 0.5, "correlation": "serial"},
    "random_intercept": {"method": "random_intercept", "bandwidth": 0.5, "family": "binomial"},
}
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float  # at the peak


def family_of(job: str) -> str:
    return JOBS[job].get("family", "gaussian")


def peer_of(job: str) -> str:
    return "bam" if job == "by_arm" else f"geepack {family_of(job)}"


def measure(command: list[str]) -> Measure:
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{' '.join(command)} failed")
    seconds = time.perf_counter() - start
    return Measure(seconds, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e6)


def in_turn(commands: dict[str, list[str]], repeats: int) -> dict[str, Measure]:
    """Each command's median time and largest memory. They alternate, so drift touches all alike."""
    rounds = [
        {name: measure(command) for name, command in commands.items()} for _ in range(repeats)
    ]
    return {
        name: Measure(
            seconds=median(run[name].seconds for run in rounds),
            megabytes=max(run[name].megabytes for run in rounds),
        )
        for name in commands
    }


def peers() -> dict[str, list[str]]:
    """The command of each peer that is installed."""
    installed = {}
    for name, package in (("geepack", "geepack"), ("bam", "mgcv")):
        probe = ["Rscript", "-e", f"library({package}); library(data.table)"]
        if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
            installed[name] = ["Rscript", str(HERE / f"{name}.R")]
        else:
            print(f"{name} is skipped: apt-get install r-cran-{package} r-cran-data.table")
    if not importlib.util.find_spec("statsmodels"):
        print("statsmodels is skipped: pip install statsmodels")
    else:
        installed["statsmodels"] = [sys.executable, str(HERE / "statsmodels_gee.py")]
    return installed


def commands_for(
    folder: Path, clusters: int, jobs: list[str], others: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Writes a cohort and the jobs' specs, and gives the command of each job and its peers."""
    data = folder / f"cohort_{clusters}.csv"
    subprocess.run([sys.executable, str(HERE / "cohort.py"), str(clusters), str(data)], check=True)
    commands = {}
    for job in jobs:
        family = family_of(job)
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
        for peer, call in others.items():
            if (peer == "bam") == (job == "by_arm"):
                name = peer if peer == "bam" else f"{peer} {family}"
                commands[name] = [*call, str(data), RESPONSES[family], family]
    return commands


def start_up(folder: Path, repeats: int) -> None:
    """Prints the times of two short commands, against that of importing pandas."""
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
    baseline = times["import pandas"].seconds
    for name, taken in times.items():
        print(f"{name:24}{taken.seconds:12.2f}{taken.seconds / baseline:8.2f}x")


def print_table(clusters: int, tenth: dict[str, Measure], full: dict[str, Measure]) -> None:
    """Each job at a tenth of the size and in full, its growth, and its speed against its peer."""
    size = f"{clusters:,} clusters"
    print(f"{'':24}{'a tenth of the rows':>20}{size:>20}{'growth':>16}{'faster than':>14}")
    print(f"{'':24}{'s':>12}{'MB':>8}{'s':>12}{'MB':>8}{'time':>8}{'memory':>8}{'its peer':>14}")
    for job, small in tenth.items():
        line = f"{job:24}{small.seconds:12.2f}{small.megabytes:8.0f}"
        if job in full:
            large = full[job]
            line += f"{large.seconds:12.2f}{large.megabytes:8.0f}"
            line += f"{large.seconds / small.seconds:8.1f}{large.megabytes / small.megabytes:8.1f}"
        peer = full.get(peer_of(job)) if job in JOBS else None
        if peer:
            line += f"{peer.seconds / full[job].seconds:13.1f}x"
        print(line)


@click.command()
@click.option("--clusters", default=166_667, help="166,667 clusters make a million rows.")
@click.option("--repeats", default=3)
@click.option(
    "--job", "jobs", multiple=True, type=click.Choice(list(JOBS)), help="Only these jobs."
)
@click.option("--peers/--no-peers", "with_peers", default=True)
def main(clusters: int, repeats: int, jobs: tuple[str, ...], with_peers: bool) -> None:
    chosen = list(jobs or JOBS)
    others = peers() if with_peers else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_up(folder, repeats)
        tenth = in_turn(commands_for(folder, round(clusters / 10), chosen, others), repeats)
        others.pop("statsmodels", None)  # it takes minutes at the full size
        full = in_turn(commands_for(folder, clusters, chosen, others), repeats)
    print_table(clusters, tenth, full)


if __name__ == "__main__":
    main()
