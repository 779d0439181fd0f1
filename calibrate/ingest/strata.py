"""Strata, such as age groups: which rows make up a series, and their sum. A total is never added to its parts."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.ingest.dates import is_date
from calibrate.ingest.options import OpenQuestion, option
from calibrate.ingest.regions import group_rows, is_total
from calibrate.ingest.words import fold, quoted, some_of

# People and places divide a whole. Groups may overlap, and events of two kinds are not one count.
Kind = Literal["people", "place", "group", "events", "other"]

SMALL = 5  # a count beside which a part's absent row is taken to be a zero that was left out
_WHOLE = re.compile(
    r"(all|both|total|overall)(ages?|agegroups?|groups?|sexes|genders|persons|people|races|population|cases)?"
    r"|t|persons|people|combined|everyone|gesamt|insgesamt|alle|totale?|tot|todos|todas|ambos|tous|ensemble"
)
_AGE = re.compile(
    r"(?:aged?s?|y|a)?[ _]*(?:(?P<under><=?|under|lt)[ _]*(?P<limit>\d{1,3})"
    r"|(?P<over>>=?|≥|over|ge)[ _]*(?P<floor>\d{1,3})"
    r"|[\[(]?(?P<low>\d{1,3})[ _]*(?:(?P<open>\+|plus|(?:and|or)[ _](?:over|older|above))"
    r"|(?:[-–_,]|to)[ _]*a?(?P<high>\d{1,3})(?P<end>[)\]])?))[ _]*(?:years?|yrs?|y)?"
)


@dataclass(frozen=True)
class Stratum:
    heading: str
    codes: Integers  # of each row's label
    labels: list[str]
    kind: Kind
    is_summed: bool = False  # by the user's word

    @cached_property
    def wholes(self) -> Flags:
        return np.array(
            [is_total(label) if self.kind == "place" else is_whole(label) for label in self.labels]
        )

    def groups(self) -> dict[str, Integers]:
        return {self.labels[int(code)]: rows for code, rows in group_rows(self.codes).items()}


def is_whole(label: str) -> bool:
    return bool(_WHOLE.fullmatch(fold(label[:40]))) or is_total(label) or age_band(label) == (0, np.inf)


def age_band(label: str) -> tuple[float, float] | None:
    """Its first and last year of age."""
    if not (match := _AGE.fullmatch(label[:40].strip().lower())):
        return None
    if match["under"]:
        return 0, int(match["limit"]) - (match["under"] != "<=")
    if match["over"] or match["open"]:
        return int(match["floor"] or match["low"]), np.inf
    return int(match["low"]), int(match["high"]) - (match["end"] == ")")


def combined(first: Integers, *others: Integers) -> Integers:
    """One code for each combination of codes, numbered from 0."""
    for codes in others:
        first = pd.factorize(first.astype(np.int64) * (int(codes.max(initial=0)) + 2) + codes)[0]
    return first


def repeats(*codes: Integers) -> int:
    """The rows whose codes an earlier row has too."""
    return len(codes[0]) - len(pd.unique(combined(*codes)))


@dataclass(frozen=True)
class Choice:
    rows: Integers
    summed: list[Stratum]
    remarks: list[str]
    questions: list[str]
    is_partial: bool = False  # the rows are of some of the people only


def choose(strata: list[Stratum], rows: Integers, *, adds_up: bool = True) -> Choice:
    """Each stratum's total if it has one, and otherwise its parts, where it is safe to add those."""
    summed, remarks, questions, is_partial = [], [], [], False
    for each in sorted(strata, key=lambda each: not each.wholes.any()):
        present = np.unique(each.codes[rows])
        labels, name = [each.labels[code] for code in present], f"column {quoted(each.heading)}"
        if len(wholes := present[each.wholes[present]]):
            whole = wholes[np.argmax([(each.codes[rows] == code).sum() for code in wholes])]
            rows = rows[each.codes[rows] == whole]
            if len(present) > 1:
                remarks.append(
                    f"{name} has a total, {quoted(each.labels[whole])}, so its other rows are not added"
                )
        elif len(present) < 2:
            if len(present) and each.kind != "place" and each.wholes.any() and not each.is_summed:
                questions.append(_question(each, labels, "which is only a part of the whole"))
            elif len(present) and each.kind != "place" and (each.kind == "people" or len(each.labels) > 1):
                remarks.append(f"{name} has only {quoted(labels[0])} here")
                is_partial |= each.kind in ("people", "group")
        elif doubt := _doubt(each, labels, adds_up):
            questions.append(_question(each, labels, doubt))
        else:
            summed.append(each)
    return Choice(rows, summed, remarks, questions, is_partial)


