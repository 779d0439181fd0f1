"""Whether a contact matrix is reciprocal: those of one group meet another as often as they are met by it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.common.words import percent
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import MIX, Expression, names_in, symbol
from calibrate.models.indexed import axes_of
from calibrate.models.model import Model

# As a share of all contacts. Prem and others' matrix for India, which is not made reciprocal, has 0.16.
NOTICEABLE, FAR = 0.05, 0.25


def contact_warnings(model: Model, values: Mapping[str, Any] | None = None) -> Iterator[str]:
    given = model.given(values or {})
    for name, takes_shares in _mixing(model).items():
        axes = axes_of(matrix := model.families[name])
        if len(axes) != 2 or axes[0].stratum != axes[1].stratum:
            continue
        rank, labels = axes[0].rank, axes[0].labels
        people = np.zeros(len(labels))
        for each in model.people:
            people[labels.index(Name(each).labels[rank])] += float(given[each])
        if not (people > 0).all():
            continue
        contacts = np.array([[float(evaluate(cell, given)) for cell in row] for row in matrix.cells])
        weights = people[:, None] if takes_shares else np.outer(people, people)
        as_given, turned = _imbalance(weights * contacts), _imbalance(weights * contacts.T)
        if as_given > NOTICEABLE and turned < 0.6 * as_given:
            yield (
                f"The matrix {name} is probably transposed: as given, {percent(as_given)} of contacts are not "
                f"returned, against {percent(turned)} when it is turned. Row i should hold those whom one "
                "person of group i meets."
            )
        elif as_given > FAR:
            yield (
                f"The matrix {name} is far from reciprocal: {percent(as_given)} of contacts are not returned. "
                "Check the order of its groups, and that it is for these populations."
            )


def _imbalance(totals: Floats) -> float:
    between = totals - np.diag(np.diag(totals))
    return float(np.abs(between - between.T).sum() / (2 * np.abs(between).sum() or 1))


def _mixing(model: Model) -> dict[str, bool]:
    """Each matrix that mixes the infected, and whether it does so as shares of their groups."""
    if not (outline := model.outline):
        return {}
    defined = {symbol(name): each for name, each in outline.written_definitions.items()}
    rates = [_in_full(flow.rate, defined) for flow in outline.flows.values() if flow.new_infection]
    found = {}
    for matrix, vector in (call.args for rate in rates for call in rate.find(MIX)):
        is_share = bool(names_in(vector) & set(outline.compartments) - set(outline.infected)) or any(
            power.exp.is_negative and Name(str(power.base)).base in model.families
            for power in vector.find(lambda part: part.is_Pow)
        )
        for name in sorted(names_in(matrix)):
            if any(axis.is_column for axis in axes_of(model.families.get(name))):
                found[name] = is_share
    return found


def _in_full(rate: Expression, defined: Mapping[Expression, Expression]) -> Expression:
    while rate.free_symbols & defined.keys():
        rate = rate.xreplace(defined)
    return rate
