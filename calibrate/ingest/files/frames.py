"""A DataFrame or Series in place of a file. It is read as its CSV would be, so the same checks hold."""

import os
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calibrate.common.errors import InputError
from calibrate.ingest.dates import is_date_heading
from calibrate.ingest.files.table import check_extent
from calibrate.ingest.options import ReadOptions, as_list
from calibrate.ingest.vocabulary import meaning


class Frame:
    """A pandas table that stands where a data file's path would."""

    def __init__(self, table: pd.DataFrame | pd.Series, place: str = "", series: str = "") -> None:
        """`place` says where it was given. `series` names a Series whose name does not say what it counts."""
        self.path = Path(f"the {type(table).__name__} {place}".strip())  # for messages
        if isinstance(table, pd.Series):
            table = table.to_frame(_heading_of_series(table, series))
        self.table = table

    def __str__(self) -> str:
        return str(self.path)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the name alone. A worker is sent the series that were read, and never the whole table."""
        return {"path": self.path}

    def settled(self, options: ReadOptions) -> ReadOptions:
        """Return the options with the decimal mark filled in for floats, as only a file leaves it open."""
        has_floats = any(map(pd.api.types.is_float_dtype, self.table.dtypes))
        if has_floats and not options.decimal:
            return replace(options, decimal=".")
        return options

    def to_csv(self, decimal: str | None) -> bytes:
        """Return the table as CSV in UTF-8, with the informative levels of its index as the first columns."""
        check_extent(self.path, *self.table.shape)
        columns = [*self._index_columns(), *self.table.items()]
        if self.table.empty or _are_undated_numbers(columns):
            raise InputError(f"{self}: needs rows of values, with their dates in a column or in the index.")
        header = [_heading(label) for label, _ in columns]
        # Each column sheds its index, which pandas would otherwise align the rows by.
        table = pd.concat([_as_days(pd.Series(cells.array)) for _, cells in columns], axis=1)
        text: str = table.to_csv(index=False, header=header, decimal=decimal or ".", lineterminator="\n")
        return text.encode(errors="replace")

    def _index_columns(self) -> list[tuple[Hashable, pd.Index]]:
        """Return the name and values of each level of the index that is not row numbers, nor a column again."""
        columns = []
        for position in range(self.table.index.nlevels):
            level = self.table.index.get_level_values(position)
            if level.name in self.table.columns:
                continue
            if level.name:
                columns.append((level.name, level))
            elif not pd.api.types.is_numeric_dtype(level):
                columns.append((self._name_for_level(position), level))
        return columns

    def _name_for_level(self, position: int) -> str:
        """Name a level of the index that has no name. A lone one holds the dates, unless a column does."""
        if self.table.index.nlevels > 1:
            return f"level {position}"
        if any(is_date_heading(str(label)) for label in self.table.columns):
            return "index"
        return "date"


File: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | Frame


def as_files(data: Any, place: str = "", series: str = "") -> list[Path | Frame]:
    """Return one file or pandas table, or a list of them, as a list of paths and frames.

    `place` and `series` are passed to each new `Frame`. If there are several files, the place is numbered.
    """
    items = as_list(data)
    if len(items) == 1:
        return [_as_file(items[0], place, series)]
    return [_as_file(item, f"{place} #{number}".strip(), series) for number, item in enumerate(items, 1)]


def _as_file(item: object, place: str, series: str) -> Path | Frame:
    if isinstance(item, pd.DataFrame | pd.Series):
        return Frame(item, place, series)
    if isinstance(item, Frame):
        return item
    if isinstance(item, str | os.PathLike):
        return Path(item)
    raise InputError(f"data should be a path, a DataFrame or a Series, not {item!r:.60}.")


def _heading_of_series(values: pd.Series, series: str) -> str:
    """Return the name of a pandas Series, or `series` if that name says nothing of what is counted."""
    name = "value" if values.name is None else str(values.name)
    if series and meaning(name) == (None, "unstated"):
        return series
    return name


def _are_undated_numbers(columns: list[tuple[Hashable, pd.Index | pd.Series]]) -> bool:
    """Return whether there is only a column of numbers. One of dates alone would be a line list."""
    if len(columns) > 1:
        return False
    _, cells = columns[0]
    return bool(pd.api.types.is_numeric_dtype(cells))


def _heading(label: Hashable) -> str:
    """Return a column's label as text, with the levels of a MultiIndex joined by spaces."""
    if isinstance(label, tuple):
        return " ".join(map(str, label)).strip()
    return str(label)


def _as_days(cells: pd.Series) -> pd.Series:
    """Return times and periods as ISO dates, and any other column as it is.

    An observation is dated by the last day of its period, and by its own time zone.
    """
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.end_time
    if pd.api.types.is_datetime64_any_dtype(cells):
        return cells.dt.strftime("%Y-%m-%d")
    return cells
