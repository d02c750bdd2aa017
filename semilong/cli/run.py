"""`semilong run`."""

from pathlib import Path

import click

from semilong.cli.console import progress, say, warn_all

PATH = click.Path(path_type=Path, readable=False)


@click.command()
@click.argument("spec", type=PATH)
@click.option("--data", type=PATH, help="Use this data file instead of the spec's.")
@click.option("--out", type=PATH, help="Write the results here. [default: results/<spec name>]")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a key, as in bandwidth=0.5.")
@click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON instead of the report.")
def run(
    spec: Path, data: Path | None, out: Path | None, assignments: tuple[str, ...], quiet: bool, as_json: bool
) -> None:
    """Fit a spec and write its results."""
    with progress(quiet) as step:
        from semilong.core.log import Log
        from semilong.report import files
        from semilong.report.folder import write_folder
        from semilong.study.job import Job

        job = Job.load(spec, data, assignments)
        analysis = job.run(Log(step))
        step("Writing the results")
        write_folder(out or job.folder, files.result_files(analysis))
    if as_json:
        click.echo(files.json_bytes(files.as_json(analysis)), nl=False)
    elif not quiet:
        from rich.console import Console

        from semilong.report.terminal import print_report

        print_report(Console(), analysis)
    warn_all(analysis.diagnostics["warnings"])
    if not quiet:
        say("Results:", out or job.folder, "green")
