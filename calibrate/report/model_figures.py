"""Figures of a model on its own: trajectories, sensitivities and contours of R0."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from calibrate.analysis.r0_response import Contour
from calibrate.common.arrays import Floats
from calibrate.models.model import Model
from calibrate.models.notation import pretty_name
from calibrate.report.canvas import BLUE, GREY, INK, ORANGE, PALETTE, SIZE, new_figure, short, short_ticks

MOST_PANELS = 24


def case_label(case: Mapping[str, float]) -> str:
    return ", ".join(f"{pretty_name(name)} = {value:.4g}" for name, value in case.items())


def panel_title(model: Model, name: str) -> str:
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
    """A panel for each of `paths`, which are by time and case, and a line for each case."""
    shown = list(paths.items())[:MOST_PANELS]
    columns = 2 if len(shown) in (2, 4) else min(3, len(shown))
    rows, cases = -(-len(shown) // columns), shown[0][1].shape[1]
    keyed: Any = (
        np.unique(np.linspace(0, len(labels) - 1, min(len(labels), len(PALETTE))).round())
        if cases > 1
        else []
    )
    across = max(1, min(5, (38 + 26 * (columns > 1)) // max([1, *map(len, labels)])))
    key_rows = -(-len(keyed) // across)
    height = (2.9 if columns == 1 else 2.5 if rows == 1 else 1.9) * rows + 0.25 * key_rows + 0.2
    figure = new_figure((SIZE[0] if columns == 1 else 8.4, height))
    colours: Any = PALETTE if cases <= len(PALETTE) else mpl.colormaps["viridis"](np.linspace(0, 0.9, cases))
    for index, (title, path) in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_prop_cycle(color=colours)
        lines = axes.plot(times, path, linewidth=1.6 if cases <= len(PALETTE) else 0.9)
        axes.set_title(title, loc="left", fontsize=10)
        if log and (top := np.nanmax(path)) > 0:
            axes.set_yscale("log")
            axes.set_ylim(max(path[path > 0].min(), top * 1e-12) / 2, top * 2)
            axes.yaxis.set_major_locator(LogLocator(numticks=5))
        else:
            axes.set_ylim(bottom=0)
        axes.margins(x=0.015)  # or a change on the first day hides behind the axis
        axes.tick_params(labelsize=9)
        short_ticks(axes.xaxis, 5)
        short_ticks(axes.yaxis, 4)
        if index >= len(shown) - columns:
            axes.set_xlabel(unit, fontsize=9.5)
    if len(keyed):
        handles, texts = [lines[int(n)] for n in keyed], [labels[int(n)] for n in keyed]
        figure.legend(handles, texts, loc="outside upper center", ncols=-(-len(keyed) // key_rows))
    return figure


def _bar_axes(names: Sequence[str]) -> tuple[Figure, Any]:
    figure = new_figure((SIZE[0], 1.0 + 0.22 * len(names)))
    axes = figure.add_subplot()
    axes.set_yticks(range(len(names)), [pretty_name(name) for name in names], fontsize=10)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", visible=True)
    axes.axvline(0, color=GREY, linewidth=0.8)
    return figure, axes


def elasticities(values: Mapping[str, float], intervals: Mapping[str, Any] | None = None) -> Figure:
    names = sorted(
        (name for name in values if np.isfinite(values[name])), key=lambda name: -abs(values[name])
    )
    names = names[:MOST_PANELS]
    figure, axes = _bar_axes(names)
    sizes = [values[name] for name in names]
    bars = axes.barh(range(len(names)), sizes, color=[ORANGE if size > 0 else BLUE for size in sizes])
    if intervals:
        ends = ([intervals[name][side] for name in names] for side in ("lower", "upper"))
        axes.hlines(range(len(names)), *np.array(list(ends), float), color=INK)
    else:
        axes.bar_label(bars, [f"{size:.3g}".replace("-", "−") for size in sizes], padding=3, fontsize=8.5)
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.set_xlabel("% change in R0 for 1% more")
    return figure


def prcc(table: pd.DataFrame, output: str) -> Figure:
    table = table.sort_values("prcc", key=abs, ascending=False)
    figure, axes = _bar_axes(list(table["parameter"]))
    colours = np.where(table["p_value"] >= 0.05, GREY, np.where(table["prcc"] > 0, ORANGE, BLUE))
    axes.barh(range(len(table)), table["prcc"], color=colours)
    axes.set(xlim=(-1.05, 1.05), xlabel=f"PRCC with {output}")
    return figure


def sobol(table: pd.DataFrame, output: str) -> Figure:
    table = table.sort_values("total", ascending=False)
    figure, axes = _bar_axes(list(table["parameter"]))
    for offset, column, colour in ((-0.2, "first_order", BLUE), (0.2, "total", ORANGE)):
        style = {"color": colour, "label": column.replace("_", " "), "error_kw": {"linewidth": 0.8}}
        axes.barh(np.arange(len(table)) + offset, table[column], 0.4, xerr=table[f"{column}_margin"], **style)
    axes.legend(loc="lower right")
    axes.set_xlabel(f"Share of the variance of {output}")
    return figure


def contour(grid: Contour, model: Model) -> Figure:
    figure = new_figure((SIZE[0], 4.2))
    axes = figure.add_subplot()
    known = grid.r0[np.isfinite(grid.r0)]
    if known.size and np.ptp(known) > 1e-9 * known.max():
        is_wide = known.max() > 8 * np.median(known) > 0
        levels: Any = MaxNLocator(12).tick_values(known.min(), known.max())
        if is_wide:
            lowest = max(known[known > 0].min(), known.max() * 1e-4)
            levels = np.array([m * 10.0**e for e in range(int(np.log10(lowest)) - 1, 300) for m in (1, 2, 5)])
            levels = levels[(levels > lowest / 2.6) & (levels < known.max() * 2.6)]
        r0 = np.maximum(grid.r0, levels[0])
        filled = axes.contourf(
            grid.x, grid.y, r0, levels, cmap="YlOrBr", norm=LogNorm() if is_wide else None, alpha=0.8
        )
        figure.colorbar(
            filled, label="R0", ticks=levels[:: 1 + len(levels) // 9], format=FuncFormatter(short)
        )
        if known.min() < 1 < known.max():
            axes.contour(grid.x, grid.y, grid.r0, [1], colors=BLUE, linewidths=2.2)
            axes.plot([], [], color=BLUE, linewidth=2.2, label="R0 = 1")
    else:
        text = f"R0 is {known[0]:.4g} throughout" if known.size else "R0 is undefined throughout"
        axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center")
    if grid.x[0] <= grid.here[0] <= grid.x[-1] and grid.y[0] <= grid.here[1] <= grid.y[-1]:
        axes.plot(
            *grid.here, "o", color=INK, markeredgecolor="white", clip_on=False, label="the values in use"
        )
    for axis, name in zip((axes.xaxis, axes.yaxis), grid.names, strict=True):
        axis.set_label_text(f"{pretty_name(name)}: {model.parameters[name].about[:40]}".removesuffix(": "))
        short_ticks(axis)
    axes.set(xlim=grid.x[[0, -1]], ylim=grid.y[[0, -1]])
    axes.grid(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
    return figure


def attraction(times: Floats, infected: Floats) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="day", ylabel="infected")
    axes.plot(times[1:], np.maximum(infected[1:], 1e-300), color=BLUE, alpha=0.45, linewidth=0.8)
    top = np.nanmax(infected, initial=1e-9)
    axes.set_ylim(max(np.nanmin(infected, initial=top), top * 1e-9) / 2, top * 2)
    axes.margins(x=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=7))
        short_ticks(axis)
    return figure
