"""What a fit uses: counts without negative corrections or backlog dumps, each change noted."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.common.arrays import Flags, Floats
from calibrate.common.errors import InputError, suggest
from calibrate.series.anomalies import describe_backlog, describe_negative, find_backlogs, neighbours
from calibrate.series.series import Series, figure, where

_CHOICES = {
    "negatives": ("replace", "spread", "drop", "zero", "error"),
    "backlogs": ("replace", "spread", "drop", "keep", "error"),
}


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
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{value!r} is not a policy for {name}. {suggest(str(value), choices)}")


def clean(series: Series, policy: Policy = Policy()) -> Series:
    """Apply the policy to counts. Levels are returned as they are: clean their `increments()`."""
    if series.kind == "level":
        return series
    faults = dict.fromkeys(where(series.values < 0), "negative")
    caught_up = [] if policy.negatives == "zero" else [i for i in faults if _is_caught_up(series, i)]
    days = series.days.copy()
    days[np.add(caught_up, 1).astype(int)] += days[caught_up]
    published, series = series, replace(series, days=days)
    if policy.backlogs != "keep" and not series.verbatim:
        backlogs = find_backlogs(series) + _noted_backlogs(published)
        faults |= dict.fromkeys((i for i in backlogs if i - 1 not in caught_up), "backlog")
    if not faults:
        return series
    values, keep = series.values.copy(), np.ones(len(series.values), bool)
    sound = keep.copy()
    sound[list(faults)] = False
    notes = []
    for i, kind in sorted(faults.items()):
        found = (describe_negative if kind == "negative" else describe_backlog)(series, i)
        action = getattr(policy, f"{kind}s")
        if action == "error":
            note = series.note(i, kind, found)
            raise InputError(f'{note}, and {kind}s = "error". Choose another policy.')
        keep[i] = action != "drop" and i not in caught_up
        values[i] = _usual_value(series, i, sound) if keep[i] and action != "zero" else 0
        done = f"replaced by {figure(values[i])}" if keep[i] else "left out"
        if i in caught_up:
            done += f", and the next report is read as one of {days[i + 1]} days"
        if action == "spread":
            shared = _spread(values, i, series.values[i] - values[i])
            done += f", with {figure(shared)} shared among earlier reports"
        notes.append(series.note(i, kind, f'{found}; {done} ({kind}s = "{action}")'))
    superseded = {(note.date, note.kind) for note in notes}
    superseded |= {(series.dates[i + 1].item(), "backlog") for i in caught_up}
    others = tuple(note for note in series.notes if (note.date, note.kind) not in superseded)
    margins = {
        day: margin
        for day, margin in series.margins.items()
        if np.datetime64(day) not in series.dates[~sound]
    }
    return replace(series, values=values, notes=others, margins=margins).select(keep).with_notes(notes)


def _is_caught_up(series: Series, index: int) -> bool:
    """Whether a correction took the place of a report, so that the next one is of its days too."""
    after = index + 1
    if series.verbatim or after == len(series.values) or series.values[after] <= 0:
        return False
    if series.dates[after] - series.days[after] != series.dates[index]:
        return False
    sound = series.values >= 0
    sound[after] = False
    own = _usual_value(series, after, sound)
    both = own + _usual_value(series, index, sound)
    return bool(own >= 5 and np.sqrt(own * both) < series.values[after] < 2 * both)


def _noted_backlogs(series: Series) -> list[int]:
    """Those found before the series was cut to a range, when they had more neighbours to be judged by."""
    noted = {note.date: note.text for note in series.notes if note.kind == "backlog"}
    indices = where(np.isin(series.dates, np.array(list(noted), "datetime64[D]")))
    return [i for i in indices if noted[series.dates[i].item()] == describe_backlog(series, i)]


def _usual_value(series: Series, index: int, sound: Flags) -> float:
    """The mean rate of the nearest sound reports, which are a week's worth if they are daily."""
    near = neighbours(series, index)
    near = near[sound[near]]
    if not len(near):
        return 0.0
    near = near[
        np.argsort(np.abs(near - index), kind="stable")[: 6 if np.median(series.days[near]) < 7 else 2]
    ]
    return float(np.round(series.values[near].sum() / series.days[near].sum() * series.days[index]))


def _spread(values: Floats, index: int, amount: float) -> float:
    """Add `amount` to the earlier values in proportion, in place. Returns how much they could take."""
    running = np.cumsum(values[: index + 1])
    earlier = running[index] - values[index]
    reach = index if earlier > 0 and earlier + amount >= 0 else index + 1
    total = running[reach - 1]
    if total <= 0:
        return 0.0
    scaled = running[:reach] * max(total + amount, 0) / total
    if (values[:reach] % 1 == 0).all() and amount % 1 == 0:
        scaled = np.round(scaled)  # rounding the running total keeps both whole numbers and their sum
    values[:reach] = np.diff(scaled, prepend=0)
    return float(scaled[-1] - total)
