"""Strata, such as age groups: which rows make up a series, and their sum. A total is never added to its parts."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.ingest.ages import MAX_LABEL_LENGTH, age_band
from calibrate.ingest.dates import is_date
from calibrate.ingest.options import OpenQuestion, option
from calibrate.ingest.regions import group_rows, is_total
from calibrate.ingest.words import fold, quoted, some_of

# People and places divide a whole. Groups may overlap, and events of two kinds are not one count.
Kind = Literal["people", "place", "group", "events", "other"]

# The largest count beside which a part's absent row is taken to be a zero that was left out. Set by hand: a zero is
# plausible only next to a small count.
SMALL_COUNT = 5
# A label is a total if it equals the sum of the others on over this proportion of dates. Set by hand, below 1 to
# allow for a few dates on which the figures disagree.
TOTAL_AGREEMENT = 0.9

_WHOLE = re.compile(
    r"(all|both|total|overall)(ages?|agegroups?|groups?|sexes|genders|persons|people|races|population|cases)?"
    r"|t|persons|people|combined|everyone|gesamt|insgesamt|alle|totale?|tot|todos|todas|ambos|tous|ensemble"
)


@dataclass(frozen=True)
class Stratum:
    """A column whose labels divide the rows of one date and region."""

    heading: str
    codes: Integers  # for each row, an index into `labels`
    labels: list[str]
    kind: Kind
    is_summed: bool = False  # the user asked for its labels to be added up

    @cached_property
    def wholes(self) -> Flags:
        """Whether each label stands for all the others together."""
        stands_for_all = is_total if self.kind == "place" else is_whole
        return np.array([stands_for_all(label) for label in self.labels])

    def groups(self) -> dict[str, Integers]:
        """Return the rows of each label."""
        return {self.labels[int(code)]: rows for code, rows in group_rows(self.codes).items()}


def is_whole(label: str) -> bool:
    """Return whether a label, such as 'all ages' or '0+', stands for everyone."""
    if _WHOLE.fullmatch(fold(label[:MAX_LABEL_LENGTH])):
        return True
    return is_total(label) or age_band(label) == (0, np.inf)


def codes_of(values: NDArray[Any]) -> Integers:
    """Return a code for each value, numbered from 0 in order of first appearance. NaN has the code -1."""
    codes, _ = pd.factorize(values)
    return np.asarray(codes)


def date_codes(dates: Dates) -> Integers:
    """Return a code for each date, as `codes_of` does, with NaT as one more date."""
    return codes_of(dates.view(np.int64))


def joint_codes(first: Integers, *others: Integers) -> Integers:
    """Return one code for each combination of codes, numbered from 0."""
    joint = first
    for codes in others:
        # A pair becomes a number of two digits, in a base that has room for the codes from -1 to the largest.
        base = int(codes.max(initial=0)) + 2
        joint = codes_of(joint.astype(np.int64) * base + codes)
    return joint


def count_repeats(*codes: Integers) -> int:
    """Count the rows whose combination of codes an earlier row has too."""
    return len(codes[0]) - len(pd.unique(joint_codes(*codes)))


@dataclass(frozen=True)
class Choice:
    """The rows that make up a series, and the strata over which they must be added up."""

    rows: Integers
    summed: list[Stratum]
    remarks: list[str]
    questions: list[str]  # what the user must settle before the rows can be used
    is_partial: bool = False  # the rows are of some of the people only


def choose(strata: list[Stratum], rows: Integers, *, adds_up: bool = True) -> Choice:
    """Choose each stratum's total if it has one, and otherwise its parts, where it is safe to add those.

    `adds_up` is false for values, such as rates, whose sum means nothing.
    """
    summed = []
    remarks = []
    questions = []
    is_partial = False
    # Strata with a total go first, since choosing it narrows the rows by which the others are judged.
    for stratum in sorted(strata, key=lambda stratum: not stratum.wholes.any()):
        present = np.unique(stratum.codes[rows])
        labels = [stratum.labels[code] for code in present]
        column = f"column {quoted(stratum.heading)}"
        total = _commonest_total(stratum, present, rows)
        if total is not None:
            rows = rows[stratum.codes[rows] == total]
            if len(labels) > 1:
                remarks.append(
                    f"{column} has a total, {quoted(stratum.labels[total])}, so its other rows are not added"
                )
        elif len(labels) > 1:
            objection = _objection_to_adding(stratum, labels, adds_up)
            if objection:
                questions.append(_question(stratum, labels, objection))
            else:
                summed.append(stratum)
        elif len(labels) == 1 and stratum.kind != "place":
            if stratum.wholes.any() and not stratum.is_summed:
                questions.append(_question(stratum, labels, "which is only a part of the whole"))
            elif stratum.kind == "people" or len(stratum.labels) > 1:
                remarks.append(f"{column} has only {quoted(labels[0])} here")
                is_partial |= stratum.kind in ("people", "group")
    return Choice(rows, summed, remarks, questions, is_partial)


def open_questions(strata: list[Stratum], rows: Integers) -> list[str]:
    """Return what `choose` would ask about these rows, before any region is chosen."""
    return choose([stratum for stratum in strata if stratum.kind != "place"], rows).questions


def _commonest_total(stratum: Stratum, present: Integers, rows: Integers) -> int | None:
    """Of the codes `present` in the rows, return the total that has the most rows, or None if none is a total."""
    totals = present[stratum.wholes[present]]
    if not len(totals):
        return None
    row_counts = [(stratum.codes[rows] == code).sum() for code in totals]
    return int(totals[np.argmax(row_counts)])


def _objection_to_adding(stratum: Stratum, labels: list[str], adds_up: bool) -> str | None:
    """Return why these labels' rows cannot safely be added, as a clause of a message, or None if they can."""
    if stratum.is_summed:
        return None
    if not adds_up:
        return "and the values are rates or fractions, which do not add up"
    if stratum.kind in ("people", "place"):
        return _overlapping_ages(labels)
    objection = "which tell the rows of a date apart"
    if all(map(is_date, labels[:5])):
        objection += " (if they are days of publication, head it as_of)"
    return objection


