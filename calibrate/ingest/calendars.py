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
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)(?:\.0)?"
_NUMBER = r"(?P<number>\d\d?)(?:\.0)?"
_GAP = r"[-/_ ,:]*"
_MARKS: dict[Unit, str] = {
    "week": r"(?:(?:epi|iso|mmwr)[-_ ]?)?(?:week|wk|w|ew|kw|cw|se|sem|semana|s)\.?",
    "month": "m",
    "quarter": "q",
}
_MARKED = {
    unit: (
        re.compile(rf"{_YEAR}{_GAP}{mark}{_GAP}{_NUMBER}"),
        re.compile(rf"{mark}{_GAP}{_NUMBER}(?:[-/_ ,.]+|(?: of )){_YEAR}"),
    )
    for unit, mark in _MARKS.items()
}
_BARE = (
    re.compile(rf"{_YEAR}[-/_ ]+{_NUMBER}"),
    re.compile(rf"{_YEAR}\.?(?P<number>\d\d)(?:\.0)?"),
    re.compile(rf"{_NUMBER}[-/_ .]{_YEAR}"),
)
_NAMED = (re.compile(rf"(?P<name>[a-z]+)[-. ]+{_YEAR}"), re.compile(rf"{_YEAR}[-. ]+(?P<name>[a-z]+)"))


def parse_label(cell: str) -> tuple[Unit | None, Numbered] | None:
    """The unit is None where the label does not say, as in 2023-05."""
    text = unicodedata.normalize("NFKC", cell[:40]).strip().lstrip("'").lower().replace("–", "-")
    if match := re.fullmatch(_YEAR, text):
        return "year", (int(match["year"]), 1)
    for unit, patterns in (*_MARKED.items(), (None, _BARE)):
        for match in filter(None, (pattern.fullmatch(text) for pattern in patterns)):
            return unit, (int(match["year"]), int(match["number"]))
    for match in filter(None, (pattern.fullmatch(text) for pattern in _NAMED)):
        if match["name"] in MONTHS:
            return "month", (int(match["year"]), MONTHS[match["name"]])
    return None


def last_day(numbered: Numbered, unit: Unit, calendar: str = "iso") -> date | None:
    """None if the year has no such week or month."""
    year, number = numbered
    if unit == "week":
        from epiweeks import Week

        try:
            return Week(year, number, "iso" if calendar == "iso" else "cdc").enddate()
        except ValueError:
            return None
    if not 1 <= (months := number * MONTHS_IN[unit]) <= 12:
        return None
    end: date = ((np.datetime64(f"{year}-01") + months).astype("datetime64[D]") - 1).item()
    return end


def months_later(firsts: Dates, months: int) -> Dates:
    """The first day of the month that is so many after each date's."""
    return np.asarray((firsts.astype("datetime64[M]") + months).astype("datetime64[D]"))


def lengths(ends: Dates, unit: Unit) -> Integers:
    """The days in the period that ends on each date."""
    if unit == "week":
        return np.full(len(ends), 7)
    return np.asarray((ends - months_later(ends, 1 - MONTHS_IN[unit])).astype(np.int64) + 1)


def every_end(first: np.datetime64, last: np.datetime64, unit: Unit | None) -> Dates:
    """The last days of all periods from one to another. With no unit, all days."""
    if unit in MONTHS_IN:
        months = np.arange(first.astype("datetime64[M]"), last.astype("datetime64[M]") + 1, MONTHS_IN[unit])
        return np.asarray(months_later(months, 1) - 1)
    return np.arange(first, last + 1, 7 if unit else 1)


def unit_begun_by(dates: Dates) -> Unit | None:
    """The period of which all these distinct dates could be first days, judged by their spacing."""
    if len(dates) < 2:
        return None
    if (dates == months_later(dates, 0)).all():
        step = np.gcd.reduce(np.diff(dates.astype("datetime64[M]")).astype(np.int64))
        return "year" if step % 12 == 0 else "quarter" if step == 3 else "month"
    gaps = np.diff(dates).astype(np.int64)
    return "week" if (gaps % 7 == 0).mean() > 0.9 and (gaps == 7).any() else None
