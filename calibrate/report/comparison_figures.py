"""Figures that set several fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.common.arrays import Dates, Floats
from calibrate.common.clock import clock_of
from calibrate.report.canvas import BLUE, GREY, INK, WIDTH, new_figure, short_ticks, threshold_line
from calibrate.report.time_axes import time_axes

WIDE_RANGE = 20  # Set by hand: the ratio of the largest observation to the smallest that needs a log scale.


@dataclass(frozen=True)
class Curve:
    """One model's fit to a series."""

    name: str
    dates: Dates
    observed: Floats
    expected: Floats


def fits(curves: Sequence[Curve], series: str) -> Figure:
    """Draw each model's fit to one series, with the observations of whichever was fitted to most."""
    figure, axes = time_axes(clock_of(curves[0].dates), (WIDTH, 3.9))
    figure.set_layout_engine("constrained")  # the legend is outside the axes
    longest = max(curves, key=lambda curve: len(curve.dates))
    lines = axes.plot(longest.dates, longest.observed, "o", color=INK, markersize=3)
    for curve in curves:
        lines += axes.plot(curve.dates, curve.expected, linewidth=1.8)
    # Where the observations span a wide range, errors are relative.
    if 0 < WIDE_RANGE * longest.observed.min() < longest.observed.max():
        axes.set_yscale("log")
        short_ticks(axes.yaxis)
    axes.set_ylabel(series)
    labels = ["reported", *(curve.name for curve in curves)]
    figure.legend(lines, labels, loc="outside upper center", ncols=2)
    return figure


def differences(table: pd.DataFrame) -> Figure:
    """Draw how far each model's leave-one-out score is from the best, with two standard errors."""
    figure = new_figure((WIDTH, 1.2 + 0.4 * len(table)))
    axes = figure.add_subplot(xlabel="Leave-one-out score, against the best")
    rows = np.arange(len(table))
    axes.errorbar(table["elpd_difference"], rows, xerr=2 * table["difference_se"], fmt="o", color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(rows, [name[:40] for name in table["name"]], fontsize=9.5)
    axes.set_ylim(len(table) - 0.5, -0.5)  # the first model is at the top
    return figure


def reliability(shapes: Mapping[str, Floats], limit: float) -> Figure:
    """Draw each model's Pareto k for each observation. Above `limit`, its leave-one-out score is unreliable."""
    figure = new_figure()
    axes = figure.add_subplot(xlabel="observation", ylabel="Pareto k")
    lines = []
    for pareto_k in shapes.values():
        lines += axes.plot(np.arange(len(pareto_k)) + 1, pareto_k, "o", markersize=3.5)
    threshold_line(axes, limit, linewidth=0.9)
    short_ticks(axes.xaxis)
    figure.legend(lines, list(shapes), loc="outside upper center", ncols=2)
    return figure
