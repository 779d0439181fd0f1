"""Dormand-Prince 5(4) across SIMD lanes.

Each lane has its own step size, and one that has reached the next output waits with steps of zero. So
every solve has error control, and no result depends on what else is in the batch.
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

NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_BITS_OF_ONE = 0x3FF0000000000000


@inlined
def _stage(stage: int, y: Floats, h: Floats, k: Floats, trial: Floats) -> None:
    """The tableau, written out: constant weights over flat arrays make the tightest loops."""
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
        for i in range(size):
            early = 35 / 384 * k[0, i] + 500 / 1113 * k[2, i] + 125 / 192 * k[3, i]
            trial[i] = y[i] + h[i] * (early - 2187 / 6784 * k[4, i] + 11 / 84 * k[5, i])


@inlined
def _squared_errors(y: Floats, h: Floats, k: Floats, trial: Floats, floor: Floats, tolerance: float) -> None:
    """Each state's squared error as a share of what is allowed, left in `h`."""
    for i in range(len(y)):
        early = 71 / 57600 * k[0, i] - 71 / 16695 * k[2, i] + 71 / 1920 * k[3, i]
        error = h[i] * (early - 17253 / 339200 * k[4, i] + 22 / 525 * k[5, i] - 1 / 40 * k[6, i])
        share = error / (floor[i] + tolerance * max(abs(y[i]), abs(trial[i])))
        h[i] = share * share


@inlined
def _growth(squared_error: float) -> float:
    """The step's factor, 0.9 error^(-1/5). A float's bits are nearly its logarithm, which is near enough."""
    bits = np.float64(abs(squared_error)).view(np.int64)
    factor = 0.9 * np.int64(1.1 * _BITS_OF_ONE - 0.1 * bits).view(np.float64)
    return min(max(float(factor), 0.2), 5.0)


def integrate(job: Job, out: Floats, status: Integers) -> None:
    """Fill `out` (output, time, batch). A member that needs too many steps is marked STIFF and dropped."""
    states = len(job.initial) + len(job.tracked)
    rows = list(
        accumulate([11 * states, 2 * len(job.varying), len(job.parameters) + 1, job.flow_count + 1, 9])
    )
    space = blocks(rows[-1])
    work, ends, p, flows, per_lane = (space[a:b] for a, b in pairwise([0, *rows]))
    shaped, flat = work.reshape(11, states, LANES), work.reshape(11, -1)
    _integrate(job, out, status, shaped, flat, ends.reshape(-1, 2, LANES), p, flows, per_lane)


