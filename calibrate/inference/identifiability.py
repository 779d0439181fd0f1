"""What the data taught, and what is still the prior. Draws are (quantity, draw)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calibrate.common.arrays import Floats

IDENTIFIED_BELOW = 0.5  # of the prior's width
TIED_ABOVE = 0.9  # of a quantity's variance, explained by its partners
MOST_PARTNERS = 3
CENTRAL = (0.05, 0.95)


def narrowing(posterior: Floats, prior_interval: Floats, *, logarithmic: bool) -> float:
    """The width of the posterior's central 90%, as a share of the prior's."""
    ends = np.array([np.quantile(posterior, CENTRAL), prior_interval])
    widths = np.diff(np.log(np.maximum(ends, 1e-300)) if logarithmic else ends)[:, 0]
    return float(widths[0] / widths[1]) if widths[1] > 0 else 1.0


def explained(quantity: Floats, others: Floats) -> tuple[float, Floats]:
    """The share of a quantity's variance that a linear fit on the others explains, and its slopes."""
    centred, spread = quantity - quantity.mean(), others.std(axis=1) + 1e-300
    design = (others.T - others.mean(axis=1)) / spread
    slopes = np.linalg.lstsq(design, centred)[0]
    return float(1 - (centred - design @ slopes).var() / (centred.var() or 1)), slopes / spread


@dataclass(frozen=True)
class Tie:
    """Quantities that trade off: the data fix this weighted sum of them far better than any one."""

    members: tuple[int, ...]
    weights: tuple[float, ...]
    sd: float


def ties(draws: Floats) -> list[Tie]:
    """For each quantity, the fewest partners that nearly determine it. Smaller groups come first."""
    found = []
    for own in range(len(draws)):
        partners: list[int] = []
        while len(partners) < min(MOST_PARTNERS, len(draws) - 1):
            rest = [other for other in range(len(draws)) if other != own and other not in partners]
            partners.append(max(rest, key=lambda other: explained(draws[own], draws[[*partners, other]])[0]))
            share, slopes = explained(draws[own], draws[partners])
            if share >= TIED_ABOVE:
                sd = float(draws[own].std() * np.sqrt(1 - share))
                found.append(Tie((own, *partners), (1.0, *(-slopes).tolist()), sd))
                break
    kept: list[Tie] = []
    for tie in sorted(found, key=lambda each: len(each.members)):
        if not any(len(set(other.members) & set(tie.members)) > 1 for other in kept):
            kept.append(tie)
    return kept


def reweighted(quantity: Floats, log_prior: Floats, power: float) -> tuple[float, float, float]:
    """The effect of raising a prior to this power (Kallioinen and others, 2023), without sampling again.

    Returns the shift of the mean in posterior sds, the ratio of the sds, and the share of draws that count.
    """
    weights = softmax((power - 1) * log_prior)
    mean, sd = weights @ quantity, quantity.std() or 1.0
    new_sd = np.sqrt(weights @ (quantity - mean) ** 2)
    return (
        float((mean - quantity.mean()) / sd),
        float(new_sd / sd),
        float(1 / (weights @ weights) / len(weights)),
    )
