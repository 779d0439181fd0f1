"""All that one run needs, in a form that can be sent to another machine."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calibrate.common.clock import Moment
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.runs.folders import latest_run, stored_runs
from calibrate.runs.stored import open_run
from calibrate.runs.summary import Summary

FORECASTS_SCORED = 8  # the latest reference dates
RUNS_SEARCHED = 60


@dataclass(frozen=True)
class Earlier:
    """What an update keeps of the last converged run, and the forecasts of recent ones."""

    summary: Summary
    data: pd.DataFrame
    trajectories: pd.DataFrame
    forecasts: list[pd.DataFrame]  # newest first
    daily_forecast: pd.DataFrame | None

    @classmethod
    def find(cls, home: Path) -> "Earlier | None":
        if (path := latest_run(home)) is None:
            return None
        latest, forecasts = open_run(path), dict[Moment, pd.DataFrame]()
        for each in reversed(stored_runs(home)[-RUNS_SEARCHED:]):
            run = open_run(each)
            if run.converged and run.results.forecast and len(forecasts) < FORECASTS_SCORED:
                forecasts.setdefault(run.results.end, run.table("forecast"))
        daily = latest.table("forecast_daily") if latest.results.forecast else None
        return cls(
            latest.results,
            latest.table("data"),
            latest.table("trajectories"),
            list(forecasts.values()),
            daily,
        )


@dataclass(frozen=True)
class Job:
    pipeline: Pipeline
    inputs: Inputs
    path: Path | None  # where the run will be stored, if anywhere
    is_update: bool = False
    earlier: Earlier | None = None
    seconds_spent: float = 0.0  # already, in reading
