"""A run's findings in a few sentences, from its summary. What was asked for comes first.

A function that may have nothing to say yields its sentences, so that it can yield none.
"""

import math
from collections.abc import Iterator

from calibrate.common.names import Name
from calibrate.common.words import count, listed, median, number, percent, span, with_interval
from calibrate.estimates.results import GoodnessOfFit, Infected
from calibrate.pipeline.spec import Method
from calibrate.report.headline import headline, number_format, week_in_words
from calibrate.report.identifiability import describe_tie, identifiability_sentences, is_inseparable
from calibrate.report.r0_sentences import (
    further_sentences,
    growth_sentence,
    r0_sentence,
    rt_sentence,
    wave_sentences,
)
from calibrate.runs.summary import Summary

MAX_NAMED = 3  # series or populations in one sentence
MAX_R_SQUARED = 0.999  # shown, so that rounding does not claim a perfect fit


def findings(summary: Summary) -> list[str]:
    """Return every finding, as the summary stores them."""
    return [
        *_forecast(summary),
        *leading(summary),
        *further_sentences(summary),
        *(describe_tie(tie, summary) for tie in summary.ties if is_inseparable(tie, summary)),
        *_infections(summary),
        *_beside_measurements(summary),
        *departure(summary),
        *hindsight(summary),
        convergence(summary),
    ]


def leading(summary: Summary) -> list[str]:
    """Return the main findings of a calibration: R0, the goodness of fit, and what is identifiable."""
    sentences = [
        r0_sentence(summary),
        *wave_sentences(summary),
        growth_sentence(summary),
        rt_sentence(summary),
        *_fitted_dates(summary),
        *_goodness_of_fit(summary),
        *identifiability_sentences(summary),
    ]
    return [sentence for sentence in sentences if sentence]


# The fit


def _fitted_dates(summary: Summary) -> Iterator[str]:
    for name, parameter in summary.named.items():
        if parameter.dates:
            subject = "The outbreak started" if name == summary.fitted_start else f"{name} is fitted"
            when = summary.clock.say_when(parameter.dates.median)
            interval = summary.clock.say_period(parameter.dates.lower, parameter.dates.upper)
            yield f"{subject} {when} (95% interval {interval})."


def _goodness_of_fit(summary: Summary) -> Iterator[str]:
    """Yield each series' measures of fit or, if there are many series, the range of their R²."""
    scores = [(fit.r_squared, name) for name, fit in summary.fit.items() if not math.isnan(fit.r_squared)]
    if len(scores) > MAX_NAMED:
        worst, worst_series = min(scores)
        best, _ = max(scores)
        yield (
            f"The fits to {len(scores)} series have R² from {_r_squared(worst)}, for {worst_series}, "
            f"to {_r_squared(best)}."
        )
        return
    measures = {name: _measures_of_fit(fit) for name, fit in summary.fit.items()}
    clauses = [f"to {name} has {text}" for name, text in measures.items() if text]
    if clauses:
        yield f"The fit {'; that '.join(clauses[:MAX_NAMED])}."


def _measures_of_fit(fit: GoodnessOfFit) -> str:
    measures = []
    if not math.isnan(fit.r_squared):
        measures.append(f"R² {_r_squared(fit.r_squared)}")
    if not math.isnan(fit.mean_absolute_percent_error):
        measures.append(
            f"a mean absolute percentage error of {percent(fit.mean_absolute_percent_error / 100)}"
        )
    return listed(measures)


def _r_squared(value: float) -> str:
    return f"{min(value, MAX_R_SQUARED):.3f}"


def _beside_measurements(summary: Summary) -> Iterator[str]:
    """Yield each derived quantity that has an independent measurement, such as a serosurvey's."""
    for derived in summary.derived.values():
        estimate = derived.on
        if estimate is None or estimate.measured is None or not estimate.is_defined:
            continue
        when = summary.clock.say_when(estimate.day)
        side = "inside" if estimate.lower <= estimate.measured <= estimate.upper else "outside"
        yield (
            f"{derived.label}: the fit gives {with_interval(estimate)} {when}. That was not fitted to the "
            f"{number(estimate.measured)} measured by {estimate.measured_by}, which lies {side} the interval."
        )


