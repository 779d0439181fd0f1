"""A run's findings in a few sentences, from its summary. What was asked for comes first."""

import math
from collections import Counter
from collections.abc import Collection, Iterator

from calibrate.common import clock
from calibrate.common.clock import day
from calibrate.common.names import Name
from calibrate.common.records import Days
from calibrate.common.words import count, listed, median, number, percent, span, with_interval
from calibrate.estimates.results import (
    Infected,
    Infections,
    Tie,
)
from calibrate.report.headline import form_of, headline
from calibrate.report.r0_sentences import (
    further_sentences,
    growth_sentence,
    r0_sentence,
    rt_sentence,
    wave_sentences,
)
from calibrate.runs.summary import Summary

MOST_SERIES = 3  # named in a sentence


def findings(summary: Summary) -> list[str]:
    forecast = []
    if summary.leads_with_forecast:
        verdict = headline(summary)
        forecast = [f"{verdict.title}. {verdict.expected}"]
    return [
        *forecast,
        *leading(summary),
        *further_sentences(summary),
        *(describe_tie(tie, summary) for tie in summary.ties if _is_loose(tie, summary)),
        *_infections(summary),
        *beside_measurements(summary),
        *departure(summary),
        *hindsight(summary),
        convergence(summary),
    ]


def leading(summary: Summary) -> list[str]:
    """R0, the fit, and what is not known."""
    sentences = [
        r0_sentence(summary),
        *wave_sentences(summary),
        growth_sentence(summary),
        rt_sentence(summary),
    ]
    return [*filter(None, sentences), *_dates(summary), *_fit(summary), *_identification(summary)]


def _dates(summary: Summary) -> Iterator[str]:
    for name, row in summary.named.items():
        if row.dates:
            subject = "The outbreak started" if name == summary.fitted_start else f"{name} is fitted"
            interval = clock.dates(Days(since=row.dates.lower, to=row.dates.upper))
            yield f"{subject} {clock.on(row.dates.median)} (95% interval {interval})."


def _identification(summary: Summary) -> Iterator[str]:
    named = summary.named
    known, partly, unknown = (
        _by_vector([name for name, row in named.items() if row.identification == kind], named)
        for kind in ("yes", "partly", "no")
    )
    learned = [f"The data identify {listed(known)}."] if known else []
    if partly:
        learned.append(
            f"{'They' if known else 'The data'} fix {listed(partly)} only in combination with others."
        )
    if learned:
        yield " ".join(learned)
    if unknown and not summary.uses_priors:
        yield f"The data do not identify {listed(unknown, 'or')}."
    elif unknown:
        rest = "its interval is" if len(unknown) == 1 else "each interval is"
        yield f"The data do not identify {listed(unknown, 'or')}: {rest} at least half as wide as the prior's."


def _by_vector(names: list[str], among: Collection[str]) -> list[str]:
    """With one name for all the entries of a vector."""
    others = {Name(name).base for name in among if name not in names}
    entries = Counter(Name(name).base for name in names)
    whole = {base for base, number in entries.items() if number > 2 and base not in others}
    return list(
        dict.fromkeys(f"every {Name(name).base}" if Name(name).base in whole else name for name in names)
    )


def _is_loose(tie: Tie, summary: Summary) -> bool:
    return not all(summary.parameters[name].identified for name in tie.exponents)


def describe_tie(tie: Tie, summary: Summary) -> str:
    powers = {name: f"{power:.2g}" for name, power in tie.exponents.items()}
    product = " × ".join(name if power == "1" else f"{name}^{power}" for name, power in powers.items())
    spread = 2 * tie.relative_sd
    within = f"about ±{percent(spread)}" if spread < 0.3 else f"a factor of {number(math.exp(spread), 2)}"
    if _is_loose(tie, summary):
        return f"The data cannot separate {listed(powers)}: they fix {product} to {within}."
    return f"{listed(powers)} move together: {product} is known better than any one, to {within}."


def _fit(summary: Summary) -> Iterator[str]:
    parts = []
    for name, fit in summary.fit.items():
        r_squared, error = fit.r_squared, fit.mean_absolute_percent_error
        measures = [] if math.isnan(r_squared) else [f"R² {min(r_squared, 0.999):.3f}"]
        measures += [] if math.isnan(error) else [f"a mean error of {percent(error / 100)}"]
        if measures:
            parts.append(f"to {name} has {listed(measures)}")
    known = sorted(
        (fit.r_squared, name) for name, fit in summary.fit.items() if not math.isnan(fit.r_squared)
    )
    if len(known) > MOST_SERIES:
        (worst, name), best = known[0], min(known[-1][0], 0.999)
        yield f"The fits to {len(known)} series have R² from {min(worst, 0.999):.3f}, for {name}, to {best:.3f}."
    elif parts:
        yield f"The fit {'; that '.join(parts[:MOST_SERIES])}."


