"""Plain warnings about a result."""

import math
from collections.abc import Iterator

from scipy.special import bdtr

from calibrate.common.words import count, listed, number, percent
from calibrate.estimates.results import R0, Estimates, Goodness
from calibrate.fitting.posterior import Fitted
from calibrate.fitting.results import Diagnostics
from calibrate.inference.identifiability import IDENTIFIED_BELOW
from calibrate.objective.free_parameters import FreeParameters

LARGE_SHIFT = 0.25  # posterior sds, when a prior is raised to the power 0.7 or 1.4
MISSED = "The model misses something in the data, so the intervals are probably too narrow."


def cautions(estimates: Estimates, fitted: Fitted) -> Iterator[str]:
    yield from _of_the_method(fitted.diagnostics())
    if not fitted.uses_priors:
        yield from _of_maximum_likelihood(estimates, fitted.problem.free_parameters)
    for name, row in estimates.parameters.items():
        if row.at_bound is not None:
            yield (
                f"{name} is pressed against its bound of {row.at_bound:g}: the data would take it further. "
                "Its interval says as much about the bound as about the data."
            )
    yield from _of_r0(estimates.R0)
    streaky = {name: fit.autocorrelation for name, fit in estimates.fit.items() if _has_streaks(fit)}
    if len(streaky) > 2:
        most = f"autocorrelation up to {max(streaky.values()):.2f}"
        yield f"The residuals of {listed(streaky)} run in streaks ({most}). {MISSED}"
    for name, fit in estimates.fit.items():
        yield from _of_the_fit(name, fit, is_told=len(streaky) > 2)
        if fitted.uses_priors and fit.prior_coverage_95 < 0.5:
            yield (
                f"The priors did not expect these data: only {percent(fit.prior_coverage_95)} of the reports "
                f"of {name} lie in the 95% range that the priors alone predict."
            )


def _of_maximum_likelihood(estimates: Estimates, unknowns: FreeParameters) -> Iterator[str]:
    if loose := [name for name, row in estimates.named.items() if not row.identified]:
        yield (
            f"The likelihood is nearly flat in {listed(loose)}, so the normal approximation behind every "
            "interval here is unreliable. Add --profile, fix what is known, or sample with priors."
        )
    if len(unknowns.flat) < len(unknowns):
        yield (
            "Random walks, weekday effects and shared distributions keep their priors, so this fit is of a "
            "penalised likelihood. AIC counts each of their shocks as a whole parameter, which overstates their cost."
        )


def _of_the_method(found: Diagnostics) -> Iterator[str]:
    if found.shortfalls:
        remedy = "Raise fit.max_steps or fit.max_seconds" if found.steps else 'Use method = "mcmc"'
        yield (
            f"Not converged: {listed(found.shortfalls)}. Do not rely on these intervals. "
            f"{remedy}, or fix parameters that the data cannot separate."
        )
    if found.approximation_failed:
        yield (
            f"The Laplace approximation failed its check (Pareto k {number(found.pareto_k, 2)}; its draws are worth "
            f'{count(found.importance_ess)}). Its intervals are wrong, and its medians may be. Use method = "mcmc".'
        )
    if found.failed_solves > 0.05 * found.solves:
        yield (
            f"{percent(found.failed_solves / found.solves)} of the solves failed and were scored as "
            "impossible. Check that the priors allow only sensible rates and starting values."
        )
    for values in found.left_out[:2]:
        apart = listed(f"{name} {number(value, 2)}" for name, value in values.items())
        yield (
            f"Another fit is about as good, with {apart}. "
            "These intervals leave it out. If such values are impossible, rule them out in the priors; "
            "if not, the data cannot choose between the two."
        )
    if found.rival_optima and not found.left_out:
        yield "Least squares found more than one good fit, so a single estimate or interval may mislead."


def _of_r0(r0: R0) -> Iterator[str]:
    if r0.undefined:
        extent = f" for {percent(r0.undefined_share)} of the draws" if r0.is_defined else ""
        yield f"R0 is undefined{extent}: {r0.undefined}."
    if r0.width_of_prior >= IDENTIFIED_BELOW:
        yield f"R0 mostly reflects the priors: its interval is {percent(r0.width_of_prior)} as wide as theirs alone."
    elif r0.variance_from_unidentified > 0.5 and (r0.width_of_prior > 0.15 or r0.upper > 1.25 * r0.lower):
        yield (
            f"R0's interval mostly reflects the priors: {percent(r0.variance_from_unidentified)} of its "
            "variance comes from parameters that the data do not identify."
        )
    if leaning := [name for name, shift in (r0.prior_shifts or {}).items() if shift > LARGE_SHIFT]:
        yield f"R0 moves when the prior of {listed(leaning, 'or')} is made a little tighter or looser."


def _has_streaks(fit: Goodness) -> bool:
    # A series of zeros leaves only rounding in its residuals, and no R².
    varied = fit.reports >= 10 and math.isfinite(fit.r_squared)
    return varied and fit.autocorrelation > max(0.35, 2.6 / math.sqrt(fit.reports))


def _of_the_fit(name: str, fit: Goodness, *, is_told: bool) -> Iterator[str]:
    if (streaks := _has_streaks(fit)) and not is_told:
        yield f"The residuals of {name} run in streaks (autocorrelation {fit.autocorrelation:.2f}). {MISSED}"
    if bdtr(round(fit.coverage_95 * fit.reports), fit.reports, 0.95) < 0.01:
        yield f"The 95% band holds only {percent(fit.coverage_95)} of the reports of {name}: the fit is poor."
    elif streaks and fit.r_squared < 0:
        yield f"The model follows {name} worse than a flat line does."
