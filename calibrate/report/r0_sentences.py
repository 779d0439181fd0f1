"""What a run says of R0, growth and Rt, from its summary. docs/r0.md explains which days R0 is of."""

import math
from collections.abc import Iterator
from typing import Any

from calibrate.common.records import Days, Range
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
from calibrate.estimates.results import EquilibriumShare, GenerationTime
from calibrate.runs.summary import Summary

MAX_WAVES = 6  # named in a sentence
UNITS_IN_A_YEAR = {"day": 365, "week": 52.15, "month": 12, "year": 1}
YEAR_TOLERANCE = (
    0.004  # relative: a day and a half, so that cycles of 364 and 365.25 days are both "the year"
)
# An interval this wide, relative to its median, outweighs the change of a quarter that is otherwise quoted.
WIDE_GENERATION_TIME = 0.25
# Both set by hand: smaller differences are not worth explaining.
NOTABLY_ABOVE_R0 = 1.02  # the highest Rt, over R0
NOTABLE_PROPORTION = 0.02  # of the population


# R0


def r0_sentence(summary: Summary) -> str | None:
    """Return R0, the period that it is for, and what it depends on; or None if it is undefined."""
    r0 = summary.R0
    if not r0.is_defined:
        return None
    if _nobody_is_infected(summary):
        return "Nobody is infected in this fit, so the data say nothing of R0."
    if summary.groups:
        highest_first = sorted(summary.groups.items(), key=lambda item: -item[1].R0.median)
        values = listed(f"{label} {_brief(group.R0)}" for label, group in highest_first)
        return f"The groups do not infect each other, so each has its own R0: {values}."

    value = _r0_with_conditions(summary)
    if r0.is_exact:
        return f"R0 is {value}. The pipeline fixes that: no fitted parameter moves it."
    if not r0.shows_outbreak:
        return (
            "Infections show little or no growth in this window, so it cannot show the outbreak's R0. "
            f"The fitted rates give {value}."
        )
    return f"R0 is {value}. {_generation_time_sentence(summary.generation_time, summary.time_unit)}".strip()


def _r0_with_conditions(summary: Summary) -> str:
    """Return R0 with its interval, the proportion that it takes to be protected, and its period."""
    r0 = summary.R0
    text = with_interval(r0)
    if r0.protected:
        text += f" with {percent(r0.protected.share)} in {_compartment_name(r0.protected)}"
    if not r0.period:
        return text
    separator = ", " if r0.protected else " "
    return text + separator + _r0_period(summary, r0.period)


def _r0_period(summary: Summary, period: Days) -> str:
    """Return when R0 is for. If rates are forced, its mean over their cycle or the window follows."""
    r0 = summary.R0
    dates = _say_period(summary, period)
    is_forced_at_start = r0.is_forced and r0.basis == "first_day"
    if is_forced_at_start and _is_fitted_start(summary, period.since):
        return "at the rates of the fitted start"

    if is_forced_at_start:
        when = f"at the rates of {dates}{summary.clock.t_at_the_start}"
    elif r0.basis == "first_day":
        when = f"at the rates of {dates}"
    elif r0.basis == "highest":
        when = f"for {dates}, when it was highest"
    else:
        when = f"for {dates}"

    if r0.cycle_days:
        cycle = _cycle_name(r0.cycle_days, summary.time_unit)
        return f"{when}; its mean over {cycle} is {_brief(summary.reproduction['cycle_average'])}"
    if is_forced_at_start:
        return f"{when}; its mean over the window is {_brief(summary.reproduction['window_average'])}"
    return when


def _cycle_name(length: float, unit: str) -> str:
    if unit in UNITS_IN_A_YEAR and abs(length / UNITS_IN_A_YEAR[unit] - 1) < YEAR_TOLERANCE:
        return "the year"
    return f"a cycle of {number(length)} {unit}s"


def _generation_time_sentence(time: GenerationTime | None, unit: str) -> str:
    """Return how R0 depends on the generation time: through its uncertainty, or through what is fixed."""
    if not time or not time.is_defined:
        return ""
    length = f"{median(time, least=2)} {unit}s"
    is_wide = time.upper - time.lower > WIDE_GENERATION_TIME * time.median
    is_assumed = bool(time.fixed) or time.is_exact
    if is_wide or not is_assumed:
        return f"That includes the uncertainty in the generation time, {length} ({span(time, least=2)})."

    assumption = f"fixed {listed(time.fixed)}" if time.fixed else "model's fixed rates"
    text = f"It rests on the {assumption}, and so a generation time of {length}"
    if math.isnan(time.R0_if_shorter) or math.isnan(time.R0_if_longer):
        return f"{text}."
    alternatives = f"{number(time.R0_if_shorter)} or {number(time.R0_if_longer)}"
    return f"{text}: a quarter less or more, at the same growth, would make it {alternatives}."


def wave_sentences(summary: Summary) -> Iterator[str]:
    """Yield the R0 of each wave, if the run found any."""
    if summary.groups:
        return
    waves = [
        f"{_brief(wave)} for {_say_period(summary, wave.period)}"
        for wave in summary.R0.waves
        if wave.is_defined and wave.period
    ]
    if len(waves) == 1:
        yield f"At its highest while infections grew, R0 was {waves[0]}."
    elif waves:
        named = waves[:MAX_WAVES]
        if len(waves) > MAX_WAVES:
            named.append("the report has the rest")
        yield f"There were {len(waves)} waves. Each one's R0: {'; '.join(named)}."


