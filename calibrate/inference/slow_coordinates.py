"""Choose a ridge's slow coordinates: those that, once held, leave the residuals nearly linear in all the others.

Where the residuals are linear, the posterior is normal. The measure of how far they are from it is their *bend*:
the squared second-order change in them over a typical move of the normal approximation.

The constants are set by hand. They bear on the sampler's speed, and not on what it converges to.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.inference.derivatives import jacobian_at
from calibrate.inference.least_squares import Optimum
from calibrate.inference.target import Target

MAX_SLOW = 10  # the anchors that a spline needs grow as the square of this
MAX_CANDIDATES = 40  # the widest coordinates, which alone are tried
PROBES = 16  # random moves over which a bend is averaged
PROBE_STEP = 0.05  # the proportion of a move over which its second difference is taken
HARMLESS_BEND = 0.05
HARMLESS_OWN_BEND = HARMLESS_BEND / 3  # along one coordinate alone
WORTHWHILE = 0.85  # holding a coordinate must leave at most this proportion of the bend
FAIR_GAIN = 0.75  # of the best fall in the log of the bend, from which a coordinate does about as well
MISJUDGED_CURVATURE = (
    1.2  # the true curvature over J'J's, from which a coordinate is taken for a noise's scale
)
MIN_BEND = 1e-3  # added to each probe's, so that one straight probe cannot decide a geometric mean
FAILED_BEND = 1e30  # of a probe that cannot be solved


def slow_coordinates(
    target: Target, optimum: Optimum, candidates: Sequence[int], rng: np.random.Generator
) -> Integers:
    """Return the columns to hold, in order. There is at least one, and all are among `candidates` if it has any."""
    variances = np.diag(optimum.covariance)
    widest_first = sorted(candidates or range(target.dimension), key=lambda column: -variances[column])
    search = _Search(target, optimum, widest_first, probes=optimum.draw(PROBES, rng) - optimum.z)
    noise_scales = _noise_scales(target, optimum, widest_first)
    limit = min(MAX_SLOW, target.dimension - 1)

    chosen: list[int] = []
    while len(noise_scales + chosen) < limit:
        column = search.next_to_hold(noise_scales + chosen)
        if column is None:
            break
        chosen.append(column)

    # An early choice may have stood in for later ones, so each is made again given all the rest.
    for earlier in chosen.copy():
        chosen.remove(earlier)
        column = search.next_to_hold(noise_scales + chosen)
        if column is not None:
            chosen.append(column)

    slow = (noise_scales + chosen)[:limit]
    return np.array(sorted(slow or widest_first[:1]))


def _noise_scales(target: Target, optimum: Optimum, columns: list[int]) -> list[int]:
    """Return the first few of these columns that act as a noise's scale, and so must be slow.

    Such a scale widens every other direction, and the residuals' slopes give it the wrong curvature.
    """
    curvatures = np.diag(np.linalg.inv(optimum.covariance))
    from_slopes = (jacobian_at(target, optimum.z) ** 2).sum(axis=0)
    ratios = curvatures / from_slopes
    return [column for column in columns if ratios[column] > MISJUDGED_CURVATURE][: MAX_SLOW // 2]


@dataclass(frozen=True, eq=False)
class _Search:
    """The greedy search for the coordinate whose holding straightens the rest most."""

    target: Target
    optimum: Optimum
    candidates: list[int]  # widest first
    probes: Floats  # probe, dimension: moves from the optimum, drawn from the normal approximation

    def next_to_hold(self, held: list[int]) -> int | None:
        """Return the column to hold as well as these, or None if no other is worth it."""
        free = [column for column in self.candidates if column not in held][:MAX_CANDIDATES]
        if not free:
            return None
        covariance, moves = self._conditioned(held)
        trials = [_holding(column, moves, covariance) for column in free]
        bend_now, *bends_if_held = self._bends(np.array([moves, *trials]))
        least = min(bends_if_held)
        if bend_now < HARMLESS_BEND or least > WORTHWHILE * bend_now:
            return self._most_bent_alone(free, covariance)
        # Of those that do about as well, the widest: its posterior is likeliest to be simple, as its prior is.
        fair_bend = least**FAIR_GAIN * bend_now ** (1 - FAIR_GAIN)
        fair = [column for column, bend in zip(free, bends_if_held, strict=True) if bend <= fair_bend]
        return max(fair, key=lambda column: covariance[column, column])

    def _conditioned(self, held: list[int]) -> tuple[Floats, Floats]:
        """Return the covariance and the probes of the normal approximation, given that these columns are held."""
        covariance = self.optimum.covariance
        moves = self.probes
        for column in held:
            moves = _holding(column, moves, covariance)
            slopes = covariance[column] / covariance[column, column]
            covariance = covariance - np.outer(covariance[column], slopes)
        return covariance, moves

    def _most_bent_alone(self, free: list[int], covariance: Floats) -> int | None:
        """Return the column whose own direction bends most, unless that is harmless.

        A random walk's many small bends can hide one coordinate's own, which would skew its tail.
        """
        # One sd of each coordinate, with the others following it by regression.
        moves = covariance[free] / np.sqrt(covariance[free, free])[:, None]
        bends = self._bends(moves[:, None])
        return free[bends.argmax()] if bends.max() > HARMLESS_OWN_BEND else None

    def _bends(self, moves: Floats) -> Floats:
        """Return the geometric mean of the bend over each set of moves, which are (set, move, dimension)."""
        z = self.optimum.z
        steps = PROBE_STEP * moves.reshape(-1, len(z))
        residuals = self.target.residuals(np.vstack([z + steps, z - steps, z]))
        above, below = np.split(residuals[:-1], 2)
        with np.errstate(all="ignore"):
            # The quadratic term of Taylor's series, over a whole move.
            second_order = (above + below - 2 * residuals[-1]) / (2 * PROBE_STEP**2)
            bends = np.nan_to_num((second_order**2).sum(axis=1), nan=FAILED_BEND, posinf=FAILED_BEND)
        log_bends = np.log(bends + MIN_BEND).reshape(len(moves), -1)
        return np.asarray(np.exp(log_bends.mean(axis=1)))


def _holding(column: int, moves: Floats, covariance: Floats) -> Floats:
    """Return normal moves less their regression on one column, which makes them moves with that column held."""
    slopes = covariance[column] / covariance[column, column]
    return np.asarray(moves - np.outer(moves[:, column], slopes))
