"""Global sensitivity indices of any function of a batch of inputs, each uniform over its range."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.common.arrays import Floats

Ranges = Mapping[str, tuple[float, float]]
Function = Callable[[Mapping[str, Floats]], Mapping[str, Floats]]
MOST_UNDEFINED = 0.1  # the share of samples that may be dropped before an output gets no indices


def prcc(function: Function, ranges: Ranges, samples: int, seed: int) -> pd.DataFrame:
    """Partial rank correlations on a Latin hypercube, with two-sided p-values. A row an output and input."""
    low, high = np.array(list(ranges.values())).T
    inputs = low + (high - low) * stats.qmc.LatinHypercube(len(ranges), seed=seed).random(samples)
    frames = []
    for output, values in function(dict(zip(ranges, inputs.T, strict=True))).items():
        kept = np.isfinite(values)
        correlation = p_value = np.full(len(ranges), np.nan)
        if _is_usable(values, kept):
            ranks = stats.rankdata(np.column_stack([inputs[kept], values[kept]]), axis=0)
            # The ridge lets an output follow one input perfectly.
            precision = np.linalg.inv(np.corrcoef(ranks.T) + 1e-12 * np.eye(ranks.shape[1]))
            correlation = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
            freedom = kept.sum() - len(ranges) - 1
            t = correlation * np.sqrt(freedom / np.maximum(1 - correlation**2, 1e-300))
            p_value = 2 * stats.t.sf(np.abs(t), freedom)
        frames.append(
            pd.DataFrame(
                {"output": output, "parameter": list(ranges), "prcc": correlation, "p_value": p_value}
            )
        )
    return pd.concat(frames, ignore_index=True)


def sobol(function: Function, ranges: Ranges, samples: int, seed: int) -> pd.DataFrame:
    """First-order and total indices, with the half-widths of their bootstrap 95% intervals."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {
        "num_vars": len(ranges),
        "names": list(ranges),
        "bounds": [list(each) for each in ranges.values()],
    }
    inputs = sample(problem, 1 << (samples - 1).bit_length(), calc_second_order=False, seed=seed)
    columns = {"first_order": "S1", "first_order_margin": "S1_conf", "total": "ST", "total_margin": "ST_conf"}
    frames = []
    for output, values in function(dict(zip(ranges, inputs.T, strict=True))).items():
        rows = values.reshape(-1, len(ranges) + 2)
        kept = np.isfinite(rows).all(-1)
        found = dict.fromkeys(columns.values(), np.nan)
        if _is_usable(rows, kept):
            found = analyze(problem, rows[kept].ravel(), calc_second_order=False, seed=seed + 1)
        indices = {column: found[key] for column, key in columns.items()}
        frames.append(pd.DataFrame({"output": output, "parameter": list(ranges), **indices}))
    return pd.concat(frames, ignore_index=True)


def _is_usable(values: Floats, kept: Any) -> bool:
    return bool(
        kept.mean() >= 1 - MOST_UNDEFINED and np.ptp(values[kept]) > 1e-9 * np.abs(values[kept]).max()
    )
