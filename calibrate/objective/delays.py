"""The delay from an event to its report, as a weight for each lag of 0, 1, 2... ticks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc

from calibrate.common.arrays import Floats
from calibrate.common.compiled import compiled
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression


@dataclass(frozen=True)
class GammaDelay:
    """A gamma distribution, rounded to whole ticks that are `step` apart, and cut off after `longest` of them."""

    mean: Expression
    sd: Expression
    longest: int
    step: float = 1.0

    def weights(self, values: Mapping[str, Any]) -> Floats:
        """As (lag, batch or 1). They add up to 1."""
        mean = evaluate(self.mean, values)
        sd = evaluate(self.sd, values)
        # Lag k takes the delays from k − ½ to k + ½ ticks. The shape is (mean / sd)², and the rate mean / sd².
        edges = self.step * np.maximum(np.arange(self.longest + 2) - 0.5, 0)[:, None]
        cdf = gammainc((mean / sd) ** 2, edges * mean / sd**2)
        return np.asarray(np.diff(cdf, axis=0) / cdf[-1])


@dataclass(frozen=True)
class ListedDelay:
    """The proportion reported after each lag, as the user lists them."""

    proportions: tuple[float, ...]

    def weights(self, values: Mapping[str, Any]) -> Floats:
        return np.asarray(np.array(self.proportions)[:, None] / sum(self.proportions))


def delayed(events: Floats, weights: Floats, first_tick: int) -> Floats:
    """The convolution of `events`, as (tick, batch), with `weights`, as (lag, batch or 1).

    Ticks before `first_tick` are taken to be like it.
    """
    reports = np.zeros(events.shape)
    _convolve(np.array(events, order="C"), weights * np.ones(events.shape[1]), first_tick, reports)
    return reports


@compiled
def _convolve(events: Floats, weights: Floats, first_tick: int, out: Floats) -> None:
    for tick in range(first_tick, len(events)):
        for lag in range(len(weights)):
            earlier = max(tick - lag, first_tick)
            for member in range(out.shape[1]):
                out[tick, member] += weights[lag, member] * events[earlier, member]
