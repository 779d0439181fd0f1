"""Run or update a pipeline, for one region or many.

An update that finds nothing new must be quick, so the numerical libraries are imported only once there is a
job to run.
"""

import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from calibrate.common.errors import BusyError, InputError
from calibrate.common.jsonfile import as_json
from calibrate.common.progress import Progress, silent
from calibrate.jobs.alerts import alerts
from calibrate.jobs.job import Earlier, Job
from calibrate.jobs.ranking import Outcomes, write_index
from calibrate.jobs.revisions import with_revisions_learned
from calibrate.jobs.webhook import post_new_alerts
from calibrate.jobs.workers import Failure, Workers
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.data.window import Window, cut_window
from calibrate.pipeline.loading import Pipeline
from calibrate.runs.folders import folder_name, latest_run, new_run_path, point_latest, publish, stored_runs
from calibrate.runs.stored import StoredRun, open_run


def launch(
    pipeline: Pipeline,
    out: Path | None,
    *,
    update: bool = False,
    workers: Workers = Workers(),
    progress: Progress = silent,
) -> StoredRun:
    """Run a pipeline and store it under `out`, or keep it in memory if that is None.

    An update refits only what has changed, and posts its alerts. Of many regions, their index is returned.
    """
    began = time.perf_counter()
    if out is None:
        if pipeline.spec.regions:
            raise InputError(f"{pipeline.origin}: has many regions, whose runs need a folder. Give `out`.")
        inputs = Reader(pipeline.origin).read(pipeline)
        return _run_alone(Job(pipeline, inputs, path=None), workers, progress, began)

    home = home_of(pipeline.name, out)
    if not update:
        return _run_into(home, pipeline, workers, progress, began, update=False)
    with exclusive(home):
        run = _run_into(home, pipeline, workers, progress, began, update=True)
        warning = _post_alerts(pipeline, run, home)
    if warning:
        return replace(run, summary=run.summary | {"warnings": [*run.outcome.warnings, warning]})
    return run


def _run_into(
    home: Path, pipeline: Pipeline, workers: Workers, progress: Progress, began: float, *, update: bool
) -> StoredRun:
    """Run a pipeline, of one region or many, into its folder of runs."""
    progress("Reading the data")
    if pipeline.spec.regions:
        outcomes = _run_regions(pipeline, home, update, workers, progress)
        return write_index(pipeline, home, outcomes, update, time.perf_counter() - began)
    prepared = _prepare(pipeline, Reader(pipeline.origin), home, update)
    if isinstance(prepared, StoredRun):
        return prepared
    return _run_alone(prepared, workers, progress, began)


# Folders


def home_of(name: str, out: Path) -> Path:
    """Return the folder under `out` that holds a pipeline's runs. Refuse an `out` that a file stands in the way of."""
    folder = out.absolute()
    nearest_existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest_existing.is_dir():
        raise InputError(f"--out {out}: {nearest_existing} is a file. Name a folder.")
    return folder / folder_name(name)


def region_folders(regions: list[str]) -> list[str]:
    """Return a folder's name for each region. Names that differ only in case or punctuation get a checksum."""
    plain_names = [folder_name(region) for region in regions]
    folders = []
    for region, name in zip(regions, plain_names, strict=True):
        if plain_names.count(name) == 1:
            folders.append(name)
        else:
            folders.append(f"{name}-{zlib.crc32(region.encode()):08x}")
    return folders


