"""The page of a simulation-based calibration."""

from typing import Any

import pandas as pd
from scipy.stats import binom

from calibrate.report.canvas import BLUE, GREY, ORANGE, Picture, entitle, panels, styled
from calibrate.report.html import render

MAX_PANELS = 36  # twelve rows of three
CAPTION = (
    "The rank of the true value among the posterior draws. 99% of bars should end in the grey band. "
    "A U means intervals that are too narrow, a hump too wide, and a slope a bias."
)


def ranks_page(summary: dict[str, Any], ranks: pd.DataFrame, bins: int) -> str:
    """Return the page. `ranks` has a row for each replicate, and a column for each quantity."""
    passed = {name: summary["quantities"][name]["passed"] for name in ranks.columns}
    failures_first = sorted(passed, key=lambda name: passed[name])
    shown = failures_first[:MAX_PANELS]
    # If ranks are uniform, the count in each bin is binomial.
    fewest, most = binom.interval(0.99, len(ranks), 1 / bins)
    with styled():
        figure, grid = panels(len(shown))
        for axes, name in zip(grid, shown, strict=True):
            axes.axhspan(fewest, most, color=GREY, alpha=0.25, linewidth=0)
            colour = BLUE if passed[name] else ORANGE
            axes.hist(ranks[name], bins, range=(-0.5, summary["draws"] + 0.5), color=colour, rwidth=0.85)
            entitle(axes, name)
        return render("ranks.html", summary=summary, histograms=Picture("ranks", CAPTION, figure))
