"""How incomplete the last reports are: learned from earlier versions, or from a stated delay, or suspected.

A report's share is judged by reports of the same age in earlier versions. Those that are still incomplete themselves
have been completed first, so this is a chain ladder that needs no regular triangle.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.series.series import Completeness, Series, figure

LONGEST_DELAY = 60  # days
OLDEST_VERSION = 120
SPAN = LONGEST_DELAY + OLDEST_VERSION + 30  # the days of a version that are used
# Chosen on German admissions to 9 February 2022, and on influenza's revisions.
HALF_LIFE = 40  # days, of a version's weight
SHRINKAGE = 2.0  # towards no revision, where the versions disagree
TRUST = 4  # the missing part follows the report itself by its share to this power, and otherwise the trend
NOTICEABLE = 0.01


def useful_versions(published: list[date], today: date) -> list[date]:
    """Revisions follow the working week, so those of today's weekday, if there are enough."""
    recent = [each for each in published if 0 < (today - each).days <= OLDEST_VERSION]
    alike = [each for each in recent if (today - each).days % 7 == 0]
    return alike if len(alike) >= 3 else recent[-21:]


def learned(series: Series, today: date, versions: Mapping[date, Floats]) -> Series:
    """`today` is when the series was published. A version has its counts for the SPAN days up to its own date."""
    if len(versions) < 2 or not len(series.dates):
        return series
    back = np.array([(today - each).days for each in versions])
    then, final = np.array(list(versions.values())), series.by_day(today, SPAN)
    shifted = np.arange(SPAN) - back[:, None]  # where each version's days are in today's
    # A change to reports too old to be late is a restatement, which says nothing of the next.
    old = slice(SPAN - LONGEST_DELAY - 28, SPAN - LONGEST_DELAY)
    before, after = then[:, old], final[shifted[:, old]]
    sums = (np.where(np.isfinite(before + after), each, 0).sum(axis=1) + 5 for each in (after, before))
    restated = np.log(np.divide(*sums))
    shares, sds = np.ones(len(series.dates)), np.zeros(len(series.dates))
    stops = SPAN - (np.datetime64(today) - series.dates).astype(np.int64)
    for row in np.flatnonzero((stops >= SPAN - LONGEST_DELAY) & (series.days <= 30)):
        days = slice(stops[row] - series.days[row], stops[row])
        first, last = then[:, days].sum(axis=1), final[shifted[:, days]].sum(axis=1)
        # A report that was wholly absent says nothing of one that has come.
        usable = (last > 0) & (first > 0 if series.values[row] > 0 else first >= 0) | (last == 0) & (
            first > 0
        )
        # Lateness shows in version after version, unlike a correction.
        rises = (last - first * np.exp(restated))[usable]
        if max((rises > 0.5).sum(), (rises < -0.5).sum()) >= max(len(rises) / 2, 3):
            growth = np.log((last[usable] + 1) / (first[usable] + 1)) - restated[usable]
            change, sds[row] = _typical(growth, last[usable] + 1, 0.5 ** (back[usable] / HALF_LIFE))
            shares[row] = np.exp(-change)
            final[days] *= np.exp(change)
    return _with_shares(series, shares, sds, f"from {len(versions)} earlier versions")


def _typical(growths: Floats, sizes: Floats, recency: Floats) -> tuple[Any, Any]:
    """The next one's mean and sd. One wild revision counts for little."""
    centre = np.median(growths)
    reach = 3 * (1.5 * np.median(np.abs(growths - centre)) + 0.5 / np.sqrt(sizes))
    growths, weights = np.clip(growths, centre - reach, centre + reach), recency * sizes / (recency @ sizes)
    mean, count = weights @ growths, 1 / (weights @ weights)
    variance = weights @ (growths - mean) ** 2 * count / np.maximum(count - 1, 0.5)
    return mean**3 / (mean**2 + SHRINKAGE * variance / count + 1e-12), np.sqrt(variance * (1 + 1 / count))


