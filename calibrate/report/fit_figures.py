"""Figures of the data against the fit, and of what the model did through time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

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
)
from calibrate.report.time_axes import few_time_ticks, periods_of, run_axes, times_of
from calibrate.runs.stored import StoredRun

MOST_PANELS = 12


def comparable(run: StoredRun, name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A series' reports and bands, and their unit. Those of different lengths are comparable only by the day."""
    periods, unit = periods_of(rows), run.results.time_unit
    mixed = periods.nunique() > 1
    span = f" {per(unit)}" if mixed or periods.iloc[0] == 1 else f" in {periods.iloc[0]:g} {unit}s"
    return rows[["observed", *BANDS]].div(periods if mixed else 1, axis=0), span * run.results.fit[
        name
    ].summed


def _ungrouped(run: StoredRun) -> Iterator[tuple[int, str, pd.DataFrame]]:
    for index, (name, rows) in enumerate(run.table("fit").groupby("observation", sort=False), 1):
        if not Name(name).labels:
            yield index, name, rows


def fits(run: StoredRun) -> Iterator[Picture]:
    for index, name, rows in _ungrouped(run):
        described, (shown, unit) = run.results.fit[name], comparable(run, name, rows)
        figure, axes = run_axes(run)
        axes.plot(
            times_of(rows),
            shown["observed"],
            "o",
            color=INK,
            markersize=3.2 if len(rows) < 100 else 1.8,
            label="Reported",
            zorder=5,
        )
        fan(axes, times_of(rows), shown, label="Fit", keyed=True)
        axes.set_ylim(bottom=min(0, shown["observed"].min(), shown["lower_95"].min()))
        legend_above(axes)
        yield Picture(
            f"fit-{index}",
            f"{described.label}{unit}, with the range of reports that the fit expects.",
            figure,
        )

        figure, axes = run_axes(run)
        axes.axhspan(-1.96, 1.96, color=BLUE, alpha=0.1, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=1)
        axes.plot(times_of(rows), rows["residual"], "o", color=INK, markersize=3.2)
        axes.set(ylim=(-4, 4), ylabel="Standard deviations")
        caption = f"{described.label}: residuals. About 95% should lie in the band, with no pattern."
        yield Picture(f"residuals-{index}", caption, figure)


def prior_predictions(run: StoredRun) -> Iterator[Picture]:
    if not run.results.uses_priors:
        return
    for index, name, rows in _ungrouped(run):
        figure, axes = run_axes(run)
        shown = rows[["observed", "prior_lower_95", "prior_upper_95"]].div(periods_of(rows), axis=0)
        axes.fill_between(
            times_of(rows),
            shown["prior_lower_95"],
            shown["prior_upper_95"],
            color=GREY,
            alpha=0.3,
            linewidth=0,
            label="95% from the priors alone",
        )
        axes.plot(times_of(rows), shown["observed"], "o", color=INK, markersize=3, label="Reported")
        if (
            shown.min().min() >= 0
            and shown["prior_upper_95"].max() > 10 * shown["observed"].median()
            and shown["observed"].max() > 1
        ):
            axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(bottom=shown.min().min() / 2)
            short_ticks(axes.yaxis)
        legend_above(axes)
        caption = f"{run.results.fit[name].label}: what the priors predicted before seeing the data."
        yield Picture(f"prior-predictive-{index}", caption, figure)


def paths(run: StoredRun) -> Iterator[Picture]:
    """Rt, then each parameter that varies and each derived quantity."""
    table = run.table("trajectories")
    for index, ((kind, name), rows) in enumerate(
        table[~table["kind"].isin(["compartment", "total", "group"])].groupby(["kind", "name"], sort=False)
    ):
        if rows["median"].isna().all() or (kind, name) == ("reproduction", "R0") or Name(name).labels:
            continue
        figure, axes = run_axes(run)
        fan(axes, times_of(rows), rows, label="Median", keyed=True)
        axes.set_ylim(bottom=min(0, np.nanmin(rows["lower_95"])))
        legend_above(axes)
        if kind == "reproduction":
            axes.axhline(1, color=INK, linewidth=1, linestyle="--")
            subject = "The highest Rt of any group" if run.results.groups else "Rt"
            yield Picture(
                "rt", f"{subject}: the infections that each case causes. Above 1, they grow.", figure
            )
        else:
            label = run.results.derived[name].label if kind == "derived" else f"{name} through time"
            yield Picture(f"{kind}-{index}", f"{label}.", figure)


def compartments(run: StoredRun) -> Iterator[Picture]:
    table: pd.DataFrame = run.table("trajectories")
    if (table["kind"] == "total").any():
        yield _levels(
            table[table["kind"] == "total"], "totals", "The compartments over all groups and stages"
        )
    is_grouped = (
        table["name"].map(lambda name: Name(name).labels).map(bool) & (table["kind"] == "compartment")
    ).any()
    if not (is_grouped and (table["kind"] == "total").any()):
        yield _levels(table[table["kind"] == "compartment"], "compartments", "The compartments")


def _levels(table: pd.DataFrame, key: str, subject: str) -> Picture:
    groups = list(table.groupby("name", sort=False))
    figure, grid = panels(min(len(groups), MOST_PANELS))
    for axes, (name, rows) in zip(grid, groups, strict=False):
        fan(axes, times_of(rows), rows)
        few_time_ticks(axes, times_of(rows))
        entitle(axes, name)
    rest = " The rest are in trajectories.csv." if len(groups) > MOST_PANELS else ""
    return Picture(key, f"{subject}, with 50% and 95% bands.{rest}", figure)
