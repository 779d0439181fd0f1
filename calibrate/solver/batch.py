"""The one way to integrate a model: a whole batch at once, with error control and a stiff fallback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.model import BEGINS, TIME, Model, flow_key
from calibrate.solver import explicit, stiff
from calibrate.solver.block import FAILED, NEGATIVE, SOLVED, STIFF, Job
from calibrate.solver.jumps import in_pieces
from calibrate.solver.kernel import compile_kernel

PRECISE = 1e-9


@dataclass(frozen=True)
class Path:
    """A parameter in time: linear from `start` to `end` in each interval. Both are (interval, batch or 1).

    With `per`, the values are people a day, and the parameter is that count for each member of `per`.
    """

    start: Floats
    end: Floats
    per: str | None = None

    def from_times(self) -> Floats:
        """The value from each output time on."""
        return np.concatenate([self.start, self.end[-1:]])

    def up_to_times(self) -> Floats:
        return np.concatenate([self.start[:1], self.end])

    def per_head(self, values: Floats, state: Mapping[str, Floats]) -> Floats:
        """The parameter that the kernel sees for these values of the path."""
        if self.per is None:
            return values
        return np.asarray(values / np.maximum(np.maximum(state[self.per], values), 1e-300))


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


def solve(
    model: Model,
    times: Floats,
    values: Mapping[str, Any] | None = None,
    *,
    paths: Mapping[str, Path] | None = None,
    outputs: Sequence[str] | None = None,
    tolerance: float = PRECISE,
    batch: int | None = None,
) -> Solution:
    """Integrate from `times[0]`, recording `outputs` (by default the compartments) at each time.

    `times` count from the model's first time.
    `values` overrides parameters and initial values, each with a number or an array over the batch.
    `tolerance` is the relative error allowed in a step.
    """
    values, paths = values or {}, dict(paths or {})
    names = model.compartments if outputs is None else outputs
    times = np.add(times, model.first_time, dtype=float)
    if model.uses_time:
        paths[TIME] = Path(times[:-1, None], times[1:, None])
    if batch is None:
        batch = max([1, *map(np.size, values.values()), *(path.start.shape[1] for path in paths.values())])

    defaults = {**model.initial, **model.values}
    table, given = np.empty((len(defaults), batch)), model.given(values) if model.starts else values
    for row, (name, default) in enumerate(defaults.items()):
        table[row] = given.get(name, default)
    initial, parameters = table[: len(model.initial)], table[len(model.initial) :]
    ends = np.empty((len(paths), 2, len(times) - 1, batch))
    for row, path in enumerate(paths.values()):
        ends[row, 0], ends[row, 1] = path.start, path.end

    tracked = {flow_key(name): row for row, name in enumerate(model.flows) if flow_key(name) in names}
    states, order = [*model.compartments, *tracked], list(defaults)
    job = Job(
        kernel=compile_kernel(model).address,
        flow_count=len(model.flows),
        parameters=parameters,
        initial=initial,
        floors=np.array([-np.inf if name in model.signed else 0.0 for name in model.compartments]),
        times=times,
        begins=np.full(batch, values.get(BEGINS, model.begins), dtype=float),
        has_jumps=bool(in_pieces(model)[1]),
        days_in_unit=1.0 if model.time_unit == "day" else np.inf,
        tracked=_indices(list(tracked.values())),
        varying=_indices([order.index(name) - len(initial) for name in paths]),
        per=_indices([states.index(path.per) if path.per else -1 for path in paths.values()]),
        paths=ends,
        outputs=_indices([states.index(name) for name in names]),
        tolerance=float(tolerance),
    )
    out = np.empty((len(names), len(times), batch))
    can_start = np.isfinite(table.sum(axis=0)) & (initial >= job.floors[:, None]).all(axis=0)
    status = np.where(can_start, SOLVED, FAILED)
    explicit.integrate(job, out, status)
    stiff_count = 0
    if status.any():
        stiff_count = int((status == STIFF).sum())
        if stiff_count:
            stiff.integrate(job, out, status)
        out[:, :, status != SOLVED] = np.nan
    return Solution(dict(zip(names, out, strict=True)), status, stiff_count)


def _indices(rows: list[int]) -> Integers:
    return np.array(rows, dtype=np.int64)
