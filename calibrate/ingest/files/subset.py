"""Some of a table's rows: those that meet the user's conditions, or a sample."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.ages import age_band
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.numbers import readings
from calibrate.ingest.words import printable, quoted

SAMPLE_ROWS = 400  # from the top, and as many again from all over. Set by hand, to keep the sample cheap.
OLDEST = 119  # an age that stands for no limit
_MAX_LABELS_TO_SUGGEST_FROM = 5000  # set by hand, since finding the nearest of many labels is slow
# Cells are parsed one by one if they number under this proportion of the table's rows. Set by hand: beyond
# it, pandas is likely to be faster, though it reads whole columns.
_MAX_DEFERRED_PROPORTION = 0.25


def wanted_values(table: Table, conditions: tuple[str, ...]) -> dict[int, list[str]]:
    """Return the values that conditions such as "age=65+" ask for, by the position of their column."""
    wanted: dict[int, list[str]] = {}
    for condition in conditions:
        heading = _heading_in(condition, table.header)
        value = condition[len(heading) + 1 :]
        wanted.setdefault(table.position(heading), []).append(value)
    return wanted


def _heading_in(condition: str, header: list[str]) -> str:
    """Return the COLUMN of "COLUMN=VALUE". A heading may itself hold an equals sign."""
    for heading in header:
        if "=" in heading and condition.startswith(f"{heading}="):
            return heading
    return condition.partition("=")[0]


def matching(table: Table, conditions: tuple[str, ...]) -> Table:
    """Return the rows that meet the conditions. Those on one column are alternatives; all columns must match."""
    if not conditions:
        return table
    wanted = wanted_values(table, conditions)
    keep = np.ones(len(table.lines), bool)
    for position, cells in table.columns(list(wanted), are_labels=True).items():
        keep &= _rows_with(wanted[position], cells, table, position)
    if not keep.any():
        raise InputError(f"{table.path}: no row meets all of {', '.join(map(quoted, conditions))}. Drop one.")
    return _subset(table, np.flatnonzero(keep))


def _rows_with(values: list[str], cells: Cells, table: Table, position: int) -> NDArray[np.bool_]:
    """Return which of a column's cells hold one of the values, and refuse a value that none holds."""
    label_of_row, labels = pd.factorize(cells)
    label_keys = [_comparable(label) for label in labels]
    value_keys = [_comparable(value) for value in values]
    for value, key in zip(values, value_keys, strict=True):
        if key not in label_keys:
            choices = sorted(map(printable, labels[:_MAX_LABELS_TO_SUGGEST_FROM]))
            raise InputError(
                f"{table.path}: no row has {quoted(value)} in column {quoted(table.header[position])}. "
                f"{suggest(value, choices)}"
            )
    is_label_wanted = np.isin(label_keys, value_keys)
    return np.asarray(is_label_wanted[label_of_row])


def _comparable(label: str) -> str:
    """Return a label as it is compared: case and spaces do not count, 6 is 06, and ages 5-14 are [5, 15)."""
    if band := age_band(label):
        youngest, oldest = band
        if oldest < OLDEST:
            return f"{youngest} to {oldest}"
        return f"{youngest} to any"
    number = readings(label).get(".")
    # In a label a hyphen need not be a minus sign, as it is not in "5-".
    if number is None or "-" in label:
        return printable(label).casefold()
    return repr(number)


def sampled(table: Table) -> Table:
    """Return the first rows and some from all over, which are enough to tell what a column holds."""
    row_count = len(table.lines)
    if row_count <= 2 * SAMPLE_ROWS:
        return table
    # The seed is fixed, so that a file is always read in the same way.
    scattered_rows = np.random.default_rng(0).integers(row_count, size=SAMPLE_ROWS)
    return _subset(table, np.union1d(np.arange(SAMPLE_ROWS), scattered_rows))


def _subset(table: Table, rows: Integers) -> Table:
    """Return a table of only these rows, whose columns are still loaded on demand."""

    def load(positions: list[int], are_labels: bool) -> list[Cells]:
        cell_count = len(rows) * len(positions)
        if table.defer and cell_count < len(table.lines) * _MAX_DEFERRED_PROPORTION:
            return [table.defer(position)[rows] for position in positions]
        return [column[rows] for column in table.load(positions, are_labels)]

    return replace(table, lines=table.lines[rows], load=load, defer=None)
