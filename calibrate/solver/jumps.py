"""When a model's rates jump in time, so that the solver can stop there.

A step must not see the far side of a jump, even at its own end. So a switch reads not the time but PIECE: a
moment just after the step begins. That needs the time of the next jump exactly, which is known where the switch
is linear in time. Any other, such as one that follows the state, is left to the solver's error control.
"""

from functools import lru_cache

from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME, Model
from calibrate.models.switches import Below, Comparison, floor, mod

PIECE = "time:piece"


@lru_cache(maxsize=64)
def in_pieces(model: Model) -> tuple[list[Expression], list[Expression]]:
    """Return the flows' rates with their switches reading PIECE, and the wait from PIECE until each next jumps.

    A wait of zero or less means that the jump never comes.
    """
    at_piece = {symbol(TIME): symbol(PIECE)}
    waits: dict[Expression, None] = {}  # an ordered set

    def held_for_piece(switch: Expression) -> Expression:
        wait = _wait_for_jump(switch, model)
        if wait is None:
            return switch
        waits[wait.xreplace(at_piece)] = None
        return switch.xreplace(at_piece)

    rates = []
    for flow in model.flows.values():
        rate = flow.rate
        if rate.has(Comparison, floor, mod):
            # `replace` works from the inside out, so a switch is seen after those that it contains.
            rate = rate.replace(mod, mod.written_out).replace(_is_switch, held_for_piece)
        rates.append(rate)
    return rates, list(waits)


def _is_switch(part: Expression) -> bool:
    return isinstance(part, Comparison | floor)


def _wait_for_jump(switch: Expression, model: Model) -> Expression | None:
    """Return the time until the switch next jumps, or None unless what it reads is linear in time."""
    if not model.uses_time:
        return None
    time = symbol(TIME)
    # A floor jumps when its level crosses a whole number, and a comparison when its level crosses zero.
    level = switch.args[0] if isinstance(switch, floor) else switch.args[0] - switch.args[1]
    follows_state = bool(names_in(level) & set(model.compartments))
    if follows_state or any(inner.has(time) for inner in level.find(_is_switch)):
        return None
    slope = level.diff(time)
    if slope == 0 or slope.has(time):
        return None
    # A rising level next meets the whole number above its floor, and a falling one the floor itself.
    level_at_jump = switch + Below(0, slope) if isinstance(switch, floor) else 0
    return (level_at_jump - level) / slope
