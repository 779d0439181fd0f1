"""Plain warnings about a result. "What the report warns of", in docs/method.md, lists when each is given."""

import math
from collections.abc import Iterator

from scipy.special import bdtr

from calibrate.common.words import count, listed, number, percent
from calibrate.estimates.results import R0, Estimates, GoodnessOfFit
from calibrate.fitting.posterior import Fitted
from calibrate.fitting.results import Diagnostics
from calibrate.inference.identifiability import IDENTIFIED_BELOW
from calibrate.objective.free_parameters import FreeParameters

# These thresholds are set by hand, to warn of what is large enough to change a reader's conclusion.
MAX_FAILED_SOLVES = 0.05  # as a proportion of all solves
MIN_PRIOR_COVERAGE = 0.5  # the proportion of observations within the prior predictive 95% band
MAX_PRIOR_SHIFT = 0.25  # of R0, in posterior sds, when a prior is raised to the power 0.7 or 1.4
MAX_UNIDENTIFIED_VARIANCE = 0.5  # the proportion of R0's that comes from parameters that are not identifiable
# R0's interval is too narrow for that to matter if it is within both of these.
NARROW_WIDTH_OF_PRIOR = 0.15
NARROW_UPPER_OVER_LOWER = 1.25
MAX_AUTOCORRELATION = 0.35  # of the residuals, at lag 1
MIN_OBSERVATIONS = 10  # from which to judge autocorrelation
COVERAGE_SIGNIFICANCE = 0.01  # the level of the binomial test of the 95% band

# The lag-1 autocorrelation of n independent residuals is about normal with an sd of 1 / √n, so chance takes
# it beyond this many sds about once in two hundred series.
AUTOCORRELATION_SDS = 2.6

# To keep the list of warnings short.
MAX_RIVALS_NAMED = 2
MAX_AUTOCORRELATION_WARNINGS = 2  # more series than this are named in one sentence

_MISSPECIFIED = "The model misses something in the data, so the intervals are probably too narrow."


def cautions(estimates: Estimates, fitted: Fitted) -> Iterator[str]:
    """Yield every warning about a fit, beginning with those that put all of its results in question."""
    uses_priors = fitted.method.uses_priors
    yield from _about_the_method(fitted.diagnostics())
    if not uses_priors:
        yield from _about_maximum_likelihood(estimates, fitted.problem.free_parameters)
    yield from _about_bounds(estimates)
    yield from _about_r0(estimates.R0)
    yield from _about_the_fit(estimates, uses_priors=uses_priors)


def _about_the_method(diagnostics: Diagnostics) -> Iterator[str]:
    if diagnostics.shortfalls:
        remedy = "Raise fit.max_steps or fit.max_seconds" if diagnostics.steps else 'Use method = "mcmc"'
        yield (
            f"Not converged: {listed(diagnostics.shortfalls)}. Do not rely on these intervals. "
            f"{remedy}, or fix parameters that the data cannot separate."
        )
    if diagnostics.approximation_failed:
        yield (
            f"The Laplace approximation failed its check (Pareto k {number(diagnostics.pareto_k, 2)}; "
            f"effective sample size {count(diagnostics.importance_ess)}). "
            'Its intervals are wrong, and its medians may be. Use method = "mcmc".'
        )
    if diagnostics.failed_solves > MAX_FAILED_SOLVES * diagnostics.solves:
        yield (
            f"{percent(diagnostics.failed_solves / diagnostics.solves)} of the solves failed and were scored as "
            "impossible. Check that the priors allow only sensible rates and starting values."
        )
    for rival in diagnostics.left_out[:MAX_RIVALS_NAMED]:
        values = listed(f"{name} {number(value, 2)}" for name, value in rival.items())
        yield (
            f"Another fit is about as good, with {values}. "
            "These intervals leave it out. If such values are impossible, rule them out in the priors; "
            "if not, the data cannot choose between the two."
        )
    if diagnostics.rival_optima and not diagnostics.left_out:
        yield "Least squares found more than one good fit, so a single estimate or interval may mislead."


