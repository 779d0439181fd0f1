"""Which columns of a plain table say when: a date, a first and last day, a week or month, a version."""

import re
from dataclasses import dataclass, replace
from functools import partial

from calibrate.common.errors import InputError
from calibrate.ingest.calendars import parse_label
from calibrate.ingest.dates import MONTHS, is_date, is_date_heading
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import Vocabulary, says, says_only
from calibrate.ingest.layouts.roles import NEARLY_ALL, Roles, basis_of
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.words import quoted, some_of, words

_BARE_NUMBER = re.compile(r"\s*[\d.]+\s*")
_RECENT_YEAR = re.compile(r"(19|20)\d\d")
# Whole numbers may have been saved as floats, with ".0".
_YEAR = re.compile(r"\d{4}(\.0)?")
_NUMBER_IN_YEAR = re.compile(r"([a-z]{1,4} ?)?\d\d?(\.0)?")  # 5, w05 or week 5


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the columns that date a row."""

    main: int
    is_label: bool = False  # `main` names a week, month or year, and not a date
    within: tuple[int, ...] = ()  # the year, and perhaps the month, that `main` is a number within
    first_day: int | None = None  # where `main` is the last day
    week: int | None = None  # a week's number beside its date
    version: int | None = None  # the day of publication

    @property
    def positions(self) -> list[int]:
        """All the columns that are used."""
        positions = (*self.within, self.main, self.first_day, self.week, self.version)
        return [position for position in positions if position is not None]


@dataclass(frozen=True)
class _Candidates:
    """The columns that could date a row."""

    numbered: list[TimeColumns]  # a year with a finer unit in another column, the finest first
    labelled: list[int]  # of labels, such as 2023-W05
    dated: list[int]  # of dates
    versions: list[int]  # those of `dated` that are days of publication
    events: list[int]  # those of `dated` that are neither versions nor birthdays


def time_columns(roles: Roles, options: ReadOptions) -> TimeColumns:
    """Find the columns that date each row, and assign their roles."""
    candidates = _candidates(roles, options)
    if options.date_column:
        time = _named_by_user(roles, candidates, roles.table.position(options.date_column))
    else:
        time = _best_candidate(roles, candidates)

    weeks = (
        i for i in roles.unassigned if i not in (time.main, *candidates.dated) and _holds_weeks(roles, i)
    )
    versions = (i for i in candidates.versions if i != time.main and roles.varies(i))
    time = replace(time, week=next(weeks, None), version=next(versions, None))

    for position in time.positions:
        roles.assign(position, "version" if position == time.version else "period")
    roles.assign(time.main, "time", basis=basis_of(options.date_column))
    if time.first_day is not None:
        roles.assign(time.first_day, "period", "each row's first day")
    return time


def _candidates(roles: Roles, options: ReadOptions) -> _Candidates:
    labelled = [i for i in roles.unassigned if _holds_labels(roles, i)]
    dated = [i for i in roles.unassigned if i not in labelled and _holds_dates(roles, i, options)]
    versions = [i for i in dated if headings.names_versions(roles.heading(i))]
    events = [i for i in dated if i not in versions and not says(roles.heading(i), headings.BIRTH)]
    return _Candidates(_numbered_in_year(roles), labelled, dated, versions, events)


def _named_by_user(roles: Roles, candidates: _Candidates, position: int) -> TimeColumns:
    """Return the column that the user named, with any others that complete it."""
    span = _first_and_last_day(roles, candidates.events)
    if span and position in span.positions:
        return span
    for numbered in candidates.numbered:
        if numbered.main == position:
            return numbered
    return TimeColumns(position, is_label=_has_period_labels(roles, position))


def _best_candidate(roles: Roles, candidates: _Candidates) -> TimeColumns:
    """Choose dates of events, else weeks or months, else any other dates."""
    has_periods = bool(candidates.numbered or candidates.labelled)
    # Beside weeks or months, a date that never changes is probably that of the export.
    prefers_periods = has_periods and all(map(roles.is_constant, candidates.events))
    if prefers_periods:
        return _finest_period(roles, candidates)
    if candidates.events:
        span = _first_and_last_day(roles, candidates.events)
        return span or TimeColumns(_main_date(roles, candidates.events))
    if candidates.dated:
        return TimeColumns(_main_date(roles, candidates.dated))
    raise _no_time_error(roles)


def _holds_dates(roles: Roles, position: int, options: ReadOptions) -> bool:
    """Return whether a column holds dates. A spreadsheet's serial numbers count only under a date's heading."""
    heading = roles.heading(position)
    # `admission` is a date in a line list, but may be a count in any other table.
    is_event_of_case = bool(options.count_rows) and says_only(heading, headings.ONSET)
    return roles.mostly(position, partial(is_date, serial=is_date_heading(heading) or is_event_of_case))


def _holds_labels(roles: Roles, position: int) -> bool:
    """Return whether a column labels weeks, months or years.

    A bare number, such as 2023 or 202305, needs a heading that speaks of time and of nothing else.
    """
    heading = roles.heading(position)
    if says_only(heading, headings.TIME):
        return _has_period_labels(roles, position)
    if roles.mostly(position, _BARE_NUMBER.fullmatch) or headings.is_never_counted(heading):
        return False
    return _has_period_labels(roles, position)


def _has_period_labels(roles: Roles, position: int) -> bool:
    """Return whether a column's cells read as weeks, months or years, whatever its heading."""
    return roles.mostly(position, parse_label) and not _holds_seasons(roles, position)


