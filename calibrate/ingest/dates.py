"""Dates as people write them. The order of day and month is decided from the whole column."""

import calendar
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError
from calibrate.ingest.options import option
from calibrate.ingest.words import fold, quoted, words

_MONTH_NAMES = "january february march april may june july august september october november december"
# Each month's number, under its full name and under its first three and four letters ("sep", "sept").
MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)
}

# The patterns match text in lower case. The first two are of what is dropped from around a date.
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_TIME = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|ist|[+-]\d\d:?(\d\d)?)?$")
# 2021-09-13, 13/9/21, 2021年9月13日
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d{1,4})[.日일]?")
# 13-sep-21, september 13th, 2021
_NAMED = re.compile(
    r"(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/. ]*(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]*(\d\d|\d{4})"
)
# A spreadsheet's serial date counts the days since `_SERIAL_ZERO`, with the time of day as a fraction.
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?")  # 1954 to 2091
_SERIAL_ZERO = date(1899, 12, 30)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")  # 20210913
_YEAR_AND_MONTH = re.compile(r"(\d{4})-(\d\d)")  # 2021-09
_MONTH_NAME_AND_YEAR = re.compile(r"([a-z]+)[-. ]+(\d{4})")  # sep 2021
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")  # 2021-w37
_ISO_WEEK_AND_DAY = re.compile(r"(\d{4})-?w(\d\d)-?([1-7])")  # 2021-w37-1
_ISO_SUNDAY = 7

_DATE_WORDS = {"date", "day", "week", "month", "time", "timestamp", "datum", "fecha", "data", "jour", "dia"}
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}

_CENTURY_PIVOT = 69  # two-digit years from here on are of the 1900s, as in POSIX's strptime
# Set by hand: wide enough for historical outbreaks, and narrow enough to refuse most codes and slips.
_EARLIEST_YEAR = 1500
_LATEST_YEAR = 2200
# Set by hand: longer text is a title or a remark, which may speak of a date without being or heading one.
_MAX_DATE_LENGTH = 60  # characters
_MAX_HEADING_LENGTH = 80  # characters
_MAX_HEADING_WORDS = 5

Fields = tuple[str, str, str]  # three numbers whose order is still open


def is_date_heading(heading: str) -> bool:
    """Return whether a heading says that its column holds dates."""
    heading = heading[:_MAX_HEADING_LENGTH]
    heading_words = words(heading)
    if not heading_words or len(heading_words) > _MAX_HEADING_WORDS:
        return False
    if "per" in heading_words:  # "cases per day"
        return False
    if _DATE_WORDS.intersection(heading_words):
        return True
    key = fold(heading)  # for words that are run together, as in "dateRep"
    return key.startswith("date") or key.endswith(("date", "datum", "updatedon", "asof"))


def is_date(cell: str, *, serial: bool = False) -> bool:
    """Return whether the cell is written as a date. A bare number counts only if `serial` is set."""
    if not serial and cell.strip().replace(".", "", 1).replace(",", "", 1).isdigit():
        return False
    return _parse(cell) is not None


def date_positions(header: Sequence[str]) -> list[int]:
    """Return where the dates are in the header of a table with a column for each date, or else []."""
    positions = [i for i, cell in enumerate(header) if is_date(cell)]
    if not positions:
        # Bare numbers are taken for years or for serial dates only if they advance evenly.
        if year_positions := _consecutive_years(header):
            whole_numbers = sum(cell.strip().isdigit() for cell in header)
            return year_positions if whole_numbers == len(year_positions) else []
        positions = _daily_or_weekly_serials(header)
    if len(positions) < 2:
        return []
    # With numbers beside its dates, this is a row of data.
    other_cells = (cell for cell in header if not is_date(cell, serial=True))
    if any(re.fullmatch(r"[-\d.,]+", cell.strip()) for cell in other_cells):
        return []
    return positions


def _consecutive_years(header: Sequence[str]) -> list[int]:
    """Return the positions of the header's years, if there are three or more that rise or fall by one."""
    positions = [i for i, cell in enumerate(header) if re.fullmatch(r"(19|20)[0-9]{2}", cell.strip())]
    if len(positions) < 3:
        return []
    years = [int(header[i]) for i in positions]
    steps = set(np.diff(years).tolist())
    return positions if steps in ({1}, {-1}) else []