def gamma_shares(mean: Any, sd: Any) -> Floats:
    from scipy.special import gammainc

    if not all(isinstance(each, int | float) and 0 < each <= LONGEST_DELAY for each in (mean, sd)):
        raise InputError(
            f"needs a mean and an sd that are numbers of days, above 0 and up to {LONGEST_DELAY}."
        )
    arrived: Floats = gammainc((mean / sd) ** 2, (np.arange(365) + 0.5) * mean / sd**2)
    return np.diff(arrived, prepend=0)


def stated(series: Series, today: date, delays: Floats) -> Series:
    """`delays` are the shares of events that are in the data after 0, 1, 2... days."""
    arrived = np.cumsum(np.append(0, np.cumsum(delays) / delays.sum() - 1))  # less 1, summed over ages
    ages = (np.datetime64(today) - series.dates).astype(np.int64)
    newest, oldest = (arrived[np.clip(each, 0, len(delays))] for each in (ages, ages + series.days))
    shares = 1 + (oldest - newest) / series.days
    known = shares > 0  # a report that can hold nothing yet is no report
    doubt = 0.2 * (1 - shares[known])
    return _with_shares(series.select(known), shares[known], doubt, "by the stated delay")


def _with_shares(series: Series, shares: Floats, sds: Floats, how: str) -> Series:
    if not (np.abs(shares - 1) > NOTICEABLE).any():  # so too with no reports
        return series
    text = f"this report is taken to be {shares[-1]:.0%} of its final figure, {how}; earlier ones are adjusted too"
    noted = series.with_notes([series.note(-1, "nowcast", text)])
    return replace(noted, completeness=Completeness(shares, sds))


def completed(series: Series) -> Series:
    """Each report as it is expected to end up."""
    if series.completeness is None:
        return series
    shares = series.completeness.proportion
    values = series.values / shares
    for row in np.flatnonzero((shares < 0.9) & (series.days == 1)):  # so few have come that the trend helps
        if row >= 14 and series.dates[row] - series.dates[row - 14] == np.timedelta64(14, "D"):
            growth = (values[row - 7 : row].sum() + 1) / (values[row - 14 : row - 7].sum() + 1)
            trust = shares[row] ** TRUST
            level = trust * values[row] + (1 - trust) * values[row - 7] * growth
            values[row] = series.values[row] + (1 - shares[row]) * level
    return replace(series, values=values, completeness=None, trials=None, standard_errors=None)


def may_be_revised_unseen(series: Series) -> bool:
    """Whether late reports could still change it, with nothing yet known of how much. That takes dates."""
    return series.clock.is_dated and series.completeness is None


def suspicion(series: Series) -> str | None:
    """A sentence, if the last reports have fallen away from their course far faster than is usual for them."""
    if not may_be_revised_unseen(series) or len(series.dates) < 6:
        return None
    last, period = series.dates[-1].item(), int(series.days[-1])
    for span, least in ((max(period, 3), 0.45), (period, 0.9)):
        lag = 7 * -(-span // 7)  # so that weekdays are compared like with like
        sums = np.convolve(series.by_day(last, 10 * lag), np.ones(span), "valid").clip(0)
        growth = np.log((sums[lag:] + 1) / (sums[:-lag] + 1))
        turns, before = growth[lag:] - growth[:-lag], sums[-1 - lag]
        earlier = np.abs(turns[:-lag][np.isfinite(turns[:-lag])])
        usual = np.median(earlier) if len(earlier) else 0.1
        if before >= 30 and growth[-1] < -0.3 and turns[-1] < -max(least, 5 * usual, 5 / np.sqrt(before)):
            return (
                f"The reports from {last - timedelta(span - 1)} look incomplete: {figure(round(sums[-1]))}, against "
                f"{figure(round(before))} {lag} days before. If more are still to come, Rt and any forecast are too "
                "low: state a `reporting_delay`, or set an earlier `end`."
            )
    return None
