"""Forecast a file's regions as a hub asks, and write the file that it takes."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from calibrate.common.durable import write_atomically
from calibrate.common.errors import InputError
from calibrate.common.progress import Progress
from calibrate.common.spreadsheet import to_csv
from calibrate.forecasts.hub import file_name, read_task
from calibrate.jobs.backtesting import backtest_pipeline
from calibrate.jobs.workers import Workers
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.loading import Pipeline


@dataclass(frozen=True)
class Submission:
    path: Path
    warnings: tuple[str, ...]


def write_submission(
    pipeline: Pipeline,
    tasks: Path,
    *,
    target: str | None,
    model_id: str,
    as_of: date | None,
    out: Path,
    method: str,
    workers: Workers,
    progress: Progress,
) -> Submission:
    reader, spec = Reader(pipeline.origin), pipeline.spec
    (name, table), source = next(iter(spec.observe.items())), spec.first_request.source
    task, versions = (
        read_task(tasks, source.series or name, target),
        reader.versions(spec.first_request),
    )
    dataset, codes = versions.dataset, dict[str, str]()
    file_name(date.min, model_id)
    for code in task.allowed("location"):
        with suppress(InputError):
            codes.setdefault(dataset.resolve(code), code)
    named = spec.regions or [spec.region or ""]
    regions = list(codes) if named == ["all"] else [dataset.resolve(each) for each in named]
    for region in [each for each in regions if each not in codes] or (
        [] if regions else ["any of the data's"]
    ):
        raise InputError(f"{tasks}: has no location for {region or 'data without a region'}. Check --region.")
    seen = [versions.as_published(source.series or name, each, as_of, None, "counts") for each in regions]
    last = max((each.through or each.dates[-1].item() for each in seen if len(each.dates)), default=None)
    if last is None:
        raise InputError(f"there are no reports of {table.label or name} by {as_of}. Check --as-of.")
    end = last - timedelta((last.weekday() - task.weekday) % 7)
    task.round_after(end)
    done = backtest_pipeline(
        pipeline.changed(regions=list(regions), region=None),
        end,
        end,
        lag=((versions.standing_on(as_of) or end) - end).days,
        method=method,
        workers=workers,
        progress=progress,
        reader=reader,
    )
    rows = done.forecasts[done.forecasts["target"] == done.forecasts["target"].iloc[0]]
    reference, submission = task.submission(rows.assign(location=rows["location"].map(codes)), end)
    path = out.absolute() / file_name(reference, model_id)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, to_csv(submission))
    left_out = [each for each in regions if codes[each] not in set(submission["location"])]
    absent = (f"{each} has no forecast of the hub's weeks, and is left out." for each in left_out)
    return Submission(path, (*done.warnings, *absent))
