"""Redraw one of a paper's figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from calibrate.analysis import r0_response
from calibrate.analysis.attraction import random_states
from calibrate.analysis.field import Field
from calibrate.analysis.simulation import trajectories
from calibrate.common.errors import InputError, require_known
from calibrate.models.evaluation import evaluate
from calibrate.models.model import Model
from calibrate.models.parsing import parse
from calibrate.papers.cases import Case
from calibrate.papers.experiments import Drawing
from calibrate.report import model_figures

# Both set by hand: few enough curves to tell apart, and enough steps for each to look smooth.
RANDOM_STARTS = 6
TIME_STEPS = 600

Changes = Mapping[str, float]  # the parameters and initial values in which one curve differs from the model


def redraw(drawing: Drawing, case: Case, folder: Path) -> Figure:
    """Return the figure that `drawing` describes. The paths of its pipelines are relative to `folder`."""
    model = case.model
    match drawing.kind:
        case "elasticity":
            _require_r0(case)
            return model_figures.elasticities(case.analysis.elasticity)
        case "prcc":
            _require_r0(case)
            return model_figures.prcc(case.prcc, "R0")
        case "contour":
            for name in drawing.ranges:
                require_known(name, model.parameters, "parameter")
            return model_figures.contour(r0_response.contour(model, drawing.ranges), model)
        case "fit":
            from calibrate.papers.fits import fitted_curves  # only this kind needs the fitting libraries

            return fitted_curves(drawing.pipelines, folder)
        case "starts":
            labels = [f"start {number}" for number in range(1, RANDOM_STARTS + 1)]
            return _simulations(drawing, model, _random_starts(model), labels)
        case "simulation":
            curves = _listed_curves(drawing)
            labels = [model_figures.case_label(changes) for changes in curves]
            return _simulations(drawing, model, curves, labels)


def _require_r0(case: Case) -> None:
    if not case.analysis.R0:
        raise InputError(f"R0 is zero or undefined here: {case.analysis.why_undefined}. Change the values.")


def _random_starts(model: Model) -> list[Changes]:
    """Return random initial states, which are the same on every call."""
    states = random_states(Field(model, {}), [], RANDOM_STARTS, np.random.default_rng(1))
    return [dict(zip(model.compartments, state, strict=True)) for state in states]


def _listed_curves(drawing: Drawing) -> Sequence[Changes]:
    """Return a drawing's cases, or one for each swept value, or else one curve with nothing changed."""
    if drawing.cases:
        return drawing.cases
    if drawing.sweep:
        [(name, values)] = drawing.sweep.items()
        return [{name: value} for value in values]
    return [{}]


def _simulations(drawing: Drawing, model: Model, curves: Sequence[Changes], labels: list[str]) -> Figure:
    """Simulate each curve, and draw a panel for each compartment or expression that is shown."""
    times = np.linspace(0, drawing.days, TIME_STEPS + 1)
    states = trajectories(model, curves, times)  # each by time and curve
    parameters = {
        name: np.array([changes.get(name, value) for changes in curves])
        for name, value in model.values.items()
    }
    # An expression in parameters alone has no axis of time. Adding these gives it one.
    zeros_in_time = np.zeros((len(times), 1))
    panels = {}
    for text in drawing.show or model.compartments:
        title = model_figures.panel_title(model, text)
        panels[title] = evaluate(parse(text, model.scope), {**parameters, **states}) + zeros_in_time
    return model_figures.trajectories(times, panels, labels, log=drawing.log)
