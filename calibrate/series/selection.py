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
    """No region or series means all of them. No policy means values as published."""

    region: str | None
    series: str | None
    start: date | None
    end: date | None
    policy: Policy | None = None
    as_of: date | None = None

    def select(self, dataset: Dataset) -> list[Series]:
        if not self.is_of_many(dataset):
            names = [self.series] if self.series else dataset.series_names(self.region)
            return self._answerable(dataset, [(name, self.region) for name in names or [""]])
        pairs = [(name, region) for region in dataset.regions for name in dataset.series_names(region)]
        if self.series:
            wanted = {fold(self.series), fold(meaning(self.series)[0] or self.series)}
            pairs = [(name, region) for name, region in pairs if fold(name) in wanted]
        return self._answerable(dataset, pairs or [(self.series or "", region) for region in dataset.regions])

    def is_of_many(self, dataset: Dataset) -> bool:
        if self.region or len(dataset.regions) <= 1:
            return False
        if not dataset.has_whole:
            return True
        name = self.series and (meaning(self.series)[0] or self.series)
        return name not in dataset.series_names() and name in dataset.series_names(dataset.regions[0])

    def take(self, dataset: Dataset, name: str, region: str | None) -> Series:
        series = dataset.series(name, region, as_of=self.as_of)
        return (clean(series, self.policy) if self.policy else series).between(self.start, self.end)

    def _answerable(self, dataset: Dataset, pairs: Sequence[tuple[str, str | None]]) -> list[Series]:
        """Of many series, one that needs the user's choice is left out with a note, unless most do."""
        found, questions = [], []
        for name, region in pairs:
            try:
                found.append(self.take(dataset, name, region))
            except OpenQuestion as question:
                questions.append(
                    (question, Note(None, region or "", name, "left out", f"left out: {question}"))
                )
        if len(questions) > len(found):
            raise questions[0][0]
        return [found[0].with_notes([note for _, note in questions]), *found[1:]]


def to_frame(selection: Sequence[Series]) -> pd.DataFrame:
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
    """Surveillance data as `date, region, series, value, days`, with the data notes in `.attrs["notes"]`.

    Values are as published, and a count covers the `days` that end on its date. Without `region` or
    `series`, all are returned. `as_of` gives what was known on that day. `options` are the fields of `ReadOptions`.
    """
    reading = options_of(options, "read_series")
    query = Query(region, series, *date_range(start, end), as_of=as_date(as_of))
    return to_frame(query.select(open_dataset(files, reading)))


def options_of(given: dict[str, Any], function: str) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions)]
    for name in given.keys() - set(known):
        raise InputError(f"{function} has no option {quoted(name)}. {suggest(name, known)}")
    return ReadOptions(**given)


def date_range(start: date | str | None, end: date | str | None) -> tuple[date | None, date | None]:
    first, last = as_date(start), as_date(end)
    if first and last and first > last:
        raise InputError(f"The first date, {first}, is after the last, {last}. Swap them.")
    return first, last


def as_date(value: date | str | None) -> date | None:
    if value is None or isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"{quoted(str(value))} is not a date. Write it as 2021-03-31.") from None
