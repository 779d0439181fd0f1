"""What a run says of R0, growth and Rt, from its summary."""

import math
from collections.abc import Iterator
from typing import Any

from calibrate.common.clock import dates, on
from calibrate.common.records import Range
from calibrate.common.words import (
    capitalised,
    chance,
    listed,
    median,
    number,
    per,
    percent,
    span,
    with_interval,
)
from calibrate.estimates.results import (
    R0,
    Crowding,
    GenerationTime,
    HighestRt,
    Separate,
)
from calibrate.runs.summary import Summary

MOST_WAVES = 6  # named in a sentence
QUARTER = 0.25


def r0_sentence(summary: Summary) -> str | None:
    r0 = summary.R0
    if not r0.is_defined:
        return None
    if summary.infections.total.upper == 0:
        return "Nobody is infected in this fit, so the data say nothing of R0."
    if summary.groups:
        each = listed(f"{label} {_brief(group.R0)}" for label, group in _highest_first(summary, "R0"))
        return f"The groups do not infect each other, so each has its own R0: {each}."
    figure = with_interval(r0)
    if protected := r0.protected:
        figure += f" with {percent(protected.share)} in {_described(protected)}" + ("," if r0.period else "")
    figure += _when(summary)
    if r0.is_exact:
        return f"R0 is {figure}. The pipeline fixes that: no fitted parameter moves it."
    if not r0.shows_outbreak:
        return (
            "Infections show little or no growth in this window, so it cannot show the outbreak's R0. "
            f"The fitted rates give {figure}."
        )
    return f"R0 is {figure}. {_durations(summary.generation_time, summary.time_unit)}".strip()


def _highest_first(summary: Summary, key: str) -> list[tuple[str, Separate]]:
    return sorted(summary.groups.items(), key=lambda each: -getattr(each[1], key).median)


def _when(summary: Summary) -> str:
    r0, others = summary.R0, summary.reproduction
    if not r0.period:
        return ""
    when = f" for {dates(r0.period)}"
    if r0.basis == "highest":
        when += ", when it was highest"
    elif r0.basis == "first_day":
        when = f" at the rates of {dates(r0.period)}" + (
            " (t = 0)" if r0.is_forced and summary.is_dated else ""
        )
        if r0.is_forced and summary.fitted_start:
            return " at the rates of the fitted start"
    if r0.cycle_days:
        year = {"day": 365, "week": 52.15, "month": 12, "year": 1}.get(summary.time_unit, math.nan)
        cycle = f"a cycle of {number(r0.cycle_days)} {summary.time_unit}s"
        cycle = "the year" if abs(r0.cycle_days / year - 1) < 0.004 else cycle
        return f"{when}; its mean over {cycle} is {_brief(others['cycle_average'])}"
    if r0.is_forced and r0.basis == "first_day":
        return f"{when}; its mean over the window is {_brief(others['window_average'])}"
    return when


def _durations(time: GenerationTime | None, unit: str) -> str:
    if not time or not time.is_defined:
        return ""
    days = f"{median(time, least=2)} {unit}s"
    is_wide = time.upper - time.lower > QUARTER * time.median
    if is_wide or not (time.fixed or time.is_exact):
        return f"That includes the doubt in the generation time, {days} ({span(time, least=2)})."
    cause = f"fixed {listed(time.fixed)}" if time.fixed else "model's fixed rates"
    text = f"It rests on the {cause}, and so a generation time of {days}"
    if math.isnan(time.R0_if_shorter + time.R0_if_longer):
        return f"{text}."
    moved = f"{number(time.R0_if_shorter)} or {number(time.R0_if_longer)}"
    return f"{text}: a quarter less or more, at the same growth, would make it {moved}."


