"""How incomplete the last reports are: learned from earlier versions, or from a stated delay, or suspected.

A report's completeness is judged by reports of the same age in earlier versions. Those that are still incomplete
themselves have been completed first, so this is a chain ladder that needs no regular triangle.

`make tune` fits none of the constants here.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.series.series import Completeness, Series, figure, where

# Limits that were set by hand, in days.
LONGEST_DELAY = 60
OLDEST_VERSION = 120
LONGEST_REPORT = 30  # whose completeness is learned
SPAN = LONGEST_DELAY + OLDEST_VERSION + LONGEST_REPORT  # the days of a version that are used
RESTATEMENT_DAYS = 28  # just before the longest delay, in which any change is a restatement

# Set by hand, on German admissions to 9 February 2022 and on the revisions in the influenza archive.
HALF_LIFE = 40  # days, of a version's weight
SHRINKAGE = 2.0  # towards no revision, where the versions disagree
TRUST_POWER = (
    4  # the missing part follows the report by its completeness to this power, and otherwise the trend
)
NOTICEABLE = 0.01  # a series whose reports are all this near to complete is left as it is

# Safeguards that were set by hand.
FEWEST_VERSIONS = 3  # that make a pattern, so that one correction is not taken for a delay
MOST_MIXED_VERSIONS = 21  # that are used, if too few are of today's weekday
RESTATEMENT_OFFSET = 5  # added to both totals, so that a change among a handful is no restatement
SMALLEST_REVISION = 0.5  # a smaller change in a count is rounding
OUTLIER_SDS = 3  # a revision further than this from the median counts as if it were this far
SD_PER_MAD = 1.5  # about the ratio of a normal's sd to its median absolute deviation
STATED_DELAY_SD = 0.2  # of a report's log completeness, for each unit of it that is missing
TREND_HELPS_BELOW = 0.9  # the completeness below which a day's missing part also follows the trend

# When a fall in the last reports is suspect. Set by hand, so that a real decline seldom brings a warning.
# A turn is a change in log growth.
FEWEST_REPORTS = 6
FEWEST_COUNTS = 30  # before the fall
SMALLEST_LOG_FALL = 0.3
SEVERAL_DAYS = 3
SMALLEST_TURN_OF_SEVERAL_DAYS = 0.45
SMALLEST_TURN_OF_ONE_REPORT = 0.9
TURN_FACTOR = 5  # times the usual turn, and times the Poisson sd of the logarithm
DEFAULT_TURN = 0.1  # the usual one, in a series too short to show it
LAGS_COMPARED = 10  # how far back the usual turn is measured, in weeks if reports are of a week or less


class _Revision(NamedTuple):
    """The logarithm of the factor by which a report is yet to be revised."""

    mean: float
    sd: float


def useful_versions(published: list[date], today: date) -> list[date]:
    """Choose the versions to learn from: those of today's weekday if enough, since revisions follow the week."""
    recent = [day for day in published if 0 < (today - day).days <= OLDEST_VERSION]
    same_weekday = [day for day in recent if (today - day).days % 7 == 0]
    if len(same_weekday) >= FEWEST_VERSIONS:
        return same_weekday
    return recent[-MOST_MIXED_VERSIONS:]


def with_learned_completeness(series: Series, today: date, versions: Mapping[date, Floats]) -> Series:
    """Return the series with the completeness that the revisions of its earlier versions imply.

    `today` is when the series was published. A version has its counts for the SPAN days up to its own date.
    """
    if len(versions) < 2 or not len(series.dates):
        return series
    version_ages = np.array([(today - day).days for day in versions])
    as_published = np.array(list(versions.values()))  # version, day
    final = series.by_day(today, SPAN)
    places = np.arange(SPAN) - version_ages[:, None]  # where each version's days are in `final`

    too_old = slice(SPAN - LONGEST_DELAY - RESTATEMENT_DAYS, SPAN - LONGEST_DELAY)
    restatements = _log_restatements(as_published[:, too_old], final[places[:, too_old]])

    proportions = np.ones(len(series.dates))
    sds = np.zeros(len(series.dates))
    ages = (np.datetime64(today) - series.dates).astype(np.int64)
    for row in np.flatnonzero((ages <= LONGEST_DELAY) & (series.days <= LONGEST_REPORT)):
        # In each version, these days were as old as this report's are today.
        stop = SPAN - ages[row]
        days = slice(stop - series.days[row], stop)
        then = as_published[:, days].sum(axis=1)
        now = final[places[:, days]].sum(axis=1)
        usable = _is_comparable(then, now, has_come=series.values[row] > 0)
        revision = _next_revision(then[usable], now[usable], restatements[usable], version_ages[usable])
        if revision:
            proportions[row] = np.exp(-revision.mean)
            sds[row] = revision.sd
            final[days] *= np.exp(revision.mean)  # the younger reports are judged by this one, completed
    return _with_completeness(series, proportions, sds, f"from {len(versions)} earlier versions")


