"""Which columns of a plain table say when: a date, a first and last day, a week or month, a version."""

import re
from dataclasses import dataclass, replace
from functools import partial

from calibrate.common.errors import InputError
from calibrate.ingest.calendars import Unit, parse_label
from calibrate.ingest.dates import MONTHS, is_date, is_date_heading
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says, says_only
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.words import quoted, some_of, words

UNITS: dict[Unit, frozenset[str]] = {
    "week": headings.WEEK,
    "month": headings.MONTH,
    "quarter": headings.QUARTER,
    "year": headings.YEAR,
}


@dataclass(frozen=True)
class TimeColumns:
    main: int
    is_label: bool = False  # of a week, month or year, and not a date
    before: tuple[int, ...] = ()  # the year, and perhaps the month, that `main` is a number within
    first_day: int | None = None
    week: int | None = None  # a week's number beside its date
    version: int | None = None

    @property
    def positions(self) -> list[int]:
        return [
            i for i in (*self.before, self.main, self.first_day, self.week, self.version) if i is not None
        ]


def time_columns(roles: Roles, options: ReadOptions) -> TimeColumns:
    numbered = _numbered(roles)
    labelled = [i for i in roles.free if _holds_labels(roles, i, options)]
    dated = [i for i in roles.free if i not in labelled and _holds_dates(roles, i, bool(options.count_rows))]
    versions = [i for i in dated if headings.names_versions(roles.heading(i))]
    events = [i for i in dated if i not in versions and not says(roles.heading(i), headings.BIRTH)]
    found = None
    if options.date_column:
        main = roles.table.position(options.date_column)
        found = next((each for each in numbered if each.main == main), None)
        found = found or TimeColumns(main, is_label=main in labelled or _is_label_column(roles, main))
        if (span := _span(roles, events)) and main in span.positions:
            found = span
    elif events and not ((numbered or labelled) and all(len(roles.sample(i)) == 1 for i in events)):
        found = _span(roles, events) or TimeColumns(_one_of(roles, events, options))
    elif numbered or labelled:
        found = _finest(roles, numbered, labelled, events)
    elif dated:
        found = TimeColumns(_one_of(roles, dated, options))
    if not found:
        raise _no_time(roles)
    weeks = [
        i for i in roles.free if i not in dated and says_only(roles.heading(i), headings.WEEK | headings.YEAR)
    ]
    weeks = [i for i in weeks if says(roles.heading(i), headings.WEEK) and i != found.main]
    weeks = [
        i for i in weeks if roles.mostly(i, lambda cell: parse_label(cell) or cell.strip().isdigit(), 0.9)
    ]
    versions = [i for i in versions if i != found.main and len(roles.sample(i)) > 1]
    found = replace(found, week=next(iter(weeks), None), version=next(iter(versions), None))
    _record(roles, found, options)
    return found


def _record(roles: Roles, found: TimeColumns, options: ReadOptions) -> None:
    for position in found.positions:
        roles.give(position, "version" if position == found.version else "period")
    roles.give(found.main, "time", basis="given" if options.date_column else "stated")
    if found.first_day is not None:
        roles.give(found.first_day, "period", "each row's first day")


def _holds_dates(roles: Roles, position: int, counts_rows: bool) -> bool:
    heading = roles.heading(position)
    is_dated = is_date_heading(heading) or (says_only(heading, headings.ONSET) and counts_rows)
    return roles.mostly(position, partial(is_date, serial=is_dated))


def _holds_labels(roles: Roles, position: int, options: ReadOptions) -> bool:
    """A bare number, such as 2023 or 202305, needs a heading that speaks of time and of nothing else."""
    heading = roles.heading(position)
    if says_only(heading, headings.TIME):
        return _is_label_column(roles, position)
    is_text = not roles.mostly(position, partial(re.fullmatch, r"\s*[\d.]+\s*"))
    return is_text and not headings.is_never_counted(heading) and _is_label_column(roles, position)


def _is_label_column(roles: Roles, position: int) -> bool:
    labels = [found[1] for cell in roles.sample(position) if (found := parse_label(cell)) and not found[0]]
    spans_years = bool(labels) and all(
        number == (year + 1) % 100 for year, number in labels
    )  # as 2022/23 does
    is_season = spans_years and (len(labels) > 1 or says(roles.heading(position), headings.SEASON))
    return roles.mostly(position, parse_label) and not is_season


