"""Changes become flows: what one state loses and another gains moves from the one to the other."""

from collections.abc import Mapping

import sympy

from calibrate.exchange.sbml.formulas import size
from calibrate.models.expressions import Expression

LONGEST_EXPANDED = 30  # a longer term is not multiplied out
Term = tuple[str, Expression]  # a part of a state's change
Move = tuple[str | None, str | None, Expression]


def paired(terms: list[Term]) -> list[Move]:
    moves, gains = list[Move](), [term for term in terms if not _is_loss(term)]
    for source, loss in filter(_is_loss, terms):
        gain = next((each for each in gains if each[1] == -loss and each[0] != source), None)
        if gain:
            gains.remove(gain)
        moves.append((source, gain[0] if gain else None, -loss))
    return moves + [(None, target, rate) for target, rate in gains]


def moves_in(changes: Mapping[str, Expression]) -> list[Move]:
    """Of differential equations. A product is multiplied out only where that finds a part's other end."""
    terms = [
        (name, term) for name, change in changes.items() if change for term in sympy.Add.make_args(change)
    ]
    moves = [move for move in paired(terms) if move[0] and move[1]]
    rest = [(a, -rate) if a else (str(b), rate) for a, b, rate in paired(terms) if not (a and b)]
    parts = [_expanded(term) for _, term in rest]
    every = {part for each in parts for part in each}
    split = [
        (name, part)
        for (name, term), each in zip(rest, parts, strict=True)
        for part in (each if any(-part in every for part in each) else [term])
    ]
    return moves + paired(split)


def _is_loss(term: Term) -> bool:
    return bool(term[1].as_coeff_Mul()[0] < 0)


def _expanded(term: Expression) -> tuple[Expression, ...]:
    if size(term) > LONGEST_EXPANDED:
        return (term,)
    below = sympy.Mul(*(each for each in sympy.Mul.make_args(term) if each.is_Pow))
    return tuple(part * below for part in sympy.Add.make_args(sympy.expand_mul(term / below, deep=False)))
