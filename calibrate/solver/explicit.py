"""Dormand-Prince 5(4) across SIMD lanes.

The method is the explicit Runge-Kutta pair of Dormand and Prince (1980), with the step-size control of Hairer,
Nørsett and Wanner (1993), "Solving Ordinary Differential Equations I", section II.4.

Each lane has its own step size, and one that has reached the next output waits with steps of zero. So
every solve has error control, and no result depends on what else is in the batch.

The innermost loops run over lanes, and vectorise only if they do not branch. That is why they choose between
values with conditional expressions, and keep flags as floats.

`_integrate` is one long function, since numba optimises a helper by itself and then again in every caller. Split
into its phases, it took half as long again to compile, which every first run waits for.
"""

from itertools import accumulate, pairwise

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
_STATE_ARRAYS = 11  # with a value for each state and lane: four, and seven slopes
_LANE_ARRAYS = 9  # with a value for each lane


def integrate(job: Job, out: Floats, status: Integers) -> None:
    """Fill `out` (output, time, batch). A member that needs too many steps is marked STIFF and dropped."""
    states = len(job.initial) + len(job.tracked)
    # Compiled code cannot allocate, so one allocation here is cut into all the arrays that it needs.
    sizes = [
        _STATE_ARRAYS * states,
        2 * len(job.varying),
        len(job.parameters) + 1,
        job.flow_count + 1,
        _LANE_ARRAYS,
    ]
    edges = [0, *accumulate(sizes)]
    memory = blocks(edges[-1])
    work, ends, p, flows, per_lane = (memory[start:stop] for start, stop in pairwise(edges))
    shaped = work.reshape(_STATE_ARRAYS, states, LANES)
    flat = work.reshape(_STATE_ARRAYS, -1)
    _integrate(job, out, status, shaped, flat, ends.reshape(-1, 2, LANES), p, flows, per_lane)


