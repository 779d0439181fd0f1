"""Fit a mixture of Student-t distributions to points, for use as a proposal.

The method is expectation-maximisation (EM) with fixed degrees of freedom (Peel and McLachlan, 2000). The constants
are set by hand. They bear on the sampler's speed, and not on what it converges to.
"""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.inference.importance import weighted_scatter
from calibrate.inference.mixture import Mixture

MAX_DOUBLINGS = 4  # so at most 16 components
MIN_GAIN = 0.01  # in the held-out points' mean log-density, for which a doubling is kept

# Rounds of EM: for the first component, to choose between two ways of splitting, and to finish the better.
FIRST_ROUNDS = 2
TRIAL_ROUNDS = 4
FINAL_ROUNDS = 10
SCALE_FLOOR = 1e-3  # of the covariance of all the points

SPLIT_DISTANCE = 0.7  # how far each half of a component moves, in units of its scale
SPLIT_JITTER = 0.03  # likewise; it parts the halves even where there is no skew
OUTLIER_CAP = 6  # times the dimension: the most that a point's squared distance counts towards a skew

# A wide, heavy-tailed component keeps a walker from sticking where the others are too thin.
DEFENSIVE_WEIGHT = 0.1
DEFENSIVE_DF = 4.0

# A patch covers the points at which a mixture is thinnest.
PATCH_ONE_IN = 12  # of the points
PATCH_WEIGHT = 0.15
PATCH_WIDENING = 1.1
PATCH_DF = 5.0
PATCH_MIN_POINTS = 8  # for each dimension
PATCH_POINTS_PER_COMPONENT = 16  # for each dimension
PATCH_COMPONENTS = 4  # from which it doubles no further


def fit_mixture(training: Floats, held_out: Floats, rng: np.random.Generator) -> Mixture:
    """Fit to the training points, doubling the components for as long as the held-out points become likelier."""
    single = _from_moments(training)
    best = _expectation_maximisation(single, training, FIRST_ROUNDS)
    best_score = best.log_density(held_out).mean()
    for _ in range(MAX_DOUBLINGS):
        doubled = _doubled(best, training, rng)
        score = doubled.log_density(held_out).mean()
        if score < best_score + MIN_GAIN:
            break
        best = doubled
        best_score = score
    widening = 1 + 2 / training.shape[1]  # less in many dimensions, where it soon multiplies the volume
    defensive = replace(single, roots=widening * single.roots, df=np.array([DEFENSIVE_DF]))
    return best.plus(defensive, DEFENSIVE_WEIGHT)


