"""Forecast a file's regions as a hub asks, and write the file that it takes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from calibrate.common.durable import write_atomically
from calibrate.common.errors import InputError
from calibrate.common.progress import Progress
from calibrate.common.spreadsheet import to_csv
from calibrate.forecasts.hub import Task, file_name, read_task
from calibrate.jobs.backtesting import backtest_pipeline
from calibrate.jobs.workers import Workers
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Spec
from calibrate.series.versions import Versions


@dataclass(frozen=True)
class Submission:
    """A forecast that has been written in the form that a hub takes. `submit` returns one.

    Attributes:
        path: The absolute Path of the CSV file, which is `MODEL_ID/ROUND-MODEL_ID.csv` under `out`.
        warnings: Sentences on fits that failed a check, and on regions that are left out of the file.

    Example:
        >>> import tempfile
        >>> cases = "tests/fixtures/release-0.3.0/schedule/data.csv"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     submission = calibrate.submit(cases, "tests/fixtures/hub-tasks.json", "France", out=folder)
        >>> submission.path.name
        '2021-01-27-calibrate-pool.csv'
    """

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
    """Forecast the pipeline's first series from the end of the hub's last whole week, and write the hub's file."""
    spec = pipeline.spec
    reader = Reader(pipeline.origin)
    task = read_task(tasks, _first_series(spec), target)
    versions = reader.versions(spec.first_request)

    # The calls whose results are not kept refuse a bad model id or a missing round before anything is fitted.
    file_name(date.min, model_id)
    codes = _location_codes(task, versions)
    regions = _regions_to_submit(spec, versions, codes, tasks)
    last_day = _last_observed_day(spec, versions, regions, as_of)
    origin = last_day - timedelta((last_day.weekday() - task.weekday) % 7)
    task.round_after(origin)

    # A submission is a backtest of one origin, with the lag that lets it see the newest version of the data.
    published = versions.standing_on(as_of) or origin
    backtest = backtest_pipeline(
        pipeline.changed(regions=regions, region=None),
        origin,
        origin,
        lag=(published - origin).days,
        method=method,
        workers=workers,
        progress=progress,
        reader=reader,
    )
    round_date, table = task.submission(_rows_for_the_hub(backtest.forecasts, codes), origin)

    path = out.absolute() / file_name(round_date, model_id)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, to_csv(table))
    return Submission(path, (*backtest.warnings, *_regions_left_out(regions, codes, table)))


def _first_series(spec: Spec) -> str:
    """Return what the data call the pipeline's first observed series."""
    return spec.first_request.source.series or next(iter(spec.observe))


def _location_codes(task: Task, versions: Versions) -> dict[str, str]:
    """Return the hub's code for each region of the data that the hub knows."""
    codes: dict[str, str] = {}
    for code in task.allowed("location"):
        with suppress(InputError):  # a location that the data lack
            codes.setdefault(versions.dataset.resolve(code), code)
    return codes


def _regions_to_submit(spec: Spec, versions: Versions, codes: Mapping[str, str], tasks: Path) -> list[str]:
    """Return the regions that were asked for, as the data name them. Refuse one that the hub lacks."""
    asked = spec.regions or [spec.region or ""]
    if asked == ["all"]:
        if not codes:
            raise InputError(f"{tasks}: has no location for any of the data's. Check --region.")
        return list(codes)

    regions = [versions.dataset.resolve(name) for name in asked]
    for region in regions:
        if region not in codes:
            raise InputError(
                f"{tasks}: has no location for {region or 'data without a region'}. Check --region."
            )
    return regions


def _last_observed_day(spec: Spec, versions: Versions, regions: Sequence[str], as_of: date | None) -> date:
    """Return the last day that the first series covered on `as_of`, in any of these regions."""
    last_days: list[date] = []
    for region in regions:
        series = versions.as_published(_first_series(spec), region, as_of, None, "counts")
        if len(series.dates):
            last_days.append(series.through or series.dates[-1].item())
    if not last_days:
        name, table = next(iter(spec.observe.items()))
        raise InputError(f"there are no reports of {table.label or name} by {as_of}. Check --as-of.")
    return max(last_days)


def _rows_for_the_hub(forecasts: pd.DataFrame, codes: Mapping[str, str]) -> pd.DataFrame:
    """Return the hubverse rows of the first target, with the hub's codes as their locations."""
    first_target = forecasts["target"].iloc[0]
    rows = forecasts[forecasts["target"] == first_target]
    return rows.assign(location=rows["location"].map(codes))


def _regions_left_out(regions: Sequence[str], codes: Mapping[str, str], table: pd.DataFrame) -> list[str]:
    """Return a warning for each region that has no row in the submitted table."""
    submitted = set(table["location"])
    left_out = [region for region in regions if codes[region] not in submitted]
    return [f"{region} has no forecast of the hub's weeks, and is left out." for region in left_out]
