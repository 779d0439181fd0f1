"""The families of priors, their arguments, and a prior whose arguments are numbers."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located

Form = tuple[str, ...]  # the names of a family's arguments, in one way of writing it

# Each family's forms, with how each gives the standard arguments `a` and `b`. The first is the positional one.
FORMS: dict[str, dict[Form, Callable[..., tuple[Any, Any]]]] = {
    "normal": {
        ("mean", "sd"): lambda mean, sd: (mean, sd),
        ("mu", "sigma"): lambda mu, sigma: (mu, sigma),
    },
    "lognormal": {
        ("mu", "sigma"): lambda mu, sigma: (mu, sigma),
        ("median", "sigma"): lambda median, sigma: (np.log(median), sigma),
    },
    "uniform": {("lower", "upper"): lambda lower, upper: (lower, upper)},
    "beta": {
        ("a", "b"): lambda a, b: (a, b),
        ("alpha", "beta"): lambda alpha, beta: (alpha, beta),
    },
    "gamma": {
        ("shape", "rate"): lambda shape, rate: (shape, rate),
        ("shape", "scale"): lambda shape, scale: (shape, 1 / scale),
        ("mean", "sd"): lambda mean, sd: ((mean / sd) ** 2, mean / sd**2),
    },
    "exponential": {  # a gamma of shape 1
        ("rate",): lambda rate: (1.0, rate),
        ("mean",): lambda mean: (1.0, 1 / mean),
    },
    "loguniform": {("lower", "upper"): lambda lower, upper: (lower, upper)},
    "laplace": {("mu", "scale"): lambda mu, scale: (mu, scale)},
    "loglaplace": {("mu", "scale"): lambda mu, scale: (mu, scale)},
}
FAMILIES = tuple(FORMS)
BOUNDS = ("lower", "upper")  # which truncate any family, and are the uniform ones' own arguments
_UNIFORM_FAMILIES = ("uniform", "loguniform")

ONE_SD_QUANTILES = (0.16, 0.5, 0.84)  # a normal distribution's mean, and one sd to either side
LEAST_MASS = 1e-9  # between the bounds; with less, quantiles are mostly rounding
LARGEST_LOG_VALUE = 300  # five sds from a log-scale prior's centre; its square must still be a float

_DISTRIBUTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "normal": stats.norm,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "beta": stats.beta,
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "exponential": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "loguniform": stats.loguniform,
    "laplace": stats.laplace,
    "loglaplace": lambda mu, scale: stats.loglaplace(1 / scale, scale=np.exp(mu)),
}


class StandardForm(NamedTuple):
    """A family's positional arguments, and its bounds within its support. Each is a number or an array."""

    a: Any
    b: Any
    lower: Any
    upper: Any


@dataclass(frozen=True)
class Prior:
    """A family with its standard arguments `a` and `b`, truncated to the bounds."""

    family: str
    a: float
    b: float
    lower: float = -math.inf
    upper: float = math.inf
    text: str = ""

    @cached_property
    def distribution(self) -> Any:
        """The untruncated SciPy distribution."""
        return scipy_distribution(self.family, self.a, self.b)

    @cached_property
    def _cdf_at_bounds(self) -> tuple[float, float]:
        low, high = self.distribution.cdf([self.lower, self.upper])
        return float(low), float(high)

    @property
    def mass(self) -> float:
        """The untruncated distribution's probability between the bounds."""
        low, high = self._cdf_at_bounds
        return high - low

    def quantile(self, probability: Any) -> Floats:
        untruncated = self._cdf_at_bounds[0] + self.mass * np.asarray(probability)
        return np.asarray(self.distribution.ppf(untruncated))

    def cdf(self, value: float) -> float:
        return float((self.distribution.cdf(value) - self._cdf_at_bounds[0]) / self.mass)

    def log_density(self, value: Any, values: Mapping[str, Any] | None = None) -> Floats:
        """Normalised. `values`, of the other free parameters, matter only to a dependent prior."""
        is_inside = (value >= self.lower) & (value <= self.upper)
        return np.where(is_inside, self.distribution.logpdf(value) - math.log(self.mass), -np.inf)


STANDARD_NORMAL = Prior("normal", 0.0, 1.0, text="normal(0, 1)")


def scipy_distribution(family: str, a: Any, b: Any) -> Any:
    return _DISTRIBUTIONS[family](a, b)


def support(family: str) -> tuple[float, float]:
    """The least and the most that the family allows, whatever its arguments."""
    if family in ("normal", "uniform", "laplace"):
        return -math.inf, math.inf
    if family == "beta":
        return 0.0, 1.0
    return 0.0, math.inf


def form_of(family: str, arguments: Collection[str]) -> Form:
    """The way of writing the family that has these arguments."""
    names = set(arguments)
    if family not in _UNIFORM_FAMILIES:
        names -= set(BOUNDS)
    for form in FORMS[family]:
        if set(form) == names:
            return form
    raise InputError(f"needs {', or '.join(' and '.join(form) for form in FORMS[family])}.")


def standard_form(family: str, arguments: Mapping[str, Any]) -> StandardForm:
    form = form_of(family, arguments)
    a, b = FORMS[family][form](*(arguments[name] for name in form))
    lowest, highest = support(family)
    lower = np.maximum(arguments.get("lower", lowest), lowest)
    upper = np.minimum(arguments.get("upper", highest), highest)
    return StandardForm(a, b, lower, upper)


def must_be_positive(family: str, argument: str) -> bool:
    if argument in BOUNDS:
        return family == "loguniform"
    is_location = argument == "mu" or (family == "normal" and argument == "mean")
    return not is_location


def prior_of(family: str, arguments: Mapping[str, float], text: str) -> Prior:
    """The prior with these arguments, if it is one that can be sampled."""
    with located(f"the prior {text!r:.120}"):
        for name, value in arguments.items():
            if value <= 0 and must_be_positive(family, name):
                raise InputError(f"is impossible: {name} is {value:g}. Make it greater than zero.")
        a, b, lower, upper = map(float, standard_form(family, arguments))
        if lower >= upper and family in _UNIFORM_FAMILIES:
            raise InputError("is impossible: lower must be less than upper.")
        if family in ("lognormal", "loglaplace") and abs(a) + 5 * b > LARGEST_LOG_VALUE:
            raise InputError("is impossibly large: mu and sigma are on the log scale. Did you mean median=?")
        prior = Prior(family, a, b, lower, upper, text.strip())
        if not prior.mass > LEAST_MASS:
            raise InputError("is impossible: it has no probability between lower and upper. Widen them.")
        low, _, high = prior.quantile(ONE_SD_QUANTILES)
        if not high - low > 0:
            raise InputError("is too narrow to sample. Give a number to fix the parameter.")
    return prior