def convergence(summary: Summary) -> str:
    """Return a sentence on how the intervals were made, and whether they can be relied on."""
    if not summary.method.uses_priors:
        scores = f"the log-likelihood is {summary.log_likelihood:,.3f} and AIC {summary.aic:,.2f}"
        if summary.method is Method.MAXIMUM_LIKELIHOOD:
            return f"This is the maximum-likelihood fit: {scores}. Intervals are approximate confidence intervals."
        return f"Nothing is free, so nothing was fitted. At the values given, {scores}."

    diagnostics = summary.diagnostics
    if diagnostics.approximation_failed:
        return "These intervals are from a Laplace approximation that failed its check, so do not quote them."
    if diagnostics.importance_ess:
        return (
            "These intervals are from the Laplace approximation, corrected by importance weights: "
            f"{diagnostics.importance_ess:,.0f} effective samples."
        )
    if summary.method is Method.LAPLACE:
        return "These intervals are the quick Laplace approximation, not the full posterior."
    if summary.converged:
        return f"Sampling converged: R-hat {diagnostics.max_rhat:.3f}, {diagnostics.min_ess:,.0f} effective samples."
    return "Sampling did not converge, so none of these figures can be relied on."


# Infections


def _infections(summary: Summary) -> Iterator[str]:
    """Yield how many were infected within the window, and what that assumes of reporting."""
    infections = summary.infections
    if not infections.total.upper > 0:  # NaN too
        return
    if 1 < len(infections.populations) <= MAX_NAMED:
        totals = "; and ".join(
            f"{_infected(population, infections.in_shares)} in {_population_name(population)}"
            for population in infections.populations
        )
    else:
        totals = _infected(infections, infections.in_shares)
    yield f"The fit implies, within the window, {totals}. {_reporting(summary)}".strip()


def _infected(population: Infected, is_in_proportions: bool) -> str:
    """Return a population's infections in words. A model in proportions has no number of people to give."""
    attack_rate = population.share_of_population
    if is_in_proportions:
        return f"infections of {with_interval(attack_rate, percent)} of the population"
    total = f"{median(population.total, count)} infections (95% interval {span(population.total, count)})"
    if attack_rate.median > 1:  # as with births, or immunity that wanes
        return f"{total}, or {number(attack_rate.median, 2)} for each member of the population"
    return f"{total}, or {percent(attack_rate.median)} of the population"


def _population_name(population: Infected) -> str:
    """Name a population by its group, if it is one group of a stratified model, or else by its compartments."""
    groups = {name.labels for name in population.compartments}
    if len(groups) == 1 and () not in groups:
        return f"the group {','.join(groups.pop())}"
    return listed(population.compartments)


def _reporting(summary: Summary) -> str:
    """Return a sentence on how infections relate to the reported counts, or nothing."""
    counts = [fit for fit in summary.fit.values() if fit.summed]
    ratio = summary.infections.for_each_case
    if ratio and ratio.is_defined:
        cases = next(fit for fit in counts if fit.series == "cases")
        statement = f"There are {median(ratio, least=2)} infections for each reported case"
        if cases.share_is_fitted and not ratio.is_exact:
            return f"{statement} ({span(ratio, least=2)})."
        return f"{statement}, if the proportion reported is as assumed."
    if counts and not any(fit.share_is_fitted for fit in counts):
        return "That holds only if the proportion reported is as assumed."
    return ""


# The forecast


def _forecast(summary: Summary) -> Iterator[str]:
    if summary.leads_with_forecast:
        verdict = headline(summary)
        yield f"{verdict.title}. {verdict.expected}"


def departure(summary: Summary) -> Iterator[str]:
    """Yield why the forecast differs from the model's own course, if it does so by much."""
    if not summary.forecast:
        return
    target = summary.forecast.first
    week = target.departure
    if not week or not week.as_fitted:
        return
    fit = summary.fit[Name(target.observation)]
    form = number_format(fit)
    when = week_in_words(fit, summary.clock.say(week.target_end_date))
    reason = "lets transmission change"
    if target.weights:
        reason += ", and is pooled with a trend"
    yield (
        f"The forecast is not the model's own course, since it {reason}. With transmission as on the last day, "
        f"the model gives {with_interval(week.as_fitted, form)} {when}, against the forecast's {form(week.median)}."
    )


def hindsight(summary: Summary) -> Iterator[str]:
    """Yield how the forecast did, if the data go on past the fit."""
    if not summary.forecast:
        return
    target = summary.forecast.first
    observed = [week for week in target.weeks if math.isfinite(week.reported_later)]
    if not observed:
        return
    covered = [week for week in observed if week.lower <= week.reported_later <= week.upper]
    weeks = "weeks" if len(observed) > 1 else "week"
    yield (
        f"The data go on past the fit: the forecast's 95% interval held {len(covered)} of the "
        f"{len(observed)} {weeks} of {target.observation} reported since."
    )
