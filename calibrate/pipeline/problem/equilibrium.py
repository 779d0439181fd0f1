"""A pipeline's `[equilibrium]` table: the values under which its model comes to rest before the window."""

import sympy

from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.models.expressions import Expression, in_order
from calibrate.objective.equilibrium import Equilibrium
from calibrate.objective.prior_syntax import is_prior
from calibrate.pipeline.spec import Spec
from calibrate.pipeline.symbols.declaring import unstated_compartments
from calibrate.pipeline.symbols.groups import own_group
from calibrate.pipeline.symbols.table import Symbols


def build_equilibrium(spec: Spec, symbols: Symbols) -> Equilibrium | None:
    if spec.equilibrium is None:
        return None
    model = symbols.model
    # It sets out from the model's own initial state, with the pipeline's parameters.
    formulas = {name: formula for name, formula in symbols.formulas.items() if name not in model.compartments}
    formulas |= {name: sympy.Float(level) for name, level in model.initial.items()}
    formulas |= model.starts
    with located("equilibrium"):
        for name, given in model.by_group(spec.equilibrium).items():
            with located(name):
                formula = _formula(name, given, symbols)
            stages = model.stage_totals.get(name, (name,))
            formulas |= dict.fromkeys(stages, formula / len(stages))
        return Equilibrium(model, in_order(formulas), unstated_compartments(spec, model))


def _formula(name: Name, given: float | str, symbols: Symbols) -> Expression:
    if is_prior(given):
        raise InputError("takes no prior. Give a new parameter the prior, and name that here.")
    formula = symbols.number_or_expression(given, own_group(name))
    if name in (*symbols.model.compartments, *symbols.model.stage_totals):
        return formula
    symbols.require_parameter(name)
    if changing := symbols.changing_in(formula):
        raise InputError(f"uses {changing}, which changes. Use numbers and parameters.")
    return formula
