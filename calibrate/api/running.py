"""Fit pipelines, compare them, and look back over their runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.api.inputs import folder_or_none, pipeline_of, with_settings
from calibrate.api.results import Run
from calibrate.common.arguments import checked
from calibrate.common.errors import require_between
from calibrate.common.progress import Progress, silent
from calibrate.jobs.launch import home_of, launch
from calibrate.jobs.workers import Workers
from calibrate.pipeline.loading import Reference, load_pipeline
from calibrate.runs.folders import folder_name
from calibrate.runs.history import history_of

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.jobs.comparison import Comparison

MAX_HELD_OUT_ORIGINS = 104  # two years of weeks. Set by hand, since each origin refits every model.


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
    """Fit a pipeline to its data, sample the posterior, and store the results with a report.

    Args:
        pipeline: A pipeline file, a PEtab problem's YAML file, a bundled name such as "boarding-school", or a
            dictionary with a pipeline file's keys. A `Run`, or its folder, is repeated from its own model
            and data.
        out: The folder in which runs are stored, each in a new folder under its pipeline's name. With None
            the run stays in memory, and `Run.save` can store it later.
        seed: The seed of the random numbers, in place of the pipeline's. The same seed gives the same result.
        overrides: Keys of the pipeline to replace, with dots between their parts, such as
            `{"parameters.gamma": 0.2, "fit.method": "laplace"}`.
        workers: The number of cores to use. By default, all. It does not change the result.
        scheduler: The address of a Dask cluster to run on.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.

    Returns:
        The `Run`. It is returned even if the fit did not converge, so check its `converged`.

    Raises:
        InputError: If an argument, the pipeline, its model or its data are not valid. Also if the pipeline has
            many regions and `out` is None, since their runs need a folder.

    Example:
        >>> run = calibrate.run("boarding-school", out=None)
        >>> run.converged
        True
        >>> round(run.summary["parameters"]["beta"]["median"], 1)
        1.7
    """
    loaded = pipeline_of(pipeline, with_settings(overrides, {"seed": seed}))
    stored = launch(loaded, folder_or_none(out), workers=Workers(workers, scheduler), progress=progress)
    return Run.of(stored)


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
    """Refresh a pipeline's data, and refit it if anything has changed since its last run.

    This is what a schedule calls each day. New alerts are posted to the pipeline's webhook, if it has one.

    Args:
        pipeline: A pipeline file, a bundled name, or a dictionary with a pipeline file's keys.
        out: The folder in which runs are stored, and in which the last one is looked for.
        overrides: Keys of the pipeline to replace, such as `{"parameters.gamma": 0.2}`.
        workers: The number of cores to use. By default, all.
        scheduler: The address of a Dask cluster to run on.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.

    Returns:
        The new `Run`, or the last one if nothing has changed. Its `summary["status"]` is "unchanged" then.

    Raises:
        InputError: If an argument, the pipeline, its model or its data are not valid.
        BusyError: If another process is updating the same pipeline.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = calibrate.update("boarding-school", out=folder)
        ...     second = calibrate.update("boarding-school", out=folder)
        >>> second.summary["status"], second.path == first.path
        ('unchanged', True)
    """
    loaded = load_pipeline(pipeline, overrides)
    stored = launch(loaded, Path(out), update=True, workers=Workers(workers, scheduler), progress=progress)
    return Run.of(stored)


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
    """Rank models of the same data by information criteria, PSIS-LOO and held-out forecasts.

    Args:
        models: Two to eight runs, runs' folders, or pipelines in any form that `run` takes. Pipelines are
            fitted first.
        series: The name of a series, or several, to score. By default all are scored.
        shared: Whether to score only the observations that all the models have.
        origins: The number of past weeks to forecast from, up to 104. Each is a quick refit of every model.
            With 0 there is no held-out score.
        overrides: Keys to replace in every pipeline, such as `{"fit.method": "laplace"}`. A run is already
            fitted, so it cannot take any.
        out: The folder in which new runs are stored, with the comparison's report under `compare`. With None
            nothing is stored.
        progress: A function to call as the work goes on, with a stage and sometimes a detail. `print` will do.

    Returns:
        A `Comparison`. Its `table` has a row for each model, the best by PSIS-LOO first, and its `verdict` and
        `warnings` are sentences.

    Raises:
        InputError: If an argument or a pipeline is not valid, or the models cannot be compared: their series,
            dates or values differ, or one likelihood is of counts and another is a density.

    Example:
        Do the data allow an infectious period of five days?

        >>> fitted = calibrate.run("boarding-school", out=None)
        >>> slow = {"extends": "boarding-school", "name": "slow", "parameters": {"gamma": 0.2}}
        >>> comparison = calibrate.compare([slow, fitted], origins=0, out=None)
        >>> comparison.table["name"].tolist()
        ['boarding-school', 'slow']
    """
    from calibrate.jobs import comparison
    from calibrate.jobs.entries import open_entries

    require_between("origins", origins, 0, MAX_HELD_OUT_ORIGINS)
    series_names = [series] if isinstance(series, str) else series
    entries = open_entries(models, overrides or {}, series=series_names, shared=shared)
    return comparison.compare(entries, origins, folder_or_none(out), progress)


@checked
def history(pipeline: Reference, *, out: str | Path = "results") -> pd.DataFrame:
    """Tabulate R0, Rt and the parameters of each stored run of a pipeline.

    Args:
        pipeline: A pipeline file or dictionary, a pipeline's name, or the folder of its runs.
        out: The folder in which its runs were stored.

    Returns:
        A DataFrame with a row for each run and quantity, oldest first. `region`, `run`, `end` (of the data) and
        `converged` describe the run. `quantity`, `median`, `lower` and `upper` give the estimate and its 95%
        interval.

    Raises:
        InputError: If an argument is not valid, or there are no runs there.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run = calibrate.run("boarding-school", out=folder)
        ...     table = calibrate.history("boarding-school", out=folder)
        >>> table["quantity"].tolist()
        ['R0', 'Rt', 'beta', 'gamma', 'inverse_size']
    """
    return history_of(find_home(pipeline, Path(out)))


def find_home(pipeline: Reference, out: Path) -> Path:
    """Return the folder of a pipeline's runs, given the pipeline, its name, or the folder itself."""
    if isinstance(pipeline, Mapping) or Path(pipeline).is_file():
        return home_of(load_pipeline(pipeline).name, out)
    # A name wins over a folder that happens to be called the same.
    by_name = out / folder_name(str(pipeline))
    if Path(pipeline).is_dir() and not by_name.is_dir():
        return Path(pipeline).absolute()
    return by_name.absolute()