def patched(mixture: Mixture, points: Floats, log_target: Floats, rng: np.random.Generator) -> Mixture:
    """Add components where the mixture is thinnest against the target's density, since walkers stick there."""
    thinnest_first = np.argsort(mixture.log_density(points) - log_target)
    thinnest = points[thinnest_first[: len(points) // PATCH_ONE_IN]]
    if len(thinnest) <= PATCH_MIN_POINTS * points.shape[1]:
        return mixture
    return mixture.plus(_patch(thinnest, rng), PATCH_WEIGHT)


def _patch(points: Floats, rng: np.random.Generator) -> Mixture:
    """Return a generous cover of a few outlying points."""
    wanted = min(PATCH_COMPONENTS, len(points) / (PATCH_POINTS_PER_COMPONENT * points.shape[1]))
    mixture = _from_moments(points)
    while len(mixture.weights) < wanted:
        components_before = len(mixture.weights)
        mixture = _doubled(mixture, points, rng)
        if len(mixture.weights) <= components_before:  # EM dropped as many as were added
            break
    return replace(mixture, roots=PATCH_WIDENING * mixture.roots, df=np.full(len(mixture.df), PATCH_DF))


def _from_moments(points: Floats) -> Mixture:
    """Return one component with the points' mean and covariance, and tails that are lighter in more dimensions."""
    dimension = points.shape[1]
    # An absolute and a relative trace on the diagonal let repeated or collinear points have a Cholesky factor.
    scale = np.atleast_2d(np.cov(points.T)) + 1e-14 * np.eye(dimension)
    root = np.linalg.cholesky(scale + 1e-10 * np.diag(np.diag(scale)))
    return Mixture.single(points.mean(axis=0), root, df=3.0 + dimension)


def _doubled(mixture: Mixture, points: Floats, rng: np.random.Generator) -> Mixture:
    """Split every component in two, in whichever of two ways fits the points better."""
    trials = []
    for directions in _split_directions(mixture, points):
        split = _split(mixture, directions, rng)
        trials.append(_expectation_maximisation(split, points, TRIAL_ROUNDS))
    better = max(trials, key=lambda trial: trial.log_density(points).mean())
    return _expectation_maximisation(better, points, FINAL_ROUNDS)


def _split_directions(mixture: Mixture, points: Floats) -> tuple[Floats, Floats]:
    """Return two ways to halve each component: along its skew, as a funnel needs, and across its bend.

    Each is (component, dimension), in the components' whitened coordinates.
    """
    responsibilities = mixture.assess(points).responsibilities
    skews = []
    bends = []
    for weights, centre, whitener in zip(responsibilities, mixture.centres, mixture.whiteners, strict=True):
        whitened = (points - centre) @ whitener.T
        # The skew is the covariance of position with squared distance: it points to where the far points are.
        squares = np.minimum((whitened**2).sum(axis=1), OUTLIER_CAP * len(centre))
        skew = whitened.T @ (weights * (squares - np.average(squares, weights=weights + 1e-300)))
        skew = skew / (np.linalg.norm(skew) or 1)
        skews.append(skew)
        # A banana's arms lie along the axis whose square varies most with position along the skew.
        third_moments, axes = np.linalg.eigh((whitened.T * weights * (whitened @ skew)) @ whitened)
        bends.append(axes[:, np.abs(third_moments).argmax()])
    return np.array(skews), np.array(bends)


def _split(mixture: Mixture, directions: Floats, rng: np.random.Generator) -> Mixture:
    """Replace each component by two copies, moved apart along its direction."""
    whitened_shifts = SPLIT_DISTANCE * directions + SPLIT_JITTER * rng.standard_normal(mixture.centres.shape)
    shifts = (mixture.roots @ whitened_shifts[..., None])[..., 0]
    return Mixture(
        weights=np.tile(mixture.weights / 2, 2),
        centres=np.concatenate([mixture.centres + shifts, mixture.centres - shifts]),
        roots=np.tile(mixture.roots, (2, 1, 1)),
        df=np.tile(mixture.df, 2),
    )


def _expectation_maximisation(mixture: Mixture, points: Floats, rounds: int) -> Mixture:
    """Return the mixture after this many rounds of EM."""
    overall_root = _from_moments(points).roots[0]
    floor = SCALE_FLOOR * overall_root @ overall_root.T
    for _ in range(rounds):
        mixture = _em_round(mixture, points, floor)
    return mixture


def _em_round(mixture: Mixture, points: Floats, floor: Floats) -> Mixture:
    """Return the mixture after one round, without any component that has too few points for a scale matrix."""
    dimension = points.shape[1]
    _, responsibilities, squared_distances = mixture.assess(points)
    counts = responsibilities.sum(axis=1)
    kept = counts >= min(3 * dimension + 5, counts.max())
    counts = counts[kept]
    df = mixture.df[kept]

    # Expectation: a point counts by its responsibility, times the mean of 1 / λ, which is (ν + d) / (ν + δ).
    point_weights = (
        responsibilities[kept] * (df[:, None] + dimension) / (df[:, None] + squared_distances[kept])
    )

    # Maximisation: each component takes the weighted mean and scatter.
    centres = point_weights @ points / point_weights.sum(axis=1, keepdims=True)
    scales = []
    for weights, centre, count, root in zip(point_weights, centres, counts, mixture.roots[kept], strict=True):
        # The old scale and the floor count as d more points, so the new one cannot collapse onto repeated points.
        prior_scatter = dimension * (root @ root.T + floor)
        scales.append((weighted_scatter(points, weights, centre) + prior_scatter) / (count + dimension))
    return Mixture(counts / counts.sum(), centres, np.linalg.cholesky(scales), df)
