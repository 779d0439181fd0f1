"""A column of weeks, months or years: which of them it is, and in which calendar."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import Numbered, Unit, last_day, parse_label
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import Vocabulary, says
from calibrate.ingest.layouts.roles import Roles, basis_of
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.words import quoted

CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}

# Dates are the first, or the last, days of the weeks beside them if over this proportion are. Set by hand, below 1
# to allow for a few misnumbered weeks.
WEEK_AGREEMENT = 0.95

_UNITS_FINEST_FIRST: tuple[Unit, ...] = ("week", "month", "quarter", "year")
_UNIT_WORDS: dict[Unit, Vocabulary] = {
    "week": headings.WEEK,
    "month": headings.MONTH,
    "quarter": headings.QUARTER,
}
_ISO_WEEK_FORM = re.compile(r".{4}(-W|W[0-9])", re.DOTALL)  # how 2023-W05 and 2023W05 begin


@dataclass(frozen=True)
class PeriodLabels:
    """The distinct labels of a time column, or the labels that head the columns of a wide table."""

    texts: Sequence[str]
    place: Callable[[int], str]  # where the text at an index is in the file, for a message
    heading: str  # of all the columns that make up a label
    position: int  # of the column that takes the role of time


def read_period_labels(labels: PeriodLabels, roles: Roles, options: ReadOptions) -> tuple[Dates, Unit]:
    """Return the last day of each label's period, with NaT for a text that is no label, and the periods' unit."""
    periods, marked_units = _parse(labels.texts)
    if not periods:
        raise InputError(
            f"{labels.place(0)}: {quoted(labels.texts[0])} is not a week, month or year. Write it as 2021-W05."
        )
    distinct = set(periods.values())
    example = labels.texts[next(iter(periods))]

    unit = _stated_unit(marked_units, labels.heading)
    if unit is None:
        unit = _guess_unit(distinct, example, labels.position, roles, options)
    calendar = "iso"
    if unit == "week":
        calendar = _choose_calendar(distinct, example, labels, roles, options)
    elif not _is_inferred(roles, labels.position):
        roles.assign(labels.position, "time", f"{unit}s")

    ends = np.full(len(labels.texts), "NaT", "datetime64[D]")
    for index, period in periods.items():
        end = last_day(period, unit, calendar)
        if end is None:
            raise _no_such_period_error(labels.place(index), period, unit, calendar)
        ends[index] = end
    return ends, unit


def _parse(texts: Sequence[str]) -> tuple[dict[int, Numbered], set[Unit | None]]:
    """Return the year and number of each text that is a label, by index, and the units that the labels mark."""
    parsed = {index: label for index, label in enumerate(map(parse_label, texts)) if label}
    units = {unit for unit, _ in parsed.values()}
    if len(units) > 1:  # a year's total among its weeks or months is no week or month
        units.discard("year")
    periods = {index: period for index, (unit, period) in parsed.items() if unit in units}
    return periods, units


def _stated_unit(marked_units: set[Unit | None], heading: str) -> Unit | None:
    """Return the finest unit that the labels mark, as the W of 2023-W05 does, or else that the heading names."""
    for unit in _UNITS_FINEST_FIRST:
        if unit in marked_units:
            return unit
    for unit, vocabulary in _UNIT_WORDS.items():
        if says(heading, vocabulary):
            return unit
    return None


def _guess_unit(
    periods: set[Numbered], example: str, position: int, roles: Roles, options: ReadOptions
) -> Unit:
    """Decide whether labels such as 2023-05 are weeks or months."""
    if options.weeks or any(number > 12 for _, number in periods):
        return "week"
    # Weeks that ran over several years would pass 12. Within one year, they may just be the first few.
    if len({year for year, _ in periods}) == 1:
        because = f"is read as months; if {quoted(example)} is a week, use {option('weeks', *CALENDARS)}"
        roles.infer(position, "time", "months", because)
    return "month"


def _is_inferred(roles: Roles, position: int) -> bool:
    return position in roles.assigned and roles.assigned[position].basis == "inferred"


def _no_such_period_error(place: str, period: Numbered, unit: Unit, calendar: str) -> InputError:
    year, number = period
    if unit == "week":
        return InputError(
            f"{place}: {year} has no {calendar.upper()} week {number}. "
            f"Correct it, or check {option('weeks', *CALENDARS)}."
        )
    return InputError(f"{place}: {year} has no {unit} {number}. Correct it.")


def _choose_calendar(
    weeks: set[Numbered], example: str, labels: PeriodLabels, roles: Roles, options: ReadOptions
) -> str:
    """Return the calendar of these weeks: as given or stated, else inferred with a note, else with a question."""
    possible = [calendar for calendar in CALENDARS if _fits_calendar(weeks, calendar)]
    calendar = options.weeks or _stated_calendar(labels.heading, example, possible)
    if calendar:
        roles.assign(labels.position, "time", CALENDARS[calendar], basis_of(options.weeks))
        return calendar

    inferred = _inferred_calendar(labels.heading, example, possible)
    if inferred:
        calendar, reason = inferred
        other = "mmwr" if calendar == "iso" else "iso"
        because = f"is read as {CALENDARS[calendar]}, {reason}; {option('weeks', other)} overrides this"
        roles.infer(labels.position, "time", CALENDARS[calendar], because)
        return calendar

    year, week = min(weeks)
    ends = " or ".join(f"{last_day((year, week), 'week', name)} ({name.upper()})" for name in CALENDARS)
    roles.questions.append(
        f"{roles.named(labels.position)} numbers weeks, but does not say by which calendar: week {week} of "
        f"{year} ends on {ends}. Use {option('weeks', *CALENDARS)}; CDC and PAHO use mmwr, WHO and ECDC iso."
    )
    # Reading goes on, so that any other questions are asked in the same message.
    return next(iter(possible), "iso")


def _fits_calendar(weeks: set[Numbered], calendar: str) -> bool:
    """Return whether the calendar has every week of the file, and no week 53 that the file steps over."""
    if not all(last_day(week, "week", calendar) for week in weeks):
        return False
    for year, week in weeks:
        skips_53 = week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks
        if skips_53 and last_day((year, 53), "week", calendar):
            return False
    return True


def _stated_calendar(heading: str, example: str, possible: list[str]) -> str | None:
    """Return the calendar that the heading names, or ISO for the form 2023-W05 if nothing speaks against it."""
    for calendar in CALENDARS:
        if any(term.startswith(calendar) for term in headings.terms(heading)):
            return calendar
    has_iso_form = _ISO_WEEK_FORM.match(example.strip().upper())
    if has_iso_form and possible != ["mmwr"] and not _usual_calendar(heading):
        return "iso"
    return None


def _inferred_calendar(heading: str, example: str, possible: list[str]) -> tuple[str, str] | None:
    """Return the likely calendar and the reason for it, or None if there is no sign of either."""
    if len(possible) == 1:
        return possible[0], "by where week 53 falls"
    usual = _usual_calendar(heading)
    if usual:
        return usual, "as is usual under that heading"
    has_hyphen_after_year = example.strip()[4:5] == "-"
    if has_hyphen_after_year and "epi" not in heading.lower():
        return "iso", "as is usual for that spelling"
    return None


def _usual_calendar(heading: str) -> str | None:
    if says(heading, headings.MMWR_WEEKS):
        return "mmwr"
    if says(heading, headings.ISO_WEEKS):
        return "iso"
    return None


def starts_or_ends(dates: Dates, weeks: Sequence[str]) -> Literal["start", "end"] | None:
    """Return whether the dates start or end the weeks numbered beside them, or None if that is not clear."""
    are_starts = []
    are_ends = []
    for day, cell in zip(dates.tolist(), weeks, strict=False):
        number = _week_number(cell)
        if day and number:
            # The calendar is not known, and around New Year a week's year may not be its date's.
            years = (day.year - 1, day.year, day.year + 1)
            ends = {last_day((year, number), "week", calendar) for year in years for calendar in CALENDARS}
            are_starts.append(day + timedelta(days=6) in ends)
            are_ends.append(day in ends)
    if not are_starts:
        return None
    mostly_starts = np.mean(are_starts) > WEEK_AGREEMENT
    mostly_ends = np.mean(are_ends) > WEEK_AGREEMENT
    if mostly_starts == mostly_ends:
        return None
    return "start" if mostly_starts else "end"


def _week_number(cell: str) -> int | None:
    """Return the number of a week that is written as 2023-W05 or as 5."""
    label = parse_label(cell)
    if label:
        _, (_, number) = label
        return number
    digits = cell.strip().removesuffix(".0")
    if digits.isdecimal() and len(digits) <= 2:
        return int(digits)
    return None
