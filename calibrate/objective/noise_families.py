"""The distribution of an observation about its expected value, for each `noise` that a pipeline can name.

`observed` has a value for each row, and `expected` is (row, batch). `scale` is the family's size or sd; it is
(row, batch) too, or has one row for all.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from calibrate.common.arrays import Floats
from calibrate.objective import densities
from calibrate.objective.densities import SMALLEST_MEAN

LARGEST_SIZE = 1e8  # the negative binomial is Poisson by then, and larger sizes only lose digits
LARGEST_COUNT = 1e15  # NumPy refuses a Poisson mean far above this
OUTLIER_WIDTH = 10.0  # an outlier's sd, over the usual one; set by hand


class Family(ABC):
    @abstractmethod
    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        """With all its constants."""

    @abstractmethod
    def sample(self, expected: Floats, scale: Floats, rng: Generator) -> Floats:
        """One observation for each expected value."""

    @abstractmethod
    def of_outliers(self, scale: Floats) -> tuple["Family", Floats]:
        """A much wider distribution with the same centre: its family and its scale."""


class CountFamily(Family):
    """Its density is a probability."""

    def of_outliers(self, scale: Floats) -> tuple[Family, Floats]:
        return self, np.minimum(scale, 1.0)


class NegativeBinomial(CountFamily):
    """The scale is the size k: variance = mean + mean² / k."""

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        out = np.empty(expected.shape)
        scratch = np.empty_like(scale[0])
        densities.negative_binomial(observed, expected, np.minimum(scale, LARGEST_SIZE), scratch, out)
        return out

    def sample(self, expected: Floats, scale: Floats, rng: Generator) -> Floats:
        # A Poisson count whose mean has a gamma distribution.
        size = np.minimum(scale, LARGEST_SIZE)
        return Poisson().sample(expected * rng.standard_gamma(size, expected.shape) / size, scale, rng)


class Poisson(CountFamily):
    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        out = np.empty(expected.shape)
        densities.poisson(observed, expected, out)
        return out

    def sample(self, expected: Floats, scale: Floats, rng: Generator) -> Floats:
        return np.asarray(rng.poisson(np.clip(expected, 0, LARGEST_COUNT)), dtype=float)

    def of_outliers(self, scale: Floats) -> tuple[Family, Floats]:
        return NegativeBinomial(), np.ones_like(scale)


@dataclass(frozen=True, eq=False)
class Binomial(CountFamily):
    """The number of positives in a survey. Its expected value is the chance of one, times the trials."""

    trials: Floats  # (row, 1)

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        positives = observed[:, None]
        negatives = self.trials - positives
        chance = self._chance(expected)
        return np.asarray(
            self._log_ways(positives) + positives * np.log(chance) + negatives * np.log1p(-chance)
        )

    def sample(self, expected: Floats, scale: Floats, rng: Generator) -> Floats:
        chance = self._drawn_chance(self._chance(np.minimum(expected, self.trials)), scale, rng)
        return np.asarray(rng.binomial(self.trials.astype(np.int64), chance), dtype=float)

    def _drawn_chance(self, chance: Floats, scale: Floats, rng: Generator) -> Floats:
        return chance

    def _chance(self, expected: Floats) -> Floats:
        """NaN where it is above 1 by more than rounding."""
        chance = np.where(expected <= self.trials * (1 + 1e-9), expected / self.trials, np.nan)
        return np.clip(chance, SMALLEST_MEAN, 1 - SMALLEST_MEAN)

    def _log_ways(self, positives: Floats) -> Floats:
        """The log of (n choose y), which is 1 / ((n + 1) B(y + 1, n − y + 1))."""
        return np.asarray(-np.log1p(self.trials) - special.betaln(positives + 1, self.trials - positives + 1))


class BetaBinomial(Binomial):
    """The chance varies from survey to survey, by a beta distribution whose two shapes add up to the scale."""

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        positives = observed[:, None]
        negatives = self.trials - positives
        chance = self._chance(expected)
        size = np.minimum(scale, LARGEST_SIZE)
        a = size * chance
        b = size * (1 - chance)
        ways = self._log_ways(positives)
        return np.asarray(ways + special.betaln(positives + a, negatives + b) - special.betaln(a, b))

    def _drawn_chance(self, chance: Floats, scale: Floats, rng: Generator) -> Floats:
        return rng.beta(scale * chance, scale * (1 - chance))


class ContinuousFamily(Family):
    """An observation is its expected value plus the scale times a symmetric error; or so its logarithm is."""

    is_relative = False  # whether the error is in the logarithm

    @abstractmethod
    def errors(self, shape: tuple[int, ...], rng: Generator) -> Floats:
        """Draws of the error, for a scale of 1."""

    @abstractmethod
    def log_cdf(self, errors: Floats) -> Floats:
        """Of the error, for a scale of 1."""

    def sample(self, expected: Floats, scale: Floats, rng: Generator) -> Floats:
        errors = scale * self.errors(expected.shape, rng)
        return np.asarray(expected * np.exp(errors) if self.is_relative else expected + errors)

    def of_outliers(self, scale: Floats) -> tuple["ContinuousFamily", Floats]:
        return self, scale * OUTLIER_WIDTH

    def log_between(self, lower: float, upper: float, expected: Floats, scale: Floats) -> Floats:
        """The log-probability of one censored observation. A range from zero takes in all that is below too."""
        if self.is_relative:
            ends = np.log(np.array([[lower], [upper]]) / np.maximum(expected, SMALLEST_MEAN))
        else:
            ends = np.array([[lower or -np.inf], [upper]]) - expected
        ends /= np.where(scale > 0, scale, np.nan)
        # By symmetry, a range in the upper tail is worked out in the lower, where the cdf keeps its digits.
        ends = np.where(ends[0] > 0, -ends[::-1], ends)
        low, high = self.log_cdf(ends)
        return np.asarray(high + np.log1p(-np.exp(low - high)))


class Normal(ContinuousFamily):
    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        out = np.empty(expected.shape)
        densities.normal(observed, expected, scale, out)
        return out

    def errors(self, shape: tuple[int, ...], rng: Generator) -> Floats:
        return rng.standard_normal(shape)

    def log_cdf(self, errors: Floats) -> Floats:
        return np.asarray(special.log_ndtr(errors))


class LogNormal(Normal):
    is_relative = True

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        out = np.empty(expected.shape)
        densities.lognormal(observed, expected, scale, out)
        return out


@dataclass(frozen=True)
class StudentT(ContinuousFamily):
    df: float

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        out = np.empty(expected.shape)
        densities.student_t(observed, expected, scale, self.df, out)
        return out

    def errors(self, shape: tuple[int, ...], rng: Generator) -> Floats:
        return rng.standard_t(self.df, shape)

    def log_cdf(self, errors: Floats) -> Floats:
        return np.asarray(np.log(special.stdtr(self.df, errors)))


class Laplace(ContinuousFamily):
    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        return np.asarray(-np.abs(observed[:, None] - expected) / scale - np.log(2 * scale))

    def errors(self, shape: tuple[int, ...], rng: Generator) -> Floats:
        return rng.laplace(size=shape)

    def log_cdf(self, errors: Floats) -> Floats:
        return np.where(errors < 0, errors - math.log(2), np.log1p(-np.exp(-errors) / 2))


class LogLaplace(Laplace):
    is_relative = True

    def log_density(self, observed: Floats, expected: Floats, scale: Floats) -> Floats:
        y = observed[:, None]
        log_ratios = np.log(np.maximum(expected / y, SMALLEST_MEAN))
        return np.asarray(-np.abs(log_ratios) / scale - np.log(2 * scale * y))


def family_named(name: str, df: float, trials: Floats) -> Family:
    """`df` is for Student's t, and `trials`, as (row, 1), for a survey."""
    families: dict[str, Family] = {
        "negative_binomial": NegativeBinomial(),
        "poisson": Poisson(),
        "binomial": Binomial(trials),
        "beta_binomial": BetaBinomial(trials),
        "normal": Normal(),
        "lognormal": LogNormal(),
        "student_t": StudentT(df),
        "laplace": Laplace(),
        "loglaplace": LogLaplace(),
    }
    return families[name]
