"""The pool's statistical member: a regression of the coming weeks' growth on the series' signals.

It shares nothing with the model but the data, so it still speaks when a fit goes astray. On the log scale,

    centre   = level + sum(weight * signal) + persistent error
    quantile = centre + sd * (a skewed Student's t)

`make tune` fits the signals' weights and the terms of the sd, and writes them to trend.toml. It differentiates
`log_changes` and `quantiles`, so their arrays may be NumPy's or JAX's, and `xp` is the module of either.
"""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from calibrate.common.arrays import Floats
from calibrate.forecasts.scoring import LEVELS
from calibrate.forecasts.signals import signals, sure_growth, volatility_signals
from calibrate.forecasts.weekly import (
    LOG_OFFSET,
    Weeks,
    exponential_count,
    exponential_mean,
    exponential_sum,
    lagged,
)
from calibrate.series.history import History
from calibrate.series.series import Series

WEIGHTS_FILE = Path(__file__).with_name("trend.toml")
TUNED_WEEKS = 4  # the horizons that the archives have, and so the weights are fitted to

# These were set by hand, on the European and influenza archives of docs/skill.md. `make tune` does not fit
# them, but the weights that it does fit depend on them, so run it after changing one.
RECENT_WEEKS = 10
FEWEST_RECENT_WEEKS = 2  # of those that must have a report
STALE_CASES_DAYS = 14  # cases whose last report is this old are no guide to deaths
MAX_NOISE = 1  # the variance of a week's logarithm
RAMP_DECAY = 0.7  # each week of horizon moves a signal's weight this much as far as the week before did

ERROR_DECAY = 0.9  # per week
FULL_ERROR_RECORD = 10  # weeks: what an endless record counts for at that decay
MAX_PERSISTENT_ERROR = 1  # in the logarithm, of any one week
CORRECTION_DECAY = 0.9  # per week of horizon
USUAL_ERROR = 0.17  # in the logarithm, one week ahead
USUAL_ERROR_POWER = 0.7  # of the horizon, by which that grows
MAX_ERROR = 1.5  # in the logarithm, of any one forecast
HALF_WEIGHT_NOISE = 0.1  # the noise at which a week's error counts half

T_QUANTILES = stdtrit(6, LEVELS)  # Student's t with 6 degrees of freedom
SKEW_SCALE = 0.1  # makes the fitted skew about as large as the spread's other terms
MAX_SD = 2  # of the logarithm

EPSILON = 1e-6  # not tuned: it only keeps 0 / 0 out of a series that is forecast exactly

Kind = Literal["alone", "following"]  # "following" is deaths that have cases to follow


class Spread(NamedTuple):
    """The fitted terms of a forecast's log-scale variance, and its skew."""

    first: Any  # the log sd of growth, one week ahead
    power: Any  # of the horizon, by which that sd grows
    volatility: Any  # the weight in that log sd of recent errors, and then of each of `volatility_signals`
    noise: Any  # the log of a factor on the last week's noise
    chance: Any  # the log of a factor on the Poisson variance of the week to come
    skew: Any


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the trend needs to forecast one region, from each of its weeks.

    Its methods take `changes`: the forecast changes in the logarithm from each week, as (horizon, week).
    """

    kind: Kind  # the tables of trend.toml that apply
    names: tuple[str, ...]  # of the signals
    signals: Floats  # horizon, week, signal
    logs: Floats  # NaN for a week without a report
    level: Floats
    noise: Floats
    volatility: Floats  # week, signal: all but the trend's own recent errors
    sure_growth: float  # of the last week

    def errors(self, changes: Floats, horizon: int) -> Floats:
        """Return each week's logarithm less the forecast of it from `horizon` weeks before."""
        return self.logs - lagged(self.level + changes[horizon - 1], horizon)

    def persistent_error(self, changes: Floats) -> Floats:
        """Return what to add to changes that have been wrong in one way week after week, as in steady growth."""
        errors = np.clip(self.errors(changes, 1), -MAX_PERSISTENT_ERROR, MAX_PERSISTENT_ERROR)
        mean_error = exponential_mean(errors, ERROR_DECAY)
        mean_square_error = exponential_mean(errors**2, ERROR_DECAY)
        # Near 1 when recent errors all have one sign, and near 0 when they cancel.
        consistency = mean_error**2 / (mean_square_error + EPSILON)
        # A short record is consistent by chance, so it counts for less.
        confidence = consistency**2 * exponential_count(errors, ERROR_DECAY) / FULL_ERROR_RECORD
        # The error recurs in each week ahead, fading as it goes.
        recurrences = np.cumsum(CORRECTION_DECAY ** np.arange(len(changes)))
        return np.asarray(mean_error * confidence * recurrences[:, None])

    def volatility_with_errors(self, changes: Floats) -> Floats:
        """Return `volatility` after a first column: the log of the changes' recent errors against the usual."""
        horizons = np.arange(1, min(len(changes), TUNED_WEEKS) + 1)
        errors = np.abs([self.errors(changes, horizon) for horizon in horizons.tolist()])
        usual_errors = USUAL_ERROR * horizons[:, None] ** USUAL_ERROR_POWER
        relative_errors = np.minimum(errors, MAX_ERROR) / usual_errors
        # A noisy week's error says little of the forecast.
        weights = np.where(np.isfinite(errors), HALF_WEIGHT_NOISE, 0.0) / (self.noise + HALF_WEIGHT_NOISE)
        # One more error, of the usual size, steadies a short record.
        total = exponential_sum(weights * relative_errors, ERROR_DECAY).sum(axis=0) + 1
        count = exponential_sum(weights, ERROR_DECAY).sum(axis=0) + 1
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
    """Gather the evidence for forecasts up to `weeks` ahead. Return None if too few recent weeks are known.

    `leading` is the cases, if the series is the deaths that follow them. `others` are regions to borrow from.
    """
    own = _with_other_regions(series, others, today)
    is_reported = np.isfinite(own.reported[0])
    if is_reported[-RECENT_WEEKS:].sum() < FEWEST_RECENT_WEEKS or np.isnan(own.level[0, -1]):
        return None

    length = len(is_reported)
    horizons = max(weeks, TUNED_WEEKS)
    cases = _leading_weeks(leading, today, length)
    by_name = signals(own, cases, population, horizons)
    by_horizon = [np.broadcast_to(signal, (horizons, length)) for signal in by_name.values()]
    return Evidence(
        kind="following" if cases else "alone",
        names=tuple(by_name),
        signals=np.nan_to_num(np.stack(by_horizon, axis=-1)),
        logs=np.where(is_reported, own.logs[0], np.nan),
        level=own.level[0],
        noise=own.noise[0].clip(0, MAX_NOISE),
        volatility=volatility_signals(own),
        sure_growth=sure_growth(own),
    )


