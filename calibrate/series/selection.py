"""The series that a user asks for, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any

import pandas as pd

from calibrate.common.arguments import checked
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.files.frames import File
from calibrate.ingest.options import OpenQuestion, ReadOptions
from calibrate.ingest.vocabulary import meaning
from calibrate.ingest.words import fold, quoted
from calibrate.series.cleaning import Policy, clean
from calibrate.series.dataset import Dataset, open_dataset
from calibrate.series.series import Note, Series


@dataclass(frozen=True)
class Query:
    """What a user asks of a dataset. No region or series means all of them. No policy means values as published."""

    region: str | None
    series: str | None
    start: date | None
    end: date | None
    policy: Policy | None = None
    as_of: date | None = None

    def select(self, dataset: Dataset) -> list[Series]:
        """Return the series that are asked for. One that needs the user's choice is left out, unless most do."""
        selection = []
        questions = []
        notes = []
        for name, region in self._names_and_regions(dataset):
            try:
                selection.append(self.take(dataset, name, region))
            except OpenQuestion as question:
                questions.append(question)
                notes.append(Note(None, region or "", name, "left out", f"left out: {question}"))
        if len(questions) > len(selection):
            raise questions[0]
        return [selection[0].with_notes(notes), *selection[1:]]

    def is_of_many(self, dataset: Dataset) -> bool:
        """Say whether the query is of each of the dataset's regions, and not of one or of the whole."""
        if self.region or len(dataset.regions) <= 1:
            return False
        if not dataset.has_whole:
            return True
        if not self.series:
            return False
        # The whole is meant, unless only the regions have this series.
        name = _standard_name(self.series)
        return name not in dataset.series_names() and name in dataset.series_names(dataset.regions[0])

    def take(self, dataset: Dataset, name: str, region: str | None) -> Series:
        """Return one series, cleaned if there is a policy, and then cut to the query's dates."""
        series = dataset.series(name, region, as_of=self.as_of)
        if self.policy:
            series = clean(series, self.policy)
        return series.between(self.start, self.end)

    def _names_and_regions(self, dataset: Dataset) -> list[tuple[str, str | None]]:
        """Return the name and the region of each series to read.

        If nothing matches, the request is passed on as it is. The dataset then finds it under another
        name, or says what there is to choose from.
        """
        if not self.is_of_many(dataset):
            names = [self.series] if self.series else dataset.series_names(self.region)
            return [(name, self.region) for name in names or [""]]

        pairs: list[tuple[str, str | None]] = [
            (name, region) for region in dataset.regions for name in dataset.series_names(region)
        ]
        if self.series:
            spellings = {fold(self.series), fold(_standard_name(self.series))}
            pairs = [(name, region) for name, region in pairs if fold(name) in spellings]
        return pairs or [(self.series or "", region) for region in dataset.regions]


def _standard_name(name: str) -> str:
    """Return the standard series that a name such as 'New cases' means, or else the name itself."""
    standard_name, _ = meaning(name)
    return standard_name or name


def to_frame(selection: Sequence[Series]) -> pd.DataFrame:
    """Stack the series in one table, with their distinct notes in `attrs["notes"]`."""
    frame = pd.concat([series.to_frame() for series in selection], ignore_index=True)
    frame.attrs["notes"] = list(dict.fromkeys(note for series in selection for note in series.notes))
    return frame


@checked
def read_series(
    files: File | Sequence[File],
    region: str | None = None,
    series: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    as_of: date | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read surveillance data into one long table, with the values as published.

    A file's layout is recognised from its content. Running totals of cases, deaths and recoveries become new
    counts. Negative corrections and backlog dumps are noted, and left as they are.

    Args:
        files: A path, a pandas DataFrame or Series, or a list of them. Several are merged: cases in one and
            deaths in another, or one year in each.
        region: A name, alias or code, such as "India", "IND" or "US-CA". By default every region is read, or
            the whole if the file has one, as a line list does.
        series: A standard series, such as "cases", "deaths" or "active", or a column's heading. By default
            every series is read.
        start: The first date to return, as a date or as text such as "2021-03-31".
        end: The last date to return.
        as_of: Return what was known on this day. If the file has no versions, later rows are cut.
        **options: How to read a file whose content does not settle it. Most files need none.

            - `date_column`: The heading of the column of dates.
            - `region_column`: The heading of the column that names each row's region.
            - `value_column`: The heading of the column of figures.
            - `series_column`: The heading of the column that names each row's series.
            - `cumulative`: True if the figures are running totals, and False if they are new counts.
            - `date_order`: The order of day, month and year: "dmy", "mdy" or "ymd".
            - `decimal`: The decimal mark: "." or ",".
            - `encoding`: The text encoding, such as "cp1251".
            - `sheet`: A workbook's sheet, or a file in a zip.
            - `where`: The rows to keep: "COLUMN=VALUE", a list of such, or a dictionary such as
              `{"age": "65+"}`. Several values of one column are added up.
            - `sum_over`: A heading, or a list of them. The rows that they tell apart are added up.
            - `count_rows`: True if each row is one case, as in a line list.
            - `weeks`: The calendar of numbered weeks: "iso" or "mmwr".
            - `dated`: Whether a date is its period's "start" or "end".
            - `gaps`: Whether an absent row is "missing", "zero", or "covered" by the next count.

    Returns:
        A DataFrame with the columns `date`, `region`, `series`, `value` and `days`. A count is the total of
        the `days` that end on its date, and a level is the state on its date. If some values are censored,
        as "<5" is, `lower` and `upper` give their ranges.

        `attrs["notes"]` lists whatever was inferred, each note with a `date`, `region`, `series`, `kind` and
        `text`. Of several series, one that needs an option to be read is left out with a note, unless most do.

    Raises:
        InputError: If an argument or option is not valid, a file cannot be read, the region or series is not
            in it, or nothing had been published by `as_of`. Also if the file can be read in two ways, and
            then the message names the option that settles it.

    Example:
        The file has running totals. That of 12 January is blank, so the next count covers two days.

        >>> import calibrate
        >>> table = calibrate.read_series(
        ...     "data/india-omicron.csv", series="deaths", start="2022-01-11", end="2022-01-14"
        ... )
        >>> table[["date", "value", "days"]]
                date  value  days
        0 2022-01-11  277.0     1
        1 2022-01-13  822.0     2
        2 2022-01-14  315.0     1
    """
    read_options = options_of(options, "read_series")
    first, last = date_range(start, end)
    query = Query(region, series, first, last, as_of=as_date(as_of))
    dataset = open_dataset(files, read_options)
    return to_frame(query.select(dataset))


def options_of(given: dict[str, Any], function: str) -> ReadOptions:
    """Return a public function's keyword arguments as reading options. An unknown one is refused."""
    known = [field.name for field in fields(ReadOptions)]
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(f"{function} has no option {quoted(unknown[0])}. {suggest(unknown[0], known)}")
    return ReadOptions(**given)


def date_range(start: date | str | None, end: date | str | None) -> tuple[date | None, date | None]:
    """Return the two ends of a range as dates. Either may be None, but they must be in order."""
    first = as_date(start)
    last = as_date(end)
    if first and last and first > last:
        raise InputError(f"The first date, {first}, is after the last, {last}. Swap them.")
    return first, last


def as_date(value: date | str | None) -> date | None:
    """Return a date, a datetime or ISO text as a plain date. None stays None."""
    if isinstance(value, datetime):
        return value.date()
    if value is None or isinstance(value, date):
        return value
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"{quoted(str(value))} is not a date. Write it as 2021-03-31.") from None
