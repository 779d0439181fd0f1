"""Warnings about a pipeline that need no fit."""

from collections.abc import Iterator

import numpy as np

from calibrate.common.words import listed
from calibrate.ingest.vocabulary import COUNTS
from calibrate.models.contacts import contact_warnings
from calibrate.models.expressions import names_in
from calibrate.models.model import Model
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.pipeline.spec import Observe, Spec


def warnings_before_fitting(spec: Spec, problem: Problem) -> Iterator[str]:
    model = problem.dynamics.model
    for observation in problem.observations:
        yield from _of_a_series(observation, spec.observe[observation.name])
    if model.strata:
        yield from _of_contacts(problem)
    if not problem.dynamics.equilibrium:
        yield from _of_initial_values_set_by_half(spec, model)
    yield from _of_units(spec, model)


def _of_a_series(observation: Observation, table: Observe) -> Iterator[str]:
    series = observation.series
    name = observation.name.base
    is_plain_level = not (table.flow or table.running_total or table.trials)
    # A user's own column of cases that never falls may well be a total, which a level can be compared with.
    may_be_new_counts = series.name in COUNTS and (not series.verbatim or (np.diff(series.values) < 0).any())
    if is_plain_level and may_be_new_counts:
        yield (
            f"{name}: '{table.compartment}' is a level, so each observation is compared with it on its date. "
            f"If the data count new {series.name}, use `flow`, or `running_total = true`."
        )
    if observation.noise.counts and (series.bounds % 1).any():
        yield f"{name}: some values are not whole numbers, though {table.noise} noise is for counts."


def _of_contacts(problem: Problem) -> list[str]:
    free = problem.free_parameters
    with np.errstate(all="ignore"):
        values = problem.dynamics.values(free.by_name(free.at_prior_peaks()[:, 0]))
        return list(contact_warnings(problem.dynamics.model, values))


def _of_initial_values_set_by_half(spec: Spec, model: Model) -> Iterator[str]:
    """With `I = "I0"` and `S = "N - I0"` in the model, setting I alone leaves S as it was."""
    other_starts = [formula for name, formula in model.starts.items() if name not in spec.initial]
    formulas = [*other_starts, *(flow.rate for flow in model.flows.values())]
    for name in spec.initial:
        parameter = str(model.starts.get(name))
        if parameter in model.parameters and any(parameter in names_in(formula) for formula in formulas):
            yield (
                f"[initial] sets {name}, but the rest of the model still uses {parameter} for it. "
                f"Set {parameter} instead."
            )


def _of_units(spec: Spec, model: Model) -> Iterator[str]:
    if model.time_unit == "day":
        return
    restated = {name.base for name in (*spec.parameters, *spec.vary)}
    daily = [name.base for name, each in model.parameters.items() if "day" in each.unit and each.value]
    left = [name for name in dict.fromkeys(daily) if name not in restated]
    if left:
        yield (
            f"The model gives {listed(left)} by the day, but the unit of time here is the {model.time_unit}, and "
            "nothing is converted. Set each in [parameters]."
        )
