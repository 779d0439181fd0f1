"""The one way to integrate a model: a whole batch at once, with error control and a stiff fallback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.model import BEGINS, TIME, Model, flow_key
from calibrate.solver import explicit, stiff
from calibrate.solver.block import ADDED, AS_GIVEN, FAILED, NEGATIVE, SOLVED, STIFF, Job
from calibrate.solver.jumps import in_pieces
from calibrate.solver.kernel import compile_kernel
from calibrate.solver.paths import ParameterPath, Path

PRECISE = 1e-9  # the tolerance of a solve whose figures are reported, and not only compared


@dataclass(frozen=True)
class Solution:
    """Arrays of (time, batch), NaN for a member that failed.

    A compartment's is its level. A flow's, under `flow_key(name)`, is its total since the time before.
    """

    outputs: dict[str, Floats]
    status: Integers
    stiff_count: int

    def __getitem__(self, name: str) -> Floats:
        return self.outputs[name]

    @property
    def failed(self) -> Flags:
        return np.asarray(self.status != SOLVED)

    def why_failed(self) -> str:
        if (self.status == NEGATIVE).any():
            return "a compartment goes below zero: an outflow does not stop when its source is empty"
        return "a rate is not a finite number, a starting value is negative, or the solution blows up"


class _Line(NamedTuple):
    """A path as the integrators take it."""

    parameter: str
    path: Path
    per: int  # as in `Job.per`


def solve(
    model: Model,
    times: Floats,
    values: Mapping[str, Any] | None = None,
    *,
    paths: Mapping[str, ParameterPath] | None = None,
    outputs: Sequence[str] | None = None,
    tolerance: float = PRECISE,
    batch: int | None = None,
) -> Solution:
    """Integrate from `times[0]`, recording `outputs` (by default the compartments) at each time.

    `times` count from the model's first time.
    `values` overrides parameters and initial values, each with a number or an array over the batch.
    `tolerance` is the relative error allowed in a step.
    """
    values = values or {}
    outputs = model.compartments if outputs is None else outputs
    times = np.add(times, model.first_time, dtype=float)
    lines = _lines(model, paths or {}, times)
    if batch is None:
        batch = max([1, *map(np.size, values.values()), *(line.path.start.shape[1] for line in lines)])

    defaults = {**model.initial, **model.values}
    table = _value_table(defaults, model.given(values) if model.starts else values, batch)
    compartments = len(model.initial)
    parameter_names = list(defaults)[compartments:]
    # A flow that is recorded has its running total integrated as one more state.
    tracked = {flow_key(name): row for row, name in enumerate(model.flows) if flow_key(name) in outputs}
    states: list[str] = [*model.compartments, *tracked]
    job = Job(
        kernel=compile_kernel(model).address,
        flow_count=len(model.flows),
        parameters=table[compartments:],
        initial=table[:compartments],
        floors=np.array([-np.inf if name in model.signed else 0.0 for name in model.compartments]),
        times=times,
        begins=np.full(batch, values.get(BEGINS, model.begins), dtype=float),
        has_jumps=bool(in_pieces(model)[1]),
        days_in_unit=1.0 if model.time_unit == "day" else np.inf,
        tracked=_indices(list(tracked.values())),
        varying=_indices([parameter_names.index(line.parameter) for line in lines]),
        per=_indices([line.per for line in lines]),
        paths=_path_table(lines, len(times) - 1, batch),
        outputs=_indices([states.index(name) for name in outputs]),
        tolerance=float(tolerance),
    )
    is_finite = np.isfinite(table.sum(axis=0))
    can_start = is_finite & (job.initial >= job.floors[:, None]).all(axis=0)
    return _integrated(job, outputs, can_start)


def _integrated(job: Job, outputs: Sequence[str], can_start: Flags) -> Solution:
    """Every member goes to the explicit method first, which hands on those that it finds stiff."""
    recorded = np.empty((len(outputs), len(job.times), len(can_start)))
    status = np.where(can_start, SOLVED, FAILED)
    explicit.integrate(job, recorded, status)
    stiff_count = 0
    if status.any():
        stiff_count = int((status == STIFF).sum())
        if stiff_count:
            stiff.integrate(job, recorded, status)
        recorded[:, :, status != SOLVED] = np.nan
    return Solution(dict(zip(outputs, recorded, strict=True)), status, stiff_count)


def _lines(model: Model, paths: Mapping[str, ParameterPath], times: Floats) -> list[_Line]:
    if model.uses_time:  # to the kernel, time is one more parameter that varies
        paths = {**paths, TIME: Path.through(times[:, None])}
    lines = []
    for name, path in paths.items():
        if isinstance(path, Path):
            lines.append(_Line(name, path, AS_GIVEN))
            continue
        lines.append(_Line(name, path.people, model.compartments.index(path.per)))
        if path.set_rate is not None:
            lines.append(_Line(name, path.set_rate, ADDED))
    return lines


def _value_table(defaults: Mapping[str, float], given: Mapping[str, Any], batch: int) -> Floats:
    """A row for each default, and a column for each member."""
    table = np.empty((len(defaults), batch))
    for row, (name, default) in enumerate(defaults.items()):
        table[row] = given.get(name, default)
    return table


def _path_table(lines: Sequence[_Line], intervals: int, batch: int) -> Floats:
    table = np.empty((len(lines), 2, intervals, batch))
    for row, line in enumerate(lines):
        table[row, 0] = line.path.start
        table[row, 1] = line.path.end
    return table


def _indices(rows: list[int]) -> Integers:
    return np.array(rows, dtype=np.int64)
