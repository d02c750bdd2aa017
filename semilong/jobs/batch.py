"""Runs several jobs, each to its own end. Workers fit and draw, and the caller writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from semilong.common.parallel import parallel_map
from semilong.jobs.job import Job
from semilong.report import digest, files
from semilong.spec.scenarios import ONLY


@dataclass(frozen=True, eq=False)
class Finished:
    """All that a command needs of a job, in a form that a worker can send back."""

    files: dict[str, bytes]
    digest: digest.Digest
    json: dict[str, Any] | None


def finish(job: Job, as_json: bool, progress: Callable[[str], None] | None = None) -> Finished:
    analyses = job.run(progress)
    if progress:
        progress("Writing the results")
    summary = digest.digest(analyses[ONLY]) if ONLY in analyses else digest.compared(analyses)
    return Finished(
        files=files.result_files(analyses),
        digest=summary,
        json=files.as_json(analyses) if as_json else None,
    )


def finish_all(
    jobs: Sequence[Job], as_json: bool, progress: Callable[[str], None]
) -> Iterator[Finished | Exception]:
    """One job keeps the workers for its own bootstrap; several share them."""
    if len(jobs) == 1:
        yield _attempt(as_json, jobs[0], progress)
        return
    anchored = [_with_absolute_paths(job) for job in jobs]
    progress(f"Running {len(jobs)} specs")
    yield from parallel_map(partial(_attempt, as_json), anchored)


def _with_absolute_paths(job: Job) -> Job:
    """A worker on a cluster has another working directory."""
    data = Path(job.data).absolute() if job.data else None
    return replace(job, home=job.home.absolute(), data=data)


def _attempt(
    as_json: bool, job: Job, progress: Callable[[str], None] | None = None
) -> Finished | Exception:
    try:
        return finish(job, as_json, progress)
    except Exception as error:  # the caller reports it, and goes on to the next job
        return error
