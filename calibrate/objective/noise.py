"""How reports scatter around the model. Arrays are (report, batch); a scale may have one row for all reports."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from calibrate.common.arrays import Floats
from calibrate.common.compiled import compiled
from calibrate.solver.simd_math import log, log_gamma, log_gamma_of_large

SMALLEST_MEAN = 1e-12  # so that a model at zero is very unlikely, but still has a slope to follow
LARGEST_SIZE = 1e8  # the negative binomial is Poisson by then, and larger sizes only lose digits
LARGEST_COUNT = 1e15
OUTLIER_WIDTH = 10.0
MOST_TERMS = 200  # in the probability of a censored count; a wider range takes evenly spaced ones


@dataclass(frozen=True)
class Noise:
    """With probability `outliers`, a report comes from a much wider distribution with the same centre."""

    family: str
    df: float = 4.0
    outliers: float = 0.0
    trials: tuple[
        float, ...
    ] = ()  # of each report of a survey, whose expected value is its chance times this

    @property
    def counts(self) -> bool:
        return self.family in ("negative_binomial", "poisson", "binomial", "beta_binomial")

    @property
    def is_relative(self) -> bool:
        return self.family in ("lognormal", "loglaplace")

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        """At its highest where `expected` equals `observed`. NaN where the scale is not positive."""
        scale = np.atleast_2d(np.where(scale > 0, scale, np.nan))
        usual = self._log_density(self.family, observed, np.ascontiguousarray(expected), scale)
        if not self.outliers:
            return usual
        family, wide_scale = self._wide(scale)
        wide = self._log_density(family, observed, np.ascontiguousarray(expected), wide_scale)
        top = np.maximum(usual, wide)
        # Clipped, since exp is slow where it underflows.
        mixed = (1 - self.outliers) * np.exp(np.maximum(usual - top, -600))
        mixed += self.outliers * np.exp(np.maximum(wide - top, -600))
        return np.asarray(top + np.log(mixed))

    @np.errstate(all="ignore")
    def log_between(self, lower: float, upper: float, expected: Floats, scale: Floats) -> Floats:
        """Of one censored report, for each member. From zero, normal noise takes in all that is below too."""
        if self.counts:  # a sum keeps its digits in the far tail, where a distribution function underflows
            step = math.ceil((upper - lower + 1) / MOST_TERMS)
            counts = np.arange(math.ceil(lower) + step // 2, upper + 0.5, step, dtype=float)
            terms = self.log_density(counts, np.tile(expected, (len(counts), 1)), scale[None])
            return np.asarray(np.minimum(special.logsumexp(terms, axis=0) + np.log(step), 0))
        usual = self._log_between(lower, upper, expected, scale)
        if not self.outliers:
            return usual
        wide = self._log_between(lower, upper, expected, self._wide(scale)[1])
        return np.asarray(np.logaddexp(np.log1p(-self.outliers) + usual, np.log(self.outliers) + wide))

    def _log_between(self, lower: float, upper: float, expected: Floats, scale: Floats) -> Floats:
        ends = np.array([[lower or -np.inf], [upper]]) - expected
        if self.is_relative:
            ends = np.log(np.array([[lower], [upper]]) / np.maximum(expected, SMALLEST_MEAN))
        ends /= np.where(scale > 0, scale, np.nan)
        ends = np.where(ends[0] > 0, -ends[::-1], ends)  # the lower tail is the accurate one
        if self.family.endswith("laplace"):
            low, high = np.where(ends < 0, ends - math.log(2), np.log1p(-np.exp(-ends) / 2))
        elif self.family == "student_t":
            low, high = np.log(special.stdtr(self.df, ends))
        else:
            low, high = special.log_ndtr(ends)
        return np.asarray(high + np.log1p(-np.exp(low - high)))

    def sample(self, expected: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        usual = self._sample(self.family, expected, scale, rng)
        if not self.outliers:
            return usual
        family, wide_scale = self._wide(scale)
        wide = self._sample(family, expected, wide_scale, rng)
        return np.where(rng.random(expected.shape) < self.outliers, wide, usual)

    def _wide(self, scale: Floats) -> tuple[str, Floats]:
        if self.family == "poisson":
            return "negative_binomial", np.ones_like(scale)
        return self.family, np.minimum(scale, 1.0) if self.counts else scale * OUTLIER_WIDTH

    def _log_density(self, family: str, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        if self.trials:
            return self._of_a_survey(observed[:, None], expected, scale)
        if family == "laplace":
            return np.asarray(-np.abs(observed[:, None] - expected) / scale - np.log(2 * scale))
        if family == "loglaplace":
            seen = observed[:, None]
            gaps = np.log(np.maximum(expected / seen, SMALLEST_MEAN))
            return np.asarray(-np.abs(gaps) / scale - np.log(2 * scale * seen))
        out = np.empty(expected.shape)
        if family == "negative_binomial":
            _negative_binomial(
                observed, expected, np.minimum(scale, LARGEST_SIZE), np.empty_like(scale[0]), out
            )
        elif family == "poisson":
            _poisson(observed, expected, out)
        elif family == "lognormal":
            _lognormal(observed, expected, scale, out)
        elif family == "normal":
            _normal(observed, expected, scale, out)
        else:
            _student_t(observed, expected, scale, self.df, out)
        return out

    def _chances(self, expected: Floats) -> tuple[Floats, Floats]:
        trials = np.array(self.trials)[:, None]
        chances = np.where(expected <= trials * (1 + 1e-9), expected / trials, np.nan)
        return trials, np.clip(chances, SMALLEST_MEAN, 1 - SMALLEST_MEAN)

    def _of_a_survey(self, positive: Floats, expected: Floats, size: Floats) -> Floats:
        trials, chance = self._chances(expected)
        ways = -np.log1p(trials) - special.betaln(positive + 1, trials - positive + 1)
        if self.family == "binomial":
            return np.asarray(ways + positive * np.log(chance) + (trials - positive) * np.log1p(-chance))
        a, b = np.minimum(size, LARGEST_SIZE) * np.array([chance, 1 - chance])
        return np.asarray(ways + special.betaln(positive + a, trials - positive + b) - special.betaln(a, b))

    def _sample(self, family: str, expected: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        if self.trials:
            trials, chance = self._chances(np.minimum(expected, np.array(self.trials)[:, None]))
            if family == "beta_binomial":
                chance = rng.beta(scale * chance, scale * (1 - chance))
            return np.asarray(rng.binomial(trials.astype(np.int64), chance), dtype=float)
        if family == "normal":
            return np.asarray(expected + scale * rng.standard_normal(expected.shape))
        if family == "student_t":
            return np.asarray(expected + scale * rng.standard_t(self.df, expected.shape))
        if family == "lognormal":
            return np.asarray(expected * np.exp(scale * rng.standard_normal(expected.shape)))
        if family.endswith("laplace"):
            gaps = scale * rng.laplace(size=expected.shape)
            return np.asarray(expected * np.exp(gaps) if self.is_relative else expected + gaps)
        if family == "negative_binomial":
            size = np.minimum(scale, LARGEST_SIZE)
            expected = expected * rng.standard_gamma(size, expected.shape) / size
        return np.asarray(rng.poisson(np.clip(expected, 0, LARGEST_COUNT)), dtype=float)


@compiled
def _negative_binomial(
    observed: Floats, expected: Floats, sizes: Floats, constant: Floats, out: Floats
) -> None:
    for row in range(len(observed)):
        size = sizes[row % len(sizes)]
        if row < len(sizes):
            for member in range(len(size)):
                constant[member] = size[member] * log(size[member]) - log_gamma(size[member])
        y = observed[row]
        log_factorial = math.lgamma(y + 1)
        if y >= 8:
            for member in range(len(size)):
                out[row, member] = log_gamma_of_large(y + size[member])
        else:
            for member in range(len(size)):
                out[row, member] = log_gamma(y + size[member])
        for member in range(len(size)):
            mean, k = expected[row, member], size[member]
            mean = SMALLEST_MEAN if mean < SMALLEST_MEAN else mean
            out[row, member] += constant[member] - log_factorial + y * log(mean) - (y + k) * log(mean + k)


@compiled
def _poisson(observed: Floats, expected: Floats, out: Floats) -> None:
    for row in range(len(observed)):
        y = observed[row]
        log_factorial = math.lgamma(y + 1)
        for member in range(out.shape[1]):
            mean = expected[row, member]
            mean = SMALLEST_MEAN if mean < SMALLEST_MEAN else mean
            out[row, member] = y * log(mean) - mean - log_factorial


@compiled
def _normal(observed: Floats, expected: Floats, sds: Floats, out: Floats) -> None:
    for row in range(len(observed)):
        y, sd = observed[row], sds[row % len(sds)]
        for member in range(len(sd)):
            gap = (y - expected[row, member]) / sd[member]
            out[row, member] = -0.5 * gap * gap - log(sd[member] * math.sqrt(2 * math.pi))


@compiled
def _lognormal(observed: Floats, expected: Floats, sds: Floats, out: Floats) -> None:
    for row in range(len(observed)):
        y, sd = observed[row], sds[row % len(sds)]
        for member in range(len(sd)):
            median = expected[row, member]
            gap = log(y / (SMALLEST_MEAN * y if median < SMALLEST_MEAN * y else median)) / sd[member]
            out[row, member] = -0.5 * gap * gap - log(y * sd[member] * math.sqrt(2 * math.pi))


@compiled
def _student_t(observed: Floats, expected: Floats, scales: Floats, df: float, out: Floats) -> None:
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
    for row in range(len(observed)):
        y, scale = observed[row], scales[row % len(scales)]
        for member in range(len(scale)):
            gap = (y - expected[row, member]) / scale[member]
            out[row, member] = constant - log(scale[member]) - (df + 1) / 2 * log(1 + gap * gap / df)
