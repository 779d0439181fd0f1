"""How observations scatter around the model: a family, with outliers and censoring.

Arrays are (observation, batch). A scale may have one row for all observations.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from calibrate.common.arrays import Floats
from calibrate.objective.noise_families import ContinuousFamily, CountFamily, Family, family_named

MOST_TERMS = 200  # in the probability of a censored count; a wider range takes evenly spaced ones
LOWEST_EXPONENT = -600  # exp is slow where it underflows, and a term this small adds nothing


@dataclass(frozen=True)
class Noise:
    """With probability `outliers`, an observation comes from a much wider distribution with the same centre."""

    family: str
    df: float = 4.0
    outliers: float = 0.0
    trials: tuple[float, ...] = ()  # of each observation of a survey

    @cached_property
    def _usual(self) -> Family:
        return family_named(self.family, self.df, np.array(self.trials)[:, None])

    @property
    def counts(self) -> bool:
        """Whether observations are whole numbers, so that their density is a probability."""
        return isinstance(self._usual, CountFamily)

    @property
    def is_relative(self) -> bool:
        """Whether the noise is in the logarithm."""
        return isinstance(self._usual, ContinuousFamily) and self._usual.is_relative

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        """At its highest where `expected` equals `observed`. NaN where the scale is not positive."""
        expected = np.ascontiguousarray(expected)
        scale = np.atleast_2d(np.where(scale > 0, scale, np.nan))
        usual = self._usual.log_density(observed, expected, scale)
        if not self.outliers:
            return usual
        wide_family, wide_scale = self._usual.of_outliers(scale)
        wide = wide_family.log_density(observed, expected, wide_scale)
        # log((1 − p) exp(usual) + p exp(wide)), with the larger exponent taken out.
        larger = np.maximum(usual, wide)
        mixture = (1 - self.outliers) * np.exp(np.maximum(usual - larger, LOWEST_EXPONENT))
        mixture += self.outliers * np.exp(np.maximum(wide - larger, LOWEST_EXPONENT))
        return np.asarray(larger + np.log(mixture))

    @np.errstate(all="ignore")
    def log_between(self, lower: float, upper: float, expected: Floats, scale: Floats) -> Floats:
        """The log-probability that one observation lies in this range, for each member of the batch."""
        family = self._usual
        if not isinstance(family, ContinuousFamily):
            return self._log_sum_over_counts(lower, upper, expected, scale)
        usual = family.log_between(lower, upper, expected, scale)
        if not self.outliers:
            return usual
        wide_family, wide_scale = family.of_outliers(scale)
        wide = wide_family.log_between(lower, upper, expected, wide_scale)
        return np.asarray(np.logaddexp(np.log1p(-self.outliers) + usual, np.log(self.outliers) + wide))

    def _log_sum_over_counts(self, lower: float, upper: float, expected: Floats, scale: Floats) -> Floats:
        """A sum keeps its digits in the far tail, where a distribution function underflows."""
        step = math.ceil((upper - lower + 1) / MOST_TERMS)
        # Each count stands for the `step` counts around it.
        counts = np.arange(math.ceil(lower) + step // 2, upper + 0.5, step, dtype=float)
        terms = self.log_density(counts, np.tile(expected, (len(counts), 1)), scale[None])
        return np.asarray(np.minimum(special.logsumexp(terms, axis=0) + np.log(step), 0))

    def sample(self, expected: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        usual = self._usual.sample(expected, scale, rng)
        if not self.outliers:
            return usual
        wide_family, wide_scale = self._usual.of_outliers(scale)
        wide = wide_family.sample(expected, wide_scale, rng)
        is_outlier = rng.random(expected.shape) < self.outliers
        return np.where(is_outlier, wide, usual)
