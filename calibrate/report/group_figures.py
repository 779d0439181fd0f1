"""A small plot for each group of a stratified model."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrate.common.names import Name
from calibrate.models.model import Model
from calibrate.models.reading import build_model
from calibrate.report.canvas import INK, Picture, entitle, fan, panels, threshold_line
from calibrate.report.fit_figures import WITH_PREDICTIVE_BANDS, comparable_values, period_in_words
from calibrate.report.time_axes import few_time_ticks, times_of
from calibrate.runs.stored import StoredRun

MAX_GROUPS = 60  # fifteen rows of four

RowsByGroup = dict[Name, pd.DataFrame]  # of one quantity, under its name in each group


def fits(run: StoredRun) -> Iterator[Picture]:
    """Draw each series that is observed by group against the fit."""
    summary = run.results
    for number, groups in enumerate(_by_base(run.table("fit"), "observation").values(), 1):
        figure, grid = _group_panels(groups)
        for axes, rows in zip(grid, groups.values(), strict=False):
            values = comparable_values(rows)
            axes.plot(times_of(rows), values["observed"], "o", color=INK, markersize=1.8, zorder=5)
            fan(axes, times_of(rows), values)

        # The last panel's series stands for them all, once its group is taken off its label.
        name = list(groups)[len(grid) - 1]
        subject = summary.fit[name].label.removesuffix(f", {_group_title(name)}")
        subject += period_in_words(summary, name, groups[name])
        if len(groups) > 1:
            subject += " in each group"
        caption = f"{subject}, {WITH_PREDICTIVE_BANDS}.{_where_the_rest_are(groups, 'fit.csv')}"
        yield Picture(f"fit-by-group-{number}", caption, figure)


def paths(run: StoredRun) -> Iterator[Picture]:
    """Draw each group's Rt, where it has its own; the parameters that vary; and one infected compartment."""
    table = run.table("trajectories")
    compartment = _compartment_to_show(build_model(run.model_description))
    its_names = [name for name in table["name"].unique() if Name(name).base == compartment]
    table = table[(table["kind"] != "compartment") | table["name"].isin(its_names)]
    for number, (base, groups) in enumerate(_by_base(table, "name").items(), 1):
        figure, grid = _group_panels(groups)
        for axes, rows in zip(grid, groups.values(), strict=False):
            fan(axes, times_of(rows), rows)
            is_rt = rows["kind"].iloc[0] == "group"
            if is_rt:
                threshold_line(axes, 1)
        caption = f"{base} in each group, with 50% and 95% bands."
        caption += _where_the_rest_are(groups, "trajectories.csv")
        yield Picture(f"by-group-{number}", caption, figure)


def _compartment_to_show(model: Model) -> Name | None:
    """Return I if it is an infected compartment, and otherwise the last that is."""
    infected = [name.base for name in model.infected]
    if "I" in infected:
        return Name("I")
    return infected[-1] if infected else None


def _by_base(table: pd.DataFrame, column: str) -> dict[Name, RowsByGroup]:
    """Split the rows whose name in this column is of a group: first by its base, and then by its group."""
    quantities: dict[Name, RowsByGroup] = {}
    for text, rows in table.groupby(column, sort=False):
        name = Name(text)
        if name.labels:
            quantities.setdefault(name.base, {})[name] = rows
    return quantities


def _group_panels(groups: RowsByGroup) -> tuple[Figure, list[Axes]]:
    """Return a figure with an empty, titled panel for each of the first groups."""
    count = min(len(groups), MAX_GROUPS)
    figure, grid = panels(count, _columns_for(count))
    for axes, (name, rows) in zip(grid, groups.items(), strict=False):
        entitle(axes, _group_title(name))
        axes.plot(times_of(rows).iloc[:1], [0], alpha=0)  # an unseen point, so that the axis includes zero
        few_time_ticks(axes, times_of(rows))
    return figure, grid


def _columns_for(count: int) -> int:
    if count == 4:
        return 2  # a square, where three columns would leave one panel alone
    return 3 if count < 10 else 4


def _group_title(name: Name) -> str:
    return ", ".join(name.labels)


def _where_the_rest_are(groups: RowsByGroup, file: str) -> str:
    return f" The rest are in {file}." if len(groups) > MAX_GROUPS else ""
