"""The series that a user asks for, as one table."""

import os
from collections.abc import Sequence
from dataclasses import fields
from datetime import date, datetime
from typing import Any

import pandas as pd

from calibrate.errors import InputError, suggest
from calibrate.ingest.dataset import Dataset, File, open_dataset
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.series import Series
from calibrate.ingest.vocabulary import meaning
from calibrate.ingest.words import fold, quoted


def select(
    dataset: Dataset, region: str | None, series: str | None, start: date | None, end: date | None
) -> list[Series]:
    """The series asked for. Without a region or a series, all of them."""
    if region is None and len(dataset.regions) > 1:
        names = {r: dataset.series_names(r) for r in dataset.regions}
        keys = {fold(series), fold(meaning(series)[0] or series)} if series else None
        pairs = [(n, r) for r in names for n in names[r] if keys is None or fold(n) in keys]
        pairs = pairs or [(series or "", r) for r in names]
    else:
        names_here = [series] if series else dataset.series_names(region)
        pairs = [(name, region or "") for name in names_here or [""]]
    return [dataset.series(name or None, where).between(start, end) for name, where in pairs]


def to_frame(selection: Sequence[Series]) -> pd.DataFrame:
    frame = pd.concat([series.to_frame() for series in selection], ignore_index=True)
    frame.attrs["notes"] = list(dict.fromkeys(note for series in selection for note in series.notes))
    return frame


def read_series(
    files: File | Sequence[File],
    region: str | None = None,
    series: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Surveillance data as `date, region, series, value, days`, with the data notes in `.attrs["notes"]`.

    Values are as published, and a count covers the `days` that end on its date. Without `region` or
    `series`, all are returned. `options` are the fields of `ReadOptions`.
    """
    known = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - set(known):
        raise InputError(f"read_series has no option {quoted(name)}. {suggest(name, known)}")
    first, last = date_range(start, end)
    dataset = open_dataset([files] if isinstance(files, str | os.PathLike) else files, ReadOptions(**options))
    return to_frame(select(dataset, region, series, first, last))


def date_range(start: date | str | None, end: date | str | None) -> tuple[date | None, date | None]:
    first, last = _as_date(start), _as_date(end)
    if first and last and first > last:
        raise InputError(f"The first date, {first}, is after the last, {last}. Swap them.")
    return first, last


def _as_date(value: date | str | None) -> date | None:
    if value is None or isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(
            f"{quoted(str(value))} is not a date to start or end on. Write it as 2021-03-31."
        ) from None
