"""One region's rows of one series, as the files give them. `conversion.py` makes a `Series` of them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.ingest.options import CUMULATIVE_OPTION, OpenQuestion
from calibrate.ingest.vocabulary import COUNTS, LEVELS
from calibrate.series.periods import periods
from calibrate.series.series import Note, Series, figure
from calibrate.series.totals import Evidence, Verdict, blank_totals, goes_up_and_down, weigh

# What the caller takes the values to stand for.
Reading = Literal[
    "published",  # whatever the file says that they are
    "counts",  # new counts, even in a column with a name of its own
    "level",  # the file's figures as written, with nothing inferred
    "totals",  # the file's running totals, where it has new counts too
    "prevalence",  # like a level, but never running totals
]


@dataclass(frozen=True)
class Reports:
    """Rows in date order, duplicates included. A row has a count, a total, both or neither (NaN)."""

    name: str
    region: str
    files: str  # their paths, for messages
    dates: Dates
    counts: Floats
    totals: Floats  # running totals
    days: Floats  # NaN unless the file states the period
    margins: Floats  # how far a censored value may be from the truth
    is_unstated: bool  # Nothing says whether `counts` are new or cumulative.
    may_be_sum: bool  # `totals` may be of all groups, and not of all days.
    has_exact_periods: bool  # The periods are exact, so a zero is a zero.
    opens_at_zero: bool  # The file reaches back to the first case, so a first total is a count.
    gaps: str | None  # what the user says that an absent row means
    notes: tuple[Note, ...]

    @property
    def has_counts(self) -> bool:
        """Whether any row has a count."""
        return not np.isnan(self.counts).all()

    @property
    def has_totals(self) -> bool:
        """Whether any row has a running total."""
        return not np.isnan(self.totals).all()

    @property
    def subject(self) -> str:
        """The region and the series, as messages name them."""
        return f"{self.region} {self.name}".strip()

    def take(self, rows: Flags | Integers) -> "Reports":
        """Return the rows that are flagged or indexed."""
        return replace(
            self,
            dates=self.dates[rows],
            counts=self.counts[rows],
            totals=self.totals[rows],
            days=self.days[rows],
            margins=self.margins[rows],
        )

    def note(self, index: int, kind: str, text: str) -> Note:
        """Return a note on the row at `index`."""
        return Note(self.dates[index].item(), self.region, self.name, kind, text)

    def series_of(self, values: Floats) -> Series:
        """Return a series of one value for each row. NaNs are left out, and each period reaches the value before."""
        is_filled = ~np.isnan(values)
        dates = self.dates[is_filled]
        return Series(self.name, self.region, "count", dates, values[is_filled], periods(dates))

    def without_blanks(self, totals: Floats, notes: list[Note]) -> Floats:
        """Return these running totals, one for each row, with NaN for the zeros that stand for no report."""
        is_blank = blank_totals(totals)
        if is_blank.any():
            text = f"a running total of 0 is read as no report (on {is_blank.sum():,} dates from this one)"
            notes.append(self.note(int(is_blank.argmax()), "unreported", text))
        return np.where(is_blank, np.nan, totals)

    def are_counted(self, reading: Reading) -> bool:
        """Say whether the figures are treated as counts of events, and not handed on as written."""
        if self.name in LEVELS:
            return False
        if reading in ("level", "prevalence") and self.has_counts:
            return False
        is_users_own_column = self.is_unstated and self.name not in COUNTS
        return reading == "counts" or not is_users_own_column

    def evidence(self) -> Evidence:
        """Weigh whether `counts` are running totals, from the last row of each date."""
        is_last = np.append(self.dates[1:] != self.dates[:-1], True)[: len(self.dates)]
        return weigh(self.dates[is_last], self.counts[is_last])

    def with_totals_checked(self) -> "Reports":
        """Read a column headed `total` as new counts if it goes up and down, since it is then a sum of groups."""
        if not self.may_be_sum or self.name in LEVELS or not goes_up_and_down(self.totals):
            return self
        noted = self._assuming("is headed as a total but goes up and down, so is read as new counts")
        return replace(noted, counts=self.totals, totals=self.counts)

    def read_as(self, verdict: Verdict) -> "Reports":
        """Apply the verdict on figures that no heading calls new or cumulative. Ask the user if it is open."""
        if verdict == "counts":
            return self
        course = self._describe_course()
        if verdict == "either":
            raise OpenQuestion(
                f"{self.files}: {self.subject} {course}, like a running total, but its heading does not say so. "
                f"Use {CUMULATIVE_OPTION}."
            )
        if verdict == "totals":
            noted = self._assuming(f"{course}, and is read as running totals")
            return replace(noted, counts=self.totals, totals=self.counts, is_unstated=False)
        return self._assuming(f"{course}, and is read as new counts, though totals would look the same")

    def _describe_course(self) -> str:
        figures = self.counts[~np.isnan(self.counts)]
        if not len(figures):
            return "is empty"
        return f"hardly ever falls, from {figure(figures[0])} to {figure(figures[-1])}"

    def _assuming(self, assumption: str) -> "Reports":
        """Add a note of an assumption about whether the figures are cumulative, with the option that overrides it."""
        text = f"{assumption}; {CUMULATIVE_OPTION} settles it"
        return replace(self, notes=(*self.notes, Note(None, self.region, self.name, "assumption", text)))
