"""`semilong simulate` and `efficiency`."""

from pathlib import Path

import click

from semilong.cli import options
from semilong.cli.console import progress, say, show, warn_all
from semilong.common.errors import FitError, OutputError

SHARE = click.FloatRange(0, 1, max_open=True)


@click.command()
@click.argument("path", metavar="STUDY", type=options.PATH)
@click.option(
    "--write-data",
    type=options.PATH,
    help="Write one generated data set to this CSV file, and fit nothing.",
)
@options.out
@options.assignments
@options.quiet
@options.as_json
@options.jobs
@options.scheduler
def simulate(
    path: Path,
    write_data: Path | None,
    out: Path | None,
    assignments: tuple[str, ...],
    quiet: bool,
    as_json: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Run a Monte Carlo study. A killed one resumes."""
    from semilong.common.log import Log
    from semilong.jobs.workers import workers
    from semilong.report import files
    from semilong.report.folder import write_folder
    from semilong.simulation import performance
    from semilong.simulation.study import PROGRESS, Study

    study = Study.load(path, assignments)
    if write_data:
        _write_new(write_data, files.csv_bytes(study.data()))
        return
    folder, plan = out or study.folder, study.plan
    with workers(jobs, scheduler), progress(quiet) as step:
        replicates = study.run(folder, log := Log(step))
    tables, failed = performance.summarise(replicates), performance.failures(replicates)
    if all(sum(causes.values()) == len(replicates) for causes in failed.values()):
        (folder / PROGRESS).unlink()
        raise FitError(
            f"Every fit of the study failed. The commonest cause: {next(iter(next(iter(failed.values()))))}"
        )
    diagnostics = {"replicates": len(replicates), "failures": failed}
    written = {**files.csv_files(tables), "diagnostics.json": files.json_bytes(diagnostics)}
    write_folder(folder, files.with_manifest(written, study=study.described()), [path])
    (folder / PROGRESS).unlink(missing_ok=True)
    design = ", ".join(
        [plan.design.name, *(f"{key} {value}" for key, value in plan.design if key != "name")]
    )
    digest = performance.study_digest(
        [("Design", design), ("Replicates", f"{plan.replicates:,}, seed {plan.seed}")],
        tables,
        failed,
    )
    if as_json:
        click.echo(
            files.json_bytes({**files.records(tables), "diagnostics": diagnostics}), nl=False
        )
    elif not quiet:
        show(digest)
    warn_all(digest.warnings)
    for label, message in [*(("Note:", note) for note in log.notes), ("Results:", folder)] * (
        not quiet
    ):
        say(label, message, "green")


def _write_new(path: Path, content: bytes) -> None:
    try:
        if path.exists() and path.read_bytes() != content:
            raise OutputError(f"{path} exists. Move it, or name another file.")
        (part := path.with_name(f".{path.name}.part")).write_bytes(content)
        part.replace(path)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None


@click.command(context_settings={"show_default": True})
@click.option(
    "--size",
    "sizes",
    multiple=True,
    default=[4],
    type=click.IntRange(2, 200),
    help="Rows in a cluster, m.",
)
@click.option(
    "--rho",
    "rhos",
    multiple=True,
    default=[0.2, 0.4, 0.6, 0.8],
    type=SHARE,
    help="Correlation of the response.",
)
@click.option(
    "--rho-x",
    "of_x",
    multiple=True,
    default=[0.3, 0.6],
    type=SHARE,
    help="Correlation of x within a cluster.",
)
@click.option(
    "--rho-xt", type=SHARE, help="Correlation of x with t in one row. [default: as --rho-x]"
)
@click.option("--rho-t", default=0.3, type=SHARE, help="Correlation of t within a cluster.")
@click.option(
    "--delta",
    default=0.6,
    type=click.FloatRange(0, 1),
    help="The share of --rho-xt that holds across rows.",
)
@options.out
@options.quiet
@options.as_json
def efficiency(
    sizes: tuple[int, ...],
    rhos: tuple[float, ...],
    of_x: tuple[float, ...],
    rho_xt: float | None,
    rho_t: float,
    delta: float,
    out: Path | None,
    quiet: bool,
    as_json: bool,
) -> None:
    """Asymptotic efficiencies of the simpler estimators.

    Against the efficient kernel, as in section 5 of Wang, Carroll and Lin (2005).
    The first three options may be repeated.
    """
    from semilong.report import files
    from semilong.report.digest import Digest
    from semilong.report.folder import write_folder
    from semilong.simulation.efficiency import (
        ESTIMATORS,
        Setting,
        efficiency_picture,
        efficiency_table,
    )

    settings = [
        Setting(size, rho_x, rho_x if rho_xt is None else rho_xt, rho_t, delta)
        for size in sizes
        for rho_x in of_x
    ]
    table, folder = efficiency_table(settings, list(rhos)), out or Path("results", "efficiency")
    written = {
        **files.csv_files({"efficiency": table}),
        "figures/efficiency.svg": efficiency_picture(settings).svg(),
    }
    write_folder(folder, files.with_manifest(written))
    if as_json:
        click.echo(files.json_bytes(files.records({"efficiency": table})), nl=False)
    elif not quiet:
        shown = table[["size", "rho_x", "rho_xt", "rho"]].assign(
            **{title: table[name].map("{:.1%}".format) for name, title in ESTIMATORS.items()}
        )
        show(
            Digest(
                [("rho_t", f"{rho_t:g}"), ("delta", f"{delta:g}")],
                {"Efficiency against the efficient kernel": shown},
                [],
            )
        )
    if not quiet:
        say("Results:", folder, "green")
