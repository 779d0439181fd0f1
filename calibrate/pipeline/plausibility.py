"""Warnings about a pipeline's model that need no fit."""

from collections.abc import Iterator

import numpy as np

from calibrate.common.names import base_name
from calibrate.common.words import listed
from calibrate.models.contacts import contact_warnings
from calibrate.models.expressions import names_in
from calibrate.models.model import Model
from calibrate.objective.problem import Problem
from calibrate.pipeline.spec import Spec


def doubts(spec: Spec, problem: Problem) -> Iterator[str]:
    model, unknowns, unit = problem.dynamics.model, problem.unknowns, problem.dynamics.clock.unit
    if model.strata:
        peaks = unknowns.constrain(np.zeros((1, problem.dimension)))[0][:, 0]
        with np.errstate(all="ignore"):
            yield from contact_warnings(
                model, problem.dynamics.values(dict(zip(unknowns.names, peaks, strict=True)))
            )
    if not problem.dynamics.equilibrium:
        yield from _starts_set_by_half(spec, model)
    given = {*map(base_name, spec.parameters), *map(base_name, spec.vary)}
    daily = (base_name(name) for name, each in model.parameters.items() if "day" in each.unit and each.value)
    if unit != "day" and (kept := [name for name in dict.fromkeys(daily) if name not in given]):
        yield (
            f"The model gives {listed(kept)} by the day, but the unit of time here is the {unit}, and nothing is "
            "converted. Set each in [parameters]."
        )


def _starts_set_by_half(spec: Spec, model: Model) -> Iterator[str]:
    """With `I = "I0"` and `S = "N - I0"` in the model, setting I alone leaves S as it was."""
    for name in spec.initial:
        source = str(model.starts.get(name))
        others = [formula for key, formula in model.starts.items() if key not in spec.initial]
        formulas = [*others, *(flow.rate for flow in model.flows.values())]
        if source in model.parameters and any(source in names_in(each) for each in formulas):
            yield f"[initial] sets {name}, but the rest of the model still uses {source} for it. Set {source} instead."
