"""Dates as people write them. The order of day and month is decided from the whole column."""

import calendar
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError
from calibrate.ingest.options import option
from calibrate.ingest.words import fold, quoted, words

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:end]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for end in (3, 4, None)}
_TIME = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|ist|[+-]\d\d:?(\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.年년]) ?(\d\d?) ?[-/.月월] ?(\d{1,4})[.日일]?")
_NAMED = re.compile(
    r"(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/. ]*(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]*(\d\d|\d{4})"
)
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?")  # 1954 to 2091
_SERIAL_ZERO = date(1899, 12, 30)
_DATE_WORDS = {"date", "day", "week", "month", "time", "timestamp", "datum", "fecha", "data", "jour", "dia"}
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}

Fields = tuple[str, str, str]  # three numbers whose order is still open


def is_date_heading(heading: str) -> bool:
    parts, key = words(heading[:80]), fold(heading[:80])
    if not parts or len(parts) > 5 or "per" in parts:
        return False
    return (
        bool(_DATE_WORDS & set(parts))
        or key.startswith("date")
        or key.endswith(("date", "datum", "updatedon", "asof"))
    )


def is_date(cell: str, *, serial: bool = False) -> bool:
    """Whether the cell is written as a date. A bare number counts only if `serial` is set."""
    if not serial and cell.strip().replace(".", "", 1).replace(",", "", 1).isdigit():
        return False
    return _parse(cell) is not None


def date_positions(header: Sequence[str]) -> list[int]:
    """Where the dates are in the header of a table that has a column for each date."""
    positions = [i for i, cell in enumerate(header) if is_date(cell)]
    years = {i: int(cell) for i, cell in enumerate(header) if re.fullmatch(r"(19|20)[0-9]{2}", cell.strip())}
    if not positions and len(years) > 2 and set(np.diff(list(years.values())).tolist()) in ({1}, {-1}):
        return list(years) if sum(cell.strip().isdigit() for cell in header) == len(years) else []
    if not positions:
        positions = [i for i, cell in enumerate(header) if is_date(cell, serial=True)]
        serials = np.array([_parse(header[i]) for i in positions], dtype="datetime64[D]")
        if set(np.diff(serials).astype(int).tolist()) not in ({1}, {7}):
            return []
    others = (cell for cell in header if not is_date(cell, serial=True))
    has_numbers = any(re.fullmatch(r"[-\d.,]+", cell.strip()) for cell in others)
    return positions if len(positions) >= 2 and not has_numbers else []


def parse_dates(
    cells: Sequence[str],
    place: Callable[[int], str],
    order: str | None = None,
    usual_order: str | None = None,
) -> Dates:
    """Distinct cells as dates, with NaT for those that are not written as dates.

    `usual_order` is a publisher's own, and settles a tie if it also gives the shortest span.
    """
    parsed = [_parse(cell) for cell in cells]
    if open_cells := {i: fields for i, fields in enumerate(parsed) if isinstance(fields, tuple)}:
        _check_not_half_converted(parsed, open_cells, cells, place)
        for i, day in _settle_order(open_cells, cells, place, order, usual_order).items():
            parsed[i] = day
    return np.array([day.isoformat() if isinstance(day, date) else "NaT" for day in parsed], "datetime64[D]")


@lru_cache(maxsize=1 << 14)
def _parse(cell: str) -> date | Fields | None:
    if len(cell) > 60:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower()
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    try:
        if match := _NUMERIC.fullmatch(text):
            first, _, second, third = match.groups()
            if len(first) == 4 and len(third) <= 2:
                return _date(first, second, third)
            return (first, second, third) if len(first) <= 2 and len(third) in (2, 4) else None
        if match := _SERIAL.fullmatch(text):
            return _SERIAL_ZERO + timedelta(int(match[1]))
        if re.fullmatch(r"(19|20)\d{6}", text):
            return _date(text[:4], text[4:6], text[6:])
        if match := re.fullmatch(r"(\d{4})-(\d\d)", text):
            return _month_end(match[1], int(match[2]))
        if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
            return date.fromisocalendar(int(match[1]), int(match[2]), 7)
        if match := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):
            return date.fromisocalendar(*map(int, match.groups()))
        return _parse_named_month(text)
    except ValueError:
        return None


