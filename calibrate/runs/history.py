"""A pipeline's stored runs, through time."""

from pathlib import Path

import pandas as pd

from calibrate.common.errors import InputError
from calibrate.runs.folders import latest_run, remove_run, stored_runs
from calibrate.runs.stored import open_run


def homes(home: Path) -> list[Path]:
    """The folders of runs: the pipeline's own, or one for each of its regions."""
    inner = (path for path in sorted(home.glob("*/")) if not path.is_symlink())
    if found := [folder for folder in (home, *inner) if stored_runs(folder)]:
        return found
    raise InputError(f"{home}: holds no runs. Check --out, or run the pipeline first.")


def history_of(home: Path) -> pd.DataFrame:
    """A row for each run and each of R0, Rt and the named parameters, oldest first."""
    rows = []
    for path in (path for folder in homes(home) for path in stored_runs(folder)):
        summary = open_run(path).results
        run = {"region": summary.region, "run": path.name, "end": summary.end, "converged": summary.converged}
        for name, row in summary.tracked.items():
            rows.append(
                run | {"quantity": name, "median": row.median, "lower": row.lower, "upper": row.upper}
            )
    table = pd.DataFrame(rows)
    is_numeric = pd.api.types.is_numeric_dtype(table["end"])
    return (
        table if is_numeric else table.assign(end=pd.to_datetime(table["end"].astype(str), errors="coerce"))
    )


def prune(home: Path, keep: int, *, dry_run: bool = False) -> list[Path]:
    """Remove all but the newest `keep` runs of each region. The one that `latest` points to always stays."""
    if keep < 1:
        raise InputError(f"--keep is {keep}. Give 1 or more.")
    old = [
        path for folder in homes(home) for path in stored_runs(folder)[:-keep] if path != latest_run(folder)
    ]
    for path in [] if dry_run else old:
        remove_run(path)
    return old
