"""What both integrators share: a block of lanes, each with its own state, parameters and time."""

import math
from typing import NamedTuple

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.compiled import inlined
from calibrate.solver.kernel import LANES, call_kernel

SOLVED, STIFF, FAILED, NEGATIVE = range(4)
# In `Job.per`, for a path that is not a number of people.
AS_GIVEN = -1  # it is the parameter
ADDED = -2  # it is added to what an earlier path gave the same parameter


class Job(NamedTuple):
    """A batch to integrate. The batch is the last axis of every array that has one."""

    kernel: int
    flow_count: int
    parameters: Floats  # parameter, batch
    initial: Floats  # compartment, batch
    floors: Floats  # of each compartment: zero, or minus infinity if it is signed
    times: Floats  # of the outputs
    begins: Floats  # each member keeps its initial state until then
    has_jumps: bool
    days_in_unit: float  # of time; infinite if that is not known
    tracked: Integers  # flows whose totals are extra states
    varying: Integers  # parameters that follow `paths`
    per: Integers  # for each of those, the compartment that its people leave, or AS_GIVEN or ADDED
    paths: Floats  # varying parameter, start or end, interval, batch
    outputs: Integers  # states to record
    tolerance: float


@inlined
def absolute_tolerance(job: Job, member: int) -> float:
    """Far below one person, or below the smallest starting value in a model of fractions."""
    smallest = 1.0
    for row in range(len(job.initial)):
        if 0 < job.initial[row, member] < smallest:
            smallest = job.initial[row, member]
    return 1e-3 * job.tolerance * max(smallest, 1e-12)


@inlined
def lowest_allowed(job: Job, member: int) -> float:
    """Below this a state is truly negative, not just rounded past zero."""
    total = 0.0
    for row in range(len(job.initial)):
        total += abs(job.initial[row, member])
    return -1e4 * absolute_tolerance(job, member) - 1e-13 * total


@inlined
def instant(job: Job, interval: int) -> float:
    """A time too short to matter, and too long to be rounding."""
    return float(1e-11 * (abs(job.times[interval]) + abs(job.times[interval + 1])))


@inlined
def before_jump(left: float, wait: float, instant: float) -> float:
    """How much of the time that is left comes before a jump, which is `wait` after the next instant."""
    return wait + instant if wait + 2 * instant < left else left


@inlined
def derivative(
    job: Job, y: Floats, p: Floats, ends: Floats, elapsed: Floats, flows: Floats, dy: Floats
) -> None:
    """Fill `dy`. Each lane is the proportion `elapsed` of the way between the `ends` of its paths."""
    for index in range(len(job.varying)):
        row = job.varying[index]
        per = job.per[index]
        if per == ADDED:
            for lane in range(p.shape[1]):
                start = ends[index, 0, lane]
                p[row, lane] += start + elapsed[lane] * (ends[index, 1, lane] - start)
            continue
        for lane in range(p.shape[1]):
            p[row, lane] = ends[index, 0, lane] + elapsed[lane] * (
                ends[index, 1, lane] - ends[index, 0, lane]
            )
        if per >= 0:
            # A count a day becomes a rate a head, capped at one a day so the compartment cannot go negative.
            for lane in range(p.shape[1]):
                p[row, lane] /= max(y[per, lane], p[row, lane], 1e-300)
    call_kernel(job.kernel, y, p, dy, flows)
    first_total = len(job.initial)
    for index in range(len(job.tracked)):
        row = job.tracked[index]
        for lane in range(flows.shape[1]):
            dy[first_total + index, lane] = flows[row, lane]


def blocks(*rows: int) -> Floats:
    """Zeros with a last axis of lanes, on a cache line so that no vector load straddles two."""
    spare = np.zeros(math.prod(rows) * LANES + 8)
    offset = -spare.ctypes.data % 64 // 8
    return spare[offset : offset - 8].reshape(*rows, LANES)
