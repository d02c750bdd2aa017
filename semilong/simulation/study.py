"""A Monte Carlo study: its YAML file, its replicates, and the record that lets a killed one resume."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field, NonNegativeInt

from semilong.analysis import analyse
from semilong.common.errors import OutputError, SemilongError, SpecError
from semilong.common.log import Log
from semilong.common.parallel import generator, parallel_map
from semilong.data.table import Table
from semilong.jobs.job import blamed, result_folder
from semilong.report.files import json_bytes, versions
from semilong.simulation.designs import DesignChoice
from semilong.simulation.designs.base import Design
from semilong.simulation.performance import Score, score
from semilong.spec.document import Document, load_document, overlay, parse_assignment
from semilong.spec.model import Spec
from semilong.spec.scenarios import expand, without
from semilong.spec.section import Section, validate

PROGRESS = "progress.jsonl"
BATCH = 5


class Plan(Section):
    """A study's own keys. All its others are a spec's."""

    design: DesignChoice
    replicates: int = Field(default=1000, ge=2, le=1_000_000)
    seed: NonNegativeInt = 0


@dataclass(frozen=True)
class Study:
    document: Document
    plan: Plan
    specs: dict[str, Spec]

    @classmethod
    def load(cls, path: Path, assignments: Sequence[str] = ()) -> "Study":
        document, changes = load_document(path), list(map(parse_assignment, assignments))
        content = document.content
        for change in changes:
            content = overlay(content, change)
        own = tuple(Plan.model_fields)
        with document.located():
            plan = validate(
                Plan,
                {key: value for key, value in content.items() if key not in without(content, *own)},
            )
        base = overlay(
            overlay(plan.design.analysis, {"data": {"path": plan.design.name}}),
            without(content, *own),
        )
        specs = expand(base, [without(change, *own) for change in changes], document.located)
        return cls(document, plan, specs)

    @property
    def folder(self) -> Path:
        return result_folder(self.document.path, next(iter(self.specs.values())))

    def described(self) -> dict[str, Any]:
        return {
            **self.plan.model_dump(),
            "scenarios": {name or "fit": spec.filled() for name, spec in self.specs.items()},
        }

    def data(self, replicate: int = 0) -> pd.DataFrame:
        return self.plan.design.draw(generator(self.plan.seed, replicate))

    def replicate(self, number: int) -> dict[str, Score]:
        """Every scenario on one data set. A mistake in the spec ends the study; a fit that fails is counted."""
        table, scores = Table.of_frame(self.data(number), "the generated data"), {}
        for name, spec in self.specs.items():
            seeded = spec.model_copy(
                update={"seed": int(generator(self.plan.seed, number, 1).integers(2**32))}
            )
            with blamed(self.document, name):
                scores[name or "fit"] = _scored(table, seeded, self.plan.design)
        return scores

    def run(self, folder: Path, log: Log) -> list[dict[str, Score]]:
        """Each replicate is appended to a file as it ends, so that running the same study again goes on from there."""
        identity = {**self.described(), "replicates": None, "versions": versions()}
        header, total = hashlib.sha256(json_bytes(identity)).hexdigest(), self.plan.replicates
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / PROGRESS).open("a+b") as record:
                done = _resumed(record, header, log)[:total]
                for scores in parallel_map(self.replicate, range(len(done), total), BATCH):
                    record.write(json.dumps([len(done), scores]).encode() + b"\n")
                    record.flush()
                    done.append(scores)
                    log.progress(f"Replicate {len(done):,} of {total:,}")
        except OSError as error:
            raise OutputError(
                f"Cannot keep the study's progress in {folder}: {error.strerror}. Choose another with --out."
            ) from None
        return done


def _scored(table: Table, spec: Spec, design: Design) -> Score:
    try:
        return score(analyse(table, spec, Log(), brief=True), design)
    except SpecError:
        raise
    except SemilongError as error:
        return {"failure": str(error)}


def _resumed(record: Any, header: str, log: Log) -> list[dict[str, Score]]:
    """The whole, consecutive lines of an earlier attempt at this same study. The file is cut after them."""
    record.seek(0)
    first, done = record.readline(), list[dict[str, Score]]()
    if first != f'"{header}"\n'.encode():
        if first:
            log.note(
                "The unfinished study in this folder was another one, so this one starts afresh."
            )
        record.truncate(0)
        record.write(f'"{header}"\n'.encode())
        return done
    end = len(first)
    for line in record:
        try:
            number, scores = json.loads(line)
        except (ValueError, TypeError):
            break
        if number != len(done) or not line.endswith(b"\n"):
            break
        done.append(scores)
        end += len(line)
    record.truncate(end)
    log.note(f"Resumed after {len(done):,} replicates.")
    return done