def _log_restatements(then: Floats, now: Floats) -> Floats:
    """Return the log change since each version in days too old to be late, which says nothing of the next."""
    has_both = np.isfinite(then + now)
    total_then = np.where(has_both, then, 0).sum(axis=1) + RESTATEMENT_OFFSET
    total_now = np.where(has_both, now, 0).sum(axis=1) + RESTATEMENT_OFFSET
    return np.asarray(np.log(total_now / total_then))


def _is_comparable(then: Floats, now: Floats, has_come: bool) -> Flags:
    """Flag the versions to judge a report by. One that was wholly absent says nothing of one that has come."""
    comparable = (then > 0) & (now >= 0)
    if not has_come:
        comparable |= (then == 0) & (now > 0)
    return comparable


def _next_revision(then: Floats, now: Floats, restatements: Floats, ages: Integers) -> _Revision | None:
    """Predict a report's revision from what each version's was then and is now. None if they show no pattern."""
    # Lateness shows in version after version, unlike a correction.
    changes = now - then * np.exp(restatements)
    rises = (changes > SMALLEST_REVISION).sum()
    falls = (changes < -SMALLEST_REVISION).sum()
    if max(rises, falls) < max(len(changes) / 2, FEWEST_VERSIONS):
        return None
    log_revisions = np.log((now + 1) / (then + 1)) - restatements
    return _typical_revision(log_revisions, sizes=now + 1, recency=0.5 ** (ages / HALF_LIFE))


def _typical_revision(log_revisions: Floats, sizes: Floats, recency: Floats) -> _Revision:
    """Return the predictive mean and sd of these revisions. Large and recent ones count most, and wild ones little."""
    median = np.median(log_revisions)
    # The second term allows for chance in small counts, where most revisions may be identical.
    robust_sd = SD_PER_MAD * np.median(np.abs(log_revisions - median)) + 0.5 / np.sqrt(sizes)
    reach = OUTLIER_SDS * robust_sd
    clipped = np.clip(log_revisions, median - reach, median + reach)

    weights = recency * sizes / (recency @ sizes)
    effective_count = 1 / (weights @ weights)
    mean = weights @ clipped
    # Bessel's correction, with a floor for when one version has nearly all the weight.
    variance = weights @ (clipped - mean) ** 2 * effective_count / np.maximum(effective_count - 1, 0.5)
    # The mean is scaled by mean² / (mean² + SHRINKAGE × its squared standard error).
    shrunk_mean = mean**3 / (mean**2 + SHRINKAGE * variance / effective_count + 1e-12)
    predictive_sd = np.sqrt(variance * (1 + 1 / effective_count))
    return _Revision(float(shrunk_mean), float(predictive_sd))


def gamma_delay_proportions(mean: Any, sd: Any) -> Floats:
    """Return the proportion of a gamma delay that rounds to each of 0, 1, 2... days, up to a year."""
    from scipy.special import gammainc

    if not all(isinstance(days, int | float) and 0 < days <= LONGEST_DELAY for days in (mean, sd)):
        raise InputError(
            f"needs a mean and an sd that are numbers of days, above 0 and up to {LONGEST_DELAY}."
        )
    shape = (mean / sd) ** 2
    day_ends = np.arange(365) + 0.5
    arrived: Floats = gammainc(shape, day_ends * mean / sd**2)
    return np.diff(arrived, prepend=0)


