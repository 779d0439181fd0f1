"""A mixture of Student-t distributions: the sampler's picture of the posterior.

In d dimensions, a component with centre μ, scale matrix L L' and ν degrees of freedom has the density

    Γ((ν + d) / 2) / (Γ(ν / 2) (ν π)^(d / 2) det L) × (1 + δ / ν)^(-(ν + d) / 2),  with δ = |L⁻¹ (x - μ)|².

It is the normal distribution N(μ, λ L L') with a random stretch λ, which is ν over a chi-squared on ν degrees.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, softmax

from calibrate.common.arrays import Floats
from calibrate.inference.least_squares import Optimum

# Set by hand. They bear on the sampler's speed, and not on what it converges to.
OPTIMUM_DF = 6.0  # tails heavier than a posterior's usually are
EVEN_WEIGHT = 0.3  # the proportion that optima share equally, whatever their Laplace masses
RENEWAL_RANGE = (0.05, 0.9)  # of β in a Crank-Nicolson step, where 0 would stay put and 1 draw afresh


class Assessment(NamedTuple):
    """What a mixture makes of some points."""

    log_density: Floats
    responsibilities: Floats  # component, point: the probability that the point came from that component
    squared_distances: Floats  # component, point: δ


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted Student-t components. A checkpoint stores these fields by name."""

    weights: Floats
    centres: Floats  # component, dimension
    roots: Floats  # the Cholesky factor of each component's scale matrix
    df: Floats  # each component's degrees of freedom

    @classmethod
    def single(cls, centre: Floats, root: ArrayLike, df: float) -> "Mixture":
        """Return a mixture of one component."""
        return cls(np.ones(1), centre[None], np.array([root], dtype=float), np.array([df]))

    @classmethod
    def around(cls, optima: Sequence[Optimum]) -> "Mixture":
        """Return a component for each optimum. Every one gets a fair trial, whatever its Laplace weight."""
        masses = softmax([optimum.log_mass for optimum in optima])
        return cls(
            weights=(1 - EVEN_WEIGHT) * masses + EVEN_WEIGHT / len(optima),
            centres=np.array([optimum.z for optimum in optima]),
            roots=np.array([np.linalg.cholesky(optimum.covariance) for optimum in optima], dtype=float),
            df=np.full(len(optima), OPTIMUM_DF),
        )

    def plus(self, other: "Mixture", weight: float) -> "Mixture":
        """Return the components of both, with `weight` in all on the other's."""
        return Mixture(
            np.concatenate([(1 - weight) * self.weights, weight * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
            np.concatenate([self.df, other.df]),
        )

    @cached_property
    def whiteners(self) -> Floats:
        """L⁻¹, for each component."""
        return np.ascontiguousarray(np.tril(np.linalg.inv(self.roots)))

    @cached_property
    def _log_peaks(self) -> Floats:
        """Each weighted component's log-density at its centre."""
        dimension = self.centres.shape[1]
        log_determinants = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        log_volumes = log_determinants + dimension / 2 * np.log(self.df * np.pi)
        return np.asarray(
            np.log(self.weights) + gammaln((self.df + dimension) / 2) - gammaln(self.df / 2) - log_volumes
        )

    def log_density(self, points: Floats) -> Floats:
        return self.assess(points).log_density

    def assess(self, points: Floats) -> Assessment:
        """Return the log-density at each point, and how the point stands to each component."""
        components, dimension = self.centres.shape
        # One matrix product whitens the points for all the components.
        whitened = (self.whiteners.reshape(-1, dimension) @ points.T).reshape(components, dimension, -1)
        whitened -= self.whiteners @ self.centres[..., None]
        squared_distances = np.einsum("kdn,kdn->kn", whitened, whitened)
        df = self.df[:, None]
        log_terms = self._log_peaks[:, None] - (df + dimension) / 2 * np.log(1 + squared_distances / df)
        # The terms are summed relative to the largest, so that they cannot all underflow.
        largest = log_terms.max(axis=0)
        terms = np.exp(log_terms - largest)
        total = terms.sum(axis=0)
        return Assessment(largest + np.log(total), terms / total, squared_distances)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return independent draws."""
        sizes = rng.multinomial(count, self.weights)
        draws = []
        for size, centre, root, df in zip(sizes, self.centres, self.roots, self.df, strict=True):
            root_stretch = np.sqrt(df / rng.chisquare(df, (size, 1)))
            normal = rng.standard_normal((size, len(centre))) @ root.T
            draws.append(centre + root_stretch * normal)
        return np.concatenate(draws)[rng.permutation(count)]

    def crank_nicolson_step(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a step from each point that is reversible for the mixture, and the log-density where it began.

        A component and a stretch λ are drawn from their distribution given the point x. Given those, x is
        N(μ, λ L L'), for which the preconditioned Crank-Nicolson step (Cotter, Roberts, Stuart and White, 2013)

            x' = μ + √(1 - β²) (x - μ) + β √λ L ε,  with ε standard normal,

        is reversible. So x and x' are exchangeable when x is drawn from the mixture.
        """
        count, dimension = points.shape
        log_density, responsibilities, squared_distances = self.assess(points)
        # Invert the distribution function of the responsibilities.
        components = (responsibilities[:-1].cumsum(axis=0) < rng.random(count)).sum(axis=0)
        df = self.df[components]
        centres = self.centres[components]
        # Given x, λ is ν + δ over a chi-squared on ν + d degrees.
        stretch = (df + squared_distances[components, np.arange(count)]) / rng.chisquare(df + dimension)
        renewal = rng.uniform(*RENEWAL_RANGE, count)
        noise = np.einsum("nij,nj->ni", self.roots[components], rng.standard_normal((count, dimension)))
        shrunk = centres + np.sqrt(1 - renewal**2)[:, None] * (points - centres)
        return shrunk + (renewal * np.sqrt(stretch))[:, None] * noise, log_density