def _with_other_regions(series: Series, others: History | None, today: date) -> Weeks:
    """Return the series' weeks up to today in the first row, and any other regions' below it."""
    history = History.of([series], today)
    length = history.totals.shape[1]
    if others is None:
        return Weeks(*history.laid_out(history.regions, today, length))
    length = max(length, others.totals.shape[1])
    other_regions = [region for region in others.regions if region != series.region]
    totals, endings = history.laid_out(history.regions, today, length)
    other_totals, other_endings = others.laid_out(other_regions, today, length)
    return Weeks(np.concatenate([totals, other_totals]), np.concatenate([endings, other_endings]))


def _leading_weeks(cases: Series | None, today: date, length: int) -> Weeks | None:
    """Return the last `length` weeks of cases, or None if there are no recent ones."""
    if cases is None or not len(cases.dates):
        return None
    if (today - cases.dates[-1].item()).days >= STALE_CASES_DAYS:
        return None
    return Weeks(*History.of([cases], today).laid_out([cases.region], today, length))


def trend_quantiles(evidence: Evidence) -> Floats:
    """Return the trend's forecast from each week, as (week, horizon, level)."""
    tables = _read_weights()[evidence.kind]
    changes = log_changes(evidence.signals, signal_weights(tables["signals"], evidence.names))
    changes += evidence.persistent_error(changes)
    spread = Spread(**{term: np.array(value) for term, value in tables["spread"].items()})
    volatility = evidence.volatility_with_errors(changes)
    by_horizon = quantiles(evidence.level + changes, evidence.noise, volatility, spread)
    return np.asarray(by_horizon).swapaxes(0, 1)


def signal_weights(table: Mapping[str, Sequence[float]], names: Sequence[str]) -> Floats:
    """Return a row of weights for each named signal, from a table of trend.toml that has just those names.

    A mismatch is a fault of the package and not of the user's input, so it raises a ValueError.
    """
    without_weights = [name for name in names if name not in table]
    without_signals = [name for name in table if name not in names]
    if without_weights or without_signals:
        raise ValueError(
            f"{WEIGHTS_FILE.name} does not match signals.py. Signals without weights: {without_weights}. "
            f"Weights without signals: {without_signals}. Correct the names, or run `make tune`."
        )
    return np.array([table[name] for name in names])


def log_changes(signals: Any, weights: Any) -> Any:
    """Return the regression's change in the logarithm, as (horizon, week).

    `weights` has a row for each signal: its weight at one week, and at four. They level off after that.
    """
    at_one_week = weights[:, 0]
    at_four_weeks = weights[:, 1]
    # The ramp is 0 at one week and 1 at four.
    ramp = (1 - RAMP_DECAY ** np.arange(len(signals))) / (1 - RAMP_DECAY ** (TUNED_WEEKS - 1))
    by_horizon = at_one_week + (at_four_weeks - at_one_week) * ramp[:, None, None]
    return (signals * by_horizon).sum(axis=-1)


def quantiles(centres: Any, noise: Any, volatility: Any, spread: Spread, xp: Any = np) -> Any:
    """Return quantiles of counts, as (horizon, week, level), around these log medians."""
    log_horizons = np.log(np.arange(1.0, len(centres) + 1))[:, None]
    growth_sd = xp.exp(spread.first + spread.power * log_horizons + volatility @ spread.volatility)
    level_variance = xp.exp(spread.noise) * noise
    poisson_variance = xp.exp(spread.chance - centres)  # that of a count's logarithm is about 1 / count
    sd = xp.minimum(xp.sqrt(growth_sd**2 + level_variance + poisson_variance), MAX_SD)
    skewed = T_QUANTILES + SKEW_SCALE * spread.skew * T_QUANTILES**2
    logs = centres[..., None] + sd[..., None] * skewed
    return xp.maximum(xp.exp(logs) - LOG_OFFSET, 0)


@cache
def _read_weights() -> dict[str, Any]:
    return tomllib.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