@compiled
def _integrate(
    job: Job,
    out: Floats,
    status: Integers,
    work: Floats,
    flat: Floats,
    ends: Floats,
    p: Floats,
    flows: Floats,
    per_lane: Floats,
) -> None:
    compartments, batch = job.initial.shape
    y, trial, h, floor, k = work[0], work[1], work[2], work[3], work[4:]
    flat_y, flat_trial, flat_h, flat_floor, flat_k = flat[0], flat[1], flat[2], flat[3], flat[4:]
    left, step, wanted, elapsed = per_lane[0], per_lane[1], per_lane[2], per_lane[3]
    error, lowest, steps, alive = per_lane[4], per_lane[5], per_lane[6], per_lane[7]
    begins = per_lane[8]
    states = len(y)
    lanes = len(left)  # not the constant, or the compiler unrolls the loops instead of vectorising them
    effort = max(1.0, (1e-5 / job.tolerance) ** 0.2)

    for block in range((batch + LANES - 1) // LANES):
        first = np.uint64(block * LANES)
        used = min(LANES, batch - block * LANES)
        for lane in range(lanes):
            member = block * LANES + min(lane, used - 1)
            for row in range(len(job.parameters)):
                p[row, lane] = job.parameters[row, member]
            smallest = absolute_tolerance(job, member)
            for row in range(states):
                y[row, lane] = job.initial[row, member] if row < compartments else 0.0
                floor[row, lane] = smallest
            lowest[lane], wanted[lane], steps[lane] = lowest_allowed(job, member), 1.0, 0.0
            alive[lane], begins[lane] = lane < used and status[member] == SOLVED, job.begins[member]
        _record(job, y, out, 0, first, used)

        budget = 110 * effort
        for interval in range(len(job.times) - 1):
            until, nudge = job.times[interval + 1], instant(job, interval)
            length = until - job.times[interval]
            # A week may take as many steps as its days.
            budget += 10 * effort * min(max(length * job.days_in_unit, 1.0), 7.0)
            for index in range(len(job.varying)):
                for end in range(2):
                    for lane in range(used):
                        ends[index, end, lane] = job.paths[index, end, interval, first + np.uint64(lane)]
            for i in range(np.uint64(compartments * LANES), np.uint64(states * LANES)):
                flat_y[i] = 0.0
            for lane in range(lanes):
                left[lane] = min(length, max(until - begins[lane], 0.0)) * alive[lane]

            running, is_stale = 1, interval == 0 or len(job.varying) > 0  # or the last stage is still good
            while running:
                if is_stale or job.has_jumps:
                    for lane in range(lanes):
                        elapsed[lane], p[-1, lane] = 1.0 - left[lane] / length, until - left[lane] + nudge
                    derivative(job, y, p, ends, elapsed, flows, k[0])
                    is_stale = False
                for lane in range(lanes):
                    reach = before_jump(left[lane], flows[-1, lane], nudge) if job.has_jumps else left[lane]
                    step[lane] = reach / max(1.0, np.ceil(reach / wanted[lane]))
                    error[lane] = 0.0
                for row in range(states):
                    for lane in range(lanes):
                        h[row, lane] = step[lane]
                for stage in range(6):
                    _stage(stage, flat_y, flat_h, flat_k, flat_trial)
                    if len(job.varying):
                        for lane in range(lanes):
                            elapsed[lane] = 1.0 - (left[lane] - NODES[stage] * step[lane]) / length
                    derivative(job, trial, p, ends, elapsed, flows, k[stage + 1])
                _squared_errors(flat_y, flat_h, flat_k, flat_trial, flat_floor, job.tolerance)
                for row in range(states):
                    for lane in range(lanes):
                        error[lane] += h[row, lane]
                for lane in range(lanes):
                    taken, before, after = step[lane], wanted[lane], step[lane] * _growth(error[lane])
                    is_cut_short = job.has_jumps & (error[lane] <= 1) & (5 * taken < before)
                    wanted[lane] = after if (taken > 0) & ~is_cut_short else before
                    steps[lane] += 1.0 if left[lane] > 0 else 0.0
                    step[lane] = taken if error[lane] <= 1 else 0.0
                running = rejected = 0
                for lane in range(lanes):
                    alive[lane] *= 1.0 if steps[lane] <= budget else 0.0
                    left[lane] = (left[lane] - step[lane]) * alive[lane]
                    running += left[lane] > 0
                    rejected += (step[lane] == 0) & (alive[lane] > 0)
                if rejected:
                    _keep_accepted(step, y, trial, k)
                else:
                    for i in range(len(flat_y)):
                        flat_y[i], flat_k[0, i] = flat_trial[i], flat_k[6, i]

            for row in range(compartments):
                least = job.floors[row]
                for lane in range(lanes):
                    lowest[lane] += np.inf if y[row, lane] < lowest[lane] + least else 0.0
            _record(job, y, out, interval + 1, first, used)

        for lane in range(used):
            if status[block * LANES + lane] == SOLVED and (not alive[lane] or lowest[lane] == np.inf):
                status[block * LANES + lane] = NEGATIVE if alive[lane] else STIFF


@inlined
def _keep_accepted(step: Floats, y: Floats, trial: Floats, k: Floats) -> None:
    for row in range(len(y)):
        for lane in range(len(step)):
            old, new = y[row, lane], trial[row, lane]
            y[row, lane] = new if step[lane] > 0 else old
        for lane in range(len(step)):
            old, new = k[0, row, lane], k[6, row, lane]
            k[0, row, lane] = new if step[lane] > 0 else old


@inlined
def _record(job: Job, y: Floats, out: Floats, time: int, first: np.uint64, used: int) -> None:
    for index in range(len(job.outputs)):
        row = job.outputs[index]
        lowest = job.floors[row] if row < len(job.initial) else -np.inf  # a flow may run backwards
        for lane in range(used):
            out[index, time, first + np.uint64(lane)] = max(y[row, lane], lowest)
