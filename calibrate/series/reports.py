"""One region's reports of one series, as the files give them, and the series that they amount to."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.options import COUNT_ROWS_OPTION, CUMULATIVE_OPTION, OpenQuestion, option
from calibrate.ingest.vocabulary import COUNTS, LEVELS, RUNNING_LEVELS
from calibrate.series.anomalies import anomaly_notes
from calibrate.series.gaps import close_gaps, missing_before, usual_periods
from calibrate.series.overlaps import holding_others, overlap
from calibrate.series.periods import drop_unreported_end, merge_catch_ups, periods
from calibrate.series.series import Note, Series, figure, where
from calibrate.series.totals import Evidence, Verdict, weigh

# What the reader is told that the values stand for. A `level` is the file's figures as written, with nothing
# inferred; `totals` picks its running totals where it has new counts too; `prevalence` is never running totals.
Reading = Literal["published", "counts", "level", "totals", "prevalence"]


@dataclass(frozen=True)
class Reports:
    """Rows in date order, duplicates included. A row has a count, a total, both or neither (NaN)."""

    name: str
    region: str
    files: str
    dates: Dates
    counts: Floats
    totals: Floats
    days: Floats  # NaN unless the file states the period
    margins: Floats  # how far a censored value may be from the truth
    is_unstated: bool  # nothing says whether `counts` are new or cumulative
    may_be_sum: bool  # `totals` may be of all groups, and not of all days
    is_believed: bool  # the periods are exact, so a zero is a zero
    opens_at_zero: bool
    gaps: str | None  # the user's word on absent rows
    notes: tuple[Note, ...]

    def to_series(self, end: date | None = None, *, reading: Reading = "published") -> Series:
        """Later rows are cut first, so that no period or anomaly can depend on them."""
        known = self if end is None else self._take(self.dates <= np.datetime64(end, "D"))
        notes = list(self.notes)
        known = known._without_wholes(notes)._without_duplicates(notes)
        if self.name in LEVELS:
            series = known._levels(notes)
        elif not self.are_counted(reading):
            series = known._as_written(known.counts, notes)
        elif reading in ("level", "totals") and not np.isnan(self.totals).all():
            series = replace(known._series(known._real_totals(known.totals, notes)), verbatim=True)
        else:
            series = (known._with_zeros() if self.gaps == "zero" else known)._counts(notes)
            filled = known.dates[~(np.isnan(known.counts) & np.isnan(known.totals))]
            series = replace(series, through=filled[-1].item() if len(filled) else None)
            notes += anomaly_notes(series)
        return known._with_margins(series, notes).with_notes(notes)

    def are_counted(self, reading: Reading) -> bool:
        """Or else the figures are handed on as written."""
        is_own = self.is_unstated and self.name not in COUNTS
        is_level = reading in ("level", "prevalence") and self._has_counts
        return self.name not in LEVELS and not is_level and (reading == "counts" or not is_own)

    def evidence(self) -> Evidence:
        once = np.append(self.dates[1:] != self.dates[:-1], True)[: len(self.dates)]
        return weigh(self.dates[once], self.counts[once])

    def checked(self) -> "Reports":
        """A `total` that falls about as much as it rises is no running total."""
        steps = np.diff(self.totals[self.totals > 0])
        if not self.may_be_sum or self.name in LEVELS or (steps < 0).sum() < max(2, len(steps) / 4):
            return self
        if -steps[steps < 0].sum() < 0.25 * steps[steps > 0].sum():
            return self
        text = f"is headed as a total but goes up and down, so is read as new counts; {CUMULATIVE_OPTION} settles it"
        notes = (*self.notes, Note(None, self.region, self.name, "assumption", text))
        return replace(self, counts=self.totals, totals=self.counts, notes=notes)

    def read_as(self, verdict: Verdict) -> "Reports":
        """For figures that no heading calls new or cumulative."""
        if verdict == "counts":
            return self
        known = self.counts[~np.isnan(self.counts)]
        course = (
            f"hardly ever falls, from {figure(known[0])} to {figure(known[-1])}" if len(known) else "is empty"
        )
        if verdict == "either":
            raise OpenQuestion(
                f"{self.files}: {self._subject} {course}, like a running total, but its heading does not say so. "
                f"Use {CUMULATIVE_OPTION}."
            )
        taken = "running totals" if verdict == "totals" else "new counts, though totals would look the same"
        text = f"{course}, and is read as {taken}; {CUMULATIVE_OPTION} settles it"
        noted = replace(self, notes=(*self.notes, Note(None, self.region, self.name, "assumption", text)))
        if verdict == "totals":
            return replace(noted, counts=self.totals, totals=self.counts, is_unstated=False)
        return noted

    @property
    def _has_counts(self) -> bool:
        return not np.isnan(self.counts).all()

    @property
    def _subject(self) -> str:
        return f"{self.region} {self.name}".strip()

    def _take(self, keep: Flags | Integers) -> "Reports":
        return replace(
            self,
            dates=self.dates[keep],
            counts=self.counts[keep],
            totals=self.totals[keep],
            days=self.days[keep],
            margins=self.margins[keep],
        )

    def _note(self, index: int, kind: str, text: str) -> Note:
        return Note(self.dates[index].item(), self.region, self.name, kind, text)

    def _series(self, values: Floats) -> Series:
        filled = ~np.isnan(values)
        dates = self.dates[filled]
        return Series(self.name, self.region, "count", dates, values[filled], periods(dates))

    def _as_written(self, values: Floats, notes: list[Note]) -> Series:
        filled = ~np.isnan(values)
        series = replace(self._series(values), verbatim=True)
        if self.gaps != "covered":
            series = replace(series, days=np.minimum(series.days, usual_periods(self.dates)[filled]))
        return self._with_stated_days(series, self.days[filled], notes)

    def _with_margins(self, series: Series, notes: list[Note]) -> Series:
        margins = self.margins
        if not margins.any():
            return series
        if series.kind == "count" and not series.verbatim:  # a rise is as uncertain as both of its ends
            margins = margins + np.where(np.isnan(self.counts), np.append(0, margins[:-1]), 0)
        censored = np.flatnonzero((margins > 0) & np.isin(self.dates, series.dates))
        if len(censored):
            text = (
                f"this and {len(censored) - 1:,} later value(s) are censored, as '<5' is. Each is shown as the "
                "middle of its range, and a fit uses the range"
            )
            notes.append(self._note(censored[0], "censored", text))
        return replace(series, margins={str(self.dates[i]): float(margins[i]) for i in censored})

    def _with_zeros(self) -> "Reports":
        """A zero for each absent row."""
        step = np.minimum(
            periods(self.dates), np.where(np.isnan(self.days), usual_periods(self.dates), self.days)
        )
        if not self._has_counts or not len(step):
            return self
        absent = np.round(periods(self.dates) / step).astype(np.int64) - 1
        absent[0] = 0
        source = np.repeat(np.arange(len(step)), absent + 1)
        behind = np.cumsum(absent + 1)[source] - 1 - np.arange(len(source))
        spacing = (periods(self.dates) / (absent + 1))[source]
        rows = self._take(source)
        return replace(
            rows,
            dates=rows.dates - np.round(behind * spacing).astype("timedelta64[D]"),
            counts=np.where(behind, 0, rows.counts),
            totals=np.where(behind, np.nan, rows.totals),
            days=np.where(behind, np.nan, rows.days),
            is_believed=True,
        )

    def _without_wholes(self, notes: list[Note]) -> "Reports":
        if np.isnan(self.days).all() or not (wholes := holding_others(self.dates, self.days)).any():
            return self
        text = f"rows whose period holds shorter ones are left out, as their totals ({wholes.sum():,}, from this one)"
        notes.append(self._note(int(wholes.argmax()), "overlap", text))
        return self._take(~wholes)

    def _without_duplicates(self, notes: list[Note]) -> "Reports":
        """One row for each date: the last that has a value."""
        if not (self.dates[1:] == self.dates[:-1]).any():
            return self
        values = np.where(np.isnan(self.counts), self.totals, self.counts)
        order = np.lexsort((~np.isnan(values), self.dates))
        rows, values = self._take(order), values[order]
        is_last = np.append(rows.dates[1:] != rows.dates[:-1], True)
        winner = np.flatnonzero(is_last)[np.cumsum(is_last) - is_last]
        comparable = ~is_last & ~np.isnan(values) & (np.isnan(rows.counts) == np.isnan(rows.counts[winner]))
        conflicts = {winner[i]: i for i in where(comparable & (values != values[winner]))}
        if len(conflicts) > max(1, is_last.sum() / 5):
            raise InputError(
                f"{self.files}: rows of {self._subject} disagree on {len(conflicts)} dates, from "
                f"{rows.dates[min(conflicts)]}. If a column tells the rows apart, name it with "
                f"{option('region_column')}, --series-column or --where. If each row is a case, use "
                f"{COUNT_ROWS_OPTION}. Otherwise keep one row for each date."
            )
        for kept, lost in conflicts.items():
            text = f"rows disagree ({figure(values[lost])} and {figure(values[kept])}); the last is used"
            notes.append(rows._note(kept, "conflict", text))
        if len(repeats := np.flatnonzero(comparable & (values == values[winner]))):
            text = f"repeated rows are counted once ({len(repeats):,}, up to {rows.dates[repeats[-1]]})"
            notes.append(rows._note(repeats[0], "duplicate", text))
        return rows._take(is_last)

    def _real_totals(self, totals: Floats, notes: list[Note]) -> Floats:
        """A large running total does not return to zero: that is how some files write a missing value."""
        blanks = (totals == 0) & (np.fmax.accumulate(totals) >= 100) if len(totals) else totals > 0
        if blanks.any():
            text = f"a running total of 0 is read as no report (on {blanks.sum():,} dates from this one)"
            notes.append(self._note(int(blanks.argmax()), "unreported", text))
        return np.where(blanks, np.nan, totals)

    def _levels(self, notes: list[Note]) -> Series:
        values = np.where(np.isnan(self.totals), self.counts, self.totals)
        if self.name not in RUNNING_LEVELS:
            return replace(self._series(values), kind="level")
        if not self.is_unstated and np.isnan(self.totals).all():
            values = np.where(np.isnan(values), np.nan, np.nancumsum(values))
        series = replace(self._series(self._real_totals(values, notes)), kind="level")
        falls = -np.diff(series.values)
        notes += [
            series.note(i + 1, "negative", f"the total falls by {figure(falls[i])}") for i in where(falls > 0)
        ]
        return series

    def _with_stated_days(self, series: Series, stated: Floats, notes: list[Note]) -> Series:
        """`stated` is NaN for a report whose period the file does not give."""
        if np.isnan(stated).all():
            return series
        for i in where((stated < 1) | (stated > 36_500) | (stated % 1 > 0)):
            raise InputError(
                f"{self.files}: `days` of {self._subject} on {series.dates[i]} must be a whole number from 1. "
                "Correct it, or delete the column."
            )
        days = np.where(np.isnan(stated), series.days, stated).astype(np.int64)
        shared = overlap(series.dates, days)
        if not series.verbatim and (shared >= days / 2).sum() > len(days) / 3:
            raise InputError(
                f"{self.files}: the periods of {self._subject} overlap, as those of rolling sums do, so each event "
                "would be counted several times. Keep rows whose periods do not overlap."
            )
        series, unreported = replace(series, days=days - shared), periods(series.dates) - days
        for i in where(shared > 0)[:20]:
            text = f"its period shares {shared[i]} day(s) with the one before, and is shortened by them"
            notes.append(series.note(i, "overlap", text))
        if not series.verbatim:
            notes += [
                missing_before(series, i, unreported[i]) for i in where((unreported > 0) & (stated > 0)) if i
            ]
        return series

    def _counts(self, notes: list[Note]) -> Series:
        """Published counts where there are any, and elsewhere the rise in the total."""
        totals = self._real_totals(self.totals, notes)
        with_total = np.flatnonzero(~np.isnan(totals))
        rises = np.full(len(totals), np.nan)
        rises[with_total[1:]] = np.diff(totals[with_total])
        # Counts between two totals are part of that rise already.
        counted = np.nancumsum(self.counts)
        rises[with_total[1:]] -= counted[with_total[1:] - 1] - counted[with_total[:-1]]
        is_derived = np.isnan(self.counts)
        values = np.where(is_derived, rises, self.counts)
        opening = 0.0
        if len(with_total):
            first = with_total[0]
            if is_derived[first] and (self.opens_at_zero or totals[first] == 0) and not counted[first]:
                values[first] = totals[first]
            elif is_derived[first]:
                text = f"the first total, {figure(totals[first])}, covers an unknown period, so is no count"
                notes.append(self._note(first, "opening", text))
            opening = float(totals[first] - np.nansum(values[: first + 1]))
        for i in where(np.abs(values - rises) > 0.5)[:1]:
            text = (
                f"the count, {figure(values[i])}, is not the rise in the total, {figure(rises[i])}; "
                f"the counts are used (they differ on {(np.abs(values - rises) > 0.5).sum():,} dates)"
            )
            notes.append(self._note(i, "mismatch", text))

        filled = ~np.isnan(values)
        series = replace(self._series(values), opening=opening)
        row_days = periods(self.dates)[filled]
        days = series.days.copy()
        days[:1] = 1 if self.opens_at_zero else row_days[:1]
        if len(with_total) and is_derived[with_total[0]] and len(days) and not filled[with_total[0]]:
            days[0] = max((series.dates[0] - self.dates[with_total[0]]).astype(np.int64), 1)
        stated, has_rise = np.where(is_derived, np.nan, self.days)[filled], ~np.isnan(rises[filled])
        is_settled = (np.abs(values - rises) <= 0.5)[filled] | ~np.isnan(stated)
        single = usual_periods(self.dates)[filled]
        if len(days) and not is_derived[filled][0]:
            days[0] = min(days[0], single[1:4].min(initial=days[0]))
        series = close_gaps(replace(series, days=days), single, is_settled, has_rise, self.gaps, notes)
        series = self._with_stated_days(series, stated, notes)
        if self.is_believed or (stated > 7).any():
            return series
        is_blank = (is_derived & (values == 0))[filled] & (~is_derived).any()
        return drop_unreported_end(merge_catch_ups(series, notes), series.dates[is_blank], notes)