def stated(series: Series, today: date, delays: Floats) -> Series:
    """Return the series with the completeness that a known reporting delay implies.

    `delays` are the proportions of events that enter the data after 0, 1, 2... days.
    """
    # A report's completeness is the mean of its days'. Running sums over age give each mean by one subtraction.
    shortfalls = np.cumsum(delays) / delays.sum() - 1
    summed_shortfalls = np.cumsum(np.append(0, shortfalls))
    ages = (np.datetime64(today) - series.dates).astype(np.int64)
    to_newest_day = summed_shortfalls[np.clip(ages, 0, len(delays))]
    past_oldest_day = summed_shortfalls[np.clip(ages + series.days, 0, len(delays))]
    proportions = 1 + (past_oldest_day - to_newest_day) / series.days

    has_begun = proportions > 0  # a report that can hold nothing yet is no report
    proportions = proportions[has_begun]
    sds = STATED_DELAY_SD * (1 - proportions)
    return _with_completeness(series.select(has_begun), proportions, sds, "by the stated delay")


def _with_completeness(series: Series, proportions: Floats, sds: Floats, how: str) -> Series:
    """Return the series with this completeness and a note of `how` it is known, unless it is all but complete."""
    if not (np.abs(proportions - 1) > NOTICEABLE).any():  # so too with no reports
        return series
    text = (
        f"this report is taken to be {proportions[-1]:.0%} of its final figure, {how}; "
        "earlier ones are adjusted too"
    )
    noted = series.with_notes([series.note(-1, "nowcast", text)])
    return replace(noted, completeness=Completeness(proportions, sds))


def completed(series: Series) -> Series:
    """Return the series with each report as it is expected to end up."""
    if series.completeness is None:
        return series
    proportions = series.completeness.proportion
    values = series.values / proportions
    # Scaling up the little that has come of a day scales up its noise too, so there the trend helps.
    for row in where((proportions < TREND_HELPS_BELOW) & (series.days == 1)):
        if not _follows_two_daily_weeks(series, row):
            continue
        weekly_growth = (values[row - 7 : row].sum() + 1) / (values[row - 14 : row - 7].sum() + 1)
        trust = proportions[row] ** TRUST_POWER
        level = trust * values[row] + (1 - trust) * values[row - 7] * weekly_growth
        values[row] = series.values[row] + (1 - proportions[row]) * level
    return replace(series, values=values, completeness=None, trials=None, standard_errors=None)


def _follows_two_daily_weeks(series: Series, row: int) -> bool:
    return bool(row >= 14 and series.dates[row] - series.dates[row - 14] == np.timedelta64(14, "D"))


def may_be_revised_unseen(series: Series) -> bool:
    """Return whether late reports could still change it, with nothing yet known of how much. That takes dates."""
    return series.clock.is_dated and series.completeness is None


def incompleteness_warning(series: Series) -> str | None:
    """Return a warning if the last reports have fallen away from their course far faster than is usual for them."""
    if not may_be_revised_unseen(series) or len(series.dates) < FEWEST_REPORTS:
        return None
    period = int(series.days[-1])
    over_several_days = _sudden_fall(series, max(period, SEVERAL_DAYS), SMALLEST_TURN_OF_SEVERAL_DAYS)
    return over_several_days or _sudden_fall(series, period, SMALLEST_TURN_OF_ONE_REPORT)


def _sudden_fall(series: Series, days: int, smallest_turn: float) -> str | None:
    """Return a warning if the total of the last `days` has fallen, and its growth has turned sharply down."""
    last_day = series.dates[-1].item()
    lag = 7 * math.ceil(days / 7)  # so that weekdays are compared like with like
    totals = np.convolve(series.by_day(last_day, LAGS_COMPARED * lag), np.ones(days), "valid").clip(0)
    growth = np.log((totals[lag:] + 1) / (totals[:-lag] + 1))
    before = totals[-1 - lag]
    has_fallen = before >= FEWEST_COUNTS and growth[-1] < -SMALLEST_LOG_FALL
    if not has_fallen:
        return None

    turns = growth[lag:] - growth[:-lag]
    earlier_turns = turns[:-lag][np.isfinite(turns[:-lag])]
    usual_turn = np.median(np.abs(earlier_turns)) if len(earlier_turns) else DEFAULT_TURN
    threshold = max(smallest_turn, TURN_FACTOR * usual_turn, TURN_FACTOR / np.sqrt(before))
    if turns[-1] < -threshold:
        return (
            f"The reports from {last_day - timedelta(days - 1)} look incomplete: {figure(round(totals[-1]))}, "
            f"against {figure(round(before))} {lag} days before. If more are still to come, Rt and any forecast "
            "are too low: state a `reporting_delay`, or set an earlier `end`."
        )
    return None
