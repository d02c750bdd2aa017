"""A Monte Carlo study: its YAML file, its replicates, and the record that it resumes from."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
from pydantic import Field, NonNegativeInt

from semilong.analysis import analyse
from semilong.common.errors import OutputError, SemilongError, SpecError
from semilong.common.log import Log
from semilong.common.parallel import generator, parallel_map
from semilong.data.table import Table
from semilong.estimands import Settle
from semilong.estimands.coefficients import Coefficients
from semilong.estimands.curves import Curves
from semilong.estimands.questions import Answers, questions_of
from semilong.inference.fit import Fit
from semilong.jobs.job import blamed, result_folder
from semilong.simulation.designs import DesignChoice
from semilong.simulation.designs.base import SimulationDesign
from semilong.simulation.performance import Score, score, score_intervals
from semilong.spec.file import SpecFile, load_document, overlay, parse_assignment
from semilong.spec.model import Spec
from semilong.spec.scenarios import expand, without
from semilong.spec.section import Options, validate
from semilong.store.files import json_bytes
from semilong.store.provenance import versions

PROGRESS = "progress.jsonl"
BATCH = 5  # replicates sent to a worker at once


class StudyOptions(Options):
    """A study's own keys. All its others are a spec's."""

    design: DesignChoice
    replicates: int = Field(default=1000, ge=2, le=1_000_000)
    seed: NonNegativeInt = 0
    intervals_only: bool = False  # whether to leave out tests, contrasts and regions, for speed


@dataclass(frozen=True)
class Study:
    """A design to draw data from, and the specs, by scenario, to fit to each data set."""

    document: SpecFile
    plan: StudyOptions
    specs: dict[str, Spec]

    @classmethod
    def load(cls, path: Path, assignments: Sequence[str] = ()) -> "Study":
        document = load_document(path)
        changes = [parse_assignment(assignment) for assignment in assignments]
        content = document.content
        for change in changes:
            content = overlay(content, change)
        plan_keys = tuple(StudyOptions.model_fields)
        spec_content = without(content, *plan_keys)
        plan_content = {key: value for key, value in content.items() if key not in spec_content}
        with document.located():
            plan = validate(StudyOptions, plan_content)

        # A spec must name a data file, so the design's name stands in for one.
        defaults = overlay(plan.design.analysis, {"data": {"path": plan.design.name}})
        spec_changes = [without(change, *plan_keys) for change in changes]
        specs = expand(overlay(defaults, spec_content), spec_changes, document.located)
        with document.located():
            specs = {name: _with_keys_for(plan.design, spec) for name, spec in specs.items()}
        return cls(document, plan, specs)

    @property
    def folder(self) -> Path:
        return result_folder(self.document.path, next(iter(self.specs.values())))

    def described(self) -> dict[str, Any]:
        """The study with every default filled in, as run.json records it."""
        return {
            **self.plan.model_dump(),
            "scenarios": {name or "fit": spec.filled() for name, spec in self.specs.items()},
        }

    def data(self, replicate: int = 0) -> pd.DataFrame:
        """Each replicate has a random stream to itself, so any worker draws the same data."""
        return self.plan.design.draw(generator(self.plan.seed, replicate))

    def replicate(self, number: int) -> dict[str, Score]:
        """Every scenario on one data set."""
        table = Table.of_frame(self.data(number), "the generated data")
        # The fits' resampling has a second stream, apart from that of the data.
        fit_seed = int(generator(self.plan.seed, number, 1).integers(2**32))
        scores = {}
        for name, spec in self.specs.items():
            seeded = spec.model_copy(update={"seed": fit_seed})
            with blamed(self.document, name):
                scores[name or "fit"] = _scored(table, seeded, self.plan)
        return scores

    def run(self, folder: Path, log: Log) -> list[dict[str, Score]]:
        """Appends each replicate to a file as it ends, so that a second run goes on from there."""
        header = self._fingerprint()
        total = self.plan.replicates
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
                f"Cannot keep the study's progress in {folder}: {error.strerror}. "
                "Choose another with --out."
            ) from None
        return done

    def _fingerprint(self) -> str:
        """A hash of all that decides a replicate's scores, which their number does not."""
        identity = {**self.described(), "replicates": None, "versions": versions()}
        return hashlib.sha256(json_bytes(identity)).hexdigest()


def _with_keys_for(design: SimulationDesign, spec: Spec) -> Spec:
    """The study's own keys win."""
    keys = {} if spec.method.traits.no_prediction else design.keys_for(spec.model)
    given = spec.model_dump(mode="json", exclude_none=True, exclude=set(spec.method.traits.unused))
    return validate(Spec, overlay(keys, given)) if keys else spec


def _scored(table: Table, spec: Spec, plan: StudyOptions) -> Score:
    """A mistake in the spec ends the study, but a fit that fails is only counted."""
    design = plan.design
    try:
        if not plan.intervals_only:
            return score(analyse(table, spec, Log(), brief=True), design, table.frame)
        known = {name.partition(":")[0] for name in design.curves()}
        only: list[Settle] = [Coefficients.of, partial(Curves.of, components=known)]
        if spec.estimands:
            only.append(_answers)
        analysis = analyse(table, spec, Log(), brief=True, only=only)
        return score_intervals(analysis, design, table.frame)
    except SpecError:
        raise
    except SemilongError as error:
        return {"failure": str(error)}


def _answers(fit: Fit, log: Log) -> Answers:
    return Answers.of(questions_of(fit.panel, fit.spec, log), fit, log)


def _resumed(record: BinaryIO, header: str, log: Log) -> list[dict[str, Score]]:
    """The whole, consecutive lines of an earlier attempt at this study. The rest is cut off."""
    header_line = f'"{header}"\n'.encode()
    done: list[dict[str, Score]] = []
    record.seek(0)
    first = record.readline()
    if first != header_line:
        if first:
            log.note(
                "The unfinished study in this folder was another one, so this one starts afresh."
            )
        record.truncate(0)
        record.write(header_line)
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
