"""The corner plot: each parameter's distribution, and each pair's. The corner library draws it."""

import importlib.util
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.machinery import PathFinder
from types import ModuleType

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from calibrate.common.arrays import Floats
from calibrate.report.canvas import BLUE, INK, Picture, new_figure, short_ticks, wrapped
from calibrate.runs.stored import StoredRun

MAX_PARAMETERS = 8  # Set by hand: with more, the panels are too small to read on a page.
DPI = 110  # below the usual, since the figure is large
HISTOGRAM_BINS = 24
# Smoothing widens a contour, and too little leaves it ragged. With these, over the pairs of seven
# pipelines, the 50% contour held 50% to 62% of the draws (median 51%), and the 95% contour 95% to 98%.
CONTOUR_BINS = 40
SMOOTHING = 0.8  # the sd of a Gaussian kernel, in bins


@cache
def load_corner() -> ModuleType:
    """Return a private copy of `corner.core`, the part of corner that draws arrays.

    `import corner` also imports ArviZ wherever that is installed, which takes seconds. Hiding ArviZ during the
    import would leave corner without it for the user too. This copy is not in `sys.modules`, so the user's own
    imports are unaffected.
    """
    package = importlib.util.find_spec("corner")  # finds it without running it
    core = package and PathFinder.find_spec("corner.core", package.submodule_search_locations)
    if core is None or core.loader is None:
        raise ModuleNotFoundError("No module named 'corner'", name="corner")
    module = importlib.util.module_from_spec(core)
    core.loader.exec_module(module)
    return module


def pairs(run: StoredRun) -> Iterator[Picture]:
    """Draw the corner plot of a run's first free parameters."""
    names = list(run.results.named)[:MAX_PARAMETERS]
    if not names:
        return
    draws = np.column_stack([run.draws(name).ravel() for name in names])
    distribution = run.results.draws_are.lower()
    caption = f"Pairs of parameters, with contours that hold 50% and 95% of the {distribution}."
    yield Picture("corner", caption, corner_figure(draws, names), DPI)


def corner_figure(draws: Floats, names: Sequence[str]) -> Figure:
    """Return the corner plot of draws that have a column for each name."""
    side = max(4.5, 1.25 * len(names) + 1)  # inches
    figure = new_figure((side, side), layout=None)
    load_corner().corner_impl(
        draws,
        fig=figure,  # without one, corner asks pyplot for a figure, which a notebook would then show
        range=[_limits(column) for column in draws.T],
        color=BLUE,
        max_n_ticks=0,  # ticks are slow to make, and only the outer panels need them
        # The diagonal
        hist_bin_factor=HISTOGRAM_BINS / CONTOUR_BINS,
        hist_kwargs={"histtype": "stepfilled", "alpha": 0.4},
        quantiles=[0.025, 0.5, 0.975],
        # The pairs
        bins=CONTOUR_BINS,
        smooth=SMOOTHING,
        levels=[0.5, 0.95],
        fill_contours=True,
        contourf_kwargs={"colors": ["none", (BLUE, 0.3), (BLUE, 0.8)]},  # from the outside in
        contour_kwargs={"linewidths": 0},
        no_fill_contours=True,  # despite its name, this leaves out only a white layer that hides points
        plot_datapoints=False,
        plot_density=False,
        quiet=True,  # or it logs to the user's root logger
    )
    _restyle(figure, names)
    return figure


def _limits(draws: Floats) -> tuple[float, float]:
    """Return the ends of a parameter's axis: a little beyond all but its most extreme draws."""
    low, high = np.quantile(draws, [0.002, 0.998])
    width = high - low
    if width == 0:  # corner cannot divide an empty range into bins
        width = abs(high) or 1.0
    return low - 0.1 * width, high + 0.1 * width


def _restyle(figure: Figure, names: Sequence[str]) -> None:
    """Give corner's square of panels the report's margins, ticks and labels."""
    font_size = 10 if max(map(len, names)) <= 14 else 8
    labels = [wrapped(name, width=160 // font_size) for name in names]
    extra_lines = max(label.count("\n") for label in labels)
    margin = (0.9 + 0.14 * extra_lines) / figure.get_figwidth()
    figure.subplots_adjust(left=margin, bottom=margin, right=0.98, top=0.98, hspace=0.08, wspace=0.08)

    for index, axes in enumerate(figure.axes):
        row, column = divmod(index, len(names))
        if column > row:
            axes.set_visible(False)  # blank, but it would still take time to draw
            continue
        if column == row:
            _restyle_quantiles(axes)

        if row == len(names) - 1:
            _label(axes.xaxis, labels[column], font_size, rotation=45)
        else:
            axes.xaxis.set_visible(False)

        if column == 0 and row > 0:  # the first row is a histogram, whose height has no scale
            _label(axes.yaxis, labels[row], font_size, rotation=0)
        else:
            axes.yaxis.set_visible(False)


def _restyle_quantiles(axes: Axes) -> None:
    for line in axes.lines:
        line.set(color=INK, linestyle=":", linewidth=0.8)


def _label(axis: Axis, label: str, font_size: int, rotation: int) -> None:
    axis.set_tick_params(labelsize=8.5, rotation=rotation, gridOn=False)
    short_ticks(axis, 3)
    axis.set_label_text(label, fontsize=font_size)