def _parse_named_month(text: str) -> date | None:
    if (match := re.fullmatch(r"([a-z]+)[-. ]+(\d{4})", text)) and match[1] in MONTHS:
        return _month_end(match[2], MONTHS[match[1]])
    if not (match := _NAMED.fullmatch(text)):
        return None
    first, second, third = match.groups()
    if first in MONTHS:
        return _date(third, MONTHS[first], second)
    if second in MONTHS:
        return _date(first, MONTHS[second], third) if len(first) == 4 else _date(third, MONTHS[second], first)
    return None


def _date(year: str, month: str | int, day: str) -> date:
    full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
    if not 1500 <= full_year <= 2200:
        raise ValueError(year)
    return date(full_year, int(month), int(day))


def _month_end(year: str, month: int) -> date:
    return _date(year, month, str(calendar.monthrange(int(year), month)[1]))


def _in_order(fields: Fields, order: str) -> date | None:
    year, month, day = (fields[order.index(part)] for part in "ymd")
    try:
        return _date(year, month, day) if len(year) > 1 else None
    except ValueError:
        return None


def _settle_order(
    open_cells: dict[int, Fields],
    cells: Sequence[str],
    place: Callable[[int], str],
    order: str | None,
    usual_order: str | None,
) -> dict[int, date]:
    readings = {
        candidate: {i: day for i, fields in open_cells.items() if (day := _in_order(fields, candidate))}
        for candidate in ([order] if order else _ORDER_NAMES)
    }
    spans = {
        o: max(days.values()) - min(days.values())
        for o, days in readings.items()
        if len(days) == len(open_cells)
    }
    if not spans:
        nearest = max(readings, key=lambda candidate: len(readings[candidate]))
        bad = next(i for i in open_cells if i not in readings[nearest])
        remedy = f"Check {option('date_order', nearest)}" if order else "Write the whole column in one order"
        raise InputError(
            f"{place(bad)}: {quoted(cells[bad])} is not a {_ORDER_NAMES[nearest]} date. {remedy}."
        )
    # 13/01/21, 14/01/21 could be year-first, but nobody reports on the 21st of January of each year.
    if "ymd" in spans and any(span <= spans["ymd"] for o, span in spans.items() if o != "ymd"):
        del spans["ymd"]
    if usual_order in spans and spans[usual_order] == min(spans.values()):
        return readings[usual_order]
    first, *rivals = spans
    for rival in rivals:
        if differing := [i for i in open_cells if readings[rival][i] != readings[first][i]]:
            i = differing[0]
            raise InputError(
                f"{place(i)}: the date order is ambiguous: {quoted(cells[i])} may be {readings[first][i]} "
                f"or {readings[rival][i]}, and no other date settles it. Use {option('date_order', *spans)}."
            )
    return readings[first]


def _check_not_half_converted(
    parsed: list[date | Fields | None],
    open_cells: dict[int, Fields],
    cells: Sequence[str],
    place: Callable[[int], str],
) -> None:
    """A spreadsheet in the wrong locale swaps the dates that it can, and leaves the others as text."""
    converted = [day for day in parsed if isinstance(day, date)]
    if (
        len({day.month for day in converted}) > len({day.day for day in converted})
        and all(day.day <= 12 for day in converted)
        and all(max(int(first), int(second)) > 12 for first, second, _ in open_cells.values())
    ):
        i = next(iter(open_cells))
        raise InputError(
            f"{place(i)}: {quoted(cells[i])} is text, while dates up to the 12th were converted, probably "
            "with day and month swapped. Use the original file, or import its dates as text."
        )
