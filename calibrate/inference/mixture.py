"""A mixture of Student-t distributions: the sampler's picture of the posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from calibrate.common.arrays import Floats
from calibrate.inference.least_squares import Optimum

MOST_COMPONENTS = 16


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats
    centres: Floats  # component, dimension
    roots: Floats  # the Cholesky factor of each component's scale matrix
    df: Floats

    @classmethod
    def around(cls, optima: Sequence[Optimum]) -> "Mixture":
        """Every optimum gets a fair trial, whatever its Laplace weight."""
        weights = 0.7 * softmax([optimum.log_mass for optimum in optima]) + 0.3 / len(optima)
        roots = np.array([np.linalg.cholesky(optimum.covariance) for optimum in optima], dtype=float)
        return cls(weights, np.array([optimum.z for optimum in optima]), roots, np.full(len(optima), 6.0))

    def plus(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
            np.concatenate([self.df, other.df]),
        )

    @cached_property
    def whiteners(self) -> Floats:
        return np.ascontiguousarray(np.tril(np.linalg.inv(self.roots)))

    @cached_property
    def log_heights(self) -> Floats:
        """Each weighted component's log-density at its centre."""
        dimension = self.centres.shape[1]
        volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(1) + dimension / 2 * np.log(
            self.df * np.pi
        )
        return np.asarray(
            np.log(self.weights) + gammaln((self.df + dimension) / 2) - gammaln(self.df / 2) - volume
        )

    def assess(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-density, then each component's share of it and squared distance, as (component, point)."""
        count, dimension = self.centres.shape
        white = (self.whiteners.reshape(-1, dimension) @ points.T).reshape(count, dimension, -1)
        white -= self.whiteners @ self.centres[..., None]
        distances = np.einsum("kdn,kdn->kn", white, white)
        df = self.df[:, None]
        shares = self.log_heights[:, None] - (df + dimension) / 2 * np.log(1 + distances / df)
        top = shares.max(axis=0)
        shares = np.exp(shares - top)
        total = shares.sum(axis=0)
        return top + np.log(total), shares / total, distances

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        parts = []
        for size, centre, root, df in zip(
            rng.multinomial(count, self.weights), self.centres, self.roots, self.df, strict=True
        ):
            stretch = np.sqrt(df / rng.chisquare(df, (size, 1)))
            parts.append(centre + stretch * (rng.standard_normal((size, len(centre))) @ root.T))
        return np.concatenate(parts)[rng.permutation(count)]

    def near(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A Crank-Nicolson step from each point, which is reversible for the mixture; and their log-densities."""
        count, dimension = points.shape
        density, shares, distances = self.assess(points)
        components = (shares[:-1].cumsum(axis=0) < rng.random(count)).sum(axis=0)
        df, centres = self.df[components], self.centres[components]
        spread = (df + distances[components, np.arange(count)]) / rng.chisquare(df + dimension)
        renewed = rng.uniform(0.05, 0.9, count)
        offsets = np.einsum("nij,nj->ni", self.roots[components], rng.standard_normal((count, dimension)))
        moved = centres + np.sqrt(1 - renewed**2)[:, None] * (points - centres)
        return moved + (renewed * np.sqrt(spread))[:, None] * offsets, density


def fit_mixture(training: Floats, held_out: Floats, rng: np.random.Generator) -> Mixture:
    """Expectation-maximisation, doubling the components for as long as held-out points become likelier."""
    dimension, single = training.shape[1], _single(training)
    best = current = _refine(single, training, 2)
    best_score = best.assess(held_out)[0].mean()
    for _ in range(int(np.log2(MOST_COMPONENTS))):
        current = _doubled(current, training, rng)
        score = current.assess(held_out)[0].mean()
        if score < best_score + 0.01:
            break
        best, best_score = current, score
    # A wide, heavy-tailed member keeps a walker from sticking where the others are too thin.
    return best.plus(
        Mixture(single.weights, single.centres, (1 + 2 / dimension) * single.roots, np.array([4.0])), 0.1
    )


def covering(mixture: Mixture, points: Floats, heights: Floats, rng: np.random.Generator) -> Mixture:
    """Walkers stick where a mixture is thinnest against the density, so those places get one of their own."""
    thinnest = points[np.argsort(mixture.assess(points)[0] - heights)[: len(points) // 12]]
    return mixture.plus(_patch(thinnest, rng), 0.15) if len(thinnest) > 8 * points.shape[1] else mixture


def _patch(points: Floats, rng: np.random.Generator) -> Mixture:
    """A generous cover of a few outlying points."""
    mixture = _single(points)
    while len(mixture.weights) < min(4, len(points) / (16 * points.shape[1])):
        count, mixture = len(mixture.weights), _doubled(mixture, points, rng)
        if len(mixture.weights) <= count:
            break
    return replace(mixture, roots=1.1 * mixture.roots, df=np.full(len(mixture.df), 5.0))


def _single(points: Floats) -> Mixture:
    dimension = points.shape[1]
    scale = np.atleast_2d(np.cov(points.T)) + 1e-14 * np.eye(dimension)
    root = np.array([np.linalg.cholesky(scale + 1e-10 * np.diag(np.diag(scale)))], dtype=float)
    return Mixture(np.ones(1), points.mean(axis=0)[None], root, np.array([3.0 + dimension]))


def _doubled(mixture: Mixture, points: Floats, rng: np.random.Generator) -> Mixture:
    trials = [_refine(each, points, 4) for each in _splits(mixture, points, rng)]
    return _refine(max(trials, key=lambda each: each.assess(points)[0].mean()), points, 10)


def _splits(mixture: Mixture, points: Floats, rng: np.random.Generator) -> Iterator[Mixture]:
    """Two ways to halve each component: along its skew, as a funnel needs, and across its bend."""
    shares, skews, bends = mixture.assess(points)[1], [], []
    for share, centre, whitener in zip(shares, mixture.centres, mixture.whiteners, strict=True):
        white = (points - centre) @ whitener.T
        lengths = np.minimum((white**2).sum(axis=1), 6 * len(centre))
        skew = white.T @ (share * (lengths - np.average(lengths, weights=share + 1e-300)))
        skews.append(skew / (np.linalg.norm(skew) or 1))
        moments, axes = np.linalg.eigh((white.T * share * (white @ skews[-1])) @ white)
        bends.append(axes[:, np.abs(moments).argmax()])
    for directions in (skews, bends):
        nudged = 0.7 * np.array(directions) + 0.03 * rng.standard_normal(mixture.centres.shape)
        moves = (mixture.roots @ nudged[..., None])[..., 0]
        centres = np.concatenate([mixture.centres + moves, mixture.centres - moves])
        yield Mixture(
            np.tile(mixture.weights / 2, 2),
            centres,
            np.tile(mixture.roots, (2, 1, 1)),
            np.tile(mixture.df, 2),
        )


def _refine(mixture: Mixture, points: Floats, rounds: int) -> Mixture:
    dimension = points.shape[1]
    overall = _single(points).roots[0]
    floor = 1e-3 * overall @ overall.T
    for _ in range(rounds):
        _, shares, distances = mixture.assess(points)
        counts = shares.sum(axis=1)
        kept = counts >= min(3 * dimension + 5, counts.max())
        df = mixture.df[kept]
        weights = shares[kept] * (df[:, None] + dimension) / (df[:, None] + distances[kept])
        centres = weights @ points / weights.sum(axis=1, keepdims=True)
        scales = []
        for weight, centre, count, root in zip(
            weights, centres, counts[kept], mixture.roots[kept], strict=True
        ):
            gaps = points - centre
            # The old scale and the floor keep the new one from collapsing onto repeated points.
            scales.append(
                ((gaps.T * weight) @ gaps + dimension * (root @ root.T + floor)) / (count + dimension)
            )
        mixture = Mixture(counts[kept] / counts[kept].sum(), centres, np.linalg.cholesky(scales), df)
    return mixture
