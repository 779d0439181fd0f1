"""What a fit uses: counts without negative corrections or backlog dumps, each change noted."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calibrate.common.arrays import Flags, Floats
from calibrate.common.errors import InputError, suggest
from calibrate.series.anomalies import describe_backlog, describe_negative, find_backlogs, neighbours
from calibrate.series.series import Note, Series, figure, where

Fault = Literal["negative", "backlog"]  # also the kind of its note

_CHOICES = {
    "negatives": ("replace", "spread", "drop", "zero", "error"),
    "backlogs": ("replace", "spread", "drop", "keep", "error"),
}

# The number of reports whose mean is the usual value. Set by hand: with the faulty one, six daily reports
# make a week, and two longer ones lie on either side of it.
DAILY_NEIGHBOURS = 6
WEEKLY_NEIGHBOURS = 2
# Both set by hand, so that neither chance in small counts nor a backlog dump is taken for a catch-up.
MIN_USUAL_FOR_CATCH_UP = 5
MAX_CATCH_UP_FACTOR = 2  # times the usual value of the two periods together


@dataclass(frozen=True)
class Policy:
    """What to do with a negative correction, and with a backlog dump.

    `replace` puts the usual value of the neighbouring reports in its place, so the trend is untouched.
    `spread` does so too, then shares the difference among earlier reports, so the total is kept.
    `drop` leaves the report out; `zero` and `keep` do as they say; `error` refuses the data.
    """

    negatives: str = "replace"
    backlogs: str = "replace"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices:
                raise InputError(f"{value!r} is not a policy for {name}. {suggest(str(value), choices)}")

    def action(self, fault: Fault) -> str:
        """Return what to do with this kind of fault."""
        return self.negatives if fault == "negative" else self.backlogs


def clean(series: Series, policy: Policy = Policy()) -> Series:
    """Apply the policy to counts. Levels are returned as they are: clean their `increments()`."""
    if series.kind == "level":
        return series
    negatives = where(series.values < 0)
    caught_up = []
    if policy.negatives != "zero":
        caught_up = [row for row in negatives if _is_caught_up(series, row)]
    lengthened = _with_days_passed_on(series, caught_up)

    faults: dict[int, Fault] = dict.fromkeys(negatives, "negative")
    if policy.backlogs != "keep" and not series.verbatim:
        for row in find_backlogs(lengthened) + _noted_backlogs(series):
            if row - 1 not in caught_up:
                faults[row] = "backlog"
    if not faults:
        return lengthened
    return _repaired(lengthened, faults, caught_up, policy)


def _is_caught_up(series: Series, row: int) -> bool:
    """Return whether a correction took the place of a report, so that the next one is of its days too."""
    after = row + 1
    if series.verbatim or after == len(series.values) or series.values[after] <= 0:
        return False
    has_gap = series.dates[after] - series.days[after] != series.dates[row]
    if has_gap:
        return False
    is_sound = series.values >= 0
    is_sound[after] = False
    usual_alone = _usual_value(series, after, is_sound)
    usual_together = usual_alone + _usual_value(series, row, is_sound)
    if usual_alone < MIN_USUAL_FOR_CATCH_UP:
        return False
    # Above their geometric mean, the next report is nearer in ratio to two periods' worth than to one.
    midway = np.sqrt(usual_alone * usual_together)
    return bool(midway < series.values[after] < MAX_CATCH_UP_FACTOR * usual_together)


def _with_days_passed_on(series: Series, rows: list[int]) -> Series:
    """Return the series with the report after each of these rows covering that row's days too."""
    days = series.days.copy()
    for row in rows:
        days[row + 1] += series.days[row]
    return replace(series, days=days)


def _noted_backlogs(series: Series) -> list[int]:
    """Return the backlogs found before the series was cut to a range, with more neighbours to be judged by."""
    noted = {note.date: note.text for note in series.notes if note.kind == "backlog"}
    rows = where(np.isin(series.dates, np.array(list(noted), "datetime64[D]")))
    return [row for row in rows if noted[series.dates[row].item()] == describe_backlog(series, row)]


def _repaired(series: Series, faults: dict[int, Fault], caught_up: list[int], policy: Policy) -> Series:
    """Return the series with each faulty row replaced or left out, and a note of what was done."""
    values = series.values.copy()
    is_kept = np.ones(len(values), bool)
    is_sound = np.ones(len(values), bool)
    is_sound[list(faults)] = False
    notes = []
    for row, fault in sorted(faults.items()):
        action = policy.action(fault)
        describe = describe_negative if fault == "negative" else describe_backlog
        finding = describe(series, row)
        if action == "error":
            note = series.note(row, fault, finding)
            raise InputError(f'{note}, and {fault}s = "error". Choose another policy.')

        if action == "drop" or row in caught_up:
            is_kept[row] = False
            values[row] = 0
            outcome = "left out"
        else:
            values[row] = 0 if action == "zero" else _usual_value(series, row, is_sound)
            outcome = f"replaced by {figure(values[row])}"
        if row in caught_up:
            outcome += f", and the next report is read as one of {series.days[row + 1]} days"
        if action == "spread":
            amount = _spread(values, row, series.values[row] - values[row])
            outcome += f", with {figure(amount)} shared among earlier reports"
        notes.append(series.note(row, fault, f'{finding}; {outcome} ({fault}s = "{action}")'))

    # A value that was replaced is no longer censored.
    faulty_dates = series.dates[~is_sound]
    margins = {
        day: margin for day, margin in series.margins.items() if np.datetime64(day) not in faulty_dates
    }
    repaired = replace(series, values=values, margins=margins, notes=_still_true(series, notes, caught_up))
    return repaired.select(is_kept).with_notes(notes)


def _still_true(series: Series, new_notes: list[Note], caught_up: list[int]) -> tuple[Note, ...]:
    """Return the series' notes, less those that new ones replace and those that took a catch-up for a backlog."""
    superseded = {(note.date, note.kind) for note in new_notes}
    superseded |= {(series.dates[row + 1].item(), "backlog") for row in caught_up}
    return tuple(note for note in series.notes if (note.date, note.kind) not in superseded)


def _usual_value(series: Series, row: int, is_sound: Flags) -> float:
    """Return the whole count that a row's days would have at the mean rate of the nearest sound reports."""
    nearby = neighbours(series, row)
    nearby = nearby[is_sound[nearby]]
    if not len(nearby):
        return 0.0
    count = DAILY_NEIGHBOURS if np.median(series.days[nearby]) < 7 else WEEKLY_NEIGHBOURS
    by_distance = np.argsort(np.abs(nearby - row), kind="stable")
    nearest = nearby[by_distance[:count]]
    daily_rate = series.values[nearest].sum() / series.days[nearest].sum()
    return float(np.round(daily_rate * series.days[row]))


def _spread(values: Floats, row: int, amount: float) -> float:
    """Add `amount` to the values before a row in proportion, in place. Return how much they could take."""
    running_totals = np.cumsum(values[: row + 1])
    earlier_total = running_totals[row] - values[row]
    # If the earlier values cannot take it all, the row itself takes part.
    earlier_suffice = earlier_total > 0 and earlier_total + amount >= 0
    stop = row if earlier_suffice else row + 1
    total = running_totals[stop - 1]
    if total <= 0:
        return 0.0
    scaled = running_totals[:stop] * max(total + amount, 0) / total
    if (values[:stop] % 1 == 0).all() and amount % 1 == 0:
        scaled = np.round(scaled)  # rounding the running total keeps both whole numbers and their sum
    values[:stop] = np.diff(scaled, prepend=0)
    return float(scaled[-1] - total)