@compiled
def _integrate(  # noqa: C901 (the module's docstring says why)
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
    # By state and lane. The views are made here, where they cost nothing, and not by Python for every solve.
    y = shaped[0]
    trial = shaped[1]  # the state at which a stage is evaluated; after the last stage, the step's result
    h = shaped[2]  # each lane's step, repeated for every state; after the stages, the squared errors
    floor = shaped[3]  # the absolute tolerance
    k = shaped[4:]  # the slopes, with a first axis of stages
    # The same memory, flattened.
    flat_y = flat[0]
    flat_trial = flat[1]
    flat_h = flat[2]
    flat_floor = flat[3]
    flat_k = flat[4:]
    # By lane.
    left = per_lane[0]  # the time until the next output
    step = per_lane[1]  # the length of the step in hand; zero once it is rejected
    wanted = per_lane[2]  # the length that error control asks for
    elapsed = per_lane[3]  # the proportion of the interval that has passed
    error = per_lane[4]  # the step's squared error, where 1 is the most that is accepted
    lowest = per_lane[5]  # the lowest value that a compartment may take; infinite once one has gone below it
    steps = per_lane[6]  # how many it has tried
    alive = per_lane[7]  # 1, or 0 for a lane that is unused or has run out of steps
    begins = per_lane[8]  # the time until which it keeps its initial state

    compartments, batch = job.initial.shape
    states = len(y)
    lanes = len(left)  # not the constant, or the compiler unrolls the loops instead of vectorising them
    effort = max(1.0, (REFERENCE_TOLERANCE / job.tolerance) ** 0.2)

    for first in range(0, batch, LANES):
        # Put the block's members into the lanes. Spare lanes repeat the last member, and never move.
        used = min(LANES, batch - first)
        for lane in range(lanes):
            member = first + min(lane, used - 1)
            for row in range(len(job.parameters)):
                p[row, lane] = job.parameters[row, member]
            smallest = absolute_tolerance(job, member)
            for row in range(states):
                y[row, lane] = job.initial[row, member] if row < compartments else 0.0
                floor[row, lane] = smallest
            lowest[lane] = lowest_allowed(job, member)
            wanted[lane] = 1.0
            steps[lane] = 0.0
            alive[lane] = lane < used and status[member] == SOLVED
            begins[lane] = job.begins[member]
        # An unsigned index spares numba's test for a negative one, which would stop a loop from vectorising.
        offset = np.uint64(first)
        _record(job, y, out, np.int64(0), offset, used)  # a bare 0 would compile it a second time
        max_steps = SPARE_STEPS * effort

        for interval in range(len(job.times) - 1):
            # Load the interval's paths, set the flows' totals to zero, and give each lane its time to cover.
            until = job.times[interval + 1]
            length = until - job.times[interval]
            nudge = instant(job, interval)
            max_steps += (
                STEPS_PER_DAY * effort * min(max(length * job.days_in_unit, 1.0), MAX_DAYS_PER_INTERVAL)
            )
            for index in range(len(job.varying)):
                for end in range(2):
                    for lane in range(used):
                        ends[index, end, lane] = job.paths[index, end, interval, offset + np.uint64(lane)]
            for i in range(np.uint64(compartments * LANES), np.uint64(states * LANES)):
                flat_y[i] = 0.0
            for lane in range(lanes):
                left[lane] = min(length, max(until - begins[lane], 0.0)) * alive[lane]

            # The last slope of one step is the first of the next ("first same as last"), unless the rates change
            # between them: a path can jump at an output time, and a switch after any step.
            needs_slope = interval == 0 or len(job.varying) > 0
            running = 1
            while running:
                if needs_slope or job.has_jumps:
                    for lane in range(lanes):
                        elapsed[lane] = 1.0 - left[lane] / length
                        p[-1, lane] = until - left[lane] + nudge
                    derivative(job, y, p, ends, elapsed, flows, k[0])
                    needs_slope = False

                # Divide the time until each lane's next stop into equal steps, no longer than are wanted.
                for lane in range(lanes):
                    reach = before_jump(left[lane], flows[-1, lane], nudge) if job.has_jumps else left[lane]
                    step[lane] = reach / max(1.0, np.ceil(reach / wanted[lane]))
                    error[lane] = 0.0
                for row in range(states):
                    for lane in range(lanes):
                        h[row, lane] = step[lane]

                # The remaining slopes. The last is taken at the fifth-order result, which is left in `trial`.
                for stage in range(STAGES):
                    _stage(stage, flat_y, flat_h, flat_k, flat_trial)
                    if len(job.varying):
                        for lane in range(lanes):
                            elapsed[lane] = 1.0 - (left[lane] - NODES[stage] * step[lane]) / length
                    derivative(job, trial, p, ends, elapsed, flows, k[stage + 1])

                # Each lane's error, summed over its states.
                _squared_errors(flat_y, flat_h, flat_k, flat_trial, flat_floor, job.tolerance)
                for row in range(states):
                    for lane in range(lanes):
                        error[lane] += h[row, lane]

                # Choose the length of each lane's next step, and set this one to zero if its error is too large.
                for lane in range(lanes):
                    taken = step[lane]
                    was_wanted = wanted[lane]
                    suggested = taken * _growth(error[lane])
                    is_accurate = error[lane] <= 1
                    # A step that a jump cut short says nothing against the longer one that was wanted.
                    is_cut_short = job.has_jumps & is_accurate & (MAX_GROWTH * taken < was_wanted)
                    wanted[lane] = suggested if (taken > 0) & ~is_cut_short else was_wanted
                    steps[lane] += 1.0 if left[lane] > 0 else 0.0
                    step[lane] = taken if is_accurate else 0.0

                # Move the lanes whose steps were accepted, and count those that have further to go.
                running = 0
                standing = 0  # lanes that were rejected or are waiting; with none, a plain copy will do
                for lane in range(lanes):
                    alive[lane] *= 1.0 if steps[lane] <= max_steps else 0.0
                    left[lane] = (left[lane] - step[lane]) * alive[lane]
                    running += left[lane] > 0
                    standing += (step[lane] == 0) & (alive[lane] > 0)
                if standing:
                    _keep_accepted(step, y, trial, k)
                else:
                    for i in range(len(flat_y)):
                        state = flat_trial[i]
                        slope = flat_k[STAGES, i]
                        flat_y[i] = state
                        flat_k[0, i] = slope

            # Mark each lane in which a compartment has gone below zero by more than rounding.
            for row in range(compartments):
                least = job.floors[row]
                for lane in range(lanes):
                    lowest[lane] += np.inf if y[row, lane] < lowest[lane] + least else 0.0
            _record(job, y, out, interval + 1, offset, used)

        for lane in range(used):
            if status[first + lane] != SOLVED:
                continue
            if not alive[lane]:
                status[first + lane] = STIFF
            elif lowest[lane] == np.inf:
                status[first + lane] = NEGATIVE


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
    else:  # the last row is also the weights of the fifth-order result
        for i in range(size):
            early = 35 / 384 * k[0, i] + 500 / 1113 * k[2, i] + 125 / 192 * k[3, i]
            trial[i] = y[i] + h[i] * (early - 2187 / 6784 * k[4, i] + 11 / 84 * k[5, i])


@inlined
def _squared_errors(y: Floats, h: Floats, k: Floats, trial: Floats, floor: Floats, tolerance: float) -> None:
    """Replace `h` by the square of each state's error, as a proportion of what is allowed."""
    for i in range(len(y)):
        # The fifth-order result less the embedded fourth-order one.
        early = 71 / 57600 * k[0, i] - 71 / 16695 * k[2, i] + 71 / 1920 * k[3, i]
        error = h[i] * (early - 17253 / 339200 * k[4, i] + 22 / 525 * k[5, i] - 1 / 40 * k[6, i])
        proportion = error / (floor[i] + tolerance * max(abs(y[i]), abs(trial[i])))
        h[i] = proportion * proportion


@inlined
def _growth(squared_error: float) -> float:
    """Return the factor by which to lengthen a step: about SAFETY × error^(-1/5), within limits."""
    # A power would not vectorise. But as an integer, bits(x) - bits(1) is nearly proportional to log x,
    # so bits(x^-0.1) is about bits(1) - 0.1 (bits(x) - bits(1)), which is near enough.
    bits = np.float64(abs(squared_error)).view(np.int64)
    factor = SAFETY * np.int64(1.1 * _BITS_OF_ONE - 0.1 * bits).view(np.float64)
    return min(max(float(factor), MIN_GROWTH), MAX_GROWTH)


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
def _record(job: Job, y: Floats, out: Floats, time: int | np.int64, offset: np.uint64, used: int) -> None:
    """Copy the block's outputs at this time into `out`, raising a compartment that rounded past zero."""
    for index in range(len(job.outputs)):
        row = job.outputs[index]
        floor = job.floors[row] if row < len(job.initial) else -np.inf  # a flow may run backwards
        for lane in range(used):
            out[index, time, offset + np.uint64(lane)] = max(y[row, lane], floor)
