"""Runs several jobs, each to its own end. Workers fit and draw, and the caller writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from semilong.common.parallel import parallel_map
from semilong.jobs.job import Job
from semilong.report import digest
from semilong.report.digest import Digest
from semilong.spec.scenarios import ONLY
from semilong.store import files


@dataclass(frozen=True, eq=False)
class Finished:
    """All that a command needs of a job, in a form that a worker can send back."""

    files: dict[str, bytes]
    digest: Digest
    json: dict[str, Any] | None


@dataclass(frozen=True)
class Wishes:
    """What the command will show, beside writing the files."""

    json: bool
    report: bool


def finish(job: Job, wishes: Wishes, progress: Callable[[str], None] | None = None) -> Finished:
    analyses = job.run(progress)
    if progress:
        progress("Writing the results")
    if not wishes.report:
        summary = digest.Digest([], {}, digest.warnings_of(analyses))
    elif ONLY in analyses:
        summary = digest.digest(analyses[ONLY])
    else:
        summary = digest.compared(analyses)
    return Finished(
        files=files.result_files(analyses),
        digest=summary,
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
