"""Priors as users write them, such as `normal(2, 1, lower=0)`."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located, require_known
from calibrate.models.expressions import FUNCTIONS, Expression, parse

# Each family's ways of naming its arguments, with what they mean. The first is the positional order.
_FORMS: dict[str, dict[tuple[str, ...], Any]] = {
    "normal": {("mean", "sd"): lambda m, s: (m, s), ("mu", "sigma"): lambda m, s: (m, s)},
    "lognormal": {("mu", "sigma"): lambda m, s: (m, s), ("median", "sigma"): lambda m, s: (np.log(m), s)},
    "uniform": {("lower", "upper"): lambda a, b: (a, b)},
    "beta": {("a", "b"): lambda a, b: (a, b), ("alpha", "beta"): lambda a, b: (a, b)},
    "gamma": {
        ("shape", "rate"): lambda k, r: (k, r),
        ("shape", "scale"): lambda k, s: (k, 1 / s),
        ("mean", "sd"): lambda m, s: ((m / s) ** 2, m / s**2),
    },
    "exponential": {("rate",): lambda r: (1.0, r), ("mean",): lambda m: (1.0, 1 / m)},
    "loguniform": {("lower", "upper"): lambda a, b: (a, b)},
    "laplace": {("mu", "scale"): lambda m, s: (m, s)},
    "loglaplace": {("mu", "scale"): lambda m, s: (m, s)},
}
FAMILIES = tuple(_FORMS)
_SUPPORT = dict.fromkeys(("normal", "uniform", "laplace"), (-math.inf, math.inf)) | {"beta": (0.0, 1.0)}
_CALL = re.compile(r"\s*([A-Za-z_][\w-]*)\s*\((.*)", re.DOTALL)


@dataclass(frozen=True)
class Prior:
    """`a` and `b` are the family's positional arguments; an exponential is a gamma of shape 1."""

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
    def _mass_below(self) -> tuple[float, float]:
        low, high = self.distribution.cdf([self.lower, self.upper])
        return float(low), float(high)

    @property
    def mass(self) -> float:
        return self._mass_below[1] - self._mass_below[0]

    def quantile(self, probability: Any) -> Floats:
        return np.asarray(self.distribution.ppf(self._mass_below[0] + self.mass * np.asarray(probability)))

    def cdf(self, value: float) -> float:
        return float((self.distribution.cdf(value) - self._mass_below[0]) / self.mass)

    def log_density(self, value: Any, values: Mapping[str, Any] | None = None) -> Floats:
        """`values`, of the other unknowns, matter only to a dependent prior."""
        inside = (value >= self.lower) & (value <= self.upper)
        return np.where(inside, self.distribution.logpdf(value) - math.log(self.mass), -np.inf)


STANDARD_NORMAL = Prior("normal", 0.0, 1.0, text="normal(0, 1)")


def scipy_distribution(family: str, a: Any, b: Any) -> Any:
    match family:
        case "normal":
            return stats.norm(a, b)
        case "lognormal":
            return stats.lognorm(b, scale=np.exp(a))
        case "uniform":
            return stats.uniform(a, b - a)
        case "loguniform":
            return stats.loguniform(a, b)
        case "laplace":
            return stats.laplace(a, b)
        case "loglaplace":
            return stats.loglaplace(1 / b, scale=np.exp(a))
        case "beta":
            return stats.beta(a, b)
    return stats.gamma(a, scale=1 / b)


def is_prior(text: str) -> bool:
    """Whether the text calls something other than an arithmetic function."""
    call = _CALL.fullmatch(text)
    return call is not None and call[1].split("-")[-1] not in ("", "sum", "not", *FUNCTIONS)


def parse_prior(text: str, constants: Mapping[str, Expression] | None = None) -> Prior:
    """Arguments are arithmetic on numbers and `constants`."""
    family, given = read_prior(text, lambda part: parse(part, constants or {}))
    return prior_of(family, {name: float(value) for name, value in given.items()}, text)


def read_prior(text: str, read: Callable[[str], Expression]) -> tuple[str, dict[str, Expression]]:
    """Its family, and its arguments by name."""
    with located(f"the prior {text!r:.120}"):
        call = _CALL.fullmatch(text.rstrip())
        if not call or not call[2].endswith(")"):
            raise InputError('cannot be read. Write it like "normal(2, 1, lower=0)".')
        family = call[1]
        if family not in FAMILIES:
            raise InputError(f"unknown distribution '{family}'. Choose from: {', '.join(FAMILIES)}.")
        given = {name: read(part) for name, part in _arguments(family, call[2][:-1]).items()}
        if _form(family, given) is None:
            raise InputError(f"needs {', or '.join(' and '.join(form) for form in _FORMS[family])}.")
    return family, given


def standard_form(family: str, given: Mapping[str, Any]) -> tuple[Any, Any, Any, Any]:
    """`a`, `b`, `lower` and `upper`, from numbers or arrays."""
    form, (lowest, highest) = _form(family, given), support(family)
    assert form
    a, b = _FORMS[family][form](*(given[name] for name in form))
    return (
        a,
        b,
        np.maximum(given.get("lower", lowest), lowest),
        np.minimum(given.get("upper", highest), highest),
    )


def support(family: str) -> tuple[float, float]:
    return _SUPPORT.get(family, (0.0, math.inf))


def must_be_positive(family: str, argument: str) -> bool:
    if argument in ("lower", "upper"):
        return family == "loguniform"
    return argument != "mu" and (family, argument) != ("normal", "mean")


def prior_of(family: str, given: Mapping[str, float], text: str) -> Prior:
    with located(f"the prior {text!r:.120}"):
        for name, value in given.items():
            if value <= 0 and must_be_positive(family, name):
                raise InputError(f"is impossible: {name} is {value:g}. Make it greater than zero.")
        a, b, lower, upper = map(float, standard_form(family, given))
        if lower >= upper and family.endswith("uniform"):
            raise InputError("is impossible: lower must be less than upper.")
        if family in ("lognormal", "loglaplace") and abs(a) + 5 * b > 300:
            raise InputError("is impossibly large: mu and sigma are on the log scale. Did you mean median=?")
        prior = Prior(family, a, b, lower, upper, text.strip())
        if not prior.mass > 1e-9:
            raise InputError("is impossible: it has no probability between lower and upper. Widen them.")
        if not np.diff(prior.quantile([0.16, 0.84]))[0] > 0:
            raise InputError("is too narrow to sample. Give a number to fix the parameter.")
    return prior


def _form(family: str, given: Mapping[str, Any]) -> tuple[str, ...] | None:
    names = set(given) if family.endswith("uniform") else set(given) - {"lower", "upper"}
    return next((form for form in _FORMS[family] if set(form) == names), None)


def _arguments(family: str, text: str) -> dict[str, str]:
    positional = next(iter(_FORMS[family]))
    valid = [*(name for form in _FORMS[family] for name in form), "lower", "upper"]
    given: dict[str, str] = {}
    for position, part in enumerate(_split(text)):
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", part, re.DOTALL)
        if not named and position >= len(positional):
            raise InputError("has too many arguments. Name the bounds, as in lower=0.")
        name, value = named.groups() if named else (positional[position], part)
        require_known(name, valid, "argument")
        if name in given:
            raise InputError(f"gives {name} twice. Remove one.")
        given[name] = value.strip()
    return given


def _split(text: str) -> list[str]:
    """The parts between commas that are outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part for part in parts if part.strip()]
