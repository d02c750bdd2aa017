"""`semilong efficiency`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import say, show

if TYPE_CHECKING:
    import pandas as pd

CORRELATION = click.FloatRange(0, 1, max_open=True)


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
    type=CORRELATION,
    help="Correlation of the response.",
)
@click.option(
    "--rho-x",
    "rhos_x",
    multiple=True,
    default=[0.3, 0.6],
    type=CORRELATION,
    help="Correlation of x within a cluster.",
)
@click.option(
    "--rho-xt", type=CORRELATION, help="Correlation of x with t in one row. [default: as --rho-x]"
)
@click.option("--rho-t", default=0.3, type=CORRELATION, help="Correlation of t within a cluster.")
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
    rhos_x: tuple[float, ...],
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
    from semilong.simulation.efficiency import Setting, efficiency_picture, efficiency_table
    from semilong.store import files
    from semilong.store.folder import write_folder

    settings = [
        Setting(size, rho_x, rho_x if rho_xt is None else rho_xt, rho_t, delta)
        for size in sizes
        for rho_x in rhos_x
    ]
    table = efficiency_table(settings, list(rhos))
    folder = out or Path("results", "efficiency")
    written = {
        **files.csv_files({"efficiency": table}),
        "figures/efficiency.svg": efficiency_picture(settings).svg(),
    }
    write_folder(folder, files.with_manifest(written))
    if as_json:
        click.echo(files.json_bytes(files.records({"efficiency": table})), nl=False)
    elif not quiet:
        _show_percentages(table, rho_t, delta)
    if not quiet:
        say("Results:", folder, "green")


def _show_percentages(table: "pd.DataFrame", rho_t: float, delta: float) -> None:
    from semilong.report.document import Cell, Document, Percentage, ReportTable, Section
    from semilong.simulation.efficiency import ESTIMATORS

    columns: dict[str, list[Cell]] = {
        name: [str(setting) for setting in table[name]]
        for name in ("size", "rho_x", "rho_xt", "rho")
    }
    for name, title in ESTIMATORS.items():
        columns[title] = [Percentage(share, 1) for share in table[name]]
    shown = ReportTable.of_columns("Efficiency against the efficient kernel", columns)
    facts = [("rho_t", f"{rho_t:g}"), ("delta", f"{delta:g}")]
    show(Document(facts=facts, sections=[Section(tables=[shown])]))
