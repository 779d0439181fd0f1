"""Panels → the reports of one region and series: the versions that stand, summed over any strata."""

from collections.abc import Sequence
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Floats, Integers
from calibrate.common.errors import InputError, located
from calibrate.ingest.layouts.headings import is_rate
from calibrate.ingest.options import OpenQuestion
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.regions import Region
from calibrate.ingest.strata import Choice, add_up, choose, combined, repeats, without_unnamed_totals
from calibrate.ingest.vocabulary import LEVELS
from calibrate.ingest.words import quoted
from calibrate.series.reports import Reports
from calibrate.series.series import Note

Holding = tuple[
    Panel, Region, list[Column]
]  # a file's columns for one series: its counts, its totals or both
Piece = tuple[Dates, Floats]  # each row's date, and its count, total, period and margin


def extract(name: str, region: str, holdings: Sequence[Holding], as_of: date | None = None) -> Reports:
    """Rows of later files come after those of earlier ones, so on the same date they win."""
    remarks: list[str] = []
    pieces = [_read(panel, where, columns, as_of, remarks) for panel, where, columns in holdings]
    dates, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    order = np.argsort(dates, kind="stable")
    counts, totals, days, margins = values[order].T
    columns = [column for _, _, columns in holdings for column in columns]
    panels = [panel for panel, _, _ in holdings]
    remarks += [column.remark for column in columns if column.remark]
    for panel, where, (column, *_) in holdings:
        if column.is_anonymous and (not column.heading or name not in (column.series, *column.aliases)):
            remarks.append(f"{panel.path.name} does not say what it counts; it is taken to be {name}")
        if where.parts:
            remarks.append(f"the sum of its {len(where.parts)} rows in {panel.path.name}")
    notes = [Note(None, "", "", "file", remark) for panel in panels for remark in panel.remarks]
    notes += [Note(None, region, name, "assumption", remark) for remark in dict.fromkeys(remarks)]
    return Reports(
        name,
        region,
        files=" and ".join(str(panel.path) for panel in panels),
        dates=dates[order],
        counts=counts,
        totals=totals,
        days=days,
        margins=np.nan_to_num(margins),
        is_unstated=all(column.form == "unstated" for column in columns),
        may_be_sum=all(column.may_be_sum for column in columns),
        is_believed=all(panel.is_believed for panel in panels),
        opens_at_zero=any(panel.opens_at_zero for panel in panels),
        gaps=panels[0].gaps,
        notes=tuple(notes),
    )


def population(panel: Panel, region: Region) -> tuple[float | None, bool]:
    """From the file's own column; and whether the rows are of only some of the region's people."""
    if region.parts:
        sizes = [population(panel, panel.regions[part])[0] for part in region.parts]
        return sum(filter(None, sizes)) or None, False
    choice = choose(panel.strata, region.rows[~np.isnat(panel.dates[region.rows])])
    is_partial = bool(panel.subgroup) or region.is_subgroup or choice.is_partial
    if not panel.population:
        return None, is_partial
    values = panel.numbers(panel.population, choice.rows, [])
    parts = combined(np.zeros(len(values), np.int64), *(each.codes[choice.rows] for each in choice.summed))
    last = pd.Series(np.where(values > 0, values, np.nan)).groupby(parts).last().to_numpy()
    if np.isnan(last).any() or not len(last) or (choice.questions and len(set(values[values > 0])) > 1):
        return None, is_partial
    if choice.questions:  # one figure for rows that may be of a subgroup
        return None if region.place else float(last[0]), is_partial
    # The same figure beside every part is the whole's.
    return float(last[0] if len(set(last)) == 1 else last.sum()), is_partial


def _read(
    panel: Panel, region: Region, columns: list[Column], as_of: date | None, remarks: list[str]
) -> Piece:
    if region.parts:  # a sum is known only on dates when all of its parts are
        parts = (
            _by_date(*_read(panel, panel.regions[part], columns, as_of, remarks)) for part in region.parts
        )
        return _arrays(reduce(pd.DataFrame.add, parts))
    if panel.calendar is not None:
        dates = panel.dates[panel.rows(region, columns[0])]
        counts = np.bincount(np.searchsorted(panel.calendar, dates), minlength=len(panel.calendar))
        return panel.calendar, _laid_out(columns[0], counts, panel.days, 0)
    (dates, values), *others = (_read_column(panel, region, column, as_of, remarks) for column in columns)
    for other_dates, other in others:
        if np.array_equal(dates, other_dates):
            values = np.where(np.isnan(other), values, other)
        else:  # counts and totals are in rows of their own
            dates, values = _arrays(_by_date(np.append(dates, other_dates), np.vstack([values, other])))
    return dates, values


