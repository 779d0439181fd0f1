"""A DataFrame or Series in place of a file. It is read as its CSV would be, so the same checks hold."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calibrate.common.errors import InputError
from calibrate.ingest.dates import is_date_heading
from calibrate.ingest.files.table import check_extent
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.vocabulary import meaning


class Frame:
    def __init__(self, table: pd.DataFrame | pd.Series, place: str = "", series: str = "") -> None:
        """`series` names a Series whose own name does not say what it counts."""
        self.path = Path(f"the {type(table).__name__} {place}".strip())  # for messages
        if isinstance(table, pd.Series):
            own = "value" if table.name is None else str(table.name)
            table = table.to_frame(series if series and meaning(own) == (None, "unstated") else own)
        self.table = table

    def __str__(self) -> str:
        return str(self.path)

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the series that were read, and never the whole table."""
        return {"path": self.path}

    def settled(self, options: ReadOptions) -> ReadOptions:
        """The options, with those that only a file leaves open filled in."""
        has_decimals = any(map(pd.api.types.is_float_dtype, self.table.dtypes))
        return replace(options, decimal=options.decimal or ("." if has_decimals else None))

    def to_csv(self, decimal: str | None) -> bytes:
        check_extent(self.path, *self.table.shape)
        columns = [*self._index_columns(), *self.table.items()]
        if self.table.empty or (len(columns) < 2 and pd.api.types.is_numeric_dtype(columns[0][1])):
            raise InputError(f"{self}: needs rows of values, with their dates in a column or in the index.")
        table = pd.concat([_as_days(pd.Series(cells.array)) for _, cells in columns], axis=1)
        headings = [
            " ".join(map(str, key)).strip() if isinstance(key, tuple) else str(key) for key, _ in columns
        ]
        text: str = table.to_csv(index=False, header=headings, decimal=decimal or ".", lineterminator="\n")
        return text.encode(errors="replace")

    def _index_columns(self) -> list[tuple[Any, pd.Index]]:
        """The levels of the index that say something: not row numbers, nor a column over again."""
        index, headings = self.table.index, self.table.columns
        unnamed = "index" if any(is_date_heading(str(each)) for each in headings) else "date"
        levels = (index.get_level_values(position) for position in range(index.nlevels))
        return [
            (level.name or (unnamed if index.nlevels == 1 else f"level {position}"), level)
            for position, level in enumerate(levels)
            if level.name not in headings and (level.name or not pd.api.types.is_numeric_dtype(level))
        ]


File: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | Frame


def as_files(given: Any, place: str = "", series: str = "") -> list[Path | Frame]:
    """One file or frame, or a list of them."""
    many = list(given) if isinstance(given, list | tuple) else [given]
    files: list[Path | Frame] = []
    for number, each in enumerate(many, 1):
        if isinstance(each, pd.DataFrame | pd.Series):
            files.append(Frame(each, f"{place} #{number}".strip() if len(many) > 1 else place, series))
        elif isinstance(each, str | os.PathLike | Frame):
            files.append(each if isinstance(each, Frame) else Path(each))
        else:
            raise InputError(f"data should be a path, a DataFrame or a Series, not {each!r:.60}.")
    return files


def _as_days(cells: pd.Series) -> pd.Series:
    """A report is dated by the last day of its period, and by its own time zone."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.end_time
    return cells.dt.strftime("%Y-%m-%d") if pd.api.types.is_datetime64_any_dtype(cells) else cells
