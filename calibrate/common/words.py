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
# The folders of a path within a message. Their names may hold spaces, but do not end in one.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(])(?:file://|[A-Za-z]:|~|\.\.?)?[/\\]+(?!\s)(?:[^/\\:\n]{0,255}[^/\\:\s][/\\])+"""
)


class Form(Protocol):
    def __call__(self, value: float | None, digits: int = 3, /) -> str: ...


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, with millions and billions in words."""
    if value is None or not math.isfinite(value):
        return "n/a"
    rounded = float(f"{value:.{digits}g}")
    size = abs(rounded)
    if size == 0 or size < 1e-4 or size >= 1e12:
        return f"{rounded:.{digits}g}"
    for scale, word in ((1e9, " billion"), (1e6, " million"), (0, "")):
        if size >= scale:
            shown = rounded / (scale or 1)
            decimals = max(0, digits - 1 - math.floor(math.log10(abs(shown))))
            return f"{shown:,.{decimals}f}{word}"
    raise AssertionError


def count(value: float | None, digits: int = 3) -> str:
    """A number of people."""
    return number(value, digits) if value is None or not abs(value) < 100 else f"{round(value)}"


def percent(share: float | None, digits: int = 3) -> str:
    """Only all is 100%, and only none is 0%."""
    if share is None or not math.isfinite(share):
        return "n/a"
    if 0 < abs(share) < 0.095:
        return f"{100 * share:.{digits - 1}g}%"
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}%"
    return f"{100 * share:,.{max(0, digits - 3)}f}%"


def chance(probability: float) -> str:
    """Never 0% or 100%, which no model can promise."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def digits_for(estimate: Range, least: int = 3) -> int:
    """Enough that an interval's ends differ."""
    if not math.isfinite(estimate.upper - estimate.lower) or estimate.is_exact:
        return least
    size, width = max(abs(estimate.lower), abs(estimate.upper)), estimate.upper - estimate.lower
    return max(least, math.floor(math.log10(size)) + 1 - math.floor(math.log10(width / 1.5)))


def median(estimate: Range, form: Form = number, least: int = 3) -> str:
    return form(estimate.median, digits_for(estimate, least))


def span(estimate: Range, form: Form = number, least: int = 3) -> str:
    digits = digits_for(estimate, least)
    return f"{form(estimate.lower, digits)} to {form(estimate.upper, digits)}"


def with_interval(estimate: Range, form: Form = number, *, named: bool = True) -> str:
    if form is not count and estimate.is_exact:
        return median(estimate, form)
    return f"{median(estimate, form)} ({'95% interval ' if named else ''}{span(estimate, form)})"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    *most, last = list(items) or [""]
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def per(unit: str) -> str:
    return "a day" if unit == "day" else f"per {unit}"


def without_folders(text: str) -> str:
    """Pages get shared, so they name files but not where those are on the user's machine."""
    return _FOLDERS.sub("", text)


def printable(text: str) -> str:
    """Without the control characters by which users' text could command a terminal."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
