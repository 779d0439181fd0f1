"""Where a flow diagram puts each compartment. Points of the plane are complex numbers, in inches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import permutations

from calibrate.common.names import Name
from calibrate.models.model import Model

COLUMN_SPACING = 2.1
ROW_SPACING = 1.75
MAX_COLUMNS = 10  # a longer chain folds into rows, so that the figure keeps a size that can be drawn
MAX_PERMUTED = 4  # compartments in a column whose every order is tried

Places = dict[Name, complex]


def place_compartments(model: Model) -> Places:
    """Return each compartment's centre, left to right in the order of the illness.

    Each of the model's separate populations has its own band of rows, below the one before.
    """
    places: Places = {}
    links = {(flow.source, flow.target) for flow in model.flows.values() if flow.source and flow.target}
    top_row = 0.0
    for population in model.groups:
        columns = _columns(model, population)
        height = max(map(len, columns))
        for column, members in enumerate(columns):
            first_row = top_row - (height - len(members)) / 2  # centred in the band
            spots = [
                complex(column * COLUMN_SPACING, (first_row - row) * ROW_SPACING)
                for row in range(len(members))
            ]
            places |= _best_arrangement(members, spots, places, links)
        top_row -= height
    return places


def _best_arrangement(
    members: Sequence[Name], spots: Sequence[complex], placed: Places, links: set[tuple[Name, Name]]
) -> Places:
    """Assign a column's compartments to its spots so that their arrows to those already placed are shortest."""
    orders = permutations(members) if len(members) <= MAX_PERMUTED else [members]
    arrangements = [dict(zip(order, spots, strict=True)) for order in orders]
    return min(arrangements, key=lambda arrangement: _total_length(placed | arrangement, links))


def _total_length(places: Mapping[Name, complex], links: set[tuple[Name, Name]]) -> float:
    lengths = [
        abs(places[source] - places[target])
        for source, target in links
        if source in places and target in places
    ]
    return round(sum(lengths), 6)  # so that ties do not depend on the order of the sum


def _columns(model: Model, population: Sequence[Name]) -> list[list[Name]]:
    """Return a population's compartments by column: those never infected, and then by steps from infection."""
    steps = _steps_from_infection(model, population)
    by_steps = defaultdict(list)
    for name in population:
        by_steps[steps.get(name, 0)].append(name)
    if len(by_steps) > MAX_COLUMNS:
        return [list(population[column::MAX_COLUMNS]) for column in range(MAX_COLUMNS)]
    return [by_steps[count] for count in sorted(by_steps)]


def _steps_from_infection(model: Model, population: Sequence[Name]) -> dict[Name | None, int]:
    """Return how many flows lead from a susceptible to each compartment that follows infection."""
    flows = [flow for flow in model.flows.values() if flow.target in population]
    susceptible = {flow.source for flow in flows if flow.new_infection}
    steps = {flow.target: 1 for flow in flows if flow.new_infection}
    if not steps:
        steps = {population[0]: 1}
    # Each pass reaches at least one step further. Waning immunity does not move a susceptible to the right.
    for _ in population:
        for flow in flows:
            if flow.source in steps and flow.target not in steps and flow.target not in susceptible:
                steps[flow.target] = steps[flow.source] + 1
    return steps
