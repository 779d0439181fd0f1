"""The pages about a model: its description, and its analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from calibrate.common.names import Name
from calibrate.models.model import Model
from calibrate.models.notation import equations, pretty_name
from calibrate.report.canvas import Picture, styled
from calibrate.report.diagram import CAPTION, flow_diagram
from calibrate.report.html import render
from calibrate.report.model_figures import case_label, panel_title, trajectories


def diagram(model: Model) -> Picture:
    with styled():
        figure = flow_diagram(model.outline or model)
        return Picture("diagram", CAPTION, figure, dpi=int(min(130, 4000 / max(figure.get_size_inches()))))


def model_page(template: str, model: Model, pictures: Mapping[str, Sequence[Picture]], **context: Any) -> str:
    """A page whose template may include model_parts.html."""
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
    """From the table that `simulate` returns: the columns before `day` tell its simulations apart."""
    firsts = table[table["day"] == table["day"].iloc[0]]
    cases = firsts.iloc[:, : list(table.columns).index("day")].to_dict("records")
    length = len(table) // len(firsts)
    labels, paths = list(map(case_label, cases)), {}
    by_group = len(cases) == 1 and model.strata and not any(Name(name).labels for name in names)
    for name in names:
        levels = table[model.members(name)]
        if by_group:  # a line for each, with its stages added
            levels = levels.T.groupby(lambda each: ", ".join(Name(each).labels), sort=False).sum().T
            labels, path = list(levels), levels.to_numpy()
        else:
            path = levels.sum(axis=1).to_numpy().reshape(-1, length).T
        paths[panel_title(model, name)] = path
    with styled():
        figure = trajectories(table["day"].to_numpy()[:length], paths, labels, log=log, unit=model.time_unit)
        return Picture("simulation", f"A simulation of {model.title}.", figure)
