"""Rodas4, an L-stable Rosenbrock method, for the members that are stiff.

The method and its coefficients are those of the code RODAS, in Hairer and Wanner (1996), "Solving Ordinary
Differential Equations II". With J the Jacobian of the right-hand side f, stage i of a step of length h solves

    (I / (γ h) - J) k[i] = f(t + NODES[i] h, y + Σ A[i, j] k[j]) + Σ C[i, j] k[j] / h + GAMMAS[i] h ∂f/∂t

where the sums are over the earlier stages, and γ is GAMMAS[0]. The last stage is evaluated at a third-order
result. Adding that stage's k gives the fourth-order result, so that k is also the estimate of the error.

It takes one member at a time, and uses the kernel's lanes to difference the whole Jacobian at once.
"""

from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.compiled import compiled, inlined
from calibrate.solver.block import (
    FAILED,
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

# fmt: off
A = np.array([
    [0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1],
])
C = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
])
# fmt: on
NODES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
GAMMAS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
STAGES = len(NODES)

NUDGE = 1e-7  # the relative step of a forward difference: near the square root of a float's precision

# The next step is this proportion of the longest that should pass, within these multiples of the last.
SAFETY = 0.9  # as in RODAS
MAX_GROWTH = 6.0  # as in RODAS
MIN_GROWTH = 0.1  # set by hand
FIRST_STEP = 1e-3  # set by hand: short, since a stiff solve often begins with a fast transient

# A member fails if it needs a shorter step, or more steps, than these allow. Set by hand.
MIN_STEP = 1e-100
SPARE_STEPS = 3000
STEPS_PER_INTERVAL = 50
REFERENCE_TOLERANCE = 1e-5  # at a finer one, the allowance grows as a fourth-order method's steps shrink


class _Space(NamedTuple):
    """The working memory of one member. The first six arrays are the kernel's, with a last axis of lanes."""

    block: Floats  # the states at which the kernel is evaluated
    dy: Floats
    p: Floats  # the last row is the moment that the kernel's switches read
    flows: Floats  # the last row is the wait until the next jump
    ends: Floats  # varying parameter, start or end of the interval, lane
    elapsed: Floats  # the proportion of the interval that has passed
    y: Floats
    slope: Floats  # f, at the start of the step
    drift: Floats  # ∂f/∂t, likewise
    k: Floats  # stage, state
    matrix: Floats  # -J, and then the LU factors of I / (γ h) - J
    pivots: Integers


def integrate(job: Job, out: Floats, status: Integers) -> None:
    """Solve again each member marked STIFF, and give it its final status."""
    states = len(job.initial) + len(job.tracked)
    space = _Space(
        block=blocks(states),
        dy=blocks(states),
        p=blocks(len(job.parameters) + 1),
        flows=blocks(job.flow_count + 1),
        ends=blocks(len(job.varying), 2),
        elapsed=blocks(),
        y=np.zeros(states),
        slope=np.zeros(states),
        drift=np.zeros(states),
        k=np.zeros((STAGES, states)),
        matrix=np.zeros((states, states)),
        pivots=np.zeros(states, np.int64),
    )
    _integrate(job, out, status, space)


@compiled
def _integrate(job: Job, out: Floats, status: Integers, space: _Space) -> None:
    for member in range(len(status)):
        if status[member] == STIFF:
            status[member] = _integrate_member(job, member, out, space)


@inlined
def _integrate_member(job: Job, member: int, out: Floats, space: _Space) -> int:
    """Fill in the member's outputs after the first time, and return its status."""
    _load_member(job, member, space)
    floor = absolute_tolerance(job, member)
    lowest = lowest_allowed(job, member)
    effort = max(1.0, (REFERENCE_TOLERANCE / job.tolerance) ** 0.25)
    steps_left = effort * (SPARE_STEPS + STEPS_PER_INTERVAL * (len(job.times) - 1))
    wanted = FIRST_STEP

    for interval in range(len(job.times) - 1):
        since = job.times[interval]
        length = job.times[interval + 1] - since
        nudge = instant(job, interval)
        done = max(job.begins[member] - since, 0.0)
        _begin_interval(job, member, interval, space)
        while done < length:
            steps_left -= 1
            if steps_left < 0 or not wanted > MIN_STEP:
                return FAILED
            _linearise(job, space, since + done + nudge, done, length, floor)
            reach = length - done
            if job.has_jumps:
                reach = before_jump(reach, space.flows[-1, 0], nudge)
            step = min(wanted, reach)
            _factorise_step(job, space, step)
            _run_stages(job, space, step, done, length)
            error = _squared_error(job, space, floor)
            wanted = step * _growth(error)
            if error <= 1:
                # Rounding must not leave a sliver of the interval after its last step.
                done = length if step == length - done else done + step
                for row in range(len(space.y)):
                    space.y[row] = _result(space, row)
        if _is_negative(job, space.y, lowest):
            return NEGATIVE
        _record(job, space.y, out, interval + 1, member)
    return SOLVED


@inlined
def _load_member(job: Job, member: int, space: _Space) -> None:
    """Put the member's parameters in every lane, and take its initial state."""
    for row in range(len(job.parameters)):
        for lane in range(LANES):
            space.p[row, lane] = job.parameters[row, member]
    for row in range(len(job.initial)):
        space.y[row] = job.initial[row, member]


@inlined
def _begin_interval(job: Job, member: int, interval: int, space: _Space) -> None:
    """Load the interval's paths, and set the flows' totals to zero."""
    for index in range(len(job.varying)):
        for lane in range(LANES):
            for end in range(2):
                space.ends[index, end, lane] = job.paths[index, end, interval, member]
    for row in range(len(job.initial), len(space.y)):
        space.y[row] = 0.0