@contextmanager
def exclusive(home: Path) -> Iterator[None]:
    """Hold the lock on a folder of runs, or raise BusyError if another process has it.

    The system releases the lock when its process dies, so none is ever stale.
    """
    home.mkdir(parents=True, exist_ok=True)
    lock = FileLock(home / ".update.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise BusyError(f"another process is updating {home}. Try again when it has finished.") from None
    try:
        yield
    finally:
        lock.release()


# Deciding what to run


def _prepare(pipeline: Pipeline, reader: Reader, home: Path, update: bool) -> Job | StoredRun:
    """Read one region's data, and return the job to do; or, if an update finds nothing new, the last run."""
    inputs = reader.read(pipeline)
    if update:
        inputs = with_revisions_learned(pipeline.spec, inputs, home)
    window = cut_window(pipeline, inputs)  # for a plain run too, so that a bad window never reaches a worker
    if not update:
        return Job(pipeline, inputs, new_run_path(home))
    unchanged = _unchanged_run(pipeline, window, inputs, home)
    if unchanged is not None:
        return unchanged
    return Job(pipeline, inputs, new_run_path(home), is_update=True, earlier=Earlier.find(home))


def _unchanged_run(pipeline: Pipeline, window: Window, inputs: Inputs, home: Path) -> StoredRun | None:
    """Return the newest run, with today's alerts and warnings, if nothing that decides its numbers has changed."""
    paths = stored_runs(home)
    if not paths:
        return None
    path = paths[-1]
    run = open_run(path)
    if run.results.provenance.hashes != fingerprint(pipeline, window, inputs):
        return None

    if run.converged and latest_run(home) != path:
        point_latest(path)  # its process was killed between storing it and pointing to it
    as_of_today = {
        "run_dir": str(path),
        "status": "unchanged",
        "alerts": alerts(pipeline.spec, run.results, inputs),
        "warnings": tuple(dict.fromkeys([*run.results.warnings, *inputs.warnings])),
    }
    return StoredRun(path, run.summary | as_json(as_of_today))


# Running it


def _run_alone(job: Job, workers: Workers, progress: Progress, began: float) -> StoredRun:
    """Run a lone job, on the cluster if there is one and otherwise in this process, and store it."""
    from calibrate.jobs.running import run_job

    job = replace(job, seconds_spent=time.perf_counter() - began)
    if not workers.scheduler:
        return _store(job, run_job(job, progress, workers.threads))
    [(_, result)] = workers.map(run_job, [job])
    if isinstance(result, Failure):
        raise InputError(result.reason)
    return _store(job, result)


def _run_regions(
    pipeline: Pipeline, home: Path, update: bool, workers: Workers, progress: Progress
) -> Outcomes:
    """Run each region into a folder of its own. Some may fail, but not all."""
    reader = Reader(pipeline.origin)
    regions = reader.regions(pipeline.spec)
    outcomes: dict[str, StoredRun | Failure] = {}
    jobs: dict[str, Job] = {}
    for region, folder in zip(regions, region_folders(regions), strict=True):
        try:
            prepared = _prepare(pipeline.changed(region=region, regions=None), reader, home / folder, update)
        except InputError as error:
            outcomes[region] = Failure(str(error))
            continue
        if isinstance(prepared, Job):
            jobs[region] = prepared
        else:
            outcomes[region] = prepared

    for region, outcome in _run_and_store(jobs, workers):
        outcomes[region] = outcome
        progress(f"Finished {len(outcomes)} of {len(regions)} regions", region)

    failures = {region: outcome for region, outcome in outcomes.items() if isinstance(outcome, Failure)}
    if len(failures) == len(regions):
        last = list(failures)[-1]
        raise InputError(f"no region could be run. The last, {last}: {failures[last].reason}")
    return {region: outcomes[region] for region in regions}


def _run_and_store(jobs: Mapping[str, Job], workers: Workers) -> Iterator[tuple[str, StoredRun | Failure]]:
    """Yield each region and its outcome. A run is stored as it finishes, so an interruption does not lose it."""
    if not jobs:
        return
    from calibrate.jobs.running import run_job

    regions = list(jobs)
    for position, result in workers.map(run_job, list(jobs.values())):
        region = regions[position]
        if isinstance(result, Failure):
            yield region, result
        else:
            yield region, _store(jobs[region], result)


def _store(job: Job, files: Mapping[str, bytes]) -> StoredRun:
    """Return the run that these files make up. If the job has a path, write them there first."""
    from calibrate.fitting.checkpoint import Checkpoint

    if job.path is None:
        return StoredRun(None, json.loads(files["summary.json"]), files)
    publish(job.path, files)
    run = open_run(job.path)
    if run.converged:
        point_latest(job.path)
    Checkpoint(run.results.provenance.hashes).discard()
    return run


def _post_alerts(pipeline: Pipeline, run: StoredRun, home: Path) -> str | None:
    """Post a run's new alerts to the pipeline's webhook, if it has one. Return a warning if that failed."""
    settings = pipeline.spec.alerts
    address = settings.webhook
    if settings.webhook_env:
        address = os.environ.get(settings.webhook_env)
        if not address:
            return f"{settings.webhook_env} is not set, so no alerts were posted."
    if not address:
        return None
    return post_new_alerts(address, run.outcome, home, settings.webhook_format)
