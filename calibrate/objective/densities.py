"""The compiled log-densities of the commonest noise models.

`observed` has a value for each row. `expected` and `out` are (row, batch). A scale is (row, batch) too, or
has one row for all. The inner loops run over the batch, so that they vectorise.
"""

import math

from calibrate.common.arrays import Floats
from calibrate.common.compiled import compiled
from calibrate.solver.simd_math import log, log_gamma, log_gamma_of_large

SMALLEST_MEAN = 1e-12  # so that a model at zero is very unlikely, but still has a slope to follow
STIRLING_FROM = 8  # from here `log_gamma_of_large` is accurate, and quicker than `log_gamma`


@compiled
def negative_binomial(
    observed: Floats, expected: Floats, sizes: Floats, of_size: Floats, out: Floats
) -> None:
    """With mean μ and size k:  log Γ(y + k) − log Γ(k) − log y! + k log k + y log μ − (y + k) log(μ + k).

    `of_size` is scratch space for the terms in k alone, which rows that share a size work out once.
    """
    for row in range(len(observed)):
        size = sizes[row % len(sizes)]
        if row < len(sizes):
            for member in range(len(size)):
                of_size[member] = size[member] * log(size[member]) - log_gamma(size[member])
        y = observed[row]
        log_factorial = math.lgamma(y + 1)
        if y >= STIRLING_FROM:
            for member in range(len(size)):
                out[row, member] = log_gamma_of_large(y + size[member])
        else:
            for member in range(len(size)):
                out[row, member] = log_gamma(y + size[member])
        for member in range(len(size)):
            k = size[member]
            mean = expected[row, member]
            mean = SMALLEST_MEAN if mean < SMALLEST_MEAN else mean  # not `max`, which may lose a NaN
            out[row, member] += of_size[member] - log_factorial + y * log(mean) - (y + k) * log(mean + k)


@compiled
def poisson(observed: Floats, expected: Floats, out: Floats) -> None:
    """y log μ − μ − log y!"""
    for row in range(len(observed)):
        y = observed[row]
        log_factorial = math.lgamma(y + 1)
        for member in range(out.shape[1]):
            mean = expected[row, member]
            mean = SMALLEST_MEAN if mean < SMALLEST_MEAN else mean
            out[row, member] = y * log(mean) - mean - log_factorial


@compiled
def normal(observed: Floats, expected: Floats, sds: Floats, out: Floats) -> None:
    """−½ ((y − μ) / σ)² − log(σ √2π)"""
    for row in range(len(observed)):
        y = observed[row]
        sd = sds[row % len(sds)]
        for member in range(len(sd)):
            score = (y - expected[row, member]) / sd[member]
            out[row, member] = -0.5 * score * score - log(sd[member] * math.sqrt(2 * math.pi))


@compiled
def lognormal(observed: Floats, expected: Floats, sds: Floats, out: Floats) -> None:
    """With median μ:  −½ (log(y / μ) / σ)² − log(y σ √2π)"""
    for row in range(len(observed)):
        y = observed[row]
        sd = sds[row % len(sds)]
        for member in range(len(sd)):
            median = expected[row, member]
            median = SMALLEST_MEAN * y if median < SMALLEST_MEAN * y else median
            score = log(y / median) / sd[member]
            out[row, member] = -0.5 * score * score - log(y * sd[member] * math.sqrt(2 * math.pi))


@compiled
def student_t(observed: Floats, expected: Floats, scales: Floats, df: float, out: Floats) -> None:
    """log Γ((ν + 1) / 2) − log Γ(ν / 2) − ½ log νπ − log σ − (ν + 1) / 2 · log(1 + ((y − μ) / σ)² / ν)"""
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
    for row in range(len(observed)):
        y = observed[row]
        scale = scales[row % len(scales)]
        for member in range(len(scale)):
            score = (y - expected[row, member]) / scale[member]
            out[row, member] = constant - log(scale[member]) - (df + 1) / 2 * log(1 + score * score / df)
