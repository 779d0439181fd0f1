"""The disease-free equilibrium, for a whole batch of parameter values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calibrate.analysis.batches import Values, batch_values
from calibrate.analysis.uninfected import Settled, no_infection, settle_uninfected, uninfected_compartments
from calibrate.common.arrays import Flags, Floats
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in
from calibrate.models.model import Model

# Both are proportions of the population, set by hand.
NEGLIGIBLE = 1e-9  # less than this is nobody, when asking if all have died or a compartment is negative
ROUNDING_RESIDUE = 1e-18  # what rounding leaves in a compartment that is empty

State = dict[str, Floats]


@dataclass(frozen=True)
class DiseaseFree:
    state: State  # NaN for a member that has none
    reason: str | None  # why some member has none


def disease_free(model: Model, values: Values | None = None) -> DiseaseFree:
    """Return where the model settles with no infection, starting from its initial population, all susceptible."""
    given = batch_values(model, values)
    uninfected = uninfected_compartments(model)
    start = all_susceptible(model, given)
    if not uninfected:
        undefined = {name: np.full_like(level, np.nan) for name, level in start.items()}
        return DiseaseFree(undefined, "no compartment holds anybody who could be infected")

    with np.errstate(all="ignore"):
        settled = settle_uninfected(model, given, np.stack([start[name] for name in uninfected], -1))
        end = start | {name: settled.state[..., column] for column, name in enumerate(uninfected)}
        is_imported = _infection_arises(model, given | start) | _infection_arises(model, given | end)

    faults = _faults(start, settled, is_imported)
    has_none = np.any(list(faults.values()), axis=0)
    residue = ROUNDING_RESIDUE * settled.state.sum(-1)
    state: State = {}
    for name in model.compartments:
        level = np.where(end[name] > residue, end[name], 0.0)
        state[name] = np.where(has_none, np.nan, level)
    reasons = (reason for reason, applies in faults.items() if applies.any())
    return DiseaseFree(state, next(reasons, None))


def _infection_arises(model: Model, values: Mapping[str, Floats]) -> Flags:
    """Whether an infected compartment fills, in each member's state, although nobody is infected there."""
    arises = np.zeros(values[model.compartments[0]].shape, bool)
    for name in model.infected:
        arises |= evaluate(model.derivatives[name], values) > 0
    return arises


def _faults(start: State, settled: Settled, is_imported: Flags) -> dict[str, Flags]:
    """Return each reason for having no equilibrium, with the members that it applies to. The first counts most."""
    initial_size = sum(start.values())
    final_size = settled.state.sum(-1)
    is_empty = initial_size + final_size == 0
    dies_out = final_size <= NEGLIGIBLE * initial_size
    never_settles = ~settled.is_equilibrium
    is_negative = settled.state.min(-1) < -NEGLIGIBLE * final_size
    return {
        "infected people arrive from outside, or infection needs no infected person, so there is no "
        "disease-free equilibrium": is_imported,
        "the initial population is zero, so there is nobody to infect": is_empty,
        "with no infection the population dies out or all become immune, so there is nobody to infect": dies_out,
        "with no infection the population never settles, so there is no disease-free equilibrium": never_settles,
        "with no infection a compartment settles below zero": is_negative,
    }


def all_susceptible(model: Model, values: Mapping[str, Floats]) -> State:
    """Return the initial state, with those who are or were infected put back among their group's susceptibles.

    Several susceptible compartments keep their proportions. If they are all empty, the first takes everyone.
    """
    state: State = {name: np.zeros_like(values[name]) for name in model.compartments}
    for group in model.groups:
        susceptible = _susceptible_compartments(model, group)
        population = sum(values[name] for name in group)
        susceptibles = sum(values[name] for name in susceptible)
        for name in susceptible:
            if_empty = np.full_like(population, name == susceptible[0])
            proportion = np.divide(values[name], susceptibles, out=if_empty, where=susceptibles > 0)
            state[name] = population * proportion
    return state


def _susceptible_compartments(model: Model, group: Sequence[str]) -> list[str]:
    """Return the compartments that hold a group's population before it has met the infection."""
    infection_sources = {flow.source for flow in model.flows.values() if flow.new_infection}
    after_infection = {flow.target for flow in model.flows.values() if flow.source in model.infected}
    uninfected = [name for name in group if name not in model.infected]
    at_risk = [name for name in uninfected if name in infection_sources]
    # Those at risk after an infection are partly immune, unless all are, as in SIS.
    never_infected = [name for name in at_risk if name not in after_infection]
    return never_infected or at_risk or uninfected


@lru_cache(maxsize=64)
def names_behind_equilibrium(model: Model) -> set[str]:
    """Return the compartments, and the parameters that still act when nobody is infected."""
    emptied = no_infection(model)
    names: set[str] = set(model.compartments)
    for change in model.derivatives.values():
        names.update(names_in(change.xreplace(emptied)))
    return names