def _holds_seasons(roles: Roles, position: int) -> bool:
    """Return whether a column holds seasons, such as 2022/23, which would otherwise be week 23 of 2022."""
    labels = filter(None, map(parse_label, roles.sample(position)))
    without_unit = [numbered for unit, numbered in labels if not unit]
    if not without_unit or any(number != (year + 1) % 100 for year, number in without_unit):
        return False
    return len(without_unit) > 1 or says(roles.heading(position), headings.SEASON)


def _holds_weeks(roles: Roles, position: int) -> bool:
    """Return whether a column numbers weeks, with or without their year."""
    heading = roles.heading(position)
    if not says_only(heading, headings.WEEK | headings.YEAR) or not says(heading, headings.WEEK):
        return False
    return roles.mostly(position, lambda cell: parse_label(cell) or cell.strip().isdigit(), NEARLY_ALL)


def _numbered_in_year(roles: Roles) -> list[TimeColumns]:
    """Return each way to join a year with a day and month, a week, a month or a quarter; the finest first."""
    year = _number_column(roles, headings.YEAR, _YEAR)
    quarter = _number_column(roles, headings.QUARTER, _NUMBER_IN_YEAR)
    month = _number_column(roles, headings.MONTH, _NUMBER_IN_YEAR)
    week = _number_column(roles, headings.WEEK, _NUMBER_IN_YEAR)
    day = _number_column(roles, headings.DAY, _NUMBER_IN_YEAR)
    if year is None and week is not None:
        # Weeks need a year, so one whose heading says more will do, such as `Current MMWR Year`.
        years = (i for i in roles.unassigned if says(roles.heading(i), headings.YEAR))
        year = next((i for i in years if roles.mostly(i, _RECENT_YEAR.fullmatch, proportion=1)), None)
    if year is None:
        return []

    choices = []
    if day is not None and month is not None:
        choices.append(TimeColumns(day, within=(year, month)))
    for position in (week, month, quarter):
        if position is not None:
            choices.append(TimeColumns(position, is_label=True, within=(year,)))
    return choices


def _number_column(roles: Roles, unit: Vocabulary, pattern: re.Pattern[str]) -> int | None:
    """Return the first column that is headed by the unit and whose cells fit the pattern. Months may be named."""

    def fits(cell: str) -> bool:
        text = cell.strip().lower()
        return bool(pattern.fullmatch(text)) or (unit is headings.MONTH and text in MONTHS)

    for position in roles.unassigned:
        if says_only(roles.heading(position), unit) and roles.mostly(position, fits):
            return position
    return None


def _finest_period(roles: Roles, candidates: _Candidates) -> TimeColumns:
    """Choose a year, month and day; else labels finer than years; else a year with a number; else years."""
    finer_than_years = [i for i in candidates.labelled if _is_finer_than_year(roles.sample(i)[0])]
    if candidates.numbered:
        finest = candidates.numbered[0]
        if not finest.is_label or not finer_than_years:
            return finest
    main = max(finer_than_years or candidates.labelled, key=lambda i: len(roles.sample(i)))
    if candidates.events and roles.is_constant(main):  # one day, with its year or week beside it
        return TimeColumns(candidates.events[0])
    return TimeColumns(main, is_label=True)


def _is_finer_than_year(cell: str) -> bool:
    label = parse_label(cell)
    if label is None:
        return False
    unit, _ = label
    return unit != "year"


def _first_and_last_day(roles: Roles, dated: list[int]) -> TimeColumns | None:
    """Return the pair of these columns that gives each row's first and last day, if there is just one."""
    starts = [i for i in dated if says(roles.heading(i), headings.START)]
    ends = [i for i in dated if says(roles.heading(i), headings.END)]
    if len(starts) != 1:
        return None
    start = starts[0]
    if len(ends) > 1:  # `End Date` goes with `Start Date`
        other_words = set(words(roles.heading(start))) - headings.START
        ends = [i for i in ends if set(words(roles.heading(i))) - headings.END == other_words]
    if len(ends) != 1 or ends[0] == start:
        return None
    end = ends[0]
    # A start that stays fixed while the end moves is that of a season.
    if roles.varies(start) or roles.is_constant(end):
        return TimeColumns(end, first_day=start)
    return None


def _main_date(roles: Roles, dated: list[int]) -> int:
    """Choose among columns of dates. If several remain, add a question, and carry on with the first."""
    varying = [i for i in dated if roles.varies(i)] or dated  # not the day of the export
    best = (
        [i for i in dated if roles.table.keys[i] == "date"]
        or [i for i in varying if says(roles.heading(i), headings.END)]
        or [i for i in varying if not says(roles.heading(i), headings.BOOKKEEPING)]
        or varying
    )
    if len(best) > 1:
        names = [roles.heading(i) for i in best]
        roles.questions.append(
            f"columns {some_of(names)} hold dates. Name one with {option('date_column', names[0])}."
        )
    return best[0]


def _no_time_error(roles: Roles) -> InputError:
    """Return the error for a table without dates, which names any column that was meant to hold them."""
    path = roles.table.path
    remedy = f"name another column with {option('date_column')}"
    for position in roles.unassigned:
        heading = roles.heading(position)
        if says_only(heading, headings.WEEK) and roles.mostly(position, str.isdigit):
            return InputError(
                f"{path}: {roles.named(position)} numbers weeks, but no column gives their year. Add one."
            )
        if is_date_heading(heading) and roles.sample(position):
            return InputError(
                f"{path}, {roles.named(position)}: {quoted(roles.sample(position)[0])} is not a date. "
                f"Write dates as 2021-03-31, or {remedy}."
            )
    return InputError(
        f"{path}: no column holds dates, weeks, months or years, so this may be a snapshot or a look-up table, "
        f"not a time series. Use a file with a row for each date, or {remedy}."
    )