def open_questions(strata: list[Stratum], rows: Integers) -> list[str]:
    return choose([each for each in strata if each.kind != "place"], rows).questions


def _doubt(stratum: Stratum, labels: list[str], adds_up: bool) -> str | None:
    if stratum.is_summed:
        return None
    if not adds_up:
        return "and the values are rates or fractions, which do not add up"
    if stratum.kind not in ("people", "place"):
        hint = " (if they are days of publication, head it as_of)" if all(map(is_date, labels[:5])) else ""
        return f"which tell the rows of a date apart{hint}"
    bands = sorted((band, label) for label in labels if (band := age_band(label)))
    for (one, first), (other, second) in pairwise(bands):
        if other[0] < one[1] or other[0] == one[0]:
            return f"of which {quoted(first)} and {quoted(second)} overlap"
    return None


def _question(stratum: Stratum, labels: list[str], doubt: str) -> str:
    return (
        f"column {quoted(stratum.heading)} has {some_of(labels)}, {doubt}. Choose with "
        f"{option('where', f'{stratum.heading}={labels[0]}')}, which can be repeated to add several, "
        f"or add them all with {option('sum_over', stratum.heading)}."
    )


def without_unnamed_totals(choice: Choice, dates: Dates, values: Floats) -> tuple[Flags, list[str]]:
    """Which rows to keep, where one label's values are the sum of the others', whatever it is called."""
    keep, remarks = np.ones(len(dates), bool), []
    days = pd.factorize(dates.view(np.int64))[0]
    for each in choice.summed:
        codes, amounts = each.codes[choice.rows], np.nan_to_num(values) * keep
        top = int(np.bincount(codes, amounts).argmax())
        own, rest = (np.bincount(days, amounts * mask) for mask in (codes == top, codes != top))
        label, counted = each.labels[top], rest > 0
        if len(np.unique(codes)) > 2 and counted.sum() > 1 and np.isclose(own, rest)[counted].mean() > 0.9:
            keep &= codes == top
            remarks.append(
                f"{quoted(label)} in column {quoted(each.heading)} is the sum of the others, so is their total"
            )
        elif not fold(label) and (own >= rest).all() and not each.is_summed:
            labels = [each.labels[code] for code in np.unique(codes)]
            raise OpenQuestion(_question(each, labels, "and the empty one may be their total"))
    return keep, remarks


def add_up(dates: Dates, parts: Integers, values: Floats, *, absent: str) -> tuple[Dates, Floats, int, int]:
    """The sum on each date; then how many dates lack a part and are NaN, and how many take one to be zero.

    `values` are (row, quantity), with one row for each part and date. An absent part is `zero`, or is judged by
    the size of its reports on both sides: as `counts`, or as `levels`, which do not drop to zero between reports.
    """
    distinct, days = np.unique(dates, return_inverse=True)
    order = np.lexsort((days, parts))
    parts, days, values = parts[order], days[order], values[order]
    sums = np.column_stack([np.bincount(days, column, len(distinct)) for column in values.T]).astype(float)
    is_last = np.append(parts[1:] != parts[:-1], True)
    is_first, sizes = np.roll(is_last, 1), np.nan_to_num(values[:, 0])
    beside = np.where(is_last, sizes, np.minimum(sizes, np.roll(sizes, -1)))
    after, before = beside > (SMALL if absent == "counts" else 0), is_first & (sizes > SMALL)
    change = np.zeros(len(distinct) + 1)
    np.add.at(change, days[after] + 1, 1)
    np.add.at(change, np.where(is_last, len(distinct), np.roll(days, -1))[after], -1)
    change[0] += before.sum()
    np.add.at(change, days[before], -1)
    lacking = (change.cumsum()[:-1] > 0) & (absent != "zero")
    sums[lacking, 0] = np.nan
    incomplete = np.bincount(days) < is_last.sum()
    return distinct, sums, int(np.isnan(sums[:, 0]).sum()), int((incomplete & ~np.isnan(sums[:, 0])).sum())
