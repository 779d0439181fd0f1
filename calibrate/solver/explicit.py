"""Dormand-Prince 5(4) across SIMD lanes.

The method is the explicit Runge-Kutta pair of Dormand and Prince (1980), with the step-size control of Hairer,
Nørsett and Wanner (1993), "Solving Ordinary Differential Equations I", section II.4.

Each lane has its own step size, and one that has reached the next output waits with steps of zero. So
every solve has error control, and no result depends on what else is in the batch.

The innermost loops run over lanes, and vectorise only if they do not branch. That is why they choose between
values with conditional expressions, and keep flags as floats.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.compiled import compiled, inlined
from calibrate.solver.block import (
    NEGATIVE,
    SOLVED,
    STIFF,
    Job,
    absolute_tolerance,
    before_jump,
    blocks,
    derivative,
    instant,
    lowest_allowed,
)
from calibrate.solver.kernel import LANES

NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)  # how far through a step each stage after the first is
STAGES = len(NODES)

# The next step is this proportion of the longest that should pass, within these multiples of the last.
SAFETY = 0.9  # as in Hairer's code DOPRI5
MIN_GROWTH = 0.2  # as in DOPRI5
MAX_GROWTH = 5.0  # set by hand; DOPRI5 allows 10

# A member that takes more steps than these allow is handed to the stiff method. Set by hand.
SPARE_STEPS = 110
STEPS_PER_DAY = 10
MAX_DAYS_PER_INTERVAL = 7.0  # a week may take as many steps as its days, and a longer interval no more
REFERENCE_TOLERANCE = 1e-5  # at a finer one, the allowance grows as a fifth-order method's steps shrink

_BITS_OF_ONE = 0x3FF0000000000000
_STATE_ARRAYS = 11  # in `_States`: four, and seven slopes


class _States(NamedTuple):
    """The arrays with a value for each state and lane. They are (state, lane), or the same memory flattened."""

    y: Floats
    trial: Floats  # the state at which a stage is evaluated; after the last stage, the step's result
    h: Floats  # each lane's step, repeated for every state; after the stages, the squared errors
    floor: Floats  # the absolute tolerance
    k: Floats  # the slopes, with a first axis of stages


class _Lanes(NamedTuple):
    """The arrays with a value for each lane."""

    left: Floats  # the time until the next output
    step: Floats  # the length of the step in hand; zero once it is rejected
    wanted: Floats  # the length that error control asks for
    elapsed: Floats  # the proportion of the interval that has passed
    error: Floats  # the step's squared error, where 1 is the most that is accepted
    lowest: Floats  # the lowest value that a compartment may take; infinite once one has gone below it
    steps: Floats  # how many it has tried
    alive: Floats  # 1, or 0 for a lane that is unused or has run out of steps
    begins: Floats  # the time until which it keeps its initial state


class _Space(NamedTuple):
    """The working memory of one block."""

    states: _States
    flat: _States
    lanes: _Lanes
    ends: Floats  # varying parameter, start or end of the interval, lane
    p: Floats  # the kernel's parameters; the last row is the moment that its switches read
    flows: Floats  # the kernel's flows; the last row is the wait until the next jump


def integrate(job: Job, out: Floats, status: Integers) -> None:
    """Fill `out` (output, time, batch). A member that needs too many steps is marked STIFF and dropped."""
    states = len(job.initial) + len(job.tracked)
    # Compiled code cannot allocate, so one allocation here is cut into all the arrays that it needs.
    sizes = [
        _STATE_ARRAYS * states,
        2 * len(job.varying),
        len(job.parameters) + 1,
        job.flow_count + 1,
        len(_Lanes._fields),
    ]
    edges = [0, *accumulate(sizes)]
    memory = blocks(edges[-1])
    work, ends, p, flows, per_lane = (memory[start:stop] for start, stop in pairwise(edges))
    shaped = work.reshape(_STATE_ARRAYS, states, LANES)
    flat = work.reshape(_STATE_ARRAYS, -1)
    _integrate(job, out, status, shaped, flat, ends.reshape(-1, 2, LANES), p, flows, per_lane)


@compiled
def _integrate(
    job: Job,
    out: Floats,
    status: Integers,
    shaped: Floats,
    flat: Floats,
    ends: Floats,
    p: Floats,
    flows: Floats,
    per_lane: Floats,
) -> None:
    """Take each block of the batch from one output time to the next."""
    # The views are made here, where they cost nothing, and not by Python for every solve.
    space = _Space(_as_states(shaped), _as_states(flat), _as_lanes(per_lane), ends, p, flows)
    batch = job.initial.shape[1]
    effort = max(1.0, (REFERENCE_TOLERANCE / job.tolerance) ** 0.2)

    for first in range(0, batch, LANES):
        used = min(LANES, batch - first)
        _load_block(job, space, status, first, used)
        _record(job, space.states.y, out, 0, first, used)
        max_steps = SPARE_STEPS * effort
        for interval in range(len(job.times) - 1):
            days = (job.times[interval + 1] - job.times[interval]) * job.days_in_unit
            max_steps += STEPS_PER_DAY * effort * min(max(days, 1.0), MAX_DAYS_PER_INTERVAL)
            _begin_interval(job, space, interval, first, used)
            _cross_interval(job, space, interval, max_steps)
            _mark_negative(job, space.states.y, space.lanes.lowest)
            _record(job, space.states.y, out, interval + 1, first, used)
        _write_status(space.lanes, status, first, used)


@inlined
def _as_states(rows: Floats) -> _States:
    return _States(rows[0], rows[1], rows[2], rows[3], rows[4:])


@inlined
def _as_lanes(rows: Floats) -> _Lanes:
    return _Lanes(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7], rows[8])


@inlined
def _width(lanes: _Lanes) -> int:
    """Return LANES as a variable. Given the constant, the compiler unrolls loops instead of vectorising them."""
    return len(lanes.left)


@inlined
def _load_block(job: Job, space: _Space, status: Integers, first: int, used: int) -> None:
    """Put the members from `first` on into the lanes. Spare lanes repeat the last member, and never move."""
    states = space.states
    lanes = space.lanes
    for lane in range(_width(lanes)):
        member = first + min(lane, used - 1)
        for row in range(len(job.parameters)):
            space.p[row, lane] = job.parameters[row, member]
        floor = absolute_tolerance(job, member)
        for row in range(len(states.y)):
            states.y[row, lane] = job.initial[row, member] if row < len(job.initial) else 0.0
            states.floor[row, lane] = floor
        lanes.lowest[lane] = lowest_allowed(job, member)
        lanes.wanted[lane] = 1.0
        lanes.steps[lane] = 0.0
        lanes.alive[lane] = lane < used and status[member] == SOLVED
        lanes.begins[lane] = job.begins[member]


@inlined
def _begin_interval(job: Job, space: _Space, interval: int, first: int, used: int) -> None:
    """Load the interval's paths, set the flows' totals to zero, and give each lane its time to cover."""
    lanes = space.lanes
    # An unsigned index spares numba's test for a negative one, which would stop the loop from vectorising.
    for index in range(len(job.varying)):
        for end in range(2):
            for lane in range(used):
                member = np.uint64(first) + np.uint64(lane)
                space.ends[index, end, lane] = job.paths[index, end, interval, member]
    for i in range(np.uint64(len(job.initial) * LANES), np.uint64(len(space.states.y) * LANES)):
        space.flat.y[i] = 0.0
    until = job.times[interval + 1]
    length = until - job.times[interval]
    for lane in range(_width(lanes)):
        lanes.left[lane] = min(length, max(until - lanes.begins[lane], 0.0)) * lanes.alive[lane]


@inlined
def _cross_interval(job: Job, space: _Space, interval: int, max_steps: float) -> None:
    """Step until every lane has reached the interval's end, or has taken more than `max_steps` in all."""
    lanes = space.lanes
    until = job.times[interval + 1]
    length = until - job.times[interval]
    nudge = instant(job, interval)
    # The last slope of one step is the first of the next ("first same as last"), unless the rates change
    # between them: a path can jump at an output time, and a switch after any step.
    needs_slope = interval == 0 or len(job.varying) > 0
    running = 1
    while running:
        if needs_slope or job.has_jumps:
            for lane in range(_width(lanes)):
                lanes.elapsed[lane] = 1.0 - lanes.left[lane] / length
                space.p[-1, lane] = until - lanes.left[lane] + nudge
            derivative(
                job, space.states.y, space.p, space.ends, lanes.elapsed, space.flows, space.states.k[0]
            )
            needs_slope = False
        _choose_steps(job, space, nudge)
        _run_stages(job, space, length)
        _estimate_errors(job, space)
        _control_steps(job, lanes)
        running = _advance(space, max_steps)


