"""Figures that set several fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.common.arrays import Dates, Floats
from calibrate.report.canvas import BLUE, GREY, INK, SIZE, dated_axes, new_figure, short_ticks


@dataclass(frozen=True)
class Curve:
    name: str
    dates: Dates
    observed: Floats
    expected: Floats


def fits(curves: Sequence[Curve], series: str) -> Figure:
    """The scale is logarithmic where the reports span a wide range, since errors are then relative."""
    figure, axes = dated_axes((SIZE[0], 3.9), "time" if curves[0].dates.dtype.kind == "f" else None)
    figure.set_layout_engine("constrained")  # the legend is outside the axes
    reports = max(curves, key=lambda each: len(each.dates))
    lines = axes.plot(reports.dates, reports.observed, "o", color=INK, markersize=3)
    for each in curves:
        lines += axes.plot(each.dates, each.expected, linewidth=1.8)
    if 0 < 20 * reports.observed.min() < reports.observed.max():
        axes.set_yscale("log")
        short_ticks(axes.yaxis)
    axes.set_ylabel(series)
    figure.legend(lines, ["reported", *(each.name for each in curves)], loc="outside upper center", ncols=2)
    return figure


def differences(table: pd.DataFrame) -> Figure:
    figure = new_figure((SIZE[0], 1.2 + 0.4 * len(table)))
    axes = figure.add_subplot(xlabel="Leave-one-out score, against the best")
    rows = np.arange(len(table))
    axes.errorbar(table["elpd_difference"], rows, xerr=2 * table["difference_se"], fmt="o", color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(rows, [name[:40] for name in table["name"]], fontsize=9.5)
    axes.set_ylim(len(table) - 0.5, -0.5)
    return figure


def reliability(shapes: Mapping[str, Floats], limit: float) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="report", ylabel="Pareto k")
    lines = [axes.plot(np.arange(len(k)) + 1, k, "o", markersize=3.5)[0] for k in shapes.values()]
    axes.axhline(limit, color=INK, linestyle="--", linewidth=0.9)
    short_ticks(axes.xaxis)
    figure.legend(lines, list(shapes), loc="outside upper center", ncols=2)
    return figure
