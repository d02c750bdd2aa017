"""The command line: arguments in, exit code out. Commands import what they need when they run."""

import io
import sys
from typing import Any

import click

from semilong.cli.check import check, schema
from semilong.cli.console import explained, say
from semilong.cli.efficiency import efficiency
from semilong.cli.example import example
from semilong.cli.init import init
from semilong.cli.run import run
from semilong.cli.simulate import simulate
from semilong.cli.verify import verify
from semilong.version import __version__

INTERRUPTED = 130  # the shell's exit code for Ctrl-C


class _Commands(click.Group):
    """Turns every failure into a message and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        # A terminal that cannot show a character, such as θ, must not end the command.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            failure = explained(error)
            say("Error:", failure, "red")
            ctx.exit(failure.exit_code)


@click.group(
    cls=_Commands,
    commands=[run, check, init, example, verify, simulate, efficiency, schema],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="semilong")
def main() -> None:
    """Semiparametric regression for longitudinal and clustered data.

    \b
    To begin:
      semilong example cd4_percent demo
      semilong run demo/cd4_percent.yaml
    """
