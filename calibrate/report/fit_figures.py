"""Figures of the data against the fit, and of what the model did through time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.common.clock import Clock
from calibrate.common.names import Name
from calibrate.common.words import per
from calibrate.estimates.results import BANDS
from calibrate.report.canvas import (
    BLUE,
    GREY,
    INK,
    Picture,
    entitle,
    fan,
    legend_above,
    panels,
    short_ticks,
    threshold_line,
)
from calibrate.report.time_axes import few_time_ticks, periods_of, time_axes, times_of
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Summary

MAX_PANELS = 12  # four rows of three
MANY_OBSERVATIONS = 100  # from this many, the dots are smaller so that they do not merge
NORMAL_95 = 1.96  # a standard normal's central 95% is within this of zero
WITH_PREDICTIVE_BANDS = "with the fit's 50% and 95% predictive intervals"


def comparable_values(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a series' observations and bands. If their periods differ in length, each is per unit of time."""
    values = rows[["observed", *BANDS]]
    periods = periods_of(rows)
    if periods.nunique() > 1:
        return values.div(periods, axis=0)
    return values


def period_in_words(summary: Summary, name: Name, rows: pd.DataFrame) -> str:
    """Return what follows a series' label to describe its `comparable_values`, such as " in 7 days"."""
    if not summary.fit[name].summed:
        return ""
    periods = periods_of(rows)
    if periods.nunique() > 1 or periods.iloc[0] == 1:
        return f" {per(summary.time_unit)}"
    return f" in {periods.iloc[0]:g} {summary.time_unit}s"


def _ungrouped_series(run: StoredRun) -> Iterator[tuple[int, Name, pd.DataFrame]]:
    """Yield the number, name and rows of each series that is not of one group."""
    for number, (text, rows) in enumerate(run.table("fit").groupby("observation", sort=False), 1):
        name = Name(text)
        if not name.labels:
            yield number, name, rows


def fits(run: StoredRun) -> Iterator[Picture]:
    """Draw each series against the fit, and then its residuals."""
    summary = run.results
    for number, name, rows in _ungrouped_series(run):
        label = summary.fit[name].label
        caption = f"{label}{period_in_words(summary, name, rows)}, {WITH_PREDICTIVE_BANDS}."
        yield Picture(f"fit-{number}", caption, _fit_figure(summary.clock, rows))

        caption = f"{label}: residuals. About 95% should lie in the band, with no pattern."
        yield Picture(f"residuals-{number}", caption, _residuals_figure(summary.clock, rows))


def _fit_figure(clock: Clock, rows: pd.DataFrame) -> Figure:
    times = times_of(rows)
    values = comparable_values(rows)
    dot_size = 3.2 if len(rows) < MANY_OBSERVATIONS else 1.8
    figure, axes = time_axes(clock)
    axes.plot(times, values["observed"], "o", color=INK, markersize=dot_size, label="Reported", zorder=5)
    fan(axes, times, values, label="Fit")
    axes.set_ylim(bottom=min(0, values["observed"].min(), values["lower_95"].min()))
    legend_above(axes)
    return figure


def _residuals_figure(clock: Clock, rows: pd.DataFrame) -> Figure:
    # A residual is a normal score, so under a sound fit it is standard normal.
    figure, axes = time_axes(clock)
    axes.axhspan(-NORMAL_95, NORMAL_95, color=BLUE, alpha=0.1, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(times_of(rows), rows["residual"], "o", color=INK, markersize=3.2)
    axes.set(ylim=(-4, 4), ylabel="Standard deviations")
    return figure


def prior_predictions(run: StoredRun) -> Iterator[Picture]:
    """Draw each series against its prior predictive interval."""
    summary = run.results
    if not summary.method.uses_priors:
        return
    for number, name, rows in _ungrouped_series(run):
        caption = f"{summary.fit[name].label}: what the priors predicted before seeing the data."
        yield Picture(f"prior-predictive-{number}", caption, _prior_predictive_figure(summary.clock, rows))


def _prior_predictive_figure(clock: Clock, rows: pd.DataFrame) -> Figure:
    times = times_of(rows)
    values = rows[["observed", "prior_lower_95", "prior_upper_95"]].div(periods_of(rows), axis=0)
    observed = values["observed"]
    lower = values["prior_lower_95"]
    upper = values["prior_upper_95"]

    figure, axes = time_axes(clock)
    axes.fill_between(
        times, lower, upper, color=GREY, alpha=0.3, linewidth=0, label="95% from the priors alone"
    )
    axes.plot(times, observed, "o", color=INK, markersize=3, label="Reported")

    # A band far above the data would flatten them. The scale is linear below 1, so that it can show zeros.
    lowest = values.min().min()
    band_dwarfs_data = upper.max() > 10 * observed.median()
    if lowest >= 0 and band_dwarfs_data and observed.max() > 1:
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(bottom=lowest / 2)
        short_ticks(axes.yaxis)
    legend_above(axes)
    return figure


def paths(run: StoredRun) -> Iterator[Picture]:
    """Draw Rt, then each parameter that varies and each derived quantity."""
    summary = run.results
    table = run.table("trajectories")
    table = table[~table["kind"].isin(["compartment", "total", "group"])]
    for number, ((kind, name), rows) in enumerate(table.groupby(["kind", "name"], sort=False)):
        is_drawn_elsewhere = (kind, name) == ("reproduction", "R0") or Name(name).labels
        if is_drawn_elsewhere or rows["median"].isna().all():
            continue
        figure, axes = time_axes(summary.clock)
        fan(axes, times_of(rows), rows, label="Median")
        axes.set_ylim(bottom=min(0, np.nanmin(rows["lower_95"])))
        legend_above(axes)
        if kind == "reproduction":
            threshold_line(axes, 1, linewidth=1)
            subject = "The highest Rt of any group" if summary.groups else "Rt"
            caption = f"{subject}: the infections that each case causes. Above 1, they grow."
            yield Picture("rt", caption, figure)
        elif kind == "derived":
            yield Picture(f"{kind}-{number}", f"{summary.derived[name].label}.", figure)
        else:
            yield Picture(f"{kind}-{number}", f"{name} through time.", figure)


def compartments(run: StoredRun) -> Iterator[Picture]:
    """Draw the compartments. Where they are split into groups, draw only their totals."""
    table = run.table("trajectories")
    totals = table[table["kind"] == "total"]
    levels = table[table["kind"] == "compartment"]
    if not totals.empty:
        yield _compartment_panels(totals, "totals", "The compartments over all groups and stages")
    has_groups = any(Name(name).labels for name in levels["name"].unique())
    if totals.empty or not has_groups:
        yield _compartment_panels(levels, "compartments", "The compartments")


def _compartment_panels(table: pd.DataFrame, picture_name: str, subject: str) -> Picture:
    by_compartment = list(table.groupby("name", sort=False))
    shown = by_compartment[:MAX_PANELS]
    figure, grid = panels(len(shown))
    for axes, (name, rows) in zip(grid, shown, strict=True):
        fan(axes, times_of(rows), rows)
        few_time_ticks(axes, times_of(rows))
        entitle(axes, name)
    caption = f"{subject}, with 50% and 95% bands."
    if len(by_compartment) > MAX_PANELS:
        caption += " The rest are in trajectories.csv."
    return Picture(picture_name, caption, figure)
