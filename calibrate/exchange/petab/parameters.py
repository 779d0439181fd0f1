"""A row of PEtab's parameter table: its value, and the prior of one that is estimated."""

import math

from calibrate.common.errors import InputError
from calibrate.exchange.petab.tables import Row, as_number
from calibrate.objective.prior_syntax import parse_prior

# PEtab's logarithmic scales, each with the factor that turns its logarithms into natural ones.
LOG_SCALES = {"log": 1.0, "log10": math.log(10)}
SCALES = ("lin", *LOG_SCALES)
MAX_LOG = 700  # exp overflows a little above 709

# The first is PEtab's default. These are priors of the parameter on its own scale, and the rest of its value.
_PRIORS_ON_SCALE = ("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace")
_PRIORS_OF_VALUE = ("uniform", "normal", "laplace", "logNormal", "logLaplace")


def prior_text(row: Row) -> str | None:
    """The parameter's prior as a pipeline writes it, cut at its bounds; or None if it is fixed.

    With no prior stated, it is uniform on its scale between its bounds.
    """
    estimate = as_number(row["estimate"])
    if estimate not in (0, 1):
        raise InputError(f"estimate should be 0 or 1, not {row['estimate']!r:.40}.")
    if not estimate:
        return None
    scale = row.choice("parameterScale", SCALES)
    kind = row.choice("objectivePriorType", (*_PRIORS_ON_SCALE, *_PRIORS_OF_VALUE))
    lower = row.number("lowerBound")
    upper = row.number("upperBound")
    family = kind.removeprefix("parameterScale").lower()
    numbers = _prior_numbers(row, are_optional=family == "uniform")

    # A normal prior on a logarithmic scale is a lognormal one, and so on. A pipeline's logarithms are natural.
    is_logarithmic = scale in LOG_SCALES and kind in _PRIORS_ON_SCALE
    if is_logarithmic:
        numbers = [number * LOG_SCALES[scale] for number in numbers]
    if family == "uniform":
        arguments = _uniform_arguments(numbers, lower, upper, is_logarithmic=is_logarithmic)
    else:
        arguments = _truncated_arguments(numbers, lower, upper)
    if is_logarithmic:
        family = f"log{family}"

    text = f"{family}({', '.join(arguments)})"
    parse_prior(text)  # to refuse a bad one here, where the message can name its row
    return text


def _prior_numbers(row: Row, *, are_optional: bool) -> list[float]:
    """The prior's two numbers, or none if they may be left out and are."""
    numbers = [as_number(part) for part in row.parts("objectivePriorParameters")]
    if are_optional and not numbers:
        return []
    if len(numbers) != 2 or None in numbers:
        raise InputError("objectivePriorParameters should be two numbers, as in 0;1.")
    return [number or 0.0 for number in numbers]  # never -0


def _uniform_arguments(ends: list[float], lower: float, upper: float, *, is_logarithmic: bool) -> list[str]:
    """Where the prior's own range, if it has one, overlaps the bounds."""
    if is_logarithmic:
        ends = [math.exp(min(end, MAX_LOG)) for end in ends]
    if ends:
        lower = max(lower, ends[0])
        upper = min(upper, ends[1])
    if not math.isfinite(upper - lower) or (is_logarithmic and lower <= 0):
        raise InputError("needs a prior, or bounds that are finite on its scale. Give it one of those.")
    return [_as_text(lower), _as_text(upper)]


def _truncated_arguments(location_and_scale: list[float], lower: float, upper: float) -> list[str]:
    arguments = [_as_text(number) for number in location_and_scale]
    if math.isfinite(lower):
        arguments.append(f"lower={_as_text(lower)}")
    if math.isfinite(upper):
        arguments.append(f"upper={_as_text(upper)}")
    return arguments


def _as_text(number: float) -> str:
    return repr(number).removesuffix(".0")


def nominal_value(row: Row, prior: str | None, in_model: float | None) -> float:
    """The row's nominal value. An estimated parameter with none takes the model's, or else its prior's median."""
    if row["nominalValue"] or not prior:
        return row.number("nominalValue")
    if in_model is not None:
        return in_model
    return float(parse_prior(prior).quantile(0.5))
