"""A column of weeks, months or years: which of them it is, and in which calendar."""

from collections.abc import Callable, Sequence
from datetime import timedelta

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import Numbered, Unit, last_day, parse_label
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.time_columns import UNITS
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.words import quoted

CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}


def read_labels(
    texts: Sequence[str],
    place: Callable[[int], str],
    heading: str,
    roles: Roles,
    position: int,
    options: ReadOptions,
) -> tuple[Dates, Unit]:
    """The last day of each distinct label, with NaT for what is no label."""
    parsed = {i: found for i, text in enumerate(texts) if (found := parse_label(text))}
    numbered, marked = (
        {i: each[1] for i, each in parsed.items()},
        {each[0] for each in parsed.values()} - {None},
    )
    if (
        len({each[0] for each in parsed.values()}) > 1
    ):  # a year's total among its weeks or months is no week or month
        numbered = {i: each for i, each in numbered.items() if parsed[i][0] != "year"}
    if not numbered:
        raise InputError(
            f"{place(0)}: {quoted(texts[0])} is not a week, month or year. Write it as 2021-W05."
        )
    unit = next(
        (each for each in UNITS if each in marked and (each != "year" or len(parsed) == len(numbered))), None
    )
    unit = unit or next(
        (each for each, kind in UNITS.items() if says(heading, kind) and each != "year"), None
    )
    example, calendar = texts[next(iter(numbered))], "iso"
    if not unit:
        unit = "week" if options.weeks or max(number for _, number in numbered.values()) > 12 else "month"
        if unit == "month" and len({year for year, _ in numbered.values()}) == 1:
            because = f"is read as months; if {quoted(example)} is a week, use {option('weeks', *CALENDARS)}"
            roles.infer(position, "time", "months", because)
    if unit == "week":
        calendar = _calendar(set(numbered.values()), example, heading, roles, position, options)
    elif position not in roles.given or roles.given[position].basis != "inferred":
        roles.give(position, "time", f"{unit}s")
    ends = np.full(len(texts), "NaT", "datetime64[D]")
    for i, each in numbered.items():
        if (end := last_day(each, unit, calendar)) is None:
            kind = f"{calendar.upper()} week" if unit == "week" else unit
            remedy = f", or check {option('weeks', *CALENDARS)}" if unit == "week" else ""
            raise InputError(f"{place(i)}: {each[0]} has no {kind} {each[1]}. Correct it{remedy}.")
        ends[i] = end
    return ends, unit


def _calendar(
    weeks: set[Numbered], example: str, heading: str, roles: Roles, position: int, options: ReadOptions
) -> str:
    def is_possible(calendar: str) -> bool:
        """It has every week of the file, and no week 53 that the file steps over."""
        crossed = [
            year for year, week in weeks if week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks
        ]
        has_all = all(last_day(each, "week", calendar) for each in weeks)
        return has_all and not any(last_day((year, 53), "week", calendar) for year in crossed)

    possible = list(filter(is_possible, CALENDARS))
    named = next(
        (name for name in CALENDARS if any(part.startswith(name) for part in headings.parts(heading))), None
    )
    usual = (
        "mmwr" if says(heading, headings.MMWR_WEEKS) else "iso" if says(heading, headings.ISO_WEEKS) else None
    )
    is_iso_form = example.strip().upper()[4:6] in ("-W", *(f"W{digit}" for digit in range(10)))
    if (
        chosen := options.weeks
        or named
        or ("iso" if is_iso_form and possible != ["mmwr"] and not usual else None)
    ):
        roles.give(position, "time", CALENDARS[chosen], "given" if options.weeks else "stated")
        return chosen
    if len(possible) == 1:
        chosen, why = possible[0], "by where week 53 falls"
    elif usual:
        chosen, why = usual, "as is usual under that heading"
    elif example.strip()[4:5] == "-" and "epi" not in heading.lower():
        chosen, why = "iso", "as is usual for that spelling"
    else:
        first = min(weeks)
        ends = " or ".join(f"{last_day(first, 'week', each)} ({each.upper()})" for each in CALENDARS)
        roles.questions.append(
            f"{roles.named(position)} numbers weeks, but does not say by which calendar: week {first[1]} of "
            f"{first[0]} ends on {ends}. Use {option('weeks', *CALENDARS)}; CDC and PAHO use mmwr, WHO and ECDC iso."
        )
        return next(iter(possible), "iso")
    other = "mmwr" if chosen == "iso" else "iso"
    because = f"is read as {CALENDARS[chosen]}, {why}; {option('weeks', other)} overrides this"
    roles.infer(position, "time", CALENDARS[chosen], because)
    return chosen


def week_begun_on(dates: Dates, weeks: Sequence[str]) -> bool | None:
    """Whether dates are the first days of the weeks numbered beside them, or the last. None if that is not clear."""
    votes = []
    for day, cell in zip(dates.tolist(), weeks, strict=False):
        label, digits = parse_label(cell), cell.strip().removesuffix(".0")
        number = label[1][1] if label else int(digits) if digits.isdecimal() and len(digits) < 3 else None
        if day and number:
            years = (day.year - 1, day.year, day.year + 1)
            ends = {last_day((year, number), "week", calendar) for year in years for calendar in CALENDARS}
            votes.append((day + timedelta(6) in ends, day in ends))
    first, last = np.mean(votes, axis=0) > 0.95 if votes else (False, False)
    return None if first == last else bool(first)
