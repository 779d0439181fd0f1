"""Weeks, months, quarters and years, as people label them."""

import re
import unicodedata
from datetime import date
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates, Integers
from calibrate.ingest.dates import MONTHS

Unit = Literal["week", "month", "quarter", "year"]
Numbered = tuple[int, int]  # a year, and a week, month or quarter in it

MONTHS_IN: dict[str, int] = {"month": 1, "quarter": 3, "year": 12}

_MAX_LABEL_LENGTH = 40  # characters that are read. Set by hand, well above the length of any label.
# Dates are weekly if more than this proportion of their gaps are whole weeks. Set by hand, to allow for
# the odd report that is a day early or late.
_WEEKLY_GAP_PROPORTION = 0.9

# A whole number may end in ".0", as it does once it has been stored as a float.
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)(?:\.0)?"
_NUMBER = r"(?P<number>\d\d?)(?:\.0)?"
_GAP = r"[-/_ ,:]*"
# "kw" is short for Kalenderwoche, and "se" for semana epidemiológica.
_WEEK_MARK = r"(?:(?:epi|iso|mmwr)[-_ ]?)?(?:week|wk|w|ew|kw|cw|se|sem|semana|s)\.?"


def _marked_patterns(mark: str) -> tuple[re.Pattern[str], ...]:
    """Return the patterns of labels that have this mark of their unit."""
    return (
        re.compile(rf"{_YEAR}{_GAP}{mark}{_GAP}{_NUMBER}"),  # 2023-w05
        re.compile(rf"{mark}{_GAP}{_NUMBER}(?:[-/_ ,.]+|(?: of )){_YEAR}"),  # week 5 of 2023
    )


_UNMARKED_PATTERNS = (
    re.compile(rf"{_YEAR}[-/_ ]+{_NUMBER}"),  # 2023-05
    re.compile(rf"{_YEAR}\.?(?P<number>\d\d)(?:\.0)?"),  # 202305
    re.compile(rf"{_NUMBER}[-/_ .]{_YEAR}"),  # 05/2023
)
_PATTERNS_BY_UNIT: dict[Unit | None, tuple[re.Pattern[str], ...]] = {
    "week": _marked_patterns(_WEEK_MARK),
    "month": _marked_patterns("m"),
    "quarter": _marked_patterns("q"),
    None: _UNMARKED_PATTERNS,
}
_MONTH_NAME_PATTERNS = (
    re.compile(rf"(?P<name>[a-z]+)[-. ]+{_YEAR}"),  # may 2023
    re.compile(rf"{_YEAR}[-. ]+(?P<name>[a-z]+)"),  # 2023 may
)


def parse_label(cell: str) -> tuple[Unit | None, Numbered] | None:
    """Return the unit, and the year and number, of a label such as 2023-W05, or None if the cell is no label.

    The unit is None where the label does not say, as in 2023-05.
    """
    text = unicodedata.normalize("NFKC", cell[:_MAX_LABEL_LENGTH])
    text = text.strip().lstrip("'").lower().replace("–", "-")
    if match := re.fullmatch(_YEAR, text):
        return "year", (int(match["year"]), 1)
    for unit, patterns in _PATTERNS_BY_UNIT.items():
        for pattern in patterns:
            if match := pattern.fullmatch(text):
                return unit, (int(match["year"]), int(match["number"]))
    for pattern in _MONTH_NAME_PATTERNS:
        match = pattern.fullmatch(text)
        if match and match["name"] in MONTHS:
            return "month", (int(match["year"]), MONTHS[match["name"]])
    return None


def last_day(numbered: Numbered, unit: Unit, calendar: str = "iso") -> date | None:
    """Return the last day of a numbered period, or None if the year has no such week, month or quarter."""
    year, number = numbered
    if unit == "week":
        return _last_day_of_week(year, number, calendar)
    last_month = number * MONTHS_IN[unit]
    if not 1 <= last_month <= 12:
        return None
    next_month = np.datetime64(f"{year}-01") + last_month
    end: date = (next_month.astype("datetime64[D]") - 1).item()
    return end


def _last_day_of_week(year: int, week: int, calendar: str) -> date | None:
    """Return the Sunday that ends an ISO week, or the Saturday that ends an MMWR week, if there is one."""
    from epiweeks import Week

    system = "iso" if calendar == "iso" else "cdc"  # the library's name for MMWR weeks
    try:
        return Week(year, week, system).enddate()
    except ValueError:
        return None


def months_later(firsts: Dates, months: int) -> Dates:
    """Return the first day of the month that is so many months after each date's own."""
    later_months = firsts.astype("datetime64[M]") + months
    return np.asarray(later_months.astype("datetime64[D]"))


def lengths(ends: Dates, unit: Unit) -> Integers:
    """Return the number of days in the period that ends on each date."""
    if unit == "week":
        return np.full(len(ends), 7)
    starts = months_later(ends, 1 - MONTHS_IN[unit])
    return np.asarray((ends - starts).astype(np.int64) + 1)


def every_end(first: np.datetime64, last: np.datetime64, unit: Unit | None) -> Dates:
    """Return the last days of all periods, from the one that ends on `first` to the one that ends on `last`.

    With no unit, every day is a period.
    """
    if unit in MONTHS_IN:
        months = np.arange(first.astype("datetime64[M]"), last.astype("datetime64[M]") + 1, MONTHS_IN[unit])
        return np.asarray(months_later(months, 1) - 1)
    days_apart = 7 if unit else 1
    return np.arange(first, last + 1, days_apart)


def unit_begun_by(dates: Dates) -> Unit | None:
    """Return the period of which all these distinct dates could be first days, judged by their spacing."""
    if len(dates) < 2:
        return None
    are_firsts_of_months = (dates == months_later(dates, 0)).all()
    if are_firsts_of_months:
        return _unit_of_months(dates)
    gaps = np.diff(dates).astype(np.int64)
    are_whole_weeks = gaps % 7 == 0
    if are_whole_weeks.mean() > _WEEKLY_GAP_PROPORTION and (gaps == 7).any():
        return "week"
    return None


def _unit_of_months(firsts: Dates) -> Unit:
    """Return whether these first days of months are spaced by years, by quarters or by months."""
    gaps = np.diff(firsts.astype("datetime64[M]")).astype(np.int64)
    step = np.gcd.reduce(gaps)  # which an absent period does not change
    if step % MONTHS_IN["year"] == 0:
        return "year"
    if step == MONTHS_IN["quarter"]:
        return "quarter"
    return "month"
