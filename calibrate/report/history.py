"""A picture of how a pipeline's estimates moved from run to run."""

from pathlib import Path

import pandas as pd
from matplotlib.dates import DateFormatter

from calibrate.common.errors import InputError
from calibrate.report.canvas import BLUE, INK, ORANGE, entitle, panels, styled

MOST_PANELS = 18


def draw_history(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: end its name with .png, .svg or .pdf.")
    if table["region"].nunique() > 1:
        table = table[table["quantity"] == "Rt"].assign(quantity=lambda rows: "Rt: " + rows["region"])
    groups = list(table.groupby("quantity", sort=False))
    if len(groups) > MOST_PANELS and table["region"].nunique() > 1:
        raise InputError(f"--plot draws up to {MOST_PANELS} regions. Name one with --region.")
    with styled():
        figure, grid = panels(min(len(groups), MOST_PANELS), height=2.0)
        for axes, (name, rows) in zip(grid, groups, strict=False):
            for converged, colour in ((True, BLUE), (False, ORANGE)):
                each = rows[rows["converged"] == converged]
                axes.vlines(each["end"], each["lower"], each["upper"], color=colour, linewidth=1.2)
                axes.plot(each["end"], each["median"], "o" if converged else "x", color=colour, markersize=4)
            if name.startswith("Rt"):
                axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
            first, last = rows["end"].min(), rows["end"].max()
            axes.set_xticks([first, last])
            if isinstance(first, pd.Timestamp):
                pad = (last - first) / 6 + pd.Timedelta(days=1)
                axes.set_xlim(first - pad, last + pad)
                axes.xaxis.set_major_formatter(DateFormatter("%d %b %y"))  # type: ignore[no-untyped-call]
            entitle(axes, name)
        figure.savefig(path, dpi=130)
