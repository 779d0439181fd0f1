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

# Both set by hand, so that an update takes no longer as a schedule's runs pile up.
FORECASTS_SCORED = 8  # the latest reference dates, whose forecasts an update scores
RUNS_SEARCHED = 60  # the latest runs, among which it looks for them


@dataclass(frozen=True)
class Earlier:
    """What an update keeps of the last converged run, and the forecasts of recent ones."""

    summary: Summary
    data: pd.DataFrame
    trajectories: pd.DataFrame
    forecasts: list[pd.DataFrame]  # weekly hubverse rows, newest first
    daily_forecast: pd.DataFrame | None

    @classmethod
    def find(cls, home: Path) -> "Earlier | None":
        """Read it from a pipeline's folder of runs. Return None if no run there has converged."""
        path = latest_run(home)
        if path is None:
            return None
        latest = open_run(path)
        return cls(
            summary=latest.results,
            data=latest.table("data"),
            trajectories=latest.table("trajectories"),
            forecasts=_recent_forecasts(home),
            daily_forecast=latest.table("forecast_daily") if latest.results.forecast else None,
        )


def _recent_forecasts(home: Path) -> list[pd.DataFrame]:
    """Return the last converged forecast from each of the latest reference dates, newest first."""
    by_reference_date: dict[Moment, pd.DataFrame] = {}
    for path in reversed(stored_runs(home)[-RUNS_SEARCHED:]):
        run = open_run(path)
        if run.converged and run.results.forecast and len(by_reference_date) < FORECASTS_SCORED:
            by_reference_date.setdefault(run.results.end, run.table("forecast"))
    return list(by_reference_date.values())


@dataclass(frozen=True)
class Job:
    """A pipeline for one region, with its data already read."""

    pipeline: Pipeline
    inputs: Inputs
    path: Path | None  # where the run will be stored, if anywhere
    is_update: bool = False
    earlier: Earlier | None = None  # only for an update
    seconds_spent: float = 0.0  # already, in reading the data
