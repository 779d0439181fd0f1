"""An `[observe]` table's `delay`, and how many ticks of it are kept."""

import math

import numpy as np
from scipy.special import gammainccinv

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in
from calibrate.objective.delays import GammaDelay, ListedDelay
from calibrate.pipeline.spec import Delay
from calibrate.pipeline.symbols.observing import SeriesSettings
from calibrate.pipeline.symbols.table import Symbols

MAX_DELAY = 365  # ticks, to the mean plus four sds
MAX_TAIL = 2000  # ticks that are kept, however long the tail
TAIL_LEFT_OUT = 1e-3  # the proportion of the mean delay that may lie past the last tick that is kept
PRIOR_EXTREMES = (0.01, 0.99)  # the quantiles of a fitted mean or sd that the ticks must suit


def build_delay(table: Delay, settings: SeriesSettings, symbols: Symbols) -> GammaDelay | ListedDelay:
    step = symbols.grid.step
    if step is None or (table.shares and step != 1):
        raise InputError(
            "delay: needs evenly spaced times, and for `shares`, dates. Add a compartment with stages instead."
        )
    if table.shares:
        return ListedDelay(tuple(table.shares))
    mean = _positive_constant("delay.mean", settings, symbols)
    sd = _positive_constant("delay.sd", settings, symbols)
    with located("delay"):
        longest = _longest(
            _extremes(mean, symbols), _extremes(sd, symbols).max(), step, symbols.grid.clock.unit
        )
    return GammaDelay(mean, sd, math.ceil(longest / step), step)


def _positive_constant(key: str, settings: SeriesSettings, symbols: Symbols) -> Expression:
    with located(key):
        return symbols.positive(symbols.constant(settings.by_key[key]))


def _extremes(expression: Expression, symbols: Symbols) -> Floats:
    """Its value with every free parameter near the bottom of its prior, and near the top."""
    values: dict[str, Floats | float] = {}
    for name in sorted(names_in(expression)):
        if name in symbols.numbers:
            values[name] = symbols.numbers[name]
        elif name in symbols.free:
            values[name] = symbols.free[name].prior.quantile(PRIOR_EXTREMES)
        else:
            raise InputError(f"'{name}' is itself a formula. Use numbers, priors or free parameters.")
    return np.atleast_1d(evaluate(expression, values))


def _longest(means: Floats, sd: float, step: float, unit: str) -> float:
    """The time at which to cut the delay off. A wide one has much of its mean past four sds."""
    reach = means.max() + 4 * sd
    if not 0 < reach <= MAX_DELAY * step:
        raise InputError(f"reaches {reach:.0f} {unit}s; it must be within {MAX_DELAY * step:.4g}. Check it.")
    means = means[means > 0]
    # Weighted by its length, a gamma delay of shape k is one of shape k + 1 and the same scale.
    shapes = (means / sd) ** 2
    tails = gammainccinv(shapes + 1, TAIL_LEFT_OUT) * sd**2 / means
    return float(min(np.nanmax([*tails, reach]), MAX_TAIL * step))