def wave_sentences(summary: Summary) -> Iterator[str]:
    waves = () if summary.groups else summary.R0.waves
    each = [f"{_brief(wave)} for {dates(wave.period)}" for wave in waves if wave.is_defined and wave.period]
    if len(each) > 1:
        rest = "; the report has the rest" if len(each) > MOST_WAVES else ""
        yield f"There were {len(each)} waves. Each one's R0: {'; '.join(each[:MOST_WAVES])}{rest}."
    elif each:
        yield f"At its highest while infections grew, R0 was {each[0]}."


def growth_sentence(summary: Summary) -> str | None:
    rate, doubling = summary.growth_rate, summary.doubling_time
    if not (rate and doubling and rate.is_defined) or summary.infections.total.upper == 0 or summary.groups:
        return None
    period, unit = rate.period, summary.time_unit
    when = capitalised(on(period.since)) if period.since == period.to else f"From {dates(period)}"
    if period == summary.R0.period and summary.R0.is_defined:
        when = (
            "In that period" if period.since != period.to else "On that day" if summary.is_dated else "Then"
        )
    if summary.fitted_start and period.to == summary.start:
        when = "At first"
    if doubling.is_defined:
        pace = f"{median(doubling)} {unit}s ({span(doubling)})"
        return f"{when} infections were doubling every {pace}: a growth rate of {number(rate.median)} {per(unit)}."
    halving = f", halving every {number(math.log(0.5) / rate.median)} {unit}s" if rate.upper < 0 else ""
    return f"{when} infections had a growth rate of {median(rate)} {per(unit)} ({span(rate)}){halving}."


def rt_sentence(summary: Summary) -> str | None:
    if not (rt := summary.Rt).is_defined:
        return None
    when = capitalised(on(summary.end))
    if summary.groups:
        (top, highest), *_, (bottom, lowest) = _highest_first(summary, "Rt")
        return f"{when} Rt ran from {_brief(lowest.Rt)} in {bottom} to {_brief(highest.Rt)} in {top}."
    above = f"the chance that it was above 1 is {chance(rt.probability_above_1)}"
    return f"{when} Rt was {with_interval(rt)}; {above}."


def further_sentences(summary: Summary) -> Iterator[str]:
    r0, highest, time = summary.R0, summary.highest_Rt, summary.generation_time
    assert time
    if summary.groups:
        return
    if time.is_defined and (not r0.is_defined or not r0.shows_outbreak or r0.is_exact):
        yield f"The mean generation time, in {summary.time_unit}s, is {with_interval(time)}."
    if time.alternates:
        yield "A generation here is one step, as from host to vector. A whole round trip has the square of R0."
    if not highest.is_defined or not r0.is_defined:
        return
    is_above = highest.median > 1.02 * r0.median
    if r0.basis != "constant" or is_above:
        is_early = summary.fitted_start and highest.day == summary.start
        when = "at the fitted start" if is_early else on(highest.day)
        yield f"At its highest, {when}, Rt was {with_interval(highest)}."
    if is_above:
        yield f"R0 is below that because {', and because '.join(_reasons(r0, highest))}."


def _reasons(r0: R0, highest: HighestRt) -> list[str]:
    day: Any = highest.day
    reasons = []
    if fewer := highest.fewer_at_risk:
        settled, actual = fewer.share, fewer.share_that_day or 0
        where = f"{percent(settled)} are in {_described(fewer)}, against {percent(actual)} on that day"
        if settled - actual < 0.02:
            where = "a case infects fewer people than in the state of that day"
        reasons.append(f"it is for the disease-free equilibrium, where {where}")
    if (period := r0.period) and period.since <= day <= period.to:
        if period.since != period.to and r0.basis != "first_day":
            reasons.append("it is the mean of a period, not one day's peak")
    elif period:
        reasons.append("it has the rates of an earlier time" if period.to < day else "it has later rates")
    return reasons or ["it is for the first case, in a population with no other"]


def _described(found: Crowding) -> str:
    return f"{found.compartment} ({found.about})" if found.about else found.compartment


def _brief(estimate: Range) -> str:
    return with_interval(estimate, named=False)