def _overlapping_ages(labels: list[str]) -> str | None:
    """Return a clause that names two age bands that overlap, or None. Bands that touch, as 0-5 and 5-10, do not."""
    bands = [(age_band(label), label) for label in labels]
    youngest_first = sorted((band, label) for band, label in bands if band)
    for ((start, end), label), ((next_start, _), next_label) in pairwise(youngest_first):
        if next_start < end or next_start == start:
            return f"of which {quoted(label)} and {quoted(next_label)} overlap"
    return None


def _question(stratum: Stratum, labels: list[str], objection: str) -> str:
    choose_one = option("where", f"{stratum.heading}={labels[0]}")
    return (
        f"column {quoted(stratum.heading)} has {some_of(labels)}, {objection}. Choose with "
        f"{choose_one}, which can be repeated to add several, "
        f"or add them all with {option('sum_over', stratum.heading)}."
    )


def without_unnamed_totals(choice: Choice, dates: Dates, values: Floats) -> tuple[Flags, list[str]]:
    """Return which of the chosen rows to keep, and remarks, so that no total is added to its parts.

    A label whose values are the sum of the others' is their total, whatever it is called, and is kept alone.
    """
    keep = np.ones(len(dates), bool)
    remarks = []
    day_codes = date_codes(dates)
    for stratum in choice.summed:
        codes = stratum.codes[choice.rows]
        present = np.unique(codes)
        amounts = np.where(keep, np.nan_to_num(values), 0.0)
        # Only the label with the largest sum can be the total.
        largest = int(np.bincount(codes, amounts).argmax())
        label = stratum.labels[largest]
        of_largest = _sum_by_date(day_codes, amounts, codes == largest)
        of_others = _sum_by_date(day_codes, amounts, codes != largest)

        # Of only two labels, one may simply equal the other.
        if len(present) > 2 and _mostly_equal(of_largest, of_others):
            keep &= codes == largest
            remarks.append(
                f"{quoted(label)} in column {quoted(stratum.heading)} is the sum of the others, so is their total"
            )
        elif not fold(label) and (of_largest >= of_others).all() and not stratum.is_summed:
            labels = [stratum.labels[code] for code in present]
            raise OpenQuestion(_question(stratum, labels, "and the empty one may be their total"))
    return keep, remarks


