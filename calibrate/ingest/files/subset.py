"""Some of a table's rows: those that meet the user's conditions, or a sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.numbers import readings
from calibrate.ingest.strata import age_band
from calibrate.ingest.words import printable, quoted

SAMPLE_ROWS = 400
OLDEST = 119  # an age that stands for no limit


def wanted_values(table: Table, conditions: tuple[str, ...]) -> dict[int, list[str]]:
    """By the column's position. A heading may itself hold an equals sign."""
    wanted: dict[int, list[str]] = {}
    for each in conditions:
        heading = next(
            (h for h in table.header if "=" in h and each.startswith(f"{h}=")), each.partition("=")[0]
        )
        wanted.setdefault(table.position(heading), []).append(each[len(heading) + 1 :])
    return wanted


def matching(table: Table, conditions: tuple[str, ...]) -> Table:
    """Conditions on one column are alternatives; those on several must all hold."""
    if not conditions:
        return table
    wanted, keep = wanted_values(table, conditions), np.ones(len(table.lines), bool)
    for position, cells in table.columns(list(wanted), are_labels=True).items():
        codes, distinct = pd.factorize(cells)
        keys = [_key(label) for label in distinct]
        for value in wanted[position]:
            if _key(value) not in keys:
                raise InputError(
                    f"{table.path}: no row has {quoted(value)} in column {quoted(table.header[position])}. "
                    f"{suggest(value, sorted(map(printable, distinct[:5000])))}"
                )
        keep &= np.isin(keys, [_key(value) for value in wanted[position]])[codes]
    if not keep.any():
        raise InputError(f"{table.path}: no row meets all of {', '.join(map(quoted, conditions))}. Drop one.")
    return _subset(table, np.flatnonzero(keep))


def sampled(table: Table) -> Table:
    """The first rows and some from all over, which are enough to tell what a column holds."""
    count = len(table.lines)
    if count <= 2 * SAMPLE_ROWS:
        return table
    spread = np.random.default_rng(0).integers(count, size=SAMPLE_ROWS)
    return _subset(table, np.union1d(np.arange(SAMPLE_ROWS), spread))


def _subset(table: Table, rows: Integers) -> Table:
    def load(positions: list[int], are_labels: bool) -> list[Cells]:
        if table.defer and len(rows) * len(positions) < len(table.lines) / 4:
            return [table.defer(position)[rows] for position in positions]
        return [column[rows] for column in table.load(positions, are_labels)]

    return replace(table, lines=table.lines[rows], load=load, defer=None)


def _key(label: str) -> str:
    """Case and spaces do not count, 6 is 06, and the ages 5-14 are [5, 15)."""
    if band := age_band(label):
        return f"{band[0]} to {band[1] if band[1] < OLDEST else 'any'}"
    number = readings(label).get(".")
    return printable(label).casefold() if number is None or "-" in label else repr(number)
