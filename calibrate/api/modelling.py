"""Simulate or analyse a model, at its own values or at those that a run fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.api.results import Run
from calibrate.common.arguments import checked
from calibrate.common.errors import InputError, located
from calibrate.models.locate import bundled_models
from calibrate.models.model import Model
from calibrate.models.reading import load_model
from calibrate.runs.stored import StoredRun, run_named

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.analysis.result import Analysis
    from calibrate.analysis.simulation import Paths

ModelOrRun = str | Path | Mapping[str, Any] | Model | Run


@checked
def simulate(
    model: ModelOrRun,
    *,
    days: float = 180,
    preset: str | None = None,
    values: Mapping[str, float] | None = None,
    sweep: Mapping[str, Sequence[float]] | None = None,
    step: float = 1,
) -> pd.DataFrame:
    """Solve a model forward, once or over a sweep of values.

    A run is simulated from its first day, with the parameters' medians; or with the best draw, if the medians
    together fit worse than most draws. What varies in time keeps its path, and then holds its last value.

    Args:
        model: A bundled name such as "sir", a model file, an SBML file, a dictionary with a model file's keys,
            or what `load_model` returns. It may also be a `Run`, or its folder.
        days: How long to simulate, in the model's unit of time.
        preset: One of the model's named sets of values. A run has its own values, so it takes none.
        values: Parameters or initial values to set, by name. In a run, a parameter set here is held constant.
        sweep: Lists of values, by name. The simulation is repeated for each combination, up to 1,000.
        step: The time between rows.

    Returns:
        A DataFrame with `day` and a column for each compartment. In a sweep, the swept values lead each row,
        and a swept initial value is headed like `I(0)`.

    Raises:
        InputError: If an argument or the model is not valid, a name is not in the model, the table would be too
            large, or the equations cannot be solved with these values.

    Example:
        >>> table = calibrate.simulate("sir", days=60, step=30, sweep={"beta": [0.3, 0.5]})
        >>> list(table.columns)
        ['beta', 'day', 'S', 'I', 'R']
        >>> table["day"].tolist()
        [0, 30, 60, 0, 30, 60]
    """
    from calibrate.analysis import simulation

    chosen, paths = model_to_simulate(model, preset, values or {})
    with located(chosen.origin):
        return simulation.simulate(chosen, days=days, sweep=sweep, step=step, paths=paths)


@checked
def analyze(
    model: ModelOrRun,
    *,
    preset: str | None = None,
    values: Mapping[str, float] | None = None,
    controls: str | Sequence[str] = (),
    contour: Sequence[str] | bool = False,
    starts: int = 0,
    indices: bool = False,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    spread: float = 0.25,
    samples: int = 1024,
    days: int = 180,
    seed: int = 1,
) -> Analysis:
    """Derive a model's R0, equilibria, stability and sensitivity from its equations.

    Args:
        model: A model, in any form that `simulate` takes. A `Run`, or its folder, is analysed at its
            parameters' medians, and adds credible intervals.
        preset: One of the model's named sets of values. A run has its own values, so it takes none.
        values: Parameters or initial values to set, by name. In a run, each is fixed in every draw.
        controls: The parameter, or several, whose thresholds are wanted: the values at which R0 crosses 1. By
            default they are the 20 that most move R0.
        contour: Two parameters to map R0 over, or True for the two that matter most.
        starts: The number of random starting states to follow to their equilibrium, up to 1,000.
        indices: Whether to add global sensitivity: partial rank correlations (PRCC) and Sobol indices.
        ranges: The lowest and highest value of some parameters, by name, for the indices and the contour.
        spread: How far the other parameters range in the indices, as a proportion of their values. In a run,
            the fitted parameters range over their 95% intervals instead.
        samples: The number of samples for the indices, from 64 to 65,536.
        days: The length of the outbreaks that the indices are of.
        seed: The seed of the random samples and starting states.

    Returns:
        An `Analysis`, with `R0`, the `disease_free` and `endemic` equilibria, the `elasticity` of R0 to each
        parameter, and the `thresholds`. Its `to_dict()` has every result.

    Raises:
        InputError: If an argument or the model is not valid, a name is not in the model, a range is empty, or
            `samples` does not suit the number of parameters.

    Example:
        >>> analysis = calibrate.analyze("sir", values={"beta": 0.5, "gamma": 0.25}, controls="beta")
        >>> round(analysis.R0, 3)
        2.0
        >>> round(analysis.thresholds["beta"], 3)
        0.25
    """
    from calibrate.analysis.analyze import analyze as analyze_model

    run = _run_if_any(model, preset)
    if run:
        from calibrate.runs.fitted_model import FittedModel

        draws = FittedModel.of(run).draws(values or {})
        chosen = draws.typical
        place = run.place
    else:
        draws = None
        chosen = _model_with_values(model, preset, values)
        place = chosen.origin

    with located(place):
        return analyze_model(
            chosen,
            draws,
            controls=[controls] if isinstance(controls, str) else controls,
            contour=contour,
            starts=starts,
            indices=indices,
            ranges=ranges,
            spread=spread,
            samples=samples,
            days=days,
            seed=seed,
        )


def model_to_simulate(
    model: ModelOrRun, preset: str | None, values: Mapping[str, float]
) -> tuple[Model, Paths | None]:
    """Return the model at the values to simulate, and the paths of any parameters that a run let vary."""
    run = _run_if_any(model, preset)
    if run:
        from calibrate.runs.fitted_model import FittedModel

        return FittedModel.of(run).central(values)
    return _model_with_values(model, preset, values), None


def _run_if_any(model: ModelOrRun, preset: str | None) -> StoredRun | None:
    """Return the run that the argument is or names. None means that it is a model."""
    run = run_named(model, bundled_models())
    if run and preset:
        raise InputError(f"{run.place}: a run has its own values, so a preset does not apply. Leave it out.")
    return run


def _model_with_values(model: ModelOrRun, preset: str | None, values: Mapping[str, float] | None) -> Model:
    assert not isinstance(model, Run)
    loaded = load_model(model)
    with located(loaded.origin):
        return loaded.with_values(values, preset=preset)
