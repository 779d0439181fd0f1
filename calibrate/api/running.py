"""The commands that run pipelines, as functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from calibrate.api.results import Run, pipeline_of
from calibrate.common.adapters import PIPELINE_READERS
from calibrate.common.arguments import checked
from calibrate.common.clock import as_day
from calibrate.common.errors import InputError, require_between
from calibrate.common.progress import Progress, silent
from calibrate.ingest.files.frames import File, Frame, as_files
from calibrate.jobs.launch import home_of, launch
from calibrate.jobs.workers import Workers
from calibrate.pipeline.default import default_pipeline
from calibrate.pipeline.loading import Pipeline, Reference, bundled_pipelines, load_pipeline
from calibrate.runs.folders import folder_name
from calibrate.runs.history import history_of

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.jobs.backtesting import Backtest
    from calibrate.jobs.comparison import Comparison
    from calibrate.jobs.submission import Submission

Files: TypeAlias = File | Sequence[File]


@checked
def run(
    pipeline: Reference | Run,
    *,
    out: str | Path | None = "results",
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Run:
    """Calibrate a pipeline (a path, a bundled name, a dictionary, or a run to repeat).

    With `out=None` the run stays in memory. `overrides` has dotted keys, such as `{"parameters.gamma": 0.2}`.
    """
    loaded = pipeline_of(pipeline, _with(overrides, seed=seed))
    return Run.of(launch(loaded, _folder(out), workers=Workers(workers, scheduler), progress=progress))


@checked
def update(
    pipeline: Reference,
    *,
    out: str | Path = "results",
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Run:
    """Refresh the sources, and refit if anything changed. `summary["status"]` says which."""
    loaded = load_pipeline(pipeline, overrides)
    return Run.of(
        launch(loaded, Path(out), update=True, workers=Workers(workers, scheduler), progress=progress)
    )


@checked
def forecast(
    files: Files,
    region: str | None = None,
    *,
    series: str | None = None,
    as_of: date | str | None = None,
    population: float | None = None,
    out: str | Path | None = "results",
    overrides: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Run:
    """Forecast cases and deaths, or another `series` of counts. `.table("forecast")` has the hubverse rows.

    `reading` takes the options of `read_series`.
    """
    settings = {"region": region, "population": population, "end": as_of and _day(as_of, "--as-of")}
    pipeline = default_pipeline(
        _listed(files), settings, reading | {"as_of": settings["end"]}, overrides or {}, series
    )
    return Run.of(launch(pipeline, _folder(out), progress=progress))


@checked
def backtest(
    source: Files | Reference,
    region: str | Sequence[str] | None = None,
    *,
    start: date | str,
    end: date | str,
    every: int = 7,
    lag: int = 0,
    series: str | None = None,
    population: float | None = None,
    method: str = "laplace",
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Backtest:
    """Forecast from every `every` days from `start` to `end`, and score the forecasts.

    `source` is data files, for the default forecaster, or one pipeline. `region` may be a list, or "all".
    Of a file with versions, each forecast sees what had been published `lag` days after its origin.
    """
    from calibrate.jobs.backtesting import backtest_pipeline

    pipeline = _pipeline_or_default(
        source, {**_where(region), "population": population}, reading, overrides, series
    )
    home = out and home_of(f"backtest {pipeline.name}", Path(out))
    first, last = _day(start, "--from"), _day(end, "--to")
    result = backtest_pipeline(
        pipeline,
        first,
        last,
        every=every,
        lag=lag,
        method=method,
        workers=Workers(workers, scheduler),
        progress=progress,
    )
    return result.stored(home) if home else result


@checked
def submit(
    source: Files | Reference,
    tasks: str | Path,
    region: str | Sequence[str] = "all",
    *,
    series: str | None = None,
    as_of: date | str | None = None,
    target: str | None = None,
    model_id: str = "calibrate-pool",
    population: float | None = None,
    method: str = "laplace",
    out: str | Path = "results",
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> Submission:
    """Forecast as a hub's `tasks.json` asks, and write the file that it takes. `source` is as for `backtest`."""
    from calibrate.jobs.submission import write_submission

    return write_submission(
        _pipeline_or_default(
            source, {**_where(region), "population": population}, reading, overrides, series
        ),
        Path(tasks),
        target=target,
        model_id=model_id,
        as_of=_day(as_of, "--as-of") if as_of else None,
        out=Path(out),
        method=method,
        workers=Workers(workers),
        progress=progress,
    )


@checked
def compare(
    models: Sequence[Reference | Run],
    *,
    series: str | Sequence[str] = (),
    shared: bool = False,
    origins: int = 3,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = "results",
    progress: Progress = silent,
) -> Comparison:
    """Rank runs, or pipelines that are run first, by information criteria and held-out forecasts.

    `series` scores only those series, and `shared` only the reports that all have. `origins` is the number
    of past weeks to forecast from.
    """
    from calibrate.jobs import comparison
    from calibrate.jobs.entries import open_entries

    require_between("origins", origins, 0, 104)
    entries = open_entries(
        models, overrides or {}, series=[series] if isinstance(series, str) else series, shared=shared
    )
    return comparison.compare(entries, origins, _folder(out), progress)


@checked
def history(pipeline: Reference, *, out: str | Path = "results") -> pd.DataFrame:
    """R0, Rt and the parameters of each stored run of a pipeline, or of the runs in a folder."""
    return history_of(find_home(pipeline, Path(out)))


def find_home(pipeline: Reference, out: Path) -> Path:
    """The folder of a pipeline's runs, given the pipeline, its name, or the folder itself."""
    if isinstance(pipeline, Mapping) or Path(pipeline).is_file():
        return home_of(load_pipeline(pipeline).name, out)
    named = out / folder_name(str(pipeline))
    return (Path(pipeline) if Path(pipeline).is_dir() and not named.is_dir() else named).absolute()


def _pipeline_or_default(
    source: Any,
    settings: dict[str, Any],
    reading: dict[str, Any],
    overrides: Mapping[str, Any] | None,
    series: str | None,
) -> Pipeline:
    first, *rest = [source] if isinstance(source, Mapping | Run) else _listed(source)
    if isinstance(first, Frame) or (isinstance(first, Path) and not _names_a_pipeline(first)):
        return default_pipeline([first, *rest], settings, reading, overrides or {}, series)
    if series:
        raise InputError("--series is for data files. A pipeline names its own.")
    data = {f"data.{key}": value for key, value in reading.items()} | {"data.file": rest or None}
    return pipeline_of(first, _with(overrides, **settings, **data))


def _where(region: str | Sequence[str] | None) -> dict[str, Any]:
    regions = [region] if isinstance(region, str) else list(region or ())
    return (
        {"regions": regions}
        if len(regions) > 1 or regions == ["all"]
        else {"region": next(iter(regions), None)}
    )


def _names_a_pipeline(path: Path) -> bool:
    return (
        path.suffix in (".toml", *PIPELINE_READERS)
        or path.is_dir()
        or (not path.exists() and str(path) in bundled_pipelines())
    )


def _folder(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out)


def _with(overrides: Mapping[str, Any] | None, **settings: Any) -> dict[str, Any]:
    return {**(overrides or {}), **{key: value for key, value in settings.items() if value is not None}}


def _listed(files: Files) -> list[Any]:
    if not (listed := as_files(files)):
        raise InputError("no file was given. Name at least one.")
    return listed


def _day(given: date | str, option: str) -> date:
    try:
        return as_day(given.date() if isinstance(given, datetime) else given)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
