"""What the data say of each unknown, and how much of R0 is the priors' doing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.analysis.derived import thinned
from calibrate.common.arrays import Floats
from calibrate.common.clock import DATED
from calibrate.estimates.results import R0, Dates, Parameter, Tie
from calibrate.fitting.posterior import Fitted
from calibrate.inference import identifiability
from calibrate.inference.identifiability import CENTRAL, IDENTIFIED_BELOW, narrowing
from calibrate.objective.free_parameters import FreeParameter

POWERS = (0.7, 1.4)
FLAT_FROM = 1.0  # a standard error on the log scale: the 95% interval then spans a factor of 50
COLUMNS = [
    "least_squares", "standard_error", "mean", "sd", "median", "lower", "upper", "identified", "width_of_prior",
    "at_bound", "ess", "rhat", "prior", "role", "unit", "about",
]  # fmt: skip


def parameters(fitted: Fitted, ties: tuple[Tie, ...]) -> dict[str, Parameter]:
    unknowns, best = fitted.problem.free_parameters, fitted.fit.best
    at_best, nudges = fitted.at_optimum[:, 0], 1e-5 * np.eye(len(unknowns))
    slopes = (unknowns.constrain(best.z + nudges)[0] - unknowns.constrain(best.z - nudges)[0]) / 2e-5
    errors = np.sqrt(np.einsum("ij,ij->i", slopes @ best.covariance, slopes))
    widths = {
        each.name: narrowing(
            draws, each.prior.quantile(CENTRAL), logarithmic=each.prior.family == "lognormal"
        )
        for each, draws in zip(unknowns.members, fitted.values, strict=True)
    }
    loose = {name for name, width in widths.items() if width >= IDENTIFIED_BELOW}
    for row in unknowns.flat:  # with no prior to compare with
        loose.discard(unknowns.names[row])
        if not best.covariance[row, row] < FLAT_FROM**2:
            loose.add(unknowns.names[row])
    rows = {}
    for row, (unknown, draws) in enumerate(zip(unknowns.members, fitted.values, strict=True)):
        name = unknown.name
        partners = dict.fromkeys(other for tie in ties if name in tie.exponents for other in tie.exponents)
        rows[name] = Parameter.of(
            draws,
            least_squares=at_best[row],
            standard_error=errors[row],
            identified=name not in loose,
            tied_to=[other for other in partners if other != name and other in loose],
            width_of_prior=np.nan if row in unknowns.flat else widths[name],
            at_bound=_bound_reached(unknown, draws, None if fitted.uses_priors else at_best[row]),
            ess=None if fitted.ess is None else fitted.ess[row],
            rhat=fitted.posterior and fitted.posterior.diagnostics.rhat[row],
            prior=unknown.prior.text,
            role=unknown.role.stored,
            unit=unknown.unit,
            about=unknown.about,
        )
        if unknown.since:
            days = {key: round(getattr(rows[name], key)) for key in Dates.model_fields}
            dates = Dates(**{key: DATED.later(unknown.since, each) for key, each in days.items()})
            rows[name] = rows[name].changed(dates=dates)
    return rows


def parameter_table(rows: Mapping[str, Parameter]) -> pd.DataFrame:
    return pd.DataFrame(
        [{"parameter": name, **dict(row)} for name, row in rows.items()], columns=["parameter", *COLUMNS]
    )


def ties(fitted: Fitted) -> tuple[Tie, ...]:
    """Products of powers, for the positive quantities that users name."""
    unknowns, names, values = (
        fitted.problem.free_parameters,
        fitted.problem.free_parameters.names,
        fitted.values,
    )
    rows = [row for row in unknowns.named if values[row].min() > 0 and not unknowns.members[row].since]
    return tuple(
        Tie(
            exponents={
                names[rows[row]]: weight for row, weight in zip(tie.members, tie.weights, strict=True)
            },
            relative_sd=tie.sd,
        )
        for tie in identifiability.ties(np.log(thinned(values[rows], 1000)))
    )


def with_priors_share(
    r0: R0, draws: Floats, from_prior: Floats, fitted: Fitted, described: Mapping[str, Parameter]
) -> tuple[R0, pd.DataFrame]:
    """R0 with how much of it is the priors' doing; and how it moves with each."""
    unknowns, rows = fitted.problem.free_parameters, []
    for row in (row for row in unknowns.named if row not in unknowns.dependent):
        log_prior = np.clip(unknowns.members[row].prior.log_density(fitted.values[row], {}), -1e3, 1e3)
        rows += [
            (unknowns.names[row], power, *identifiability.reweighted(draws, log_prior, power))
            for power in POWERS
        ]
    table = pd.DataFrame(rows, columns=["prior", "power", "R0_shift_in_sd", "R0_sd_ratio", "effective_share"])
    loose = fitted.draws.T[[row for row in unknowns.named if not described[unknowns.names[row]].identified]]
    return r0.changed(
        width_of_prior=narrowing(draws, np.quantile(from_prior, CENTRAL), logarithmic=True),
        variance_from_unidentified=identifiability.explained(np.log(draws), loose)[0] if len(loose) else 0.0,
        prior_shifts=table["R0_shift_in_sd"].abs().groupby(table["prior"], sort=False).max().to_dict(),
    ), table


def _bound_reached(unknown: FreeParameter, draws: Floats, maximum: float | None) -> float | None:
    """A bound against which the data press the posterior: it piles up there, and the prior does not.

    Draws around a flat likelihood's `maximum` pile up at both ends, so that must be there too.
    """
    prior, (low, high) = unknown.prior, np.quantile(draws, CENTRAL)
    for bound, sign in ((prior.lower, 1), (prior.upper, -1)):
        if np.isfinite(bound):
            edge = bound + sign * 0.1 * (high - low)
            share = np.mean(sign * draws < sign * edge)
            expected = abs(prior.cdf(edge) - prior.cdf(bound))
            if share > 0.15 and share > 1.8 * expected and (maximum is None or sign * maximum < sign * edge):
                return bound
    return None
