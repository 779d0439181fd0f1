"""Figures of a model on its own: trajectories, sensitivities and contours of R0."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from calibrate.analysis.r0_response import Contour
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.models.model import Model
from calibrate.models.notation import pretty_name
from calibrate.report.canvas import (
    BLUE,
    GREY,
    GRID_WIDTH,
    INK,
    ORANGE,
    PALETTE,
    WIDTH,
    new_figure,
    short,
    short_ticks,
)

MAX_PANELS = 24  # eight rows of three
MAX_BARS = 24
SIGNIFICANCE = 0.05  # a correlation with this p-value or more is drawn in grey
WIDE_R0_RANGE = 8  # Set by hand: the ratio of the highest R0 to the median that needs a log scale.


# Trajectories


def case_label(case: Mapping[str, float]) -> str:
    """Return the legend's entry for a simulation with these values."""
    return ", ".join(f"{pretty_name(name)} = {value:.4g}" for name, value in case.items())


def panel_title(model: Model, name: str) -> str:
    """Return a name, with the start of its description if the model has one."""
    about = model.descriptions.get(name)
    return f"{pretty_name(name)}: {about[:34]}" if about else pretty_name(name)


def trajectories(
    times: Floats,
    paths: Mapping[str, Floats],
    labels: Sequence[str] = (),
    *,
    log: bool = False,
    unit: str = "day",
) -> Figure:
    """Draw a panel for each of `paths`, which are by time and case, and a line for each case."""
    titles = list(paths)[:MAX_PANELS]
    cases = paths[titles[0]].shape[1]
    columns = 2 if len(titles) == 4 else min(3, len(titles))
    rows = math.ceil(len(titles) / columns)
    in_legend = _cases_in_legend(len(labels)) if cases > 1 else []
    legend_rows = math.ceil(len(in_legend) / _legend_entries_across(labels, columns))

    figure = new_figure(_grid_size(rows, columns, legend_rows))
    for index, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_cases(axes, times, paths[title], cases)
        _scale_panel(axes, paths[title], log=log)
        axes.set_title(title, loc="left", fontsize=10)
        is_lowest_in_column = index >= len(titles) - columns
        if is_lowest_in_column:
            axes.set_xlabel(unit, fontsize=9.5)
    if in_legend:
        lines = figure.axes[-1].lines
        figure.legend(
            [lines[case] for case in in_legend],
            [labels[case] for case in in_legend],
            loc="outside upper center",
            ncols=math.ceil(len(in_legend) / legend_rows),
        )
    return figure


def _cases_in_legend(count: int) -> list[int]:
    """Return every case, or an even spread of them if there are more than the palette has colours."""
    spread = np.linspace(0, count - 1, min(count, len(PALETTE)))
    return [int(case) for case in np.unique(spread.round())]


def _legend_entries_across(labels: Sequence[str], columns: int) -> int:
    characters_across = 64 if columns > 1 else 38
    longest = max([1, *map(len, labels)])
    return max(1, min(5, characters_across // longest))


def _grid_size(rows: int, columns: int, legend_rows: int) -> tuple[float, float]:
    """Return the figure's width and height in inches. The more panels there are, the lower each is."""
    if columns == 1:
        panel_height = 2.9
    elif rows == 1:
        panel_height = 2.5
    else:
        panel_height = 1.9
    width = WIDTH if columns == 1 else GRID_WIDTH
    return width, panel_height * rows + 0.25 * legend_rows + 0.2


def _draw_cases(axes: Axes, times: Floats, path: Floats, cases: int) -> None:
    """Draw each case in its own colour or, if there are many, as a thin line on a scale of colours."""
    if cases <= len(PALETTE):
        axes.set_prop_cycle(color=PALETTE)
        axes.plot(times, path, linewidth=1.6)
    else:
        axes.set_prop_cycle(color=mpl.colormaps["viridis"](np.linspace(0, 0.9, cases)))
        axes.plot(times, path, linewidth=0.9)


def _scale_panel(axes: Axes, path: Floats, *, log: bool) -> None:
    if log and np.nanmax(path) > 0:
        highest = np.nanmax(path)
        lowest = max(path[path > 0].min(), highest * 1e-12)  # at most twelve decades
        axes.set_yscale("log")
        axes.set_ylim(lowest / 2, highest * 2)
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
    else:
        axes.set_ylim(bottom=0)
    axes.margins(x=0.015)  # or a change on the first day hides behind the axis
    axes.tick_params(labelsize=9)
    short_ticks(axes.xaxis, 5)
    short_ticks(axes.yaxis, 4)


def attraction(times: Floats, infected: Floats) -> Figure:
    """Draw the number infected from each starting state, on log scales. `infected` is by time and start."""
    figure = new_figure()
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="day", ylabel="infected")
    # A log scale has no zero, so the first time is left out and a level of zero is drawn far below the axes.
    axes.plot(times[1:], np.maximum(infected[1:], 1e-300), color=BLUE, alpha=0.45, linewidth=0.8)
    highest = np.nanmax(infected, initial=1e-9)
    lowest = max(np.nanmin(infected, initial=highest), highest * 1e-9)  # at most nine decades
    axes.set_ylim(lowest / 2, highest * 2)
    axes.margins(x=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=7))
        short_ticks(axis)
    return figure


# Sensitivities


def _bar_axes(names: Sequence[str]) -> tuple[Figure, Axes]:
    """Return axes with a row for each parameter's bar, the first at the top."""
    figure = new_figure((WIDTH, 1.0 + 0.22 * len(names)))
    axes = figure.add_subplot()
    axes.set_yticks(range(len(names)), [pretty_name(name) for name in names], fontsize=10)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", visible=True)
    axes.axvline(0, color=GREY, linewidth=0.8)
    return figure, axes