@inlined
def _linearise(job: Job, space: _Space, moment: float, done: float, length: float, floor: float) -> None:
    """Fill in f, -J and ∂f/∂t by forward differences, at the time `done` into an interval of this length.

    Lane 0 is the state itself. Each other lane nudges one column: a compartment, or after those the time.
    """
    block = space.block
    y = space.y
    compartments = len(job.initial)
    for first in range(0, compartments + 1, LANES - 1):
        columns = min(LANES - 1, compartments + 1 - first)
        for lane in range(LANES):
            space.elapsed[lane] = done / length
            space.p[-1, lane] = moment
            for row in range(len(y)):
                block[row, lane] = y[row]
        for column in range(first, first + columns):
            lane = column - first + 1
            if column < compartments:
                block[column, lane] += NUDGE * max(abs(y[column]), floor / job.tolerance)
            else:
                space.elapsed[lane] += NUDGE
        derivative(job, block, space.p, space.ends, space.elapsed, space.flows, space.dy)
        _take_differences(space, first, columns, compartments, length)


@inlined
def _take_differences(space: _Space, first: int, columns: int, compartments: int, length: float) -> None:
    """Turn the slopes in the nudged lanes into this many columns of derivatives, from `first` on."""
    for row in range(len(space.y)):
        space.slope[row] = space.dy[row, 0]
        for column in range(first, first + columns):
            lane = column - first + 1
            change = space.dy[row, lane] - space.dy[row, 0]
            if column < compartments:
                space.matrix[row, column] = -change / (space.block[column, lane] - space.y[column])
            else:
                space.drift[row] = change / (NUDGE * length)


@inlined
def _factorise_step(job: Job, space: _Space, step: float) -> None:
    """Turn -J into the LU factors of I / (γ h) - J, which all the stages share."""
    states = len(space.y)
    for row in range(states):
        for column in range(len(job.initial), states):  # no rate depends on a flow's total
            space.matrix[row, column] = 0.0
        space.matrix[row, row] += 1 / (GAMMAS[0] * step)
    _factorise(space.matrix, space.pivots)


@inlined
def _run_stages(job: Job, space: _Space, step: float, done: float, length: float) -> None:
    """Solve the equation in the module's docstring for each k. Only lane 0 of the kernel is used."""
    block = space.block
    k = space.k
    for stage in range(STAGES):
        for row in range(len(space.y)):
            block[row, 0] = space.y[row]
            k[stage, row] = step * GAMMAS[stage] * space.drift[row]
            for earlier in range(stage):
                block[row, 0] += A[stage, earlier] * k[earlier, row]
                k[stage, row] += C[stage, earlier] / step * k[earlier, row]
        if stage:  # the first stage's f is known already
            space.elapsed[0] = (done + NODES[stage] * step) / length
            derivative(job, block, space.p, space.ends, space.elapsed, space.flows, space.dy)
        for row in range(len(space.y)):
            k[stage, row] += space.dy[row, 0] if stage else space.slope[row]
        _substitute(space.matrix, space.pivots, k[stage])


@inlined
def _result(space: _Space, row: int) -> float:
    """Return one state's fourth-order value at the end of the step."""
    return float(space.block[row, 0] + space.k[STAGES - 1, row])


@inlined
def _squared_error(job: Job, space: _Space, floor: float) -> float:
    """Return the sum over states of the square of the error, as a proportion of what is allowed."""
    error = 0.0
    for row in range(len(space.y)):
        size = max(abs(space.y[row]), abs(_result(space, row)))
        error += (space.k[STAGES - 1, row] / (floor + job.tolerance * size)) ** 2
    return error


@inlined
def _growth(squared_error: float) -> float:
    """Return the factor by which to lengthen a step: SAFETY × error^(-1/4), within limits."""
    factor: float = SAFETY * squared_error**-0.125
    if factor > MIN_GROWTH:
        return min(factor, MAX_GROWTH)
    return MIN_GROWTH  # also for an error that is NaN


@inlined
def _is_negative(job: Job, y: Floats, lowest: float) -> bool:
    """Return whether a compartment has gone below zero by more than rounding."""
    is_negative = False
    for row in range(len(job.initial)):
        is_negative |= y[row] < lowest + job.floors[row]
    return is_negative


@inlined
def _record(job: Job, y: Floats, out: Floats, time: int, member: int) -> None:
    """Copy the member's outputs at this time into `out`, raising a compartment that rounded past zero."""
    for index in range(len(job.outputs)):
        row = job.outputs[index]
        if row < len(job.initial):
            out[index, time, member] = max(y[row], job.floors[row])
        else:
            out[index, time, member] = y[row]


@inlined
def _factorise(matrix: Floats, pivots: Integers) -> None:
    """Replace the matrix by its LU factors, by Gaussian elimination with partial pivoting.

    LAPACK's call costs more than this at a model's size, and raises on a singular matrix.
    """
    size = len(matrix)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivots[column] = best
        for other in range(size):
            matrix[column, other], matrix[best, other] = matrix[best, other], matrix[column, other]
        for row in range(column + 1, size):
            if matrix[row, column] != 0:
                matrix[row, column] /= matrix[column, column]
                for other in range(column + 1, size):
                    matrix[row, other] -= matrix[row, column] * matrix[column, other]


@inlined
def _substitute(factors: Floats, pivots: Integers, x: Floats) -> None:
    """Replace the right-hand side `x` by the solution: forwards through L, then backwards through U."""
    for row in range(len(x)):
        x[row], x[pivots[row]] = x[pivots[row]], x[row]
        for other in range(row):
            x[row] -= factors[row, other] * x[other]
    for row in range(len(x) - 1, -1, -1):
        for other in range(row + 1, len(x)):
            x[row] -= factors[row, other] * x[other]
        x[row] /= factors[row, row]