def _numbered(roles: Roles) -> list[TimeColumns]:
    """A year with the day and month, the week, the month or the quarter in other columns; the finest first."""

    def column(kind: frozenset[str], pattern: str) -> int | None:
        def fits(cell: str) -> bool:
            text = cell.strip().lower()
            return bool(re.fullmatch(pattern, text)) or (kind is headings.MONTH and text in MONTHS)

        return next(
            (i for i in roles.free if says_only(roles.heading(i), kind) and roles.mostly(i, fits)), None
        )

    year, small = column(headings.YEAR, r"\d{4}(\.0)?"), r"([a-z]{1,4} ?)?\d\d?(\.0)?"
    day, week, month, quarter = (
        column(kind, small) for kind in (headings.DAY, headings.WEEK, headings.MONTH, headings.QUARTER)
    )
    if year is None and week is not None:  # such as `Current MMWR Year`
        years = (i for i in roles.free if says(roles.heading(i), headings.YEAR))
        year = next((i for i in years if roles.mostly(i, partial(re.fullmatch, r"(19|20)\d\d"), 1)), None)
    if year is None:
        return []
    found = [TimeColumns(i, is_label=True, before=(year,)) for i in (week, month, quarter) if i is not None]
    return found if day is None or month is None else [TimeColumns(day, before=(year, month)), *found]


def _finest(roles: Roles, numbered: list[TimeColumns], labelled: list[int], events: list[int]) -> TimeColumns:
    finer = [i for i in labelled if (parse_label(roles.sample(i)[0]) or ("year",))[0] != "year"]
    if numbered and not (finer and numbered[0].is_label):
        return numbered[0]
    main = max(finer or labelled, key=lambda i: len(roles.sample(i)))
    if events and len(roles.sample(main)) == 1:  # one day, with its year or week beside it
        return TimeColumns(events[0])
    return TimeColumns(main, is_label=True)


def _span(roles: Roles, dated: list[int]) -> TimeColumns | None:
    firsts, lasts = (
        [i for i in dated if says(roles.heading(i), kind)] for kind in (headings.START, headings.END)
    )
    if len(firsts) == 1 and len(lasts) > 1:  # `End Date` goes with `Start Date`
        rest = set(words(roles.heading(firsts[0]))) - headings.START
        lasts = [i for i in lasts if set(words(roles.heading(i))) - headings.END == rest]
    if len(firsts) == len(lasts) == 1 and firsts != lasts:
        varies = len(roles.sample(firsts[0])) > 1 or len(roles.sample(lasts[0])) == 1  # not a season's start
        return TimeColumns(lasts[0], first_day=firsts[0]) if varies else None
    return None


def _one_of(roles: Roles, dated: list[int], options: ReadOptions) -> int:
    varying = [i for i in dated if len(roles.sample(i)) > 1] or dated  # not the day of the export
    found = (
        [i for i in dated if roles.table.keys[i] == "date"]
        or [i for i in varying if says(roles.heading(i), headings.END)]
        or [i for i in varying if not says(roles.heading(i), headings.BOOKKEEPING)]
        or varying
    )
    if len(found) > 1:
        names = [roles.heading(i) for i in found]
        roles.questions.append(
            f"columns {some_of(names)} hold dates. Name one with {option('date_column', names[0])}."
        )
    return found[0]


def _no_time(roles: Roles) -> InputError:
    path, remedy = roles.table.path, f"name another column with {option('date_column')}"
    for i in roles.free:
        if says_only(roles.heading(i), headings.WEEK) and roles.mostly(i, str.isdigit):
            return InputError(
                f"{path}: {roles.named(i)} numbers weeks, but no column gives their year. Add one."
            )
        if is_date_heading(roles.heading(i)) and roles.sample(i):
            return InputError(
                f"{path}, {roles.named(i)}: {quoted(roles.sample(i)[0])} is not a date. "
                f"Write dates as 2021-03-31, or {remedy}."
            )
    return InputError(
        f"{path}: no column holds dates, weeks, months or years, so this may be a snapshot or a look-up table, "
        f"not a time series. Use a file with a row for each date, or {remedy}."
    )
