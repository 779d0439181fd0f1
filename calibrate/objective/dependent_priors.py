"""A prior whose arguments use other free parameters, as where regions' rates come from one distribution.

It is fitted in the non-centred form. Its coordinate is a normal score s, and its value is the quantile
Φ(s) of the prior, given the others. The score is independent of them, so the posterior has no funnel where
the spread is small, and least squares has a mode.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in
from calibrate.objective.priors import (
    BOUNDS,
    Prior,
    StandardForm,
    must_be_positive,
    prior_of,
    scipy_distribution,
    standard_form,
    support,
)

MARGINAL_DRAWS = 4000  # behind the quantiles of the prior over all values of the others
MOST_IMPOSSIBLE = 0.01  # the proportion of those draws whose arguments may be impossible; set by hand
# How near a probability may come to 1, and to 0, where floats are far finer. Its quantile is then finite.
NEAREST = 1e-15
NEAREST_TO_ZERO = NEAREST**20


class _Functions(NamedTuple):
    """In a family's two standard arguments. Most are written out, since SciPy's distributions are slow to call."""

    cdf: Callable[[Any, Any, Any], Any]
    quantile: Callable[[Any, Any, Any], Any]


_GAMMA = _Functions(lambda x, a, b: special.gammainc(a, b * x), lambda p, a, b: special.gammaincinv(a, p) / b)
_FUNCTIONS = {
    "normal": _Functions(lambda x, a, b: special.ndtr((x - a) / b), lambda p, a, b: a + b * special.ndtri(p)),
    "lognormal": _Functions(
        lambda x, a, b: special.ndtr((np.log(x) - a) / b),
        lambda p, a, b: np.exp(a + b * special.ndtri(p)),
    ),
    "uniform": _Functions(lambda x, a, b: (x - a) / (b - a), lambda p, a, b: a + p * (b - a)),
    "loguniform": _Functions(lambda x, a, b: np.log(x / a) / np.log(b / a), lambda p, a, b: a * (b / a) ** p),
    "beta": _Functions(lambda x, a, b: special.betainc(a, b, x), lambda p, a, b: special.betaincinv(a, b, p)),
    "gamma": _GAMMA,
    "exponential": _GAMMA,
    "laplace": _Functions(stats.laplace.cdf, stats.laplace.ppf),
    "loglaplace": _Functions(
        lambda x, a, b: stats.laplace.cdf(np.log(x), a, b),
        lambda p, a, b: np.exp(stats.laplace.ppf(p, a, b)),
    ),
}


@dataclass(frozen=True, eq=False)
class DependentPrior:
    """In its methods, `values` are those of the other free parameters."""

    family: str
    arguments: Mapping[str, Expression]  # in free parameters alone
    text: str
    draws: Floats  # with those drawn from their own priors

    @property
    def parents(self) -> set[str]:
        return set().union(*map(names_in, self.arguments.values()))

    @property
    def lower(self) -> float:
        return self._bound("lower", side=0)

    @property
    def upper(self) -> float:
        return self._bound("upper", side=1)

    def quantile(self, probability: Any) -> Floats:
        """Of the marginal prior, over all values of the others."""
        return np.asarray(np.nanquantile(self.draws, probability))

    def cdf(self, value: float) -> float:
        """Of the marginal prior."""
        return float(np.mean(self.draws <= value))

    def given(self, values: Mapping[str, Any]) -> Prior:
        """The conditional prior, for one value of each of the others."""
        numbers = {name: evaluate(argument, values).item() for name, argument in self.arguments.items()}
        return prior_of(self.family, numbers, self.text)

    @np.errstate(all="ignore")
    def log_density(self, value: Floats, values: Mapping[str, Any]) -> Floats:
        """Of the conditional prior, normalised between its bounds."""
        a, b, lower, upper = self._standard_form(values)
        untruncated = scipy_distribution(self.family, a, b)
        density = untruncated.logpdf(value) - np.log(untruncated.cdf(upper) - untruncated.cdf(lower))
        is_possible = (lower <= value) & (value <= upper) & ~np.isnan(density)
        return np.where(is_possible, density, -np.inf)

    @np.errstate(all="ignore")
    def at_score(self, score: Floats, values: Mapping[str, Any]) -> Floats:
        """The value with this normal score. NaN where the arguments are impossible."""
        a, b, lower, upper = self._standard_form(values)
        if self.arguments.keys().isdisjoint(BOUNDS):  # these two are then exact, however far out the score is
            if self.family == "normal":
                return np.asarray(a + b * score)
            if self.family == "lognormal":
                return np.asarray(np.exp(a + b * score))
        cdf, quantile = _FUNCTIONS[self.family]
        least = cdf(lower, a, b)
        most = cdf(upper, a, b)
        probability = np.clip(least + (most - least) * special.ndtr(score), NEAREST_TO_ZERO, 1 - NEAREST)
        return np.asarray(np.clip(quantile(probability, a, b), lower, upper))

    @np.errstate(all="ignore")
    def score_of(self, value: Floats, values: Mapping[str, Any]) -> Floats:
        """The inverse of `at_score`."""
        a, b, lower, upper = self._standard_form(values)
        cdf = _FUNCTIONS[self.family].cdf
        least = cdf(lower, a, b)
        most = cdf(upper, a, b)
        probability = (cdf(value, a, b) - least) / (most - least)
        return np.asarray(special.ndtri(np.clip(probability, NEAREST, 1 - NEAREST)))

    def _standard_form(self, values: Mapping[str, Any]) -> StandardForm:
        """With NaN in place of whatever is impossible."""
        arguments = {}
        for name, expression in self.arguments.items():
            argument = evaluate(expression, values)
            if must_be_positive(self.family, name):
                argument = np.where(argument > 0, argument, np.nan)
            arguments[name] = argument
        form = standard_form(self.family, arguments)
        return form._replace(a=np.where(form.lower < form.upper, form.a, np.nan))

    def _bound(self, name: str, side: int) -> float:
        """One that follows another free parameter is as far out as the draws go."""
        if name not in self.arguments:
            return support(self.family)[side]
        bound = self.arguments[name]
        return float(bound) if bound.is_number else float(self.quantile(side))


def dependent_prior(
    family: str, arguments: Mapping[str, Expression], text: str, others: Mapping[str, Prior | DependentPrior]
) -> DependentPrior:
    """`others` are the priors of all the free parameters before it, in order."""
    prior = DependentPrior(family, arguments, text.strip(), draws=np.empty(0))
    parents = prior.parents
    parent_draws = {
        name: other.draws if isinstance(other, DependentPrior) else other.quantile(_probabilities(place))
        for place, (name, other) in enumerate(others.items())
        if name in parents
    }
    draws = prior.at_score(special.ndtri(_probabilities(len(others))), parent_draws)
    impossible = np.mean(np.isnan(draws))
    if impossible > MOST_IMPOSSIBLE:
        raise InputError(
            f"the prior {text!r:.120} is impossible for {impossible:.0%} of the values that the priors of "
            f"{', '.join(sorted(parents))} allow. Bound those, as with lower=0."
        )
    return replace(prior, draws=draws)


def _probabilities(place: int) -> Floats:
    """Seeded by a parameter's place, so that every prior that uses it sees the same draws of it."""
    return np.random.default_rng(place).uniform(NEAREST, 1, MARGINAL_DRAWS)
