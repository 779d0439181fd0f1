"""Global sensitivity of R0 and of an outbreak's size and timing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.analysis.batches import batch_size, split_batch
from calibrate.analysis.indices import Ranges, prcc, sobol
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.common.arrays import Floats, Integers
from calibrate.models.model import Model, flow_key
from calibrate.solver import solve

OUTPUTS = {"R0": "R0", "peak_size": "Peak size", "peak_day": "Peak day", "total_cases": "Total cases"}

# All set by hand.
FEWEST_INTERVALS = 100  # an outbreak is recorded daily, within these two limits
MOST_INTERVALS = 1000
TOLERANCE = 1e-6  # of the solver: far below the sampling error of an index
NUMBERS_AT_ONCE = 4_000_000  # recorded in one part of a batch: 32 MB of floats
SMALLEST_PART = 32


@dataclass(frozen=True)
class Sensitivity:
    """Global sensitivity indices of R0, the size and day of the peak, and the total cases.

    Attributes:
        table: A row for each `output` and `parameter`. It has the `prcc` with its `p_value`, and the Sobol
            indices `first_order` and `total`, each with the half-width of its 95% interval as a `_margin`.
        ranges: The lower and upper value between which each parameter was uniform.
        samples: How many samples were asked for.
        days: How long each outbreak was followed.
        notes: A sentence for each output that was sometimes undefined, or never varied.
    """

    table: pd.DataFrame
    ranges: Ranges
    samples: int
    days: int
    notes: tuple[str, ...]


class _Outbreak(NamedTuple):
    peak_size: Floats
    peak_day: Floats
    total_cases: Floats


def outbreak(model: Model, values: Mapping[str, Floats], days: float) -> dict[str, Floats]:
    """Return the most people infected at once, the day of that peak, and all new infections, for a batch."""
    infected: list[str] = [name for name in model.infected if name in model.people]
    infections: list[str] = [flow_key(name) for name, flow in model.flows.items() if flow.new_infection]
    outputs = infected + infections
    intervals = int(np.clip(days, FEWEST_INTERVALS, MOST_INTERVALS))
    times = np.linspace(0, days, intervals + 1)
    numbers_each = len(times) * max(1, len(outputs))
    part_size = max(SMALLEST_PART, NUMBERS_AT_ONCE // numbers_each)

    parts = []
    for part in split_batch(values, batch_size(values), part_size):
        solution = solve(model, times, part, outputs=outputs, tolerance=TOLERANCE)
        zeros = np.zeros((len(times), len(solution.status)))
        prevalence = sum((solution[name] for name in infected), zeros)
        incidence = sum((solution[name] for name in infections), zeros)
        peak_size, peak_row = _peak(prevalence)
        parts.append(_Outbreak(peak_size, peak_day=peak_row * times[1], total_cases=incidence.sum(0)))
    return dict(zip(_Outbreak._fields, np.concatenate(parts, axis=1), strict=True))


def _peak(paths: Floats) -> tuple[Floats, Floats]:
    """Return each column's maximum and its row, interpolated, since whole days would tie the ranks.

    A parabola through the highest value y₀ and its neighbours has its vertex at an offset
    s = (y₋ - y₊) / (2 (y₋ - 2y₀ + y₊)), with the height y₀ - (y₋ - y₊) s / 4.
    """
    top_row = paths.argmax(0)
    last_row = len(paths) - 1

    def value_at(rows: Integers) -> Floats:
        return np.asarray(np.take_along_axis(paths, np.clip(rows, 0, last_row)[None], 0)[0])

    before = value_at(top_row - 1)
    highest = value_at(top_row)
    after = value_at(top_row + 1)
    curvature = before - 2 * highest + after
    has_vertex = (top_row > 0) & (top_row < last_row) & (curvature < 0)
    offset = np.divide(before - after, 2 * curvature, out=np.zeros_like(highest), where=has_vertex)
    height = highest - (before - after) * offset / 4
    return height, np.where(np.isnan(highest), np.nan, top_row + offset)


def global_sensitivity(model: Model, ranges: Ranges, *, samples: int, days: int, seed: int) -> Sensitivity:
    """Return the PRCC and Sobol indices of each of `OUTPUTS`, with each parameter uniform over its range."""
    undefined: dict[str, float] = {}  # the proportion of each output, in the last sample: Sobol's

    def outputs(values: Mapping[str, Floats]) -> dict[str, Floats]:
        results = {"R0": r0_in_parts(model, values), **outbreak(model, values, days)}
        for name, row in results.items():
            undefined[name] = float(np.isnan(row).mean())
        return results

    correlations = prcc(outputs, ranges, samples, seed)
    table = correlations.merge(sobol(outputs, ranges, samples, seed))
    return Sensitivity(table, ranges, samples, days, tuple(_notes(table, undefined)))


def _notes(table: pd.DataFrame, undefined: Mapping[str, float]) -> list[str]:
    notes = []
    for name, label in OUTPUTS.items():
        has_no_indices = table.loc[table["output"] == name, "total"].isna().all()
        if undefined[name]:
            outcome = "so it has no Sobol indices" if has_no_indices else "which are left out"
            notes.append(f"{label} is undefined in {undefined[name]:.1%} of the samples, {outcome}.")
        elif has_no_indices:
            notes.append(f"{label} is the same in every sample, so it has no indices.")
    return notes
