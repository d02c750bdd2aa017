"""A spec file, with the command line's changes to it, as something to run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from semilong.analysis import Analysis, analyse
from semilong.core.log import Log
from semilong.data.read import read_table
from semilong.spec.document import Document, load_document, overlay, parse_assignment
from semilong.spec.model import Spec
from semilong.spec.section import validate


@dataclass(frozen=True)
class Job:
    document: Document
    spec: Spec
    data_path: Path

    @classmethod
    def load(cls, path: Path, data: Path | None = None, assignments: Sequence[str] = ()) -> "Job":
        """`data` replaces the spec's data file, and is relative to the working directory."""
        document = load_document(path)
        content = document.content
        for change in [*map(parse_assignment, assignments), *([{"data": {"path": str(data)}}] if data else [])]:
            content = overlay(content, change)
        with document.located():
            spec = validate(Spec, content)
        return cls(document, spec, data or path.parent / Path(spec.data.path).expanduser())

    @property
    def folder(self) -> Path:
        """Where the results go unless the command says otherwise."""
        given, path = self.spec.output.dir, self.document.path
        return Path("results", path.stem) if given is None else path.parent / Path(given).expanduser()

    def run(self, log: Log) -> Analysis:
        with self.document.located():
            log.progress(f"Reading {self.data_path.name}")
            return analyse(read_table(self.data_path), self.spec, log)
