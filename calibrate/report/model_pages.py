"""What the pages about a model share, and the picture of a simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from calibrate.common.names import Name
from calibrate.models.model import Model
from calibrate.models.notation import equations, pretty_name
from calibrate.report.canvas import DPI, Picture, styled
from calibrate.report.diagram import CAPTION, flow_diagram
from calibrate.report.html import render
from calibrate.report.model_figures import case_label, panel_title, trajectories

MAX_DIAGRAM_PIXELS = 4000  # along either side, since a diagram grows with its model


def diagram(model: Model) -> Picture:
    """Draw a model's flow diagram. A stratified model is drawn as written, without its groups."""
    with styled():
        figure = flow_diagram(model.outline or model)
    dpi = min(DPI, MAX_DIAGRAM_PIXELS / max(figure.get_size_inches()))
    return Picture("diagram", CAPTION, figure, int(dpi))


def model_page(template: str, model: Model, pictures: Mapping[str, Sequence[Picture]], **context: Any) -> str:
    """Fill in a template, with all that model_parts.html needs if it includes that."""
    return render(
        template,
        model=model,
        equations=equations(model),
        diagram=diagram(model),
        pretty=pretty_name,
        pictures=pictures,
        **context,
    )


def simulation_plot(model: Model, table: pd.DataFrame, names: Sequence[str], *, log: bool = False) -> Picture:
    """Draw a panel for each name, from the table that `simulate` returns.

    Each simulation in the table has a line. If there is only one, each group of a stratified model has.
    """
    # The simulations follow one another, and the columns before `day` tell them apart.
    first_rows = table[table["day"] == table["day"].iloc[0]]
    cases = first_rows.iloc[:, : list(table.columns).index("day")].to_dict("records")
    rows_in_each = len(table) // len(first_rows)
    times = table["day"].to_numpy()[:rows_in_each]

    names_a_group = any(Name(name).labels for name in names)
    is_by_group = len(cases) == 1 and bool(model.strata) and not names_a_group
    labels = [case_label(case) for case in cases]
    paths = {}
    for name in names:
        levels = table[model.members(name)]
        title = panel_title(model, name)
        if is_by_group:
            by_group = _sum_stages(levels)
            labels = list(by_group.columns)
            paths[title] = by_group.to_numpy()
        else:
            total = levels.sum(axis=1).to_numpy()
            paths[title] = total.reshape(-1, rows_in_each).T
    with styled():
        figure = trajectories(times, paths, labels, log=log, unit=model.time_unit)
    return Picture("simulation", f"A simulation of {model.title}.", figure)


def _sum_stages(levels: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each group: the sum of its columns, which are one compartment's stages."""
    by_group = levels.T.groupby(lambda name: ", ".join(Name(name).labels), sort=False)
    return by_group.sum().T