def _daily_or_weekly_serials(header: Sequence[str]) -> list[int]:
    """Return the positions of the header's serial dates, if they are all a day or all a week apart."""
    positions = [i for i, cell in enumerate(header) if is_date(cell, serial=True)]
    days = np.array([_parse(header[i]) for i in positions], dtype="datetime64[D]")
    steps = set(np.diff(days).astype(int).tolist())
    return positions if steps in ({1}, {7}) else []


def parse_dates(
    cells: Sequence[str],
    place: Callable[[int], str],
    order: str | None = None,
    usual_order: str | None = None,
) -> Dates:
    """Return a column's distinct cells as dates, with NaT for those that are not written as dates.

    `place` says where the cell with a given index is, for messages. `order` is the user's order of day, month
    and year. `usual_order` is a publisher's own, and settles a tie if it also gives the shortest span.
    """
    parsed = [_parse(cell) for cell in cells]
    open_fields = {i: fields for i, fields in enumerate(parsed) if isinstance(fields, tuple)}
    if open_fields:
        open_dates = _OpenDates(open_fields, cells, place)
        open_dates.refuse_half_converted([day for day in parsed if isinstance(day, date)])
        for i, day in open_dates.settle(order, usual_order).items():
            parsed[i] = day
    return np.array([day.isoformat() if isinstance(day, date) else "NaT" for day in parsed], "datetime64[D]")


@lru_cache(maxsize=1 << 14)
def _parse(cell: str) -> date | Fields | None:
    """Return the cell's date, or its three numbers if their order is open, or None if it is no date."""
    if len(cell) > _MAX_DATE_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower()
    text = _TIME.sub("", text)
    text = _WEEKDAY.sub("", text)
    try:
        return _parse_bare_date(text)
    except ValueError:  # it has the form of a date, but there is no such day
        return None


def _parse_bare_date(text: str) -> date | Fields | None:
    """Parse lower-case text that has no weekday or time. A month or a week is dated by its last day."""
    if match := _NUMERIC.fullmatch(text):
        return _from_three_numbers(*match.groups())
    if match := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + timedelta(days=int(match[1]))
    if match := _COMPACT.fullmatch(text):
        return _date(*match.groups())
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return _month_end(match[1], int(match[2]))
    if match := _ISO_WEEK.fullmatch(text):
        return date.fromisocalendar(int(match[1]), int(match[2]), _ISO_SUNDAY)
    if match := _ISO_WEEK_AND_DAY.fullmatch(text):
        return date.fromisocalendar(*map(int, match.groups()))
    return _parse_named_month(text)


def _from_three_numbers(first: str, second: str, third: str) -> date | Fields | None:
    """Return the date if a full year comes first, and otherwise the numbers, if some order could fit them."""
    if len(first) == 4 and len(third) <= 2:
        return _date(year=first, month=second, day=third)
    if len(first) <= 2 and len(third) in (2, 4):
        return first, second, third
    return None


def _parse_named_month(text: str) -> date | None:
    """Parse a date whose month is an English name, which leaves no question of order."""
    match = _MONTH_NAME_AND_YEAR.fullmatch(text)
    if match and match[1] in MONTHS:
        return _month_end(match[2], MONTHS[match[1]])
    match = _NAMED.fullmatch(text)
    if not match:
        return None
    first, second, third = match.groups()
    if first in MONTHS:
        return _date(year=third, month=MONTHS[first], day=second)
    if second not in MONTHS:
        return None
    if len(first) == 4:
        return _date(year=first, month=MONTHS[second], day=third)
    return _date(year=third, month=MONTHS[second], day=first)


def _date(year: str, month: str | int, day: str) -> date:
    """Return the date, with a century for a short year. Raise ValueError if it is impossible or far off."""
    full_year = int(year)
    if len(year) <= 2:
        full_year += 2000 if full_year < _CENTURY_PIVOT else 1900
    if not _EARLIEST_YEAR <= full_year <= _LATEST_YEAR:
        raise ValueError(year)
    return date(full_year, int(month), int(day))


