"""Whether a forecast's first series is rising or falling, and how sure that is."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from calibrate.common.names import Name
from calibrate.common.words import Form, chance, count, number, with_interval
from calibrate.estimates.results import GoodnessOfFit
from calibrate.forecasts.results import Target
from calibrate.runs.summary import Summary

Direction = Literal["rising", "falling", "unclear", "low"]

FEW_IN_A_WEEK = 10  # Set by hand: in a weekly count below this, a trend means little.
# The least probability that earns each word, highest first. Set by hand; below the last, no trend is stated.
CONFIDENCE_WORDS = ((0.97, "almost certainly"), (0.9, "very likely"), (0.7, "probably"))
NO_TREND = "no clear trend"


@dataclass(frozen=True)
class Headline:
    direction: Direction
    subject: str  # the series' label
    words: str  # such as "probably rising"
    detail: str  # a sentence that gives the grounds
    expected: str  # a sentence that gives the first week's forecast

    @property
    def title(self) -> str:
        return f"{self.subject}: {self.words}"


class _Trend(NamedTuple):
    direction: Direction
    words: str
    detail: str


def number_format(fit: GoodnessOfFit) -> Form:
    """Return how to write a series' values: counts are whole, but a proportion or concentration is not."""
    return count if fit.noise in ("negative_binomial", "poisson") else number


def week_in_words(fit: GoodnessOfFit, last_day: str) -> str:
    """Return when a weekly value is for: a total is for the whole week, and a level for its last day."""
    return f"in the week to {last_day}" if fit.summed else f"on {last_day}"


def headline(summary: Summary) -> Headline:
    """Return the headline of a run that has a forecast."""
    assert summary.forecast
    target = summary.forecast.first
    fit = summary.fit[Name(target.observation)]
    first_week = target.weeks[0]
    trend = _trend(target, number_format(fit), week_in_words(fit, summary.clock.say(summary.end)))
    when = week_in_words(fit, summary.clock.say(first_week.target_end_date))
    expected = f"The forecast is {with_interval(first_week, number_format(fit))} {when}."
    return Headline(trend.direction, fit.label, trend.words, trend.detail, expected)


def _trend(target: Target, form: Form, when: str) -> _Trend:
    """Compare the forecast's first week with the last week of data, which is `when`."""
    last_week = target.last_week
    if math.isnan(last_week):
        return _Trend("unclear", NO_TREND, f"There is no complete observation {when} to compare with.")
    if form is count and max(last_week, target.weeks[0].median) < FEW_IN_A_WEEK:
        return _Trend("low", "too few to show a trend", f"There were {count(last_week)} {when}.")

    is_rising = target.probability_higher > target.probability_lower
    direction: Direction = "rising" if is_rising else "falling"
    comparison = "higher" if is_rising else "lower"
    probability = max(target.probability_higher, target.probability_lower)
    detail = (
        f"From {form(last_week)} {when}, "
        f"the probability that it is {comparison} a week later is {chance(probability)}."
    )
    for least_probability, confidence in CONFIDENCE_WORDS:
        if probability >= least_probability:
            return _Trend(direction, f"{confidence} {direction}", detail)
    return _Trend("unclear", NO_TREND, detail)
