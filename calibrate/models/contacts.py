"""Whether a contact matrix is reciprocal: those of one group meet another as often as they are met by it.

If one person of group i meets C[i, j] of group j, and the groups have N people, that is N[i] C[i, j] = N[j] C[j, i].
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.common.words import percent
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.indexed import Axis, axes_of
from calibrate.models.model import Model
from calibrate.models.parsing import MIX

# Proportions of the contacts between groups that are not returned. Set by hand: Prem and others' matrix for
# India, which is not made reciprocal, has 0.16.
NOTICEABLE_IMBALANCE = 0.05
LARGE_IMBALANCE = 0.25
# A matrix is called transposed if turning it leaves less than this much of its imbalance. Set by hand.
IMBALANCE_LEFT_IF_TRANSPOSED = 0.6


def contact_warnings(model: Model, values: Mapping[str, Any] | None = None) -> Iterator[str]:
    """Yield a sentence for each contact matrix that looks wrong, with `values` in place of the model's own."""
    all_values = model.given(values or {})
    for name, mixes_proportions in _contact_matrices(model).items():
        matrix = model.families[name]
        axes = axes_of(matrix)
        if len(axes) != 2 or axes[0].stratum != axes[1].stratum:
            continue
        people = _people_along(axes[0], model, all_values)
        if not (people > 0).all():
            continue
        contacts = np.array([[float(evaluate(cell, all_values)) for cell in row] for row in matrix.cells])
        # Group i has N[i] C[i, j] contacts with group j if C multiplies I / N, and N[i] C[i, j] N[j] if it
        # multiplies I itself.
        weights = people[:, None] if mixes_proportions else np.outer(people, people)
        warning = _warning(name, _imbalance(weights * contacts), _imbalance(weights * contacts.T))
        if warning:
            yield warning


def _warning(name: str, as_given: float, transposed: float) -> str | None:
    if as_given > NOTICEABLE_IMBALANCE and transposed < IMBALANCE_LEFT_IF_TRANSPOSED * as_given:
        return (
            f"The matrix {name} is probably transposed: as given, {percent(as_given)} of contacts are not "
            f"returned, against {percent(transposed)} when it is turned. Row i should hold those whom one "
            "person of group i meets."
        )
    if as_given > LARGE_IMBALANCE:
        return (
            f"The matrix {name} is far from reciprocal: {percent(as_given)} of contacts are not returned. "
            "Check the order of its groups, and that it is for these populations."
        )
    return None


def _people_along(axis: Axis, model: Model, values: Mapping[str, Any]) -> Floats:
    """The initial population of each group of one stratum."""
    people = np.zeros(len(axis.labels))
    for compartment in model.people:
        label = compartment.labels[axis.rank]
        people[axis.labels.index(label)] += float(values[compartment])
    return people


def _imbalance(total_contacts: Floats) -> float:
    """The proportion of contacts between groups that are not returned: 0 if symmetric, and 1 if all one way."""
    between = total_contacts - np.diag(np.diag(total_contacts))
    unreturned = np.abs(between - between.T).sum()  # each pair of groups is counted twice
    return float(unreturned / (2 * np.abs(between).sum() or 1))


def _contact_matrices(model: Model) -> dict[str, bool]:
    """Each matrix on the left of an @ in a new infection, and whether what it mixes are proportions."""
    outline = model.outline
    if not outline:
        return {}
    definitions = {symbol(name): formula for name, formula in outline.written_definitions.items()}
    rates = [_written_out(flow.rate, definitions) for flow in outline.flows.values() if flow.new_infection]
    products = [product for rate in rates for product in rate.find(MIX)]
    matrices: dict[str, bool] = {}
    for product in products:
        left, right = product.args
        for name in sorted(names_in(left)):
            if any(axis.is_column for axis in axes_of(model.families.get(name))):
                matrices[name] = _is_proportion(right, outline)
    return matrices


def _is_proportion(vector: Expression, outline: Model) -> bool:
    """Whether it is like I / N: it uses people who are not infected, or divides by each group's own value."""
    uninfected = set(outline.compartments) - set(outline.infected)
    if names_in(vector) & uninfected:
        return True
    divisors = [power.base for power in vector.find(lambda part: part.is_Pow) if power.exp.is_negative]
    return any(Name(str(divisor)).base in outline.families for divisor in divisors)


def _written_out(rate: Expression, definitions: Mapping[Expression, Expression]) -> Expression:
    """The rate with its definitions put in, and theirs in turn."""
    while rate.free_symbols & definitions.keys():
        rate = rate.xreplace(definitions)
    return rate
