"""A small plot for each group of a stratified model."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from calibrate.common.names import Name
from calibrate.models.reading import build_model
from calibrate.report.canvas import INK, Picture, fan, panels
from calibrate.report.fit_figures import comparable
from calibrate.report.time_axes import few_time_ticks, times_of
from calibrate.runs.stored import StoredRun

MOST_GROUPS = 60


def fits(run: StoredRun) -> Iterator[Picture]:
    table = run.table("fit")
    for index, (_, series) in enumerate(_vectors(table, "observation"), 1):
        figure, grid = _small_plots(series)
        for axes, (name, rows) in zip(grid, series.items(), strict=False):
            shown, unit = comparable(run, name, rows)
            axes.plot(times_of(rows), shown["observed"], "o", color=INK, markersize=1.8, zorder=5)
            fan(axes, times_of(rows), shown)
        subject = run.results.fit[name].label.removesuffix(f", {', '.join(Name(name).labels)}")
        where = " in each group" if len(series) > 1 else ""
        caption = f"{subject}{unit}{where}, with the range of reports that the fit expects."
        yield Picture(f"fit-by-group-{index}", caption + _rest(series, "fit.csv"), figure)


def paths(run: StoredRun) -> Iterator[Picture]:
    """Each group's Rt, where it has its own; the parameters that vary; and the last infectious stage's people."""
    table, model = run.table("trajectories"), build_model(run.model_description)
    infected = [Name(name).base for name in model.infected]
    shown = "I" if "I" in infected else next(reversed(infected), None)
    table = table[
        (table["kind"] != "compartment") | (table["name"].map(lambda name: Name(name).base) == shown)
    ]
    for index, (base, series) in enumerate(_vectors(table, "name"), 1):
        figure, grid = _small_plots(series)
        for axes, rows in zip(grid, series.values(), strict=False):
            fan(axes, times_of(rows), rows)
            if rows["kind"].iloc[0] == "group":
                axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        caption = f"{base} in each group, with 50% and 95% bands."
        yield Picture(f"by-group-{index}", caption + _rest(series, "trajectories.csv"), figure)


def _vectors(table: pd.DataFrame, column: str) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    grouped = table[table[column].str.endswith("]")]
    for base, rows in grouped.groupby(grouped[column].map(lambda name: Name(name).base), sort=False):
        yield base, dict(list(rows.groupby(column, sort=False)))


def _small_plots(series: dict[str, pd.DataFrame]) -> tuple[Figure, list[Any]]:
    count = min(len(series), MOST_GROUPS)
    figure, grid = panels(count, columns=2 if count == 4 else 3 if count < 10 else 4)
    for axes, (name, rows) in zip(grid, series.items(), strict=False):
        axes.set_title(", ".join(Name(name).labels), fontsize=10)
        axes.plot(times_of(rows).iloc[:1], [0], alpha=0)  # so that it starts at zero
        few_time_ticks(axes, times_of(rows))
    return figure, grid


def _rest(series: dict[str, pd.DataFrame], file: str) -> str:
    return f" The rest are in {file}." if len(series) > MOST_GROUPS else ""
