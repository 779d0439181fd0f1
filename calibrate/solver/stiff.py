"""Rodas4, an L-stable Rosenbrock method (Hairer and Wanner), for the members that are stiff.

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
NUDGE = 1e-7


@inlined
def _factorise(matrix: Floats, pivots: Integers) -> None:
    """LU in place. LAPACK's call costs more than this at a model's size, and raises on a singular matrix."""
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
    for row in range(len(x)):
        x[row], x[pivots[row]] = x[pivots[row]], x[row]
        for other in range(row):
            x[row] -= factors[row, other] * x[other]
    for row in range(len(x) - 1, -1, -1):
        for other in range(row + 1, len(x)):
            x[row] -= factors[row, other] * x[other]
        x[row] /= factors[row, row]


class _Space(NamedTuple):
    block: Floats
    dy: Floats
    p: Floats
    flows: Floats
    ends: Floats
    elapsed: Floats
    vectors: Floats
    matrix: Floats
    pivots: Integers


@inlined
def _integrate_member(job: Job, member: int, out: Floats, space: _Space) -> int:
    block, dy, p, flows, ends, elapsed, vectors, matrix, pivots = space
    y, slope, drift, k = vectors[0], vectors[1], vectors[2], vectors[3:]
    compartments, states = len(job.initial), len(y)
    for row in range(len(job.parameters)):
        for lane in range(LANES):
            p[row, lane] = job.parameters[row, member]
    for row in range(compartments):
        y[row] = job.initial[row, member]
    floor, lowest = absolute_tolerance(job, member), lowest_allowed(job, member)
    budget = max(1.0, (1e-5 / job.tolerance) ** 0.25) * (3000 + 50 * (len(job.times) - 1))
    wanted = 1e-3

    for interval in range(len(job.times) - 1):
        since, nudge = job.times[interval], instant(job, interval)
        length, done = job.times[interval + 1] - since, max(job.begins[member] - since, 0.0)
        for index in range(len(job.varying)):
            for lane in range(LANES):
                for end in range(2):
                    ends[index, end, lane] = job.paths[index, end, interval, member]
        for row in range(compartments, states):
            y[row] = 0.0
        while done < length:
            budget -= 1
            if budget < 0 or not wanted > 1e-100:
                return FAILED

            # Lane 0 is the state itself; each other lane nudges one compartment, or time.
            for first in range(0, compartments + 1, LANES - 1):
                columns = min(LANES - 1, compartments + 1 - first)
                for lane in range(LANES):
                    elapsed[lane], p[-1, lane] = done / length, since + done + nudge
                    for row in range(states):
                        block[row, lane] = y[row]
                for column in range(first, first + columns):
                    if column < compartments:
                        block[column, column - first + 1] += NUDGE * max(
                            abs(y[column]), floor / job.tolerance
                        )
                    else:
                        elapsed[column - first + 1] += NUDGE
                derivative(job, block, p, ends, elapsed, flows, dy)
                for row in range(states):
                    slope[row] = dy[row, 0]
                    for column in range(first, first + columns):
                        change = dy[row, column - first + 1] - dy[row, 0]
                        if column < compartments:
                            matrix[row, column] = -change / (block[column, column - first + 1] - y[column])
                        else:
                            drift[row] = change / (NUDGE * length)
            reach = before_jump(length - done, flows[-1, 0], nudge) if job.has_jumps else length - done
            step = min(wanted, reach)
            for row in range(states):
                for column in range(compartments, states):
                    matrix[row, column] = 0.0
                matrix[row, row] += 1 / (GAMMAS[0] * step)
            _factorise(matrix, pivots)

            for stage in range(6):
                for row in range(states):
                    block[row, 0] = y[row]
                    k[stage, row] = step * GAMMAS[stage] * drift[row]
                    for earlier in range(stage):
                        block[row, 0] += A[stage, earlier] * k[earlier, row]
                        k[stage, row] += C[stage, earlier] / step * k[earlier, row]
                if stage:
                    elapsed[0] = (done + NODES[stage] * step) / length
                    derivative(job, block, p, ends, elapsed, flows, dy)
                for row in range(states):
                    k[stage, row] += dy[row, 0] if stage else slope[row]
                _substitute(matrix, pivots, k[stage])

            error = 0.0
            for row in range(states):
                size = max(abs(y[row]), abs(block[row, 0] + k[5, row]))
                error += (k[5, row] / (floor + job.tolerance * size)) ** 2
            factor = 0.9 * error**-0.125
            wanted = step * (min(factor, 6.0) if factor > 0.1 else 0.1)
            if error <= 1:
                done = length if step == length - done else done + step
                for row in range(states):
                    y[row] = block[row, 0] + k[5, row]

        for row in range(compartments):
            if y[row] < lowest + job.floors[row]:
                return NEGATIVE
        for index in range(len(job.outputs)):
            row = job.outputs[index]
            out[index, interval + 1, member] = max(y[row], job.floors[row]) if row < compartments else y[row]
    return SOLVED


@compiled
def _integrate(job: Job, out: Floats, status: Integers, space: _Space) -> None:
    for member in range(len(status)):
        if status[member] == STIFF:
            status[member] = _integrate_member(job, member, out, space)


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
        vectors=np.zeros((9, states)),
        matrix=np.zeros((states, states)),
        pivots=np.zeros(states, np.int64),
    )
    _integrate(job, out, status, space)
