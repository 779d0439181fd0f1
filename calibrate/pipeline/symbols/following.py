"""Formulas that follow the state or the time, such as `beta = "b / (1 + 0.002 * I)"`.

Only the solver knows the state between ticks, so they become definitions of the model itself.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.models.expressions import names_in
from calibrate.models.reading import redefined
from calibrate.pipeline.spec import Spec
from calibrate.pipeline.symbols.table import Symbols

PLACEHOLDER_VALUE = 1.0  # in the model, of a parameter that the pipeline fits or gives a formula


def with_following_in_model(symbols: Symbols, spec: Spec, constants: Collection[Name]) -> Symbols:
    """`constants` are the data's sizes. Those that such a formula uses become parameters of the model."""
    following = _following(symbols, spec)
    if not following:
        return symbols
    definitions = {name.base: _formula_of(name, symbols, spec) for name in following}
    used = {name for text in definitions.values() for name in NAME.findall(text)}
    outside = [name for name in (*constants, *symbols.extras) if name in used and name not in definitions]
    parameters = {name: symbols.numbers.get(name, PLACEHOLDER_VALUE) for name in outside}
    model = redefined(symbols.model, definitions, parameters)
    return replace(
        symbols.without(following),
        model=model,
        scope={**symbols.scope, **model.scope, **model.families},
        following=following,
    )


def _following(symbols: Symbols, spec: Spec) -> dict[Name, set[Name]]:
    """The parameters whose formulas follow the state or the time, even through others; and what each uses."""
    uses = {Name(name): names_in(formula) for name, formula in symbols.formulas.items()}
    following = _users_of(symbols.changing, uses)
    # A rate that is given as people `per` compartment depends on that compartment, and so do its users.
    per_capita = _per_capita_rates(symbols, spec)
    varied = {key.base for key in spec.vary}
    following |= _users_of(per_capita, {name: used for name, used in uses.items() if name.base not in varied})
    return {name: used for name, used in uses.items() if name in following}


def _per_capita_rates(symbols: Symbols, spec: Spec) -> set[Name]:
    """The parameters that data give as people `per` compartment."""
    rates = set()
    for key, table in spec.vary.items():
        if table.per:
            with located(f"vary.{key}"):
                rates.update(symbols.model.members(key))
    return rates


def _users_of(names: Collection[str], uses: Mapping[Name, set[Name]]) -> set[Name]:
    """All that use one of these names, directly or through each other."""
    users: set[Name] = set()
    newest = names
    while newest:
        newest = {name for name, used in uses.items() if not used.isdisjoint(newest)} - users
        users |= newest
    return users


def _formula_of(name: Name, symbols: Symbols, spec: Spec) -> str:
    text = spec.parameters.get(name.base)
    has_one_of_its_own = name.labels and name in spec.parameters
    if not isinstance(text, str) or has_one_of_its_own:
        raise InputError(
            f"parameters.{name}: follows the state or the time, so all groups need one formula. "
            f"Give it to {name.base}."
        )
    return symbols.grid.clock.with_model_times(text, symbols.grid.start)