@inlined
def _choose_steps(job: Job, space: _Space, nudge: float) -> None:
    """Divide the time until each lane's next stop into equal steps, no longer than error control wants."""
    lanes = space.lanes
    for lane in range(_width(lanes)):
        reach = lanes.left[lane]
        if job.has_jumps:
            reach = before_jump(reach, space.flows[-1, lane], nudge)
        lanes.step[lane] = reach / max(1.0, np.ceil(reach / lanes.wanted[lane]))
        lanes.error[lane] = 0.0
    for row in range(len(space.states.y)):
        for lane in range(_width(lanes)):
            space.states.h[row, lane] = lanes.step[lane]


@inlined
def _run_stages(job: Job, space: _Space, length: float) -> None:
    """Work out the remaining slopes. The last is taken at the fifth-order result, which is left in `trial`."""
    states = space.states
    flat = space.flat
    lanes = space.lanes
    for stage in range(STAGES):
        _stage(stage, flat.y, flat.h, flat.k, flat.trial)
        if len(job.varying):
            for lane in range(_width(lanes)):
                lanes.elapsed[lane] = 1.0 - (lanes.left[lane] - NODES[stage] * lanes.step[lane]) / length
        derivative(job, states.trial, space.p, space.ends, lanes.elapsed, space.flows, states.k[stage + 1])


