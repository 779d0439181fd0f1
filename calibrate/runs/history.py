"""A pipeline's stored runs, through time."""

from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.common.clock import clock_of
from calibrate.common.errors import InputError
from calibrate.runs.folders import latest_run, remove_run, stored_runs
from calibrate.runs.stored import open_run


def homes(home: Path) -> list[Path]:
    """Return the folders that hold runs: the pipeline's own, or one for each of its regions."""
    subfolders = [path for path in sorted(home.glob("*/")) if not path.is_symlink()]
    with_runs = [folder for folder in (home, *subfolders) if stored_runs(folder)]
    if not with_runs:
        raise InputError(f"{home}: holds no runs. Check --out, or run the pipeline first.")
    return with_runs


def history_of(home: Path) -> pd.DataFrame:
    """Return a row for each run and each of R0, Rt and the named parameters, oldest first."""
    rows = []
    for folder in homes(home):
        for path in stored_runs(folder):
            rows += _rows_of_run(path)
    table = pd.DataFrame(rows)
    ends = table["end"]
    return table.assign(end=clock_of(ends).typed_column(ends))


def prune(home: Path, keep: int, *, dry_run: bool = False) -> list[Path]:
    """Remove all but the newest `keep` runs of each region, and return those that go.

    The run that `latest` points to always stays.
    """
    if keep < 1:
        raise InputError(f"--keep is {keep}. Give 1 or more.")
    old_runs = []
    for folder in homes(home):
        latest = latest_run(folder)
        old_runs += [path for path in stored_runs(folder)[:-keep] if path != latest]
    if not dry_run:
        for path in old_runs:
            remove_run(path)
    return old_runs


def _rows_of_run(path: Path) -> list[dict[str, Any]]:
    summary = open_run(path).results
    return [
        {
            "region": summary.region,
            "run": path.name,
            "end": summary.end,
            "converged": summary.converged,
            "quantity": name,
            "median": estimate.median,
            "lower": estimate.lower,
            "upper": estimate.upper,
        }
        for name, estimate in summary.tracked.items()
    ]
