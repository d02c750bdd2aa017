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
COHORT_FORMULA = "{} ~ x1 + x2 + x3 + x4 + x5 + s(t)"
EXAMPLE = HERE.resolve().parent / "configs" / "cd4_percent.yaml"
TRIAL_CLUSTERS = 1.36  # for each of the cohort's, to give as many rows after dropout
CR2 = {"covariance": "cr2"}
BOOTSTRAP = {"covariance": "bootstrap", "replicates": 999}
DROPOUT = {"formula": "~ y * arm", "truncate": 20}
SCENARIOS = {
    "exchangeable": {},
    "independence": {"correlation": "independence"},
    "ar1": {"correlation": "ar1"},
    "wider": {"bandwidth": 1},
    "spline": {"method": "spline"},
}
ESTIMANDS = {
    "mean": {"at": {"t": 5}},
    "change": {"contrast": {"t": [8, 2]}},
    "exposure": {"contrast": {"x1": [2, 0]}},
    "subgroups": {"contrast": {"x3": [1, 0]}, "by": "x4"},
    "LS mean": {"at": {"t": 5}, "average_over": "equal"},
    "slope": {"quantity": "slope", "at": {"t": 3}},
    "average slope": {"quantity": "slope", "between": [2, 5]},
    "area": {"quantity": "area", "between": [1, 9]},
    "peak": {"quantity": "peak_time", "between": [0.5, 4]},
    "fastest fall": {"quantity": "fastest_fall_time", "between": [1, 6]},
}
TRIAL_SUBJECTS = 1000
MIXED = {"version": 3, "formula": COHORT_FORMULA.format("ys") + " + (t | id)"}
MMRM = {
    "version": 3,
    "data": {"cluster": "id", "time": "visit"},
    "formula": "y ~ base + arm * visit",
    "correlation": "unstructured",
    "inference": {"covariance": "kenward_roger"},
    "compare": {"by": "arm", "average_over": "equal"},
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


def has_in_r(*packages: str) -> bool:
    probe = ["Rscript", "-e", "; ".join(f"library({each})" for each in (*packages, "data.table"))]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def peers() -> dict[str, list[str]]:
    """The command of each peer that is installed."""
    installed = {}
    for name, package in (("geepack", "geepack"), ("bam", "mgcv")):
        if has_in_r(package):
            installed[name] = ["Rscript", str(HERE / f"{name}.R")]
        else:
            print(f"{name} is skipped: apt-get install r-cran-{package} r-cran-data.table")
    if not importlib.util.find_spec("statsmodels"):
        print("statsmodels is skipped: pip install statsmodels")
    else:
        installed["statsmodels"] = [sys.executable, str(HERE / "statsmodels_gee.py")]
    return installed


def write_data(design: str, clusters: int, file: Path) -> None:
    """In another process, whose memory no measured command inherits."""
    subprocess.run([sys.executable, HERE / "data.py", design, str(clusters), file], check=True)


def cohort_file(folder: Path, clusters: int) -> Path:
    file = folder / f"cohort_{clusters}.csv"
    if not file.exists():
        write_data("cohort", clusters, file)
    return file


def command_for(results: Path, data: Path, keys: dict[str, Any]) -> list[str]:
    """Writes a spec with these keys, and gives the command that runs it."""
    columns = keys.get("data", {"cluster": "id", "time": "t"})
    spec = {**keys, "data": {**columns, "path": str(data)}, "output": {"report": False}}
    file = results.with_suffix(".yaml")
    file.write_text(yaml.safe_dump({"version": 2, **spec}, sort_keys=False))
    return [SEMILONG, "run", str(file), "--quiet", "--out", str(results)]


def commands_for(
    folder: Path, clusters: int, jobs: list[str], others: dict[str, list[str]]
) -> dict[str, list[str]]:
    """The command of each job and of its peers, on a cohort of this size."""
    data = cohort_file(folder, clusters)
    commands = {}
    for job in jobs:
        family = family_of(job)
        keys = {"formula": COHORT_FORMULA.format(RESPONSES[family]), **JOBS[job]}
        commands[job] = command_for(folder / job, data, keys)
        for peer, call in others.items():
            if (peer == "bam") == (job == "by_arm"):
                name = peer if peer == "bam" else f"{peer} {family}"
                commands[name] = [*call, str(data), RESPONSES[family], family]
    return commands


def start_up(folder: Path, repeats: int) -> None:
    """Prints the times of two short commands, against that of importing pandas."""
    example = [str(EXAMPLE), "--set", "output.report=false", "--out", str(folder / "example")]
    commands = {
        "import pandas": [sys.executable, "-c", "import pandas"],
        "semilong --help": [SEMILONG, "--help"],
        "the demo": [SEMILONG, "run", *example],
    }
    times = in_turn(commands, 3 * repeats)
    baseline = times["import pandas"].seconds
    for name, taken in times.items():
        print(f"{name:24}{taken.seconds:12.2f}{taken.seconds / baseline:8.2f}x")


def options(folder: Path, clusters: int, repeats: int) -> None:
    """Prints what each option costs, against the plain run of the same data."""
    cohort = {"formula": COHORT_FORMULA.format("y"), "bandwidth": 0.5}
    example = yaml.safe_load(EXAMPLE.read_text())
    trial = folder / "trial.csv"
    write_data("trial", round(clusters * TRIAL_CLUSTERS), trial)
    pairs = {
        "cr2": (cohort_file(folder, round(clusters / 10)), cohort, {"inference": CR2}),
        "dropout weights": (trial, {"formula": "y ~ x + s(t, by=arm)"}, {"dropout": DROPOUT}),
        "five scenarios": (cohort_file(folder, clusters), cohort, {"scenarios": SCENARIOS}),
        "ten estimands": (cohort_file(folder, clusters), cohort, {"estimands": ESTIMANDS}),
        "bootstrap": (EXAMPLE.parent / example["data"]["path"], example, {"inference": BOOTSTRAP}),
    }
    print(f"{'':24}{'plain, s':>12}{'with it, s':>12}{'MB':>8}{'times as long':>16}")
    for name, (data, plain, option) in pairs.items():
        workers = ["--jobs", "2"] if name == "bootstrap" else []
        commands = {
            "plain": command_for(folder / "plain", data, plain),
            "option": [*command_for(folder / "option", data, plain | option), *workers],
        }
        without, used = in_turn(commands, repeats).values()
        print(
            f"{name:24}{without.seconds:12.2f}{used.seconds:12.2f}{used.megabytes:8.0f}"
            f"{used.seconds / without.seconds:16.2f}",
            flush=True,
        )


def likelihoods(folder: Path, clusters: int, repeats: int, with_peers: bool) -> None:
    """Prints the mixed model and the MMRM, each beside its peers."""
    jobs = {
        "random slopes": ("slopes", clusters, MIXED, "lmer", ["lme4"]),
        "MMRM": ("visits", TRIAL_SUBJECTS, MMRM, "mmrm", ["mmrm", "emmeans"]),
    }
    print(f"{'':24}{'s':>12}{'MB':>8}{'times as long':>16}")
    for name, (design, size, keys, peer, packages) in jobs.items():
        data = folder / f"{design}.csv"
        write_data(design, size, data)
        commands = {name: command_for(folder / design, data, keys)}
        if with_peers and has_in_r(*packages):
            commands[peer] = ["Rscript", str(HERE / f"{peer}.R"), str(data)]
        elif with_peers:
            print(f"{peer} is skipped: R lacks {' or '.join(packages)}, or data.table")
        if with_peers and keys is MIXED:
            if importlib.util.find_spec("mixedlm_rs"):
                commands["mixedlm-rs"] = [sys.executable, str(HERE / "mixedlm.py"), str(data)]
            else:
                print("mixedlm-rs is skipped: pip install mixedlm-rs")
        times = in_turn(commands, repeats)
        for each, taken in times.items():
            ratio = taken.seconds / times[name].seconds
            print(f"{each:24}{taken.seconds:12.2f}{taken.megabytes:8.0f}{ratio:16.1f}", flush=True)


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
        if not jobs:
            options(folder, clusters, repeats)
            likelihoods(folder, clusters, repeats, with_peers)


if __name__ == "__main__":
    main()
