"""A pipeline's `[equilibrium]` table: the values under which its model comes to rest before the window."""

from collections.abc import Mapping
from typing import Any

import sympy

from calibrate.common.errors import InputError, located
from calibrate.common.names import labels_of
from calibrate.models.expressions import in_order, names_in
from calibrate.objective.equilibrium import Equilibrium
from calibrate.objective.priors import is_prior
from calibrate.pipeline.grouped_values import by_member
from calibrate.pipeline.quantities import Quantities


def equilibrium_of(given: Mapping[str, Any], quantities: Quantities) -> Equilibrium:
    model = quantities.model
    formulas = {name: each for name, each in quantities.formulas.items() if name not in model.compartments}
    formulas |= {name: sympy.Float(level) for name, level in model.initial.items()} | dict(model.starts)
    for name, value in by_member(given, model).items():
        with located(name):
            if isinstance(value, str) and is_prior(value):
                raise InputError("takes no prior. Give a new parameter the prior, and name that here.")
            formula = quantities.value(value, name, "", [",".join(labels_of(name))])
            if name not in (*model.compartments, *model.stage_totals):
                quantities.require_parameter(name)
                if moving := sorted(names_in(formula) & quantities.moving):
                    raise InputError(f"uses {moving[0]}, which changes. Use numbers and parameters.")
            stages = model.stage_totals.get(name, (name,))
            formulas |= dict.fromkeys(stages, formula / len(stages))
    return Equilibrium(model, in_order(formulas), quantities.unstated)
