"""Figures of R0 through time, and against the generation time."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from calibrate.report.canvas import ORANGE, Picture, fan, legend_above, lone_axes, short_ticks, threshold_line
from calibrate.report.time_axes import on_axis, time_axes, times_of
from calibrate.runs.stored import StoredRun

MAX_DOTS = 600  # Set by hand: enough draws to show their shape, without hiding the band beneath.


def through_time(run: StoredRun) -> Iterator[Picture]:
    """Draw R0 at each moment's rates, and mark the period and value of each R0 that the run states."""
    summary = run.results
    rows = run.table("trajectories", kind="reproduction", name="R0")
    if rows["median"].isna().all() or summary.groups:
        return
    times = times_of(rows)
    figure, axes = time_axes(summary.clock)
    fan(axes, times, rows, label="Median")

    half_tick = times.diff().median() / 2  # added at each end, so that a period of one moment has a width
    for index, stated in enumerate([summary.R0, *summary.R0.waves]):
        assert stated.period
        start = on_axis(summary.clock, stated.period.since) - half_tick
        end = on_axis(summary.clock, stated.period.to) + half_tick
        label = "R0 as stated" if index == 0 else None
        axes.axvspan(start, end, color=ORANGE, alpha=0.08, linewidth=0)
        axes.plot([start, end], [stated.median, stated.median], color=ORANGE, linewidth=2.5, label=label)

    threshold_line(axes, 1, linewidth=1)
    axes.set_ylim(bottom=0)
    legend_above(axes)
    yield Picture("r0-through-time", "R0 at each day's rates, had nobody yet been infected.", figure)


def against_generation_time(run: StoredRun) -> Iterator[Picture]:
    """Draw the R0 that the fitted growth rate implies at each mean generation time."""
    if "r0_by_generation_time" not in run.tables or run.results.groups:
        return
    table = run.table("r0_by_generation_time")
    figure, axes = lone_axes()
    axes.set(xlabel=f"Mean generation time, {run.results.time_unit}s", ylabel="R0")
    fan(axes, table["generation_time"], table, label="At the fitted growth", label_bands=False)
    _mark_estimate(axes, run)
    axes.set(xlim=table["generation_time"].iloc[[0, -1]], ylim=(0, None))
    short_ticks(axes.xaxis)
    short_ticks(axes.yaxis)
    legend_above(axes)
    caption = (
        "The data fix how fast infections grew. The longer a generation, the higher the R0 that this needs."
    )
    yield Picture("r0-by-generation-time", caption, figure)


def _mark_estimate(axes: Axes, run: StoredRun) -> None:
    """Mark the run's own R0 and generation time: as an interval if that time is fixed, or else as draws."""
    r0 = run.results.R0
    generation_time = run.results.generation_time
    assert generation_time
    if generation_time.is_exact:
        errors = [[r0.median - r0.lower], [r0.upper - r0.median]]
        axes.errorbar(generation_time.median, r0.median, errors, fmt="o", color=ORANGE, label="As assumed")
        return
    time_draws = run.draws(generation_time.variable).ravel()
    r0_draws = run.draws(r0.variable).ravel()
    shown = np.linspace(0, len(time_draws) - 1, min(len(time_draws), MAX_DOTS)).astype(int)
    axes.plot(time_draws[shown], r0_draws[shown], ".", color=ORANGE, markersize=2.5, alpha=0.6, label="Draws")
