"""Runs several jobs, each to its own end. Workers fit and draw, and the caller writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from semilong.common.parallel import parallel_map
from semilong.jobs.job import Job

if TYPE_CHECKING:
    from semilong.report.document import Document


@dataclass(frozen=True, eq=False)
class Finished:
    """All that a command needs of a job, in a form that a worker can send back."""

    files: dict[str, bytes]
    document: "Document"
    json: dict[str, Any] | None


@dataclass(frozen=True)
class Wishes:
    """What the command will show, beside writing the files."""

    json: bool
    report: bool


def finish(job: Job, wishes: Wishes, progress: Callable[[str], None] | None = None) -> Finished:
    analyses = job.run(progress)
    from semilong.report.compose import document_of  # not before the reading: see head_start.py
    from semilong.report.document import Document
    from semilong.report.sections.overview import warnings_of
    from semilong.store import files
    from semilong.store.provenance import provenance

    if progress:
        progress("Writing the results")
    if wishes.report:
        document = document_of(analyses, provenance(analyses.values()))
    else:
        document = Document(warnings=warnings_of(analyses))
    return Finished(
        files=files.result_files(analyses),
        document=document,
        json=files.as_json(analyses) if wishes.json else None,
    )


def finish_all(
    jobs: Sequence[Job], wishes: Wishes, progress: Callable[[str], None]
) -> Iterator[Finished | Exception]:
    """One job keeps the workers for its own bootstrap; several share them."""
    if len(jobs) == 1:
        yield _attempt(wishes, jobs[0], progress)
        return
    anchored = [_with_absolute_paths(job) for job in jobs]
    progress(f"Running {len(jobs)} specs")
    yield from parallel_map(partial(_attempt, wishes), anchored)


def _with_absolute_paths(job: Job) -> Job:
    """A worker on a cluster has another working directory."""
    data = Path(job.data).absolute() if job.data else None
    return replace(job, home=job.home.absolute(), data=data)


def _attempt(
    wishes: Wishes, job: Job, progress: Callable[[str], None] | None = None
) -> Finished | Exception:
    try:
        return finish(job, wishes, progress)
    except Exception as error:  # the caller reports it, and goes on to the next job
        return error