# Growth


def growth_sentence(summary: Summary) -> str | None:
    """Return the growth rate, with the doubling or halving time if there is one."""
    rate = summary.growth_rate
    doubling = summary.doubling_time
    if not rate or not doubling or not rate.is_defined:
        return None
    if _nobody_is_infected(summary) or summary.groups:
        return None

    unit = summary.time_unit
    when = _growth_period(summary, rate.period)
    if doubling.is_defined:
        return (
            f"{when} infections were doubling every {median(doubling)} {unit}s ({span(doubling)}): "
            f"a growth rate of {number(rate.median)} {per(unit)}."
        )
    text = f"{when} infections had a growth rate of {median(rate)} {per(unit)} ({span(rate)})"
    if rate.upper < 0:
        halving_time = math.log(0.5) / rate.median
        text += f", halving every {number(halving_time)} {unit}s"
    return f"{text}."


def _growth_period(summary: Summary, period: Days) -> str:
    """Return the opening of the sentence on growth. It does not repeat a period just given for R0."""
    if _is_fitted_start(summary, period.to):
        return "At first"
    is_one_moment = period.since == period.to
    if period == summary.R0.period and summary.R0.is_defined:
        return capitalised(summary.clock.at_that_moment) if is_one_moment else "In that period"
    if is_one_moment:
        return capitalised(summary.clock.say_when(period.since))
    return f"From {_say_period(summary, period)}"


# Rt


def rt_sentence(summary: Summary) -> str | None:
    """Return Rt at the end of the window, or None if it is undefined."""
    rt = summary.Rt
    if not rt.is_defined:
        return None
    when = capitalised(summary.clock.say_when(summary.end))
    if summary.groups:
        highest_first = sorted(summary.groups.items(), key=lambda item: -item[1].Rt.median)
        values = [f"{_brief(group.Rt)} in {label}" for label, group in highest_first]
        return f"{when} Rt ran from {values[-1]} to {values[0]}."
    return (
        f"{when} Rt was {with_interval(rt)}; "
        f"the probability that it was above 1 is {chance(rt.probability_above_1)}."
    )


def further_sentences(summary: Summary) -> Iterator[str]:
    """Yield what the leading sentences leave out: the generation time, and the highest Rt."""
    r0 = summary.R0
    time = summary.generation_time
    assert time
    if summary.groups:
        return
    is_given_with_r0 = r0.is_defined and r0.shows_outbreak and not r0.is_exact
    if time.is_defined and not is_given_with_r0:
        yield f"The mean generation time, in {summary.time_unit}s, is {with_interval(time)}."
    if time.alternates:
        yield "A generation here is one step, as from host to vector. A whole round trip has the square of R0."
    if summary.highest_Rt.is_defined and r0.is_defined:
        yield from _highest_rt_sentences(summary)


def _highest_rt_sentences(summary: Summary) -> Iterator[str]:
    highest = summary.highest_Rt
    is_above_r0 = highest.median > NOTABLY_ABOVE_R0 * summary.R0.median
    if summary.R0.basis != "constant" or is_above_r0:
        if _is_fitted_start(summary, highest.day):
            when = "at the fitted start"
        else:
            when = summary.clock.say_when(highest.day)
        yield f"At its highest, {when}, Rt was {with_interval(highest)}."
    if is_above_r0:
        reasons = [*_reasons_of_state(summary), *_reasons_of_period(summary)]
        if not reasons:
            reasons = ["it is for the first case, in a population with no other"]
        yield f"R0 is below that because {', and because '.join(reasons)}."


def _reasons_of_state(summary: Summary) -> Iterator[str]:
    """Yield why R0 is below the highest Rt, if fewer are at risk at the disease-free equilibrium."""
    protected = summary.highest_Rt.fewer_at_risk
    if not protected:
        return
    at_equilibrium = protected.share
    at_peak = protected.share_that_day or 0
    if at_equilibrium - at_peak < NOTABLE_PROPORTION:
        difference = "a case infects fewer people than in the state of that day"
    else:
        compartment = _compartment_name(protected)
        difference = f"{percent(at_equilibrium)} are in {compartment}, against {percent(at_peak)} on that day"
    yield f"it is for the disease-free equilibrium, where {difference}"


def _reasons_of_period(summary: Summary) -> Iterator[str]:
    """Yield why R0 is below the highest Rt, if it is not for the same moment."""
    period = summary.R0.period
    if not period:
        return
    peak: Any = summary.highest_Rt.day  # of the same type as the period's ends, which mypy cannot tell
    if period.to < peak:
        yield "it has the rates of an earlier time"
    elif peak < period.since:
        yield "it has later rates"
    elif period.since != period.to and summary.R0.basis != "first_day":
        yield "it is the mean of a period, not one day's peak"


# Shared by the sentences above


def _is_fitted_start(summary: Summary, moment: object) -> bool:
    """Return whether a moment stands for a start that is fitted, and so has no one date to quote."""
    return summary.fitted_start is not None and moment == summary.start


def _nobody_is_infected(summary: Summary) -> bool:
    return summary.infections.total.upper == 0


def _say_period(summary: Summary, period: Days) -> str:
    return summary.clock.say_period(period.since, period.to)


def _compartment_name(protected: EquilibriumShare) -> str:
    if protected.about:
        return f"{protected.compartment} ({protected.about})"
    return protected.compartment


def _brief(estimate: Range) -> str:
    """Return a median and its interval, without the words "95% interval"."""
    return with_interval(estimate, named=False)
