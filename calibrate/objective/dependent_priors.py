"""A prior whose arguments use other unknowns, as where regions' rates come from one distribution.

Its coordinate is a normal score: the value is that quantile of the prior, given the others. The scores are
independent of them, so the posterior has no funnel where the spread is small, and least squares has a mode.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in
from calibrate.objective.priors import (
    Prior,
    must_be_positive,
    prior_of,
    scipy_distribution,
    standard_form,
    support,
)

# Each family's distribution function and its inverse, in its two standard arguments.
_FUNCTIONS: dict[str, Any] = {
    "normal": (lambda x, a, b: special.ndtr((x - a) / b), lambda p, a, b: a + b * special.ndtri(p)),
    "lognormal": (
        lambda x, a, b: special.ndtr((np.log(x) - a) / b),
        lambda p, a, b: np.exp(a + b * special.ndtri(p)),
    ),
    "uniform": (lambda x, a, b: (x - a) / (b - a), lambda p, a, b: a + p * (b - a)),
    "loguniform": (lambda x, a, b: np.log(x / a) / np.log(b / a), lambda p, a, b: a * (b / a) ** p),
    "beta": (lambda x, a, b: special.betainc(a, b, x), lambda p, a, b: special.betaincinv(a, b, p)),
    "gamma": (lambda x, a, b: special.gammainc(a, b * x), lambda p, a, b: special.gammaincinv(a, p) / b),
    "laplace": (stats.laplace.cdf, stats.laplace.ppf),
    "loglaplace": (
        lambda x, a, b: stats.laplace.cdf(np.log(x), a, b),
        lambda p, a, b: np.exp(stats.laplace.ppf(p, a, b)),
    ),
}
_FUNCTIONS["exponential"] = _FUNCTIONS["gamma"]
MARGINAL_DRAWS = 4000
NEAREST = 1e-15  # that a probability comes to 0 or 1


@dataclass(frozen=True, eq=False)
class DependentPrior:
    family: str
    arguments: Mapping[str, Expression]  # in unknowns alone
    text: str
    draws: Floats  # with those unknowns drawn from their own priors

    @property
    def parents(self) -> set[str]:
        return set().union(*map(names_in, self.arguments.values()))

    @property
    def lower(self) -> float:
        return self._bound("lower", 0)

    @property
    def upper(self) -> float:
        return self._bound("upper", 1)

    def quantile(self, probability: Any) -> Floats:
        """Over all values of the others."""
        return np.asarray(np.nanquantile(self.draws, probability))

    def cdf(self, value: float) -> float:
        return float(np.mean(self.draws <= value))

    def given(self, values: Mapping[str, Any]) -> Prior:
        numbers = {name: evaluate(each, values).item() for name, each in self.arguments.items()}
        return prior_of(self.family, numbers, self.text)

    @np.errstate(all="ignore")
    def log_density(self, value: Floats, values: Mapping[str, Any]) -> Floats:
        a, b, lower, upper = self._standard(values)
        whole = scipy_distribution(self.family, a, b)
        density = whole.logpdf(value) - np.log(whole.cdf(upper) - whole.cdf(lower))
        return np.where((lower <= value) & (value <= upper) & ~np.isnan(density), density, -np.inf)

    @np.errstate(all="ignore")
    def at_score(self, score: Floats, values: Mapping[str, Any]) -> Floats:
        """NaN where the arguments are impossible."""
        a, b, lower, upper = self._standard(values)
        if self.family.endswith("normal") and not self.arguments.keys() & {"lower", "upper"}:
            return np.asarray(a + b * score if self.family == "normal" else np.exp(a + b * score))
        below, inverse = _FUNCTIONS[self.family]
        least, most = below(lower, a, b), below(upper, a, b)
        share = np.clip(least + (most - least) * special.ndtr(score), NEAREST**20, 1 - NEAREST)
        return np.asarray(np.clip(inverse(share, a, b), lower, upper))

    @np.errstate(all="ignore")
    def score_of(self, value: Floats, values: Mapping[str, Any]) -> Floats:
        a, b, lower, upper = self._standard(values)
        least, here, most = (_FUNCTIONS[self.family][0](x, a, b) for x in (lower, value, upper))
        return np.asarray(special.ndtri(np.clip((here - least) / (most - least), NEAREST, 1 - NEAREST)))

    def _standard(self, values: Mapping[str, Any]) -> tuple[Any, Any, Any, Any]:
        given = {name: evaluate(each, values) for name, each in self.arguments.items()}
        for name in given:
            if must_be_positive(self.family, name):
                given[name] = np.where(given[name] > 0, given[name], np.nan)
        a, b, lower, upper = standard_form(self.family, given)
        return np.where(lower < upper, a, np.nan), b, lower, upper

    def _bound(self, name: str, side: int) -> float:
        """One that follows another unknown is as far out as the draws go."""
        if name not in self.arguments:
            return support(self.family)[side]
        bound = self.arguments[name]
        return float(bound) if bound.is_number else float(self.quantile(side))


def dependent_prior(
    family: str, arguments: Mapping[str, Expression], text: str, others: Mapping[str, Prior | DependentPrior]
) -> DependentPrior:
    """`others` are all the unknowns before it, in order. Each one's draws are seeded by its place."""

    def shares(place: int) -> Floats:
        return np.random.default_rng(place).uniform(NEAREST, 1, MARGINAL_DRAWS)

    prior, drawn = DependentPrior(family, arguments, text.strip(), np.empty(0)), {}
    for place, (name, each) in enumerate(others.items()):
        if name in prior.parents:
            drawn[name] = each.draws if isinstance(each, DependentPrior) else each.quantile(shares(place))
    draws = prior.at_score(special.ndtri(shares(len(others))), drawn)
    if (impossible := np.mean(np.isnan(draws))) > 0.01:
        raise InputError(
            f"the prior {text!r:.120} is impossible for {impossible:.0%} of the values that the priors of "
            f"{', '.join(sorted(prior.parents))} allow. Bound those, as with lower=0."
        )
    return replace(prior, draws=draws)
