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

Subject = str | Path | Mapping[str, Any] | Model | Run


@checked
def simulate(
    model: Subject,
    *,
    days: float = 180,
    preset: str | None = None,
    values: Mapping[str, float] | None = None,
    sweep: Mapping[str, Sequence[float]] | None = None,
    step: float = 1,
) -> pd.DataFrame:
    """`day` and a column for each compartment, from day 0 to `days`, every `step` days.

    `values` sets parameters or initial values. `sweep` repeats the simulation for each combination of its
    values, which then lead each row. A run is simulated from its first day, at its fitted values.
    """
    from calibrate.analysis import simulation

    chosen, paths = model_to_simulate(model, preset, values or {})
    with located(chosen.origin):
        return simulation.simulate(chosen, days=days, sweep=sweep, step=step, paths=paths)


@checked
def analyze(
    model: Subject,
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
    """R0, equilibria, stability and sensitivity. A run, or its folder, adds credible intervals.

    `controls` are the parameters whose thresholds are wanted. `contour` is two parameters, or True for the
    two that matter most. `starts` is how many random states to follow to their equilibrium. `indices` adds
    PRCC and Sobol indices over `days`, with each parameter within `spread` of its value or in its `ranges`.
    """
    from calibrate.analysis.analyze import analyze

    draws = None
    if run := _run(model, preset):
        from calibrate.runs.fitted_model import FittedModel

        draws = FittedModel.of(run).draws(values or {})
    chosen = draws.typical if draws else _model(model, preset, values)
    with located(run.place if run else chosen.origin):
        return analyze(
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
    model: Subject, preset: str | None, values: Mapping[str, float]
) -> tuple[Model, Paths | None]:
    """With the paths of its parameters, if they vary."""
    if run := _run(model, preset):
        from calibrate.runs.fitted_model import FittedModel

        return FittedModel.of(run).central(values)
    return _model(model, preset, values), None


def _run(model: Subject, preset: str | None) -> StoredRun | None:
    run = run_named(model, bundled_models())
    if run and preset:
        raise InputError(f"{run.place}: a run has its own values, so a preset does not apply. Leave it out.")
    return run


def _model(model: Any, preset: str | None, values: Mapping[str, float] | None) -> Model:
    loaded = load_model(model)
    with located(loaded.origin):
        return loaded.with_values(values, preset=preset)
