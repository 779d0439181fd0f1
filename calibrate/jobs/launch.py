"""Run or update a pipeline, for one region or many. An update that finds nothing new imports no numerics."""

import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from calibrate.common.errors import BusyError, InputError
from calibrate.common.jsonfile import as_json
from calibrate.common.progress import Progress, silent
from calibrate.jobs.alerts import alerts
from calibrate.jobs.job import Earlier, Job
from calibrate.jobs.ranking import write_index
from calibrate.jobs.revisions import with_revisions_learned
from calibrate.jobs.webhook import post_new_alerts
from calibrate.jobs.workers import Failure, Workers
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.data.window import cut_window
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
    began = time.perf_counter()
    if out is None:
        if pipeline.spec.regions:
            raise InputError(f"{pipeline.origin}: has many regions, whose runs need a folder. Give `out`.")
        return _one(Job(pipeline, Reader(pipeline.origin).read(pipeline), None), workers, progress, began)
    home = home_of(pipeline.name, out)
    with exclusive(home) if update else nullcontext():
        progress("Reading the data")
        if pipeline.spec.regions:
            outcomes = _many(pipeline, home, update, workers, progress)
            run = write_index(pipeline, home, outcomes, update, time.perf_counter() - began)
        else:
            run = _one(_prepare(pipeline, Reader(pipeline.origin), home, update), workers, progress, began)
        if update and (fault := _notify(pipeline, run, home)):
            return replace(run, summary=run.summary | {"warnings": [*run.outcome.warnings, fault]})
    return run


def home_of(name: str, out: Path) -> Path:
    """The folder that holds a pipeline's runs."""
    blocker = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not blocker.is_dir():
        raise InputError(f"--out {out}: {blocker} is a file. Name a folder.")
    return out.absolute() / folder_name(name)


@contextmanager
def exclusive(home: Path) -> Iterator[None]:
    """The system releases this lock when its process dies, so none is ever stale."""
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


def _prepare(pipeline: Pipeline, reader: Reader, home: Path, update: bool) -> Job | StoredRun:
    """The work to do; or, if nothing that decides its numbers has changed, the run that did it."""
    inputs = reader.read(pipeline)
    if update:
        inputs = with_revisions_learned(pipeline.spec, inputs, home)
    window = cut_window(pipeline, inputs)
    if not update:
        return Job(pipeline, inputs, new_run_path(home))
    for path in stored_runs(home)[-1:]:
        run = open_run(path)
        if run.results.provenance.hashes == fingerprint(pipeline, window, inputs):
            if run.converged and latest_run(home) != path:  # killed between storing it and pointing to it
                point_latest(path)
            now = {
                "run_dir": str(path),
                "status": "unchanged",
                "alerts": alerts(pipeline.spec, run.results, inputs),
                "warnings": tuple(dict.fromkeys([*run.results.warnings, *inputs.warnings])),
            }
            return StoredRun(path, run.summary | as_json(now))
    return Job(pipeline, inputs, new_run_path(home), is_update=True, earlier=Earlier.find(home))


def _one(job: Job | StoredRun, workers: Workers, progress: Progress, began: float) -> StoredRun:
    if isinstance(job, StoredRun):
        return job
    from calibrate.jobs.running import run_job

    job = replace(job, seconds_spent=time.perf_counter() - began)
    if not workers.scheduler:
        return _store(job, run_job(job, progress, workers.threads))
    [(_, files)] = workers.map(run_job, [job])
    if isinstance(files, Failure):
        raise InputError(files.reason)
    return _store(job, files)


def _many(
    pipeline: Pipeline, home: Path, update: bool, workers: Workers, progress: Progress
) -> dict[str, StoredRun | Failure]:
    reader = Reader(pipeline.origin)
    outcomes: dict[str, StoredRun | Failure] = {}
    jobs: dict[str, Job] = {}
    regions = reader.regions(pipeline.spec)
    for region, folder in zip(regions, region_folders(regions), strict=True):
        try:
            prepared = _prepare(pipeline.changed(region=region, regions=None), reader, home / folder, update)
        except InputError as error:
            outcomes[region] = Failure(str(error))
        else:
            if isinstance(prepared, Job):
                jobs[region] = prepared
            else:
                outcomes[region] = prepared
    if jobs:
        from calibrate.jobs.running import run_job

        names = list(jobs)
        for index, files in workers.map(run_job, list(jobs.values())):
            region = names[index]
            outcomes[region] = files if isinstance(files, Failure) else _store(jobs[region], files)
            progress(f"Finished {len(outcomes)} of {len(regions)} regions", region)
    failures = [each for each in outcomes.values() if isinstance(each, Failure)]
    if len(failures) == len(regions):
        raise InputError(f"no region could be run. The last, {list(outcomes)[-1]}: {failures[-1].reason}")
    return {region: outcomes[region] for region in regions}


def region_folders(regions: list[str]) -> list[str]:
    """Names that differ only in case or punctuation still get a folder each."""
    plain = [folder_name(region) for region in regions]
    return [
        name if plain.count(name) == 1 else f"{name}-{zlib.crc32(region.encode()):08x}"
        for name, region in zip(plain, regions, strict=True)
    ]


def _store(job: Job, files: Mapping[str, bytes]) -> StoredRun:
    from calibrate.fitting.checkpoint import Checkpoint

    if job.path is None:
        return StoredRun(None, json.loads(files["summary.json"]), files)
    publish(job.path, files)
    run = open_run(job.path)
    if run.converged:
        point_latest(job.path)
    Checkpoint(run.results.provenance.hashes).discard()
    return run


def _notify(pipeline: Pipeline, run: StoredRun, home: Path) -> str | None:
    """A warning, if alerts could not be posted."""
    settings = pipeline.spec.alerts
    address = os.environ.get(settings.webhook_env) if settings.webhook_env else settings.webhook
    if settings.webhook_env and not address:
        return f"{settings.webhook_env} is not set, so no alerts were posted."
    return post_new_alerts(address, run.outcome, home, settings.webhook_format) if address else None
