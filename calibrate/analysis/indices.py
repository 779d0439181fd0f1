"""Global sensitivity indices of any function of a batch of inputs, each uniform over its range."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.common.arrays import Flags, Floats

Ranges = Mapping[str, tuple[float, float]]
Function = Callable[[Mapping[str, Floats]], Mapping[str, Floats]]

# All set by hand.
MOST_UNDEFINED = 0.1  # the proportion of samples that may be dropped before an output gets no indices
CONSTANT_WITHIN = 1e-9  # an output with a smaller relative range does not vary
RIDGE = 1e-12  # added to a correlation matrix's diagonal, so that an output may follow one input perfectly
TINY = 1e-300  # to divide by in place of zero

SALIB_KEYS = {"first_order": "S1", "first_order_margin": "S1_conf", "total": "ST", "total_margin": "ST_conf"}


def prcc(function: Function, ranges: Ranges, samples: int, seed: int) -> pd.DataFrame:
    """Return partial rank correlation coefficients on a Latin hypercube, with two-sided p-values.

    There is a row for each output and input. Marino, Hogue, Ray and Kirschner (2008) describe the method.
    """
    low, high = np.array(list(ranges.values())).T
    inputs = low + (high - low) * stats.qmc.LatinHypercube(len(ranges), seed=seed).random(samples)
    frames = []
    for output, values in _outputs(function, ranges, inputs).items():
        is_defined = np.isfinite(values)
        if _has_indices(values, is_defined):
            correlations = _partial_rank_correlations(inputs[is_defined], values[is_defined])
            p_values = _p_values(correlations, int(is_defined.sum()))
        else:
            correlations = p_values = np.full(len(ranges), np.nan)
        columns = {"output": output, "parameter": list(ranges), "prcc": correlations, "p_value": p_values}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _partial_rank_correlations(inputs: Floats, output: Floats) -> Floats:
    """Return the rank correlation of the output y with each input j, given the other inputs.

    With P the inverse of the ranks' correlation matrix, that is -P[y, j] / √(P[y, y] P[j, j]).
    """
    ranks = stats.rankdata(np.column_stack([inputs, output]), axis=0)
    precision = np.linalg.inv(np.corrcoef(ranks.T) + RIDGE * np.eye(ranks.shape[1]))
    return np.asarray(-precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1]))


def _p_values(correlations: Floats, samples: int) -> Floats:
    """Test each of k partial correlations r: t = r √(ν / (1 - r²)) has ν = n - k - 1 degrees of freedom."""
    freedom = samples - len(correlations) - 1
    t = correlations * np.sqrt(freedom / np.maximum(1 - correlations**2, TINY))
    return np.asarray(2 * stats.t.sf(np.abs(t), freedom))


def sobol(function: Function, ranges: Ranges, samples: int, seed: int) -> pd.DataFrame:
    """Return first-order and total Sobol indices, with the half-widths of their bootstrap 95% intervals.

    An input's first-order index is the proportion of the output's variance that it explains alone. Its total
    index includes its interactions. There is a row for each output and input.
    """
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(map(list, ranges.values()))}
    power_of_two = 2 ** (samples - 1).bit_length()  # a Sobol sequence is balanced only at such lengths
    inputs = sample(problem, power_of_two, calc_second_order=False, seed=seed)
    frames = []
    for output, values in _outputs(function, ranges, inputs).items():
        # Each sample is two points, and one mixture of them for each input. They are kept or dropped together.
        by_sample = values.reshape(-1, len(ranges) + 2)
        is_defined = np.asarray(np.isfinite(by_sample).all(-1))
        if _has_indices(by_sample, is_defined):
            result = analyze(problem, by_sample[is_defined].ravel(), calc_second_order=False, seed=seed + 1)
            indices = {column: result[key] for column, key in SALIB_KEYS.items()}
        else:
            indices = dict.fromkeys(SALIB_KEYS, np.nan)
        frames.append(pd.DataFrame({"output": output, "parameter": list(ranges), **indices}))
    return pd.concat(frames, ignore_index=True)


def _outputs(function: Function, ranges: Ranges, inputs: Floats) -> Mapping[str, Floats]:
    """Call the function on inputs that have a row for each point, and a column for each range."""
    return function(dict(zip(ranges, inputs.T, strict=True)))


def _has_indices(values: Floats, is_defined: Flags) -> bool:
    """Whether an output is defined in enough of the samples, and varies among them."""
    if is_defined.mean() < 1 - MOST_UNDEFINED:
        return False
    defined = values[is_defined]
    return bool(np.ptp(defined) > CONSTANT_WITHIN * np.abs(defined).max())