def _month_end(year: str, month: int) -> date:
    """Return the last day of a month."""
    _, days_in_month = calendar.monthrange(int(year), month)
    return _date(year, month, str(days_in_month))


def _in_order(fields: Fields, order: str) -> date | None:
    """Return the date that three numbers make in an order such as "dmy", or None if they make none."""
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if len(year) < 2:
        return None
    try:
        return _date(year, month, day)
    except ValueError:
        return None


_Reading = dict[int, date]  # the dates that one order gives, by the index of each cell that it fits


@dataclass(frozen=True)
class _OpenDates:
    """The dates of a column, such as 01/03/21, that do not themselves say which number is which."""

    fields: dict[int, Fields]  # by the cell's index
    cells: Sequence[str]  # the whole column, for messages
    place: Callable[[int], str]

    def refuse_half_converted(self, converted: list[date]) -> None:
        """Refuse the column if its other dates, `converted`, seem to have had day and month swapped.

        A spreadsheet in the wrong locale swaps the dates that it can, and leaves the others as text.
        """
        # Swapped, 11 and 12 March become the 3rd of November and of December: months vary more than days.
        months = {day.month for day in converted}
        days_of_month = {day.day for day in converted}
        seem_swapped = len(months) > len(days_of_month) and max(days_of_month) <= 12
        if not seem_swapped:
            return
        if all(max(int(first), int(second)) > 12 for first, second, _ in self.fields.values()):
            i = next(iter(self.fields))
            raise InputError(
                f"{self.place(i)}: {quoted(self.cells[i])} is text, while dates up to the 12th were converted, "
                "probably with day and month swapped. Use the original file, or import its dates as text."
            )

    def settle(self, order: str | None, usual_order: str | None) -> _Reading:
        """Return the dates in the user's `order`, or else in the only order that fits them all."""
        candidates = [order] if order else list(_ORDER_NAMES)
        readings = {candidate: self._read(candidate) for candidate in candidates}
        # The time from the first date to the last, under each order that fits every cell.
        spans = {
            candidate: max(days.values()) - min(days.values())
            for candidate, days in readings.items()
            if len(days) == len(self.fields)
        }
        if not spans:
            raise self._no_order_fits(readings, is_order_stated=bool(order))
        # 13/01/21, 14/01/21 could be year-first, but nobody reports on the 21st of January of each year.
        other_spans = [span for candidate, span in spans.items() if candidate != "ymd"]
        if "ymd" in spans and any(span <= spans["ymd"] for span in other_spans):
            del spans["ymd"]
        if usual_order in spans and spans[usual_order] == min(spans.values()):
            return readings[usual_order]
        return self._agreed_reading({candidate: readings[candidate] for candidate in spans})

    def _read(self, order: str) -> _Reading:
        """Return the dates of the cells that fit this order."""
        days = {i: _in_order(fields, order) for i, fields in self.fields.items()}
        return {i: day for i, day in days.items() if day}

    def _agreed_reading(self, readings: dict[str, _Reading]) -> _Reading:
        """Return the dates on which all these orders agree, or refuse the column as ambiguous."""
        first, *rivals = readings.values()
        for rival in rivals:
            for i in self.fields:
                if rival[i] != first[i]:
                    raise InputError(
                        f"{self.place(i)}: the date order is ambiguous: {quoted(self.cells[i])} may be {first[i]} "
                        f"or {rival[i]}, and no other date settles it. Use {option('date_order', *readings)}."
                    )
        return first

    def _no_order_fits(self, readings: dict[str, _Reading], *, is_order_stated: bool) -> InputError:
        """Return an error that names the first misfit under the order that fits the most cells."""
        nearest = max(readings, key=lambda order: len(readings[order]))
        misfit = next(i for i in self.fields if i not in readings[nearest])
        remedy = "Write the whole column in one order"
        if is_order_stated:
            remedy = f"Check {option('date_order', nearest)}"
        return InputError(
            f"{self.place(misfit)}: {quoted(self.cells[misfit])} is not a {_ORDER_NAMES[nearest]} date. {remedy}."
        )
