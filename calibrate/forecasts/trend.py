"""The pool's statistical member: a regression of the coming weeks' growth on the series' signals.

It shares nothing with the model but the data, so it still speaks when a fit goes astray.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from tomllib import loads
from typing import Any

import numpy as np
from scipy.special import stdtrit

from calibrate.common.arrays import Floats
from calibrate.forecasts.scoring import LEVELS
from calibrate.forecasts.signals import (
    OFFSET,
    Weeks,
    fading_mean,
    fading_sum,
    lagged,
    signals,
    sure_growth,
    swings,
)
from calibrate.series.history import History
from calibrate.series.series import Series

WEIGHTS = Path(__file__).with_name("trend.toml")
TAILS = stdtrit(6, LEVELS)
FEWEST_WEEKS = 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """For a forecast from each week of one region."""

    kind: str  # the table of weights that applies
    names: tuple[str, ...]
    signals: Floats  # horizon, week, signal
    logs: Floats  # NaN for a week without a report
    level: Floats
    noise: Floats
    volatility: Floats  # week, signal: all but its own recent errors
    growth: float  # of the last week, as far as it is sure

    def persistent_error(self, change: Floats) -> Floats:
        """What to add to changes that have been wrong in one way week after week, as in steady growth."""
        errors = np.clip(self.logs - lagged(self.level + change[0], 1), -1, 1)
        mean, square = fading_mean(errors, 0.9), fading_mean(errors**2, 0.9)
        steadiness = (mean**2 / (square + 1e-6)) ** 2 * fading_sum(1.0 * np.isfinite(errors), 0.9) / 10
        return np.asarray(mean * steadiness * np.cumsum(0.9 ** np.arange(len(change)))[:, None])

    def with_errors(self, change: Floats) -> Floats:
        """The volatility, with how wrong these changes have lately been, against the usual."""
        horizons = np.arange(1, min(len(change), 4) + 1)
        errors = np.array(
            [np.abs(self.logs - lagged(self.level + change[h - 1], h)) for h in horizons.tolist()]
        )
        weights = np.isfinite(errors) * 0.1 / (self.noise + 0.1)
        relative = np.minimum(errors, 1.5) / (0.17 * horizons[:, None] ** 0.7)
        total, count = (fading_sum(each, 0.9).sum(axis=0) + 1 for each in (weights * relative, weights))
        return np.column_stack([np.log(total / count), self.volatility])


@np.errstate(all="ignore")
def evidence(
    series: Series,
    leading: Series | None,
    others: History | None,
    today: date,
    weeks: int,
    population: float | None,
) -> Evidence | None:
    """None for a series with too few recent weeks."""
    history = History.of([series], today)
    length = max(history.totals.shape[1], others.totals.shape[1] if others else 0)
    arrays = [history.laid_out(history.regions, today, length)]
    if others:
        arrays.append(
            others.laid_out([each for each in others.regions if each != series.region], today, length)
        )
    own = Weeks(*map(np.concatenate, zip(*arrays, strict=True)))
    if np.isfinite(own.reported[0, -10:]).sum() < FEWEST_WEEKS or np.isnan(own.level[0, -1]):
        return None
    cases = None
    if leading and len(leading.dates) and (today - leading.dates[-1].item()).days < 14:
        cases = Weeks(*History.of([leading], today).laid_out([leading.region], today, length))
    found, swing = signals(own, cases, population, max(weeks, 4)), swings(own)
    stacked = np.stack([np.broadcast_to(each, (max(weeks, 4), length)) for each in found.values()], axis=-1)
    volatility = np.column_stack(
        [swing[0], own.shared(swing, 1), np.maximum(found["growth"], 0), own.silence]
    )
    logs = np.where(np.isnan(own.reported[0]), np.nan, own.logs[0])
    kind = "following" if cases else "alone"
    level, noise = own.level[0], own.noise[0].clip(0, 1)
    return Evidence(
        kind, tuple(found), np.nan_to_num(stacked), logs, level, noise, volatility, sure_growth(own)
    )


def trend_quantiles(found: Evidence) -> Floats:
    """From each week, as (week, horizon, level)."""
    weights = _weights()[found.kind]
    change = changes(found.signals, np.array([weights["signals"].get(name, [0, 0]) for name in found.names]))
    change += found.persistent_error(change)
    spread = {key: np.array(value) for key, value in weights["spread"].items()}
    return np.asarray(
        quantiles(found.level + change, found.noise, found.with_errors(change), spread)
    ).swapaxes(0, 1)


# These two also serve benchmarks/tune_trend.py, which differentiates them.
def changes(signals: Any, weights: Any) -> Any:
    """`weights` are each signal's at one week and at four. They level off after that."""
    ramp = (1 - 0.7 ** np.arange(len(signals))) / (1 - 0.7**3)
    return (signals * (weights[:, 0] + (weights[:, 1] - weights[:, 0]) * ramp[:, None, None])).sum(axis=-1)


def quantiles(centres: Any, noise: Any, volatility: Any, spread: Any, xp: Any = np) -> Any:
    """The spread's terms are logarithms, but for its skew."""
    log_horizons = np.log(np.arange(1.0, len(centres) + 1))[:, None]
    growth = xp.exp(spread["first"] + spread["power"] * log_horizons + volatility @ spread["volatility"])
    sd = xp.sqrt(growth**2 + xp.exp(spread["noise"]) * noise + xp.exp(spread["chance"] - centres))
    shape = TAILS + 0.1 * spread["skew"] * TAILS**2
    return xp.maximum(xp.exp(centres[..., None] + xp.minimum(sd, 2)[..., None] * shape) - OFFSET, 0)


@cache
def _weights() -> dict[str, Any]:
    return loads(WEIGHTS.read_text(encoding="utf-8"))
