"""Whether a forecast's first series is rising or falling, and how sure that is."""

import math
from dataclasses import dataclass

from calibrate.common.clock import day
from calibrate.common.words import Form, chance, count, number, with_interval
from calibrate.estimates.results import (
    Goodness,
)
from calibrate.runs.summary import Summary

FEW = 10  # reports in a week, below which a trend means little
SURENESS = ((0.97, "almost certainly"), (0.9, "very likely"), (0.7, "probably"))


@dataclass(frozen=True)
class Headline:
    direction: str  # rising, falling, unclear or low
    subject: str
    words: str
    detail: str
    expected: str

    @property
    def title(self) -> str:
        return f"{self.subject}: {self.words}"


def form_of(fit: Goodness) -> Form:
    """Counts are whole people, but a share or a concentration needs its decimals."""
    return count if fit.noise in ("negative_binomial", "poisson") else number


def headline(summary: Summary) -> Headline:
    assert summary.forecast
    target = summary.forecast.first
    fit, last, ahead = summary.fit[target.observation], target.last_week, target.weeks[0]
    form, today, then = form_of(fit), day(summary.end), day(ahead.target_end_date)
    at = "in the week to" if fit.summed else "on"
    expected = f"The forecast is {with_interval(ahead, form)} {at} {then}."

    def verdict(direction: str, words: str, detail: str) -> Headline:
        return Headline(direction, fit.label, words, detail, expected)

    if math.isnan(last):
        return verdict(
            "unclear", "no clear trend", f"There is no complete report {at} {today} to compare with."
        )
    if form is count and max(last, ahead.median) < FEW:
        return verdict("low", "too few to show a trend", f"There were {count(last)} {at} {today}.")
    rising = target.probability_higher > target.probability_lower
    direction, comparison = ("rising", "higher") if rising else ("falling", "lower")
    probability = max(target.probability_higher, target.probability_lower)
    change = f"the chance that it is {comparison} a week later is {chance(probability)}"
    detail = f"From {form(last)} {at} {today}, {change}."
    for least, sureness in SURENESS:
        if probability >= least:
            return verdict(direction, f"{sureness} {direction}", detail)
    return verdict("unclear", "no clear trend", detail)