def _about_maximum_likelihood(estimates: Estimates, free: FreeParameters) -> Iterator[str]:
    unidentified = [name for name, parameter in estimates.named.items() if not parameter.identified]
    if unidentified:
        yield (
            f"The likelihood is nearly flat in {listed(unidentified)}, so the normal approximation behind every "
            "interval here is unreliable. Add --profile, fix what is known, or sample with priors."
        )
    if len(free.flat) < len(free):
        yield (
            "Random walks, weekday effects and shared distributions keep their priors, so this fit is of a "
            "penalised likelihood. AIC counts each of their shocks as a whole parameter, which overstates their cost."
        )


def _about_bounds(estimates: Estimates) -> Iterator[str]:
    for name, parameter in estimates.parameters.items():
        if parameter.at_bound is not None:
            yield (
                f"{name} is pressed against its bound of {parameter.at_bound:g}: the data would take it further. "
                "Its interval says as much about the bound as about the data."
            )


def _about_r0(r0: R0) -> Iterator[str]:
    if r0.undefined:
        extent = f" for {percent(r0.undefined_share)} of the draws" if r0.is_defined else ""
        yield f"R0 is undefined{extent}: {r0.undefined}."

    is_wide = r0.width_of_prior > NARROW_WIDTH_OF_PRIOR or r0.upper > NARROW_UPPER_OVER_LOWER * r0.lower
    if r0.width_of_prior >= IDENTIFIED_BELOW:
        yield f"R0 mostly reflects the priors: its interval is {percent(r0.width_of_prior)} as wide as theirs alone."
    elif r0.variance_from_unidentified > MAX_UNIDENTIFIED_VARIANCE and is_wide:
        yield (
            f"R0's interval mostly reflects the priors: {percent(r0.variance_from_unidentified)} of its "
            "variance comes from parameters that are not identifiable from these data."
        )

    shifts = r0.prior_shifts or {}
    influential = [name for name, shift in shifts.items() if shift > MAX_PRIOR_SHIFT]
    if influential:
        yield f"R0 moves when the prior of {listed(influential, 'or')} is made a little tighter or looser."


def _about_the_fit(estimates: Estimates, *, uses_priors: bool) -> Iterator[str]:
    autocorrelated = {
        name: fit.autocorrelation for name, fit in estimates.fit.items() if _is_autocorrelated(fit)
    }
    in_one_sentence = len(autocorrelated) > MAX_AUTOCORRELATION_WARNINGS
    if in_one_sentence:
        yield _autocorrelation_warning(listed(autocorrelated), f"up to {max(autocorrelated.values()):.2f}")

    for name, fit in estimates.fit.items():
        if name in autocorrelated and not in_one_sentence:
            yield _autocorrelation_warning(name, f"{fit.autocorrelation:.2f}")
        if _has_poor_coverage(fit):
            yield (
                f"The 95% band holds only {percent(fit.coverage_95)} of the observations of {name}: "
                "the fit is poor."
            )
        elif name in autocorrelated and fit.r_squared < 0:
            yield f"The model follows {name} worse than a flat line does."
        if uses_priors and fit.prior_coverage_95 < MIN_PRIOR_COVERAGE:
            yield (
                f"The priors did not expect these data: only {percent(fit.prior_coverage_95)} of the "
                f"observations of {name} lie in the 95% range that the priors alone predict."
            )


def _autocorrelation_warning(series: str, size: str) -> str:
    return f"The residuals of {series} are autocorrelated (lag-one autocorrelation {size}). {_MISSPECIFIED}"


def _is_autocorrelated(fit: GoodnessOfFit) -> bool:
    """Return whether the residuals' autocorrelation is both large and more than chance would give."""
    # A series of zeros has no R², and leaves only rounding in its residuals.
    if fit.reports < MIN_OBSERVATIONS or not math.isfinite(fit.r_squared):
        return False
    by_chance = AUTOCORRELATION_SDS / math.sqrt(fit.reports)
    return fit.autocorrelation > max(MAX_AUTOCORRELATION, by_chance)


def _has_poor_coverage(fit: GoodnessOfFit) -> bool:
    """Return whether the 95% band holds significantly fewer than 95% of the observations."""
    inside = round(fit.coverage_95 * fit.reports)
    p_value = bdtr(inside, fit.reports, 0.95)  # the binomial probability of this many or fewer
    return bool(p_value < COVERAGE_SIGNIFICANCE)
