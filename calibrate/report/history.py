"""A picture of how a pipeline's estimates moved from run to run."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from calibrate.common.errors import InputError
from calibrate.report.canvas import BLUE, DPI, ORANGE, entitle, panels, styled, threshold_line
from calibrate.report.time_axes import first_and_last_ticks

MAX_PANELS = 18  # six rows of three


def draw_history(table: pd.DataFrame, path: Path) -> None:
    """Save a figure with a panel for each quantity or, if there are several regions, for each one's Rt."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: end its name with .png, .svg or .pdf.")
    if table["region"].nunique() > 1:
        table = _rt_by_region(table)
    quantities = list(table.groupby("quantity", sort=False))[:MAX_PANELS]
    with styled():
        figure, grid = panels(len(quantities), height=2.0)
        for axes, (name, rows) in zip(grid, quantities, strict=True):
            _draw_quantity(axes, name, rows)
        figure.savefig(path, dpi=DPI)


def _rt_by_region(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of Rt, with each region's as a quantity of its own."""
    rows = table[table["quantity"] == "Rt"]
    if rows["region"].nunique() > MAX_PANELS:
        raise InputError(f"--plot draws up to {MAX_PANELS} regions. Name one with --region.")
    return rows.assign(quantity="Rt: " + rows["region"])


def _draw_quantity(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    """Draw each run's median and interval at the end of its data. Crosses did not converge."""
    for converged, colour, marker in ((True, BLUE, "o"), (False, ORANGE, "x")):
        runs = rows[rows["converged"] == converged]
        axes.vlines(runs["end"], runs["lower"], runs["upper"], color=colour, linewidth=1.2)
        axes.plot(runs["end"], runs["median"], marker, color=colour, markersize=4)
    if name.startswith("Rt"):
        threshold_line(axes, 1)
    first_and_last_ticks(axes, rows["end"])
    entitle(axes, name)
