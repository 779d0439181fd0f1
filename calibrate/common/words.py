"""Numbers and lists as people read them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from calibrate.common.records import Range

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # of a compartment, a parameter or a flow
DATE = re.compile(r"(?<![\w.])[12]\d{3}-[01]\d-[0-3]\d(?![\w.])")

# The folders of a path within a message.
_FOLDERS = re.compile(
    r"""
    (?<![^\s'"(])                           # at the start, or after a space, a quote or a bracket
    (?:file://|[A-Za-z]:|~|\.\.?)?          # a scheme, a drive, the home folder, or dots
    [/\\]+(?!\s)                            # a slash, but not one that divides, as in `a / b`
    (?:[^/\\:\n]{0,255}[^/\\:\s][/\\])+     # folders, whose names may hold spaces but do not end in one
    """,
    re.VERBOSE,
)

# The rest are matters of style, all set by hand.
SMALLEST_IN_FULL = 1e-4  # a smaller number gets an exponent
TOO_LARGE_FOR_WORDS = 1e12  # and so does one of this size or more
WHOLE_BELOW = 100  # people; three significant digits of fewer would show part of a person
ROUNDS_TO_TEN_PERCENT = 0.095
ROUNDS_TO_HUNDRED_PERCENT = 0.995
LEAST_UNITS_IN_WIDTH = 1.5  # an interval spans at least this many units of its last digit, so its ends differ


class Form(Protocol):
    """A way to write a value: `number`, `count` or `percent`."""

    def __call__(self, value: float | None, digits: int = 3, /) -> str: ...


def number(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, with millions and billions in words."""
    if value is None or not math.isfinite(value):
        return "n/a"
    rounded = float(f"{value:.{digits}g}")
    size = abs(rounded)
    if not SMALLEST_IN_FULL <= size < TOO_LARGE_FOR_WORDS:
        return f"{rounded:.{digits}g}"
    if size >= 1e9:
        return f"{_in_full(rounded / 1e9, digits)} billion"
    if size >= 1e6:
        return f"{_in_full(rounded / 1e6, digits)} million"
    return _in_full(rounded, digits)


def _in_full(value: float, digits: int) -> str:
    """Write with commas and no exponent, keeping any final zeros that are significant."""
    decimals = max(0, digits - 1 - _exponent(abs(value)))
    return f"{value:,.{decimals}f}"


def _exponent(size: float) -> int:
    """Return the power of ten of a positive number's first digit."""
    return math.floor(math.log10(size))


def count(value: float | None, digits: int = 3) -> str:
    """Write a number of people, which has no decimals."""
    if value is not None and abs(value) < WHOLE_BELOW:
        return f"{round(value)}"
    return number(value, digits)


def percent(proportion: float | None, digits: int = 3) -> str:
    """Write a proportion as a percentage. Only all is 100%, and only none is 0%."""
    if proportion is None or not math.isfinite(proportion):
        return "n/a"
    percentage = 100 * proportion
    if 0 < abs(proportion) < ROUNDS_TO_TEN_PERCENT:
        return f"{percentage:.{digits - 1}g}%"
    if ROUNDS_TO_HUNDRED_PERCENT <= proportion < 1:
        return f"{min(percentage, 99.9):.1f}%"
    decimals = max(0, digits - 3)
    return f"{percentage:,.{decimals}f}%"


def chance(probability: float) -> str:
    """Write a probability as a percentage, but never as 0% or 100%, which no model can promise."""
    if probability > 0.99:
        return "over 99%"
    if probability < 0.01:
        return "under 1%"
    return f"{probability:.0%}"


def digits_for(estimate: Range, least: int = 3) -> int:
    """Return enough significant digits that an interval's ends differ, and no fewer than `least`."""
    width = estimate.upper - estimate.lower
    if not math.isfinite(width) or estimate.is_exact:
        return least
    first_digit = _exponent(max(abs(estimate.lower), abs(estimate.upper)))
    last_digit = _exponent(width / LEAST_UNITS_IN_WIDTH)
    return max(least, first_digit - last_digit + 1)


def median(estimate: Range, form: Form = number, least: int = 3) -> str:
    """Write an estimate's median, to as many digits as its interval has."""
    return form(estimate.median, digits_for(estimate, least))


def span(estimate: Range, form: Form = number, least: int = 3) -> str:
    """Write an estimate's interval, as in `2.10 to 2.45`."""
    digits = digits_for(estimate, least)
    return f"{form(estimate.lower, digits)} to {form(estimate.upper, digits)}"


def with_interval(estimate: Range, form: Form = number, *, named: bool = True) -> str:
    """Write the median and its interval, which `named` labels as 95%. Of exact values, only counts get one."""
    if form is not count and estimate.is_exact:
        return median(estimate, form)
    label = "95% interval " if named else ""
    return f"{median(estimate, form)} ({label}{span(estimate, form)})"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Join the items as in `a, b and c`."""
    words = list(items)
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def capitalised(text: str) -> str:
    """Make the first letter a capital. Unlike `str.capitalize`, this leaves the others as they are."""
    return text[:1].upper() + text[1:]


def per(unit: str) -> str:
    """Return the words that follow a rate in this unit of time."""
    return "a day" if unit == "day" else f"per {unit}"


def without_folders(text: str) -> str:
    """Cut each path down to its file's name. Pages get shared, so they should not show where files are kept."""
    return _FOLDERS.sub("", text)


def printable(text: str) -> str:
    """Put spaces for the control characters by which users' text could command a terminal."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)