def _sum_by_date(day_codes: Integers, amounts: Floats, is_included: Flags) -> Floats:
    return np.asarray(np.bincount(day_codes, weights=np.where(is_included, amounts, 0.0)), dtype=np.float64)


def _mostly_equal(total: Floats, sum_of_parts: Floats) -> bool:
    """Return whether the two agree on nearly all dates with a positive sum, of which there must be at least two."""
    is_positive = sum_of_parts > 0
    if is_positive.sum() < 2:
        return False
    return bool(np.isclose(total, sum_of_parts)[is_positive].mean() > TOTAL_AGREEMENT)


class Sums(NamedTuple):
    """The sum of several parts on each date."""

    dates: Dates
    values: Floats  # (date, quantity)
    missing_dates: int  # how many lack a part, and so are NaN
    zero_filled_dates: int  # how many take an absent part to be zero


def add_up(dates: Dates, parts: Integers, values: Floats, *, absent: str) -> Sums:
    """Add up the parts on each date.

    `values` are (row, quantity), with one row for each part and date, and the observation as the first quantity.
    `absent` says how to read a part that has no row on a date. It is "zero", or it is judged by the size of that part's
    observations on both sides: as "counts", or as "levels", which do not drop to zero between observations.
    """
    distinct, day_codes = np.unique(dates, return_inverse=True)
    by_part_then_date = np.lexsort((day_codes, parts))
    parts = parts[by_part_then_date]
    day_codes = day_codes[by_part_then_date]
    values = values[by_part_then_date]

    quantities = [np.bincount(day_codes, quantity, len(distinct)) for quantity in values.T]
    sums = np.column_stack(quantities).astype(float)
    if absent != "zero":
        negligible = SMALL_COUNT if absent == "counts" else 0
        sizes = np.nan_to_num(values[:, 0])
        sums[_lacks_large_part(parts, day_codes, sizes, negligible, len(distinct)), 0] = np.nan

    is_missing = np.isnan(sums[:, 0])
    lacks_part = np.bincount(day_codes) < len(np.unique(parts))
    return Sums(distinct, sums, int(is_missing.sum()), int((lacks_part & ~is_missing).sum()))


def _lacks_large_part(
    parts: Integers, day_codes: Integers, sizes: Floats, negligible: float, day_count: int
) -> Flags:
    """Return whether each date falls in a gap of some part that is too large to be taken for zero.

    The rows are sorted by part and then by date. A gap after an observation matters if the observations beside it are
    over `negligible`. The gap before a part's first observation matters if that is over `SMALL_COUNT`, even for a
    level, which may well have begun at zero.
    """
    is_last = np.append(parts[1:] != parts[:-1], True)
    is_first = np.roll(is_last, 1)
    next_day = np.where(is_last, day_count, np.roll(day_codes, -1))
    size_beside_gap = np.where(is_last, sizes, np.minimum(sizes, np.roll(sizes, -1)))
    gap_follows = size_beside_gap > negligible
    gap_precedes = is_first & (sizes > SMALL_COUNT)

    # With +1 where each gap opens and -1 where it closes, the running sum counts the gaps that cover each date.
    # Between rows on successive dates, the two cancel.
    change = np.zeros(day_count + 1)
    np.add.at(change, day_codes[gap_follows] + 1, 1)
    np.add.at(change, next_day[gap_follows], -1)
    change[0] += gap_precedes.sum()
    np.add.at(change, day_codes[gap_precedes], -1)
    return change.cumsum()[:-1] > 0
