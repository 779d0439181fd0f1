"""A row of PEtab's parameter table: its value, and the prior of one that is estimated."""

import math

from calibrate.common.errors import InputError
from calibrate.exchange.petab.tables import Row, as_number
from calibrate.objective.prior_syntax import parse_prior

LN_BASES = {"log": 1.0, "log10": math.log(10)}
_ON_ITS_SCALE = ("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace")
_FAMILIES = ("uniform", "normal", "laplace", "logNormal", "logLaplace")


def prior_text(row: Row) -> str | None:
    """None for one that is fixed. With no prior stated, it is uniform on its scale between its bounds."""
    if as_number(row["estimate"]) not in (0, 1):
        raise InputError(f"estimate should be 0 or 1, not {row['estimate']!r:.40}.")
    if not as_number(row["estimate"]):
        return None
    base = LN_BASES.get(row.choice("parameterScale", ("lin", *LN_BASES)))
    kind = row.choice("objectivePriorType", (*_ON_ITS_SCALE, *_FAMILIES))
    lower, upper = row.number("lowerBound"), row.number("upperBound")
    family, is_logged = kind.removeprefix("parameterScale").lower(), bool(base and kind in _ON_ITS_SCALE)
    given = [as_number(part) for part in row.parts("objectivePriorParameters")]
    if (given or family != "uniform") and (len(given) != 2 or None in given):
        raise InputError("objectivePriorParameters should be two numbers, as in 0;1.")
    a, b = (float(each or 0) * (base or 1 if is_logged else 1) for each in given or (0, 0))
    if family == "uniform" and given:
        a, b = (math.exp(min(each, 700)) for each in (a, b)) if is_logged else (a, b)
        lower, upper = max(lower, a), min(upper, b)
    if family == "uniform" and not (math.isfinite(upper - lower) and (lower > 0 or not is_logged)):
        raise InputError("needs a prior, or bounds that are finite on its scale. Give it one of those.")
    bounds = [
        f"{key}={bound!r}" for key, bound in (("lower", lower), ("upper", upper)) if math.isfinite(bound)
    ]
    parts = [repr(lower), repr(upper)] if family == "uniform" else [repr(a), repr(b), *bounds]
    arguments = [part.removesuffix(".0") for part in parts]
    text = f"{'log' * is_logged}{family}({', '.join(arguments)})"
    parse_prior(text)
    return text


def nominal_value(row: Row, prior: str | None, in_model: float | None) -> float:
    if row["nominalValue"] or not prior:
        return row.number("nominalValue")
    return float(parse_prior(prior).quantile(0.5)) if in_model is None else in_model