def elasticities(values: Mapping[Any, float], intervals: Mapping[str, Any] | None = None) -> Figure:
    """Draw the largest elasticities of R0, each with its interval if there are any, or else with its value."""
    defined = [name for name, value in values.items() if np.isfinite(value)]
    names = sorted(defined, key=lambda name: -abs(values[name]))[:MAX_BARS]
    lengths = [values[name] for name in names]
    rows = range(len(names))

    figure, axes = _bar_axes(names)
    bars = axes.barh(rows, lengths, color=[ORANGE if length > 0 else BLUE for length in lengths])
    if intervals:
        lower = np.array([intervals[name]["lower"] for name in names], float)
        upper = np.array([intervals[name]["upper"] for name in names], float)
        axes.hlines(rows, lower, upper, color=INK)
    else:
        labels = [f"{length:.3g}".replace("-", "−") for length in lengths]
        axes.bar_label(bars, labels, padding=3, fontsize=8.5)
    axes.use_sticky_edges = False  # or no margin is left on the side where the bars start
    axes.margins(x=0.2)
    axes.set_xlabel("% change in R0 for 1% more")
    return figure


def prcc(table: pd.DataFrame, output: str) -> Figure:
    """Draw each parameter's partial rank correlation with an output, the strongest first."""
    table = table.sort_values("prcc", key=abs, ascending=False)
    figure, axes = _bar_axes(list(table["parameter"]))
    colours_by_sign = np.where(table["prcc"] > 0, ORANGE, BLUE)
    colours = np.where(table["p_value"] >= SIGNIFICANCE, GREY, colours_by_sign)
    axes.barh(range(len(table)), table["prcc"], color=colours)
    axes.set(xlim=(-1.05, 1.05), xlabel=f"PRCC with {output}")
    return figure


def sobol(table: pd.DataFrame, output: str) -> Figure:
    """Draw each parameter's first-order and total Sobol indices for an output, the largest first."""
    table = table.sort_values("total", ascending=False)
    figure, axes = _bar_axes(list(table["parameter"]))
    for offset, column, colour in ((-0.2, "first_order", BLUE), (0.2, "total", ORANGE)):
        axes.barh(
            np.arange(len(table)) + offset,
            table[column],
            height=0.4,
            xerr=table[f"{column}_margin"],
            color=colour,
            label=column.replace("_", " "),
            error_kw={"linewidth": 0.8},
        )
    axes.legend(loc="lower right")
    axes.set_xlabel(f"Proportion of the variance of {output}")
    return figure


# R0 over two parameters


def contour(grid: Contour, model: Model) -> Figure:
    """Draw R0 over two parameters, with the line where it is 1 and the point that the model is at."""
    figure = new_figure((WIDTH, 4.2))
    axes = figure.add_subplot()
    defined = grid.r0[np.isfinite(grid.r0)]
    if not defined.size:
        _write_across(axes, "R0 is undefined throughout")
    elif np.ptp(defined) <= 1e-9 * defined.max():  # it varies by no more than rounding
        _write_across(axes, f"R0 is {defined[0]:.4g} throughout")
    else:
        _fill_contours(figure, axes, grid, defined)

    x, y = grid.here
    if grid.x[0] <= x <= grid.x[-1] and grid.y[0] <= y <= grid.y[-1]:
        axes.plot(x, y, "o", color=INK, markeredgecolor="white", clip_on=False, label="the values in use")

    for axis, name in zip((axes.xaxis, axes.yaxis), grid.names, strict=True):
        about = model.parameters[Name(name)].about[:40]
        axis.set_label_text(f"{pretty_name(name)}: {about}" if about else pretty_name(name))
        short_ticks(axis)
    axes.set(xlim=grid.x[[0, -1]], ylim=grid.y[[0, -1]])
    axes.grid(False)
    labelled_marks, _ = axes.get_legend_handles_labels()
    if labelled_marks:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
    return figure


def _write_across(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center")


def _fill_contours(figure: Figure, axes: Axes, grid: Contour, defined: Floats) -> None:
    """Colour the axes by R0, whose finite values are `defined`, and draw the line where it is 1."""
    if defined.max() > WIDE_R0_RANGE * np.median(defined) > 0:
        levels = _logarithmic_levels(defined)
        norm = LogNorm()
    else:
        levels = np.asarray(MaxNLocator(12).tick_values(defined.min(), defined.max()))
        norm = None
    r0 = np.maximum(grid.r0, levels[0])  # or what is below the first level is left blank
    filled = axes.contourf(grid.x, grid.y, r0, levels, cmap="YlOrBr", norm=norm, alpha=0.8)
    ticks = levels[:: 1 + len(levels) // 9]  # at most nine
    figure.colorbar(filled, label="R0", ticks=ticks, format=FuncFormatter(short))
    if defined.min() < 1 < defined.max():
        axes.contour(grid.x, grid.y, grid.r0, [1], colors=BLUE, linewidths=2.2)
        axes.plot([], [], color=BLUE, linewidth=2.2, label="R0 = 1")  # a contour has no entry in a legend


def _logarithmic_levels(values: Floats) -> Floats:
    """Return levels of 1, 2 and 5 in each decade that enclose the values, down to four decades below the top."""
    highest = values.max()
    lowest = max(values[values > 0].min(), highest * 1e-4)
    exponents = range(int(np.log10(lowest)) - 1, 300)  # to near the largest float
    levels = np.array([digit * 10.0**exponent for exponent in exponents for digit in (1, 2, 5)])
    reach = 2.6  # just over the largest ratio of neighbouring levels, so one is kept beyond each end
    return np.asarray(levels[(levels > lowest / reach) & (levels < highest * reach)])
