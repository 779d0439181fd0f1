"""Global sensitivity of R0 and of an outbreak's size and timing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.analysis.indices import Ranges, prcc, sobol
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.common.arrays import Floats
from calibrate.models.model import Model, flow_key
from calibrate.solver import solve

OUTPUTS = {"R0": "R0", "peak_size": "Peak size", "peak_day": "Peak day", "total_cases": "Total cases"}


@dataclass(frozen=True)
class Sensitivity:
    table: pd.DataFrame  # a row for each output and parameter
    ranges: Ranges
    samples: int
    days: int
    notes: tuple[str, ...]


def outbreak(model: Model, values: Mapping[str, Floats], days: float) -> dict[str, Floats]:
    """The most people infected at once, the day of that peak, and all new infections, for a batch."""
    infected = [name for name in model.infected if name in model.people]
    arrivals = [flow_key(name) for name, flow in model.flows.items() if flow.new_infection]
    times = np.linspace(0, days, int(np.clip(days, 100, 1000)) + 1)
    count, size = (
        len(next(iter(values.values()), [0])),
        max(32, 4_000_000 // (len(times) * (len(infected + arrivals) or 1))),
    )
    parts = []
    for at in range(0, count, size):
        part = {name: row[at : at + size] for name, row in values.items()}
        solution = solve(model, times, part, outputs=infected + arrivals, tolerance=1e-6)
        nothing = np.zeros((len(times), len(solution.status)))
        height, step = _peak(sum((solution[name] for name in infected), nothing))
        parts.append((height, step * times[1], sum((solution[name] for name in arrivals), nothing).sum(0)))
    return dict(zip(("peak_size", "peak_day", "total_cases"), np.concatenate(parts, axis=1), strict=True))


def _peak(paths: Floats) -> tuple[Floats, Floats]:
    """By a parabola through the three highest outputs, since whole days would tie the ranks."""
    top = paths.argmax(0)
    before, at, after = (
        np.take_along_axis(paths, np.clip(top + k, 0, len(paths) - 1)[None], 0)[0] for k in (-1, 0, 1)
    )
    bend = before - 2 * at + after
    inside = (top > 0) & (top < len(paths) - 1) & (bend < 0)
    shift = np.divide(before - after, 2 * bend, out=np.zeros_like(at), where=inside)
    return at - (before - after) * shift / 4, np.where(np.isnan(at), np.nan, top + shift)


def global_sensitivity(model: Model, ranges: Ranges, *, samples: int, days: int, seed: int) -> Sensitivity:
    dropped: dict[str, float] = {}

    def outputs(values: Mapping[str, Floats]) -> dict[str, Floats]:
        found = {"R0": r0_in_parts(model, values), **outbreak(model, values, days)}
        dropped.update({name: float(np.isnan(row).mean()) for name, row in found.items()})
        return found

    table = prcc(outputs, ranges, samples, seed).merge(sobol(outputs, ranges, samples, seed))
    notes = []
    for name, label in OUTPUTS.items():
        has_none = table.loc[table["output"] == name, "total"].isna().all()
        if dropped[name]:
            outcome = "so it has no Sobol indices" if has_none else "which are left out"
            notes.append(f"{label} is undefined in {dropped[name]:.1%} of the samples, {outcome}.")
        elif has_none:
            notes.append(f"{label} is the same in every sample, so it has no indices.")
    return Sensitivity(table, ranges, samples, days, tuple(notes))
