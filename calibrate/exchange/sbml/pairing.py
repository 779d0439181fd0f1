"""Changes become flows: what one state loses and another gains moves from the one to the other."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy

from calibrate.exchange.sbml.formulas import size
from calibrate.models.expressions import Expression

# A term with more parts than this is not multiplied out. Set by hand: a product of sums grows exponentially.
LARGEST_TO_EXPAND = 30


class Term(NamedTuple):
    """A part of a state's rate of change."""

    state: str
    change: Expression

    @property
    def is_loss(self) -> bool:
        coefficient, _ = self.change.as_coeff_Mul()
        return bool(coefficient < 0)


class Move(NamedTuple):
    source: str | None  # None for an inflow
    target: str | None  # None for an outflow
    rate: Expression

    @property
    def has_both_ends(self) -> bool:
        return bool(self.source and self.target)


def paired(terms: list[Term]) -> list[Move]:
    """A move for each loss, into the first other state that gains as much. Gains that are left are inflows."""
    losses = [term for term in terms if term.is_loss]
    gains = [term for term in terms if not term.is_loss]
    moves = []
    for loss in losses:
        rate = -loss.change
        matching = (gain for gain in gains if gain.change == rate and gain.state != loss.state)
        gain = next(matching, None)
        if gain is None:
            moves.append(Move(loss.state, None, rate))
        else:
            gains.remove(gain)
            moves.append(Move(loss.state, gain.state, rate))
    return moves + [Move(None, gain.state, gain.change) for gain in gains]


def moves_in(derivatives: Mapping[str, Expression]) -> list[Move]:
    """The moves that give these differential equations.

    Terms are first paired as they are written. Those left over get a second try, multiplied out.
    """
    terms = []
    for state, derivative in derivatives.items():
        if derivative:
            terms += [Term(state, change) for change in sympy.Add.make_args(derivative)]
    moves = paired(terms)
    between_states = [move for move in moves if move.has_both_ends]
    left_over = [_as_term(move) for move in moves if not move.has_both_ends]
    return between_states + paired(_split_where_it_pairs(left_over))


def _as_term(move: Move) -> Term:
    """The term that an inflow or an outflow came from."""
    if move.source:
        return Term(move.source, -move.rate)
    return Term(str(move.target), move.rate)


def _split_where_it_pairs(terms: list[Term]) -> list[Term]:
    """The terms, each multiplied out only if that finds the other end of one of its parts.

    So -(gamma + mu) * I becomes two terms if another state gains gamma * I.
    """
    expansions = [_multiplied_out(term.change) for term in terms]
    all_parts = {part for parts in expansions for part in parts}
    split = []
    for term, parts in zip(terms, expansions, strict=True):
        if any(-part in all_parts for part in parts):
            split += [Term(term.state, part) for part in parts]
        else:
            split.append(term)
    return split


def _multiplied_out(change: Expression) -> list[Expression]:
    if size(change) > LARGEST_TO_EXPAND:
        return [change]
    # Powers are set aside, so that a denominator such as S + I + R stays whole.
    powers = sympy.Mul(*(factor for factor in sympy.Mul.make_args(change) if factor.is_Pow))
    expanded = sympy.expand_mul(change / powers, deep=False)
    return [part * powers for part in sympy.Add.make_args(expanded)]