@inlined
def _stage(stage: int, y: Floats, h: Floats, k: Floats, trial: Floats) -> None:
    """Set `trial` to y + h Σ a[j] k[j], where a is this stage's row of the Butcher tableau.

    The tableau is written out, since constant weights over flat arrays make the tightest loops.
    """
    size = len(y)
    if stage == 0:
        for i in range(size):
            trial[i] = y[i] + h[i] * (1 / 5 * k[0, i])
    elif stage == 1:
        for i in range(size):
            trial[i] = y[i] + h[i] * (3 / 40 * k[0, i] + 9 / 40 * k[1, i])
    elif stage == 2:
        for i in range(size):
            trial[i] = y[i] + h[i] * (44 / 45 * k[0, i] - 56 / 15 * k[1, i] + 32 / 9 * k[2, i])
    elif stage == 3:
        for i in range(size):
            early = 19372 / 6561 * k[0, i] - 25360 / 2187 * k[1, i]
            trial[i] = y[i] + h[i] * (early + 64448 / 6561 * k[2, i] - 212 / 729 * k[3, i])
    elif stage == 4:
        for i in range(size):
            early = 9017 / 3168 * k[0, i] - 355 / 33 * k[1, i] + 46732 / 5247 * k[2, i]
            trial[i] = y[i] + h[i] * (early + 49 / 176 * k[3, i] - 5103 / 18656 * k[4, i])
    else:
        _fifth_order_result(y, h, k, trial)


@inlined
def _fifth_order_result(y: Floats, h: Floats, k: Floats, trial: Floats) -> None:
    """Set `trial` to the step's result, whose weights are also the tableau's last row."""
    for i in range(len(y)):
        early = 35 / 384 * k[0, i] + 500 / 1113 * k[2, i] + 125 / 192 * k[3, i]
        trial[i] = y[i] + h[i] * (early - 2187 / 6784 * k[4, i] + 11 / 84 * k[5, i])


@inlined
def _estimate_errors(job: Job, space: _Space) -> None:
    """Sum over each lane's states the square of the error, as a proportion of what is allowed."""
    y, trial, h, floor, k = space.flat
    for i in range(len(y)):
        # The fifth-order result less the embedded fourth-order one.
        early = 71 / 57600 * k[0, i] - 71 / 16695 * k[2, i] + 71 / 1920 * k[3, i]
        error = h[i] * (early - 17253 / 339200 * k[4, i] + 22 / 525 * k[5, i] - 1 / 40 * k[6, i])
        proportion = error / (floor[i] + job.tolerance * max(abs(y[i]), abs(trial[i])))
        h[i] = proportion * proportion
    squares = space.states.h
    for row in range(len(squares)):
        for lane in range(_width(space.lanes)):
            space.lanes.error[lane] += squares[row, lane]