def _read_column(
    panel: Panel, region: Region, column: Column, as_of: date | None, remarks: list[str]
) -> Piece:
    rows = _standing(panel, panel.rows(region, column), as_of)
    choice = choose(panel.strata, rows)
    values, margins = panel.read(column, choice.rows, remarks)
    has_fractions = (np.nan_to_num(values + margins) % 1).any()
    if choice.summed and (column.is_rate or is_rate(column.heading) or has_fractions):
        choice = choose(panel.strata, rows, adds_up=False)
    subject = f"{panel.path}: for {region.name}, " if region.name else f"{panel.path}: "
    if choice.questions:
        raise OpenQuestion(subject + " Also, ".join(choice.questions))
    remarks += choice.remarks
    days = np.full(len(values), np.nan) if panel.days is None else panel.days[choice.rows]
    if not choice.summed:
        return panel.dates[choice.rows], _laid_out(column, values, days, margins)
    with located(str(panel.path)):
        return _summed(panel, column, choice, np.column_stack([values, margins, days]), remarks)


def _standing(panel: Panel, rows: Integers, as_of: date | None) -> Integers:
    """A row stands until a later version has the same date and strata."""
    if panel.versions is None:
        return rows
    if as_of:
        rows = rows[panel.versions[rows] <= np.datetime64(as_of, "D")]
    keys = combined(
        pd.factorize(panel.dates[rows].view(np.int64))[0], *(each.codes[rows] for each in panel.strata)
    )
    versions = panel.versions[rows].view(np.int64)
    latest = np.full(len(rows), np.iinfo(np.int64).min)
    np.maximum.at(latest, keys, versions)
    return np.asarray(rows[versions == latest[keys]])


def _summed(panel: Panel, column: Column, choice: Choice, table: Floats, remarks: list[str]) -> Piece:
    dates, parts = panel.dates[choice.rows], combined(*(each.codes[choice.rows] for each in choice.summed))
    keys = combined(parts, pd.factorize(dates.view(np.int64))[0])
    once = np.zeros(len(keys), bool)
    once[np.unique(combined(keys, pd.factorize(table[:, 0])[0]), return_index=True)[1]] = True
    names = " and ".join(quoted(each.heading) for each in choice.summed)
    if repeats(keys[once]):
        row = choice.rows[once][pd.Series(keys[once]).duplicated().argmax()]
        raise InputError(
            f"{panel.unit} {panel.lines[row]} has the same date and {names} as an earlier one, but another value. "
            "Keep one of them, or add a column that tells them apart."
        )
    if not once.all():
        remarks.append(f"repeated rows are counted once ({(~once).sum():,})")
    keep, found = without_unnamed_totals(choice, dates, np.where(once, table[:, 0], 0))
    dates, parts, table = dates[keep & once], parts[keep & once], table[keep & once]
    is_level = column.form == "total" or column.series in LEVELS
    absent = "levels" if is_level else "zero" if panel.gaps == "zero" else "counts"
    distinct, sums, unknown, zeros = add_up(dates, parts, table[:, :2], absent=absent)
    count = len(np.unique(parts))
    remarks += (
        [*found, f"the sum of {count:,} parts by {names}; --where chooses among them"] if count > 1 else found
    )
    if unknown:
        remarks.append(f"on {unknown:,} date(s) a part has no value, so the sum is missing")
    if zeros:
        remarks.append(f"on {zeros:,} date(s) a small part has no row, and is taken to be zero")
    days = pd.Series(table[:, 2]).groupby(dates).max().to_numpy()
    return distinct, _laid_out(column, sums[:, 0], days, sums[:, 1])


def _laid_out(
    column: Column, values: Floats | Integers, days: Floats | None, margins: Floats | int
) -> Floats:
    table = np.full((len(values), 4), np.nan)
    table[:, int(column.form == "total")], table[:, 2], table[:, 3] = values, days, margins
    return table


def _by_date(dates: Dates, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, index=dates).groupby(level=0).last()


def _arrays(frame: pd.DataFrame) -> Piece:
    return frame.index.to_numpy().astype("datetime64[D]"), frame.to_numpy()
