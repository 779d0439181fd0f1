"""Densities whose answers are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from calibrate.inference.least_squares import least_squares
from calibrate.objective.free_parameters import FreeParameter, FreeParameters
from calibrate.objective.prior_syntax import parse_prior


@dataclass
class Toy:
    """`normalise` takes the target's points to ones that are exactly standard normal, if it is known."""

    dimension: int
    residuals: object
    normalise: object = None
    exact: object = None

    def log_posterior(self, z):
        return -0.5 * (self.residuals(z) ** 2).sum(axis=1)

    def at_prior_quantiles(self, probabilities):
        return 3 * stats.norm.ppf(probabilities)


def gaussian():
    scales = np.geomspace(0.01, 1, 20)
    root = np.linalg.cholesky(
        0.9 ** np.abs(np.subtract.outer(range(20), range(20))) * np.outer(scales, scales)
    )
    whiten = lambda z: (z - 0.3) @ np.linalg.inv(root).T  # noqa: E731
    return Toy(20, whiten, whiten, lambda normal: 0.3 + normal @ root.T)


def banana():
    straighten = lambda z: np.column_stack([z[:, 0], (z[:, 1] - 0.5 * z[:, 0] ** 2) / 0.25])  # noqa: E731
    return Toy(
        2, straighten, straighten, lambda n: np.column_stack([n[:, 0], 0.25 * n[:, 1] + 0.5 * n[:, 0] ** 2])
    )


def bounded_and_skewed():
    unknowns = FreeParameters(
        [FreeParameter("a", parse_prior("beta(0.8, 6)")), FreeParameter("b", parse_prior("gamma(1.2, 3)"))]
    )
    laws = stats.beta(0.8, 6), stats.gamma(1.2, scale=1 / 3)
    return Toy(
        2,
        lambda z: np.sign(z) * np.sqrt(np.clip(-2 * unknowns.constrain(z)[1].T, 0, 1e100)),
        lambda z: (
            stats.norm.ppf([law.cdf(x) for law, x in zip(laws, unknowns.constrain(z)[0], strict=True)]).T
        ),
        lambda n: unknowns.unconstrain(
            np.array([law.ppf(stats.norm.cdf(x)) for law, x in zip(laws, n.T, strict=True)])
        ),
    )


def curved_ridge():
    """Two slow coordinates bend and scale 28 others, whose loose ones bend the stiffest in turn."""
    widths = np.geomspace(0.002, 1, 28)

    def spine(slow):
        centre = np.sin(slow[:, :1] * np.linspace(0.2, 1, 28)) + 0.3 * slow[:, 1:] ** 2
        return centre, widths * np.exp(0.2 * slow[:, :1])

    def bend(normal):
        return np.pad(0.3 * (normal[:, -8:] ** 2).sum(axis=1, keepdims=True), [(0, 0), (0, 27)])

    def straighten(z):
        centre, scales = spine(z[:, :2])
        normal = (z[:, 2:] - centre) / scales
        return np.hstack([z[:, :2], normal - bend(normal)])

    def exact(normal):
        centre, scales = spine(normal[:, :2])
        return np.hstack([normal[:, :2], centre + scales * (normal[:, 2:] + bend(normal[:, 2:]))])

    # The first coordinate's residual makes up for the volume of the rest.
    return Toy(30, lambda z: straighten(z) + np.eye(30)[0] * 0.2 * 28, straighten, exact)


def two_modes():
    """Three tenths of the mass is in a narrow mode, whose peak is the higher."""

    def residuals(z):
        narrow = np.log(0.3) + stats.norm.logpdf(z, -2.5, 0.1).sum(axis=1)
        wide = np.log(0.7) + stats.norm.logpdf(z, 2.5, 0.4).sum(axis=1)
        return np.sqrt(2 * (4 - np.logaddexp(narrow, wide)))[:, None]

    return Toy(3, residuals)


TARGETS = {"gaussian": gaussian, "banana": banana, "skewed": bounded_and_skewed}


def fitted(target, starts=4):
    return least_squares(target, rng=np.random.default_rng(0), starts=starts)


def assert_standard_normal(points, tolerance):
    assert np.abs(points.mean(axis=0)).max() < tolerance
    assert np.abs(np.cov(points.T) - np.eye(points.shape[1])).max() < 1.6 * tolerance
    assert np.mean(np.abs(points) > 1.96) == pytest.approx(0.05, abs=tolerance / 5)
