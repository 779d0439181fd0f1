"""What the data taught, and what is still the prior. Draws are (quantity, draw)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats

# These are conventions, set by hand. docs/method.md states the warnings that follow from them.
CENTRAL = (0.05, 0.95)  # the quantiles between which a width is measured
IDENTIFIED_BELOW = 0.5  # of the prior's width
TIED_ABOVE = 0.9  # of a quantity's variance, explained by its partners
MAX_PARTNERS = 3

_TINY = 1e-300  # keeps a logarithm or a quotient finite


def narrowing(posterior: Floats, prior_interval: Floats, *, logarithmic: bool) -> float:
    """Return the width of the posterior's central 90%, as a proportion of the prior's."""
    ends = np.array([np.quantile(posterior, CENTRAL), prior_interval])
    if logarithmic:
        ends = np.log(np.maximum(ends, _TINY))
    posterior_width, prior_width = np.diff(ends)[:, 0]
    return float(posterior_width / prior_width) if prior_width > 0 else 1.0


class Regression(NamedTuple):
    r_squared: float  # the proportion of the variance that is explained
    slopes: Floats


def explained(quantity: Floats, others: Floats) -> Regression:
    """Return the linear regression of a quantity on the others."""
    centred = quantity - quantity.mean()
    spread = others.std(axis=1) + _TINY
    design = (others.T - others.mean(axis=1)) / spread
    slopes = np.linalg.lstsq(design, centred)[0]
    unexplained = (centred - design @ slopes).var() / (centred.var() or 1)
    return Regression(float(1 - unexplained), slopes / spread)


@dataclass(frozen=True)
class Tie:
    """Quantities that trade off: the data fix this weighted sum of them far better than any one."""

    members: tuple[int, ...]
    weights: tuple[float, ...]
    sd: float  # of the sum


def ties(draws: Floats) -> list[Tie]:
    """Return, for each quantity, the fewest partners that nearly determine it. Smaller groups come first."""
    candidates = [_tie_of(row, draws) for row in range(len(draws))]
    distinct: list[Tie] = []
    for tie in sorted(filter(None, candidates), key=lambda tie: len(tie.members)):
        # Two ties with two members in common are one trade-off, seen from different members.
        if not any(len(set(other.members) & set(tie.members)) > 1 for other in distinct):
            distinct.append(tie)
    return distinct


def _tie_of(row: int, draws: Floats) -> Tie | None:
    """Add partners by forward selection until they explain this row, or return None if a few cannot."""
    quantity = draws[row]
    partners: list[int] = []

    def r_squared_with(other: int) -> float:
        return explained(quantity, draws[[*partners, other]]).r_squared

    while len(partners) < min(MAX_PARTNERS, len(draws) - 1):
        others = [other for other in range(len(draws)) if other != row and other not in partners]
        partners.append(max(others, key=r_squared_with))
        r_squared, slopes = explained(quantity, draws[partners])
        if r_squared >= TIED_ABOVE:
            residual_sd = float(quantity.std() * np.sqrt(1 - r_squared))
            return Tie((row, *partners), (1.0, *(-slopes).tolist()), residual_sd)
    return None


class PriorEffect(NamedTuple):
    shift: float  # of the mean, in posterior sds
    sd_ratio: float  # the new sd over the old
    effective_proportion: float  # of the draws, that still count


def reweighted(quantity: Floats, log_prior: Floats, power: float) -> PriorEffect:
    """Return the effect on a quantity of raising a prior to this power, without sampling again.

    This is the power-scaling of Kallioinen, Paananen, Bürkner and Vehtari (2023).
    """
    # The new posterior over the old is prior^(power - 1), which is each draw's importance weight.
    weights = softmax((power - 1) * log_prior)
    old_sd = quantity.std() or 1.0
    new_mean = weights @ quantity
    new_sd = np.sqrt(weights @ (quantity - new_mean) ** 2)
    return PriorEffect(
        shift=float((new_mean - quantity.mean()) / old_sd),
        sd_ratio=float(new_sd / old_sd),
        effective_proportion=float(1 / (weights @ weights) / len(weights)),
    )