@inlined
def _control_steps(job: Job, lanes: _Lanes) -> None:
    """Choose the length of each lane's next step, and set this one to zero if its error is too large."""
    for lane in range(_width(lanes)):
        taken = lanes.step[lane]
        wanted = lanes.wanted[lane]
        suggested = taken * _growth(lanes.error[lane])
        is_accurate = lanes.error[lane] <= 1
        # A step that a jump cut short says nothing against the longer one that was wanted.
        is_cut_short = job.has_jumps & is_accurate & (MAX_GROWTH * taken < wanted)
        lanes.wanted[lane] = suggested if (taken > 0) & ~is_cut_short else wanted
        lanes.steps[lane] += 1.0 if lanes.left[lane] > 0 else 0.0
        lanes.step[lane] = taken if is_accurate else 0.0


@inlined
def _growth(squared_error: float) -> float:
    """Return the factor by which to lengthen a step: about SAFETY × error^(-1/5), within limits."""
    # A power would not vectorise. But as an integer, bits(x) - bits(1) is nearly proportional to log x,
    # so bits(x^-0.1) is about bits(1) - 0.1 (bits(x) - bits(1)), which is near enough.
    bits = np.float64(abs(squared_error)).view(np.int64)
    factor = SAFETY * np.int64(1.1 * _BITS_OF_ONE - 0.1 * bits).view(np.float64)
    return min(max(float(factor), MIN_GROWTH), MAX_GROWTH)


@inlined
def _advance(space: _Space, max_steps: float) -> int:
    """Move the lanes whose steps were accepted, and return how many lanes have further to go."""
    lanes = space.lanes
    flat = space.flat
    running = 0
    standing = 0  # lanes that were rejected or are waiting; with none, a plain copy will do
    for lane in range(_width(lanes)):
        lanes.alive[lane] *= 1.0 if lanes.steps[lane] <= max_steps else 0.0
        lanes.left[lane] = (lanes.left[lane] - lanes.step[lane]) * lanes.alive[lane]
        running += lanes.left[lane] > 0
        standing += (lanes.step[lane] == 0) & (lanes.alive[lane] > 0)
    if standing:
        _keep_accepted(lanes.step, space.states.y, space.states.trial, space.states.k)
    else:
        for i in range(len(flat.y)):
            state = flat.trial[i]
            slope = flat.k[STAGES, i]
            flat.y[i] = state
            flat.k[0, i] = slope
    return running


@inlined
def _keep_accepted(step: Floats, y: Floats, trial: Floats, k: Floats) -> None:
    """Take the new state and its slope in the lanes that moved."""
    # Both values are read before the choice, so that it needs no branch.
    for row in range(len(y)):
        for lane in range(len(step)):
            old = y[row, lane]
            new = trial[row, lane]
            y[row, lane] = new if step[lane] > 0 else old
        for lane in range(len(step)):
            old = k[0, row, lane]
            new = k[STAGES, row, lane]
            k[0, row, lane] = new if step[lane] > 0 else old


@inlined
def _mark_negative(job: Job, y: Floats, lowest: Floats) -> None:
    """Make `lowest` infinite in each lane where a compartment has gone below zero by more than rounding."""
    for row in range(len(job.initial)):
        floor = job.floors[row]
        for lane in range(len(lowest)):
            lowest[lane] += np.inf if y[row, lane] < lowest[lane] + floor else 0.0


@inlined
def _record(job: Job, y: Floats, out: Floats, time: int, first: int, used: int) -> None:
    """Copy the block's outputs at this time into `out`, raising a compartment that rounded past zero."""
    for index in range(len(job.outputs)):
        row = job.outputs[index]
        floor = job.floors[row] if row < len(job.initial) else -np.inf  # a flow may run backwards
        for lane in range(used):
            out[index, time, np.uint64(first) + np.uint64(lane)] = max(y[row, lane], floor)


@inlined
def _write_status(lanes: _Lanes, status: Integers, first: int, used: int) -> None:
    """Mark the block's members that ran out of steps or went below zero."""
    for lane in range(used):
        member = first + lane
        if status[member] != SOLVED:
            continue
        if not lanes.alive[lane]:
            status[member] = STIFF
        elif lanes.lowest[lane] == np.inf:
            status[member] = NEGATIVE
