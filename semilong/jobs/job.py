"""A spec file, with the command line's changes to it, as something to run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from semilong.common.errors import SemilongError
from semilong.common.log import Log
from semilong.data.files import PIPE, PIPE_NAME, read_table, standard_input, table_in
from semilong.data.rows.selection import wanted_by
from semilong.data.rows.wide import made_long, rows_traced
from semilong.data.table import Table
from semilong.jobs.head_start import importing_meanwhile
from semilong.spec.file import SpecFile, load_document, parse_assignment
from semilong.spec.model import Spec
from semilong.spec.scenarios import ONLY, entry, expand, without

if TYPE_CHECKING:
    from semilong.analysis import Analysis


@dataclass(frozen=True)
class Job:
    """The checked specs of one file. No data are read until it runs."""

    document: SpecFile
    specs: dict[str, Spec]  # by scenario
    home: Path  # what the spec's paths are relative to
    data: Path | None = None  # replaces every spec's data file
    piped: bytes | None = field(default=None, repr=False)  # standard input, which workers lack

    @classmethod
    def load(
        cls,
        path: Path,
        data: Path | None = None,
        assignments: Sequence[str] = (),
        version: int | None = None,
    ) -> "Job":
        """`data` replaces the spec's data file, and is relative to the working directory.

        `version` serves where the spec has none.
        """
        document = load_document(path)
        changes = [parse_assignment(assignment) for assignment in assignments]
        if data:
            changes.append({"data": {"path": str(data)}})
        content = document.content
        if version is not None and entry(content, "version") is None:
            content = {**without(content, "version"), "version": version}
        specs = expand(content, changes, document.located)
        reads_pipe = any(spec.data.path == PIPE for spec in specs.values())
        return cls(document, specs, path.parent, data, standard_input() if reads_pipe else None)

    @property
    def folder(self) -> Path:
        """Where the results go unless the command says otherwise."""
        return result_folder(self.document.path, next(iter(self.specs.values())))

    def data_path(self, spec: Spec) -> Path:
        return self.data or self.home / Path(spec.data.path).expanduser()

    @property
    def inputs(self) -> list[Path]:
        """The files that the results must never replace."""
        specs = self.specs.values()
        data_files = [self.data_path(spec) for spec in specs]
        new_rows = [self.home / spec.output.predict for spec in specs if spec.output.predict]
        return [path.absolute() for path in (self.document.path, *data_files, *new_rows)]

    def read(self, spec: Spec) -> Table:
        """The spec's table, made long if it is wide."""
        if self.piped is not None and spec.data.path == PIPE:
            table = table_in(self.piped, PIPE_NAME, spec.data, wanted_by(spec))
        else:
            table = read_table(self.data_path(spec), spec.data, wanted_by(spec))
        return made_long(table, spec.data)

    def _read_unless_held(self, spec: Spec, tables: dict[str, Table], log: Log) -> str:
        """The key of the spec's table in `tables`. Scenarios that read a file alike share it."""
        wanted = wanted_by(spec)
        reading = spec.data.model_dump_json(exclude={"where", "missing"})
        key = repr((reading, sorted(wanted.names), sorted(wanted.spelt)))
        if key not in tables:
            tables.clear()
            log.progress(f"Reading {self.data_path(spec).name}")
            with importing_meanwhile(self.data_path(spec)):
                tables[key] = self.read(spec)
        return key

    def run(self, progress: Callable[[str], None] | None = None) -> "dict[str, Analysis]":
        """Fits each scenario in turn. The first that fails ends the job."""
        analyses: dict[str, Analysis] = {}
        tables: dict[str, Table] = {}
        for name, spec in self.specs.items():
            log = Log(partial(_scenario_progress, name, progress)) if progress else Log()
            with blamed(self.document, name):
                key = self._read_unless_held(spec, tables, log)
                from semilong.analysis import analyse  # not before the reading: see head_start.py

                new_rows = to_predict(spec, self.home)
                # The last scenario hands its table over, so that it is freed before the fit.
                take = tables.pop if len(analyses) == len(self.specs) - 1 else tables.__getitem__
                with rows_traced(tables[key].name, tables[key].detected):
                    analyses[name] = analyse(take(key), spec, log, new_rows)
        return analyses


def result_folder(path: Path, spec: Spec) -> Path:
    """`output.dir`, from the folder of the spec at `path`; or else results/<name> from here."""
    if spec.output.dir is None:
        return Path("results", path.stem)
    return path.parent / Path(spec.output.dir).expanduser()


def to_predict(spec: Spec, home: Path) -> Table | None:
    """The rows of `output.predict`, if the spec has that key.

    The file's form is detected afresh, since it need not have been saved as the data were.
    """
    if spec.output.predict is None:
        return None
    path = home / Path(spec.output.predict).expanduser()
    unknown_form = dict.fromkeys(("separator", "skip_rows", "sheet", "encoding"))
    reading = spec.data.model_copy(update=unknown_form)
    return read_table(path, reading, wanted_by(spec), ("output", "predict"))


def run_on(table: Table, specs: Mapping[str, Spec]) -> "dict[str, Analysis]":
    """Fits each scenario to a table that is already in memory."""
    from semilong.analysis import analyse

    analyses = {}
    for name, spec in specs.items():
        with in_scenario(name):
            long_table = made_long(table, spec.data)
            with rows_traced(long_table.name, long_table.detected):
                analyses[name] = analyse(long_table, spec, Log(), to_predict(spec, Path()))
    return analyses


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    """Puts the scenario's name before the message of an error."""
    try:
        yield
    except SemilongError as error:
        if name != ONLY:
            error.args = (f"Scenario '{name}': {error}",)
        raise


@contextmanager
def blamed(document: SpecFile, name: str) -> Iterator[None]:
    """Says which line of the file, and which scenario, an error is about."""
    with in_scenario(name), document.located(("scenarios", name)):
        yield


def _scenario_progress(name: str, progress: Callable[[str], None], step: str) -> None:
    progress(step if name == ONLY else f"{name}: {step}")