def _infections(summary: Summary) -> Iterator[str]:
    found = summary.infections
    if not found.total.upper > 0:
        return
    if 1 < len(found.populations) <= MOST_SERIES:
        each = (f"{_infected(one, found)} in {_population(one)}" for one in found.populations)
        text = f"The fit implies, within the window, {'; and '.join(each)}."
    else:
        text = f"The fit implies, within the window, {_infected(found, found)}."
    if (ratio := found.for_each_case) and ratio.is_defined:
        cases = next(each for each in summary.fit.values() if each.series == "cases" and each.summed)
        text += f" There are {median(ratio, least=2)} infections for each reported case"
        if cases.share_is_fitted and not ratio.is_exact:
            text += f" ({span(ratio, least=2)})."
        else:
            text += ", if the share reported is as assumed."
    elif (counts := [each for each in summary.fit.values() if each.summed]) and not any(
        each.share_is_fitted for each in counts
    ):
        text += " That holds only if the share reported is as assumed."
    yield text


def _population(one: Infected) -> str:
    """A stratified model's populations are its groups."""
    groups = {",".join(Name(name).labels) for name in one.compartments}
    return f"the group {groups.pop()}" if len(groups) == 1 and "" not in groups else listed(one.compartments)


def _infected(population: Infected, found: Infections) -> str:
    share = population.share_of_population
    if found.in_shares:
        return f"infections of {with_interval(share, percent)} of the population"
    total = population.total
    text = f"{median(total, count)} infections (95% interval {span(total, count)})"
    if share.median > 1:  # as with births, or immunity that wanes
        return f"{text}, or {number(share.median, 2)} for each member of the population"
    return f"{text}, or {percent(share.median)} of the population"


def beside_measurements(summary: Summary) -> Iterator[str]:
    for each in summary.derived.values():
        if (on := each.on) and on.measured is not None and on.is_defined:
            side = "inside" if on.lower <= on.measured <= on.upper else "outside"
            yield (
                f"{each.label}: the fit gives {with_interval(on)} {clock.on(on.day)}. That was not fitted to the "
                f"{number(on.measured)} measured by {on.measured_by}, which lies {side} the interval."
            )


def departure(summary: Summary) -> Iterator[str]:
    target = summary.forecast.first if summary.forecast else None
    if target and (week := target.departure) and week.as_fitted:
        form, when = form_of(fit := summary.fit[target.observation]), day(week.target_end_date)
        why = "lets transmission change" + (", and is pooled with a trend" if target.weights else "")
        yield (
            f"The forecast is not the model's own course, since it {why}. With transmission as on the last day, the "
            f"model gives {with_interval(week.as_fitted, form)} {'in the week to' if fit.summed else 'on'} {when}, "
            f"against the forecast's {form(week.median)}."
        )


def hindsight(summary: Summary) -> Iterator[str]:
    weeks = summary.forecast.first.weeks if summary.forecast else ()
    if summary.forecast and (known := [week for week in weeks if math.isfinite(week.reported_later)]):
        inside = sum(week.lower <= week.reported_later <= week.upper for week in known)
        weeks_of = f"{'weeks' if len(known) > 1 else 'week'} of {summary.forecast.first.observation}"
        held = f"held {inside} of the {len(known)} {weeks_of}"
        yield f"The data go on past the fit: the forecast's 95% interval {held} reported since."


def convergence(summary: Summary) -> str:
    found = summary.diagnostics
    if not summary.uses_priors:
        scores = f"the log-likelihood is {summary.log_likelihood:,.3f} and AIC {summary.aic:,.2f}"
        if not summary.is_maximum_likelihood:
            return f"Nothing is free, so nothing was fitted. At the values given, {scores}."
        return (
            f"This is the maximum-likelihood fit: {scores}. Intervals are approximate confidence intervals."
        )
    if found.approximation_failed:
        return "These intervals are from a Laplace approximation that failed its check, so do not quote them."
    if found.importance_ess:
        worth = f"{found.importance_ess:,.0f} effective samples"
        return (
            f"These intervals are from the Laplace approximation, corrected by importance weights: {worth}."
        )
    if summary.method == "laplace":
        return "These intervals are the quick Laplace approximation, not the full posterior."
    if summary.converged:
        return f"Sampling converged: R-hat {found.max_rhat:.3f}, {found.min_ess:,.0f} effective samples."
    return "Sampling did not converge, so none of these figures can be relied on."
