"""From files' panels to the rows of one region and series: the versions that stand, summed over any strata."""

from collections.abc import Sequence
from datetime import date
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.common.errors import InputError, located
from calibrate.ingest.layouts.headings import is_rate
from calibrate.ingest.options import OpenQuestion
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.regions import Region
from calibrate.ingest.strata import Choice, add_up, choose, count_repeats, joint_codes, without_unnamed_totals
from calibrate.ingest.vocabulary import LEVELS
from calibrate.ingest.words import quoted
from calibrate.series.holdings import Holding
from calibrate.series.reports import Reports
from calibrate.series.series import Note

# The columns of `_Rows.table`.
_COUNT, _TOTAL, _DAYS, _MARGIN = range(4)


class _Rows(NamedTuple):
    """Dated rows, each with a count, a running total, a period and a margin. What is not known is NaN."""

    dates: Dates
    table: Floats


class StatedPopulation(NamedTuple):
    """What a file's own column says of a region's population."""

    size: float | None
    is_partial: bool  # The rows are of only some of the region's people.


def extract(name: str, region: str, holdings: Sequence[Holding], as_of: date | None = None) -> Reports:
    """Read the holdings of one series as they stood on `as_of`, and merge them in date order.

    Rows of later files come after those of earlier ones, so on the same date they win.
    """
    remarks: list[str] = []
    pieces = [_read(holding, as_of, remarks) for holding in holdings]
    dates = np.concatenate([piece.dates for piece in pieces])
    order = np.argsort(dates, kind="stable")
    table = np.concatenate([piece.table for piece in pieces])[order]

    panels = [holding.panel for holding in holdings]
    columns = [column for holding in holdings for column in holding.columns]
    remarks += [column.remark for column in columns if column.remark]
    for holding in holdings:
        remarks += _remarks_on(holding, name)
    notes = [Note(None, "", "", "file", remark) for panel in panels for remark in panel.remarks]
    notes += [Note(None, region, name, "assumption", remark) for remark in dict.fromkeys(remarks)]

    return Reports(
        name,
        region,
        files=" and ".join(str(panel.path) for panel in panels),
        dates=dates[order],
        counts=table[:, _COUNT],
        totals=table[:, _TOTAL],
        days=table[:, _DAYS],
        margins=np.nan_to_num(table[:, _MARGIN]),
        is_unstated=all(column.form == "unstated" for column in columns),
        may_be_sum=all(column.may_be_sum for column in columns),
        has_exact_periods=all(panel.has_exact_periods for panel in panels),
        opens_at_zero=any(panel.opens_at_zero for panel in panels),
        gaps=panels[0].gaps,
        notes=tuple(notes),
    )


def stated_population(panel: Panel, region: Region) -> StatedPopulation:
    """Return a region's population from the file's own column, summed over its parts or strata."""
    if region.parts:
        sizes = [stated_population(panel, panel.regions[part]).size for part in region.parts]
        total = sum(size for size in sizes if size)
        return StatedPopulation(total or None, is_partial=False)
    dated_rows = region.rows[~np.isnat(panel.dates[region.rows])]
    choice = choose(panel.strata, dated_rows)
    is_partial = bool(panel.subgroup) or region.is_subgroup or choice.is_partial
    return StatedPopulation(_population_of_rows(panel, region, choice), is_partial)


def _population_of_rows(panel: Panel, region: Region, choice: Choice) -> float | None:
    """Return the sum of the last population stated for each part, or None if that is unknown or ambiguous."""
    if not panel.population:
        return None
    values = panel.numbers(panel.population, choice.rows, [])
    parts = joint_codes(np.zeros(len(values), np.int64), *_summed_codes(choice))
    part_sizes = pd.Series(np.where(values > 0, values, np.nan)).groupby(parts).last().to_numpy()
    if not len(part_sizes) or np.isnan(part_sizes).any():
        return None

    if choice.questions:
        # The rows may be of a subgroup. So only one figure throughout will do, and only for a region that
        # is not a known place.
        is_one_figure = len(set(values[values > 0])) <= 1
        if is_one_figure and not region.place:
            return float(part_sizes[0])
        return None
    if len(set(part_sizes)) == 1:  # The same figure beside every part is the whole's.
        return float(part_sizes[0])
    return float(part_sizes.sum())


def _remarks_on(holding: Holding, name: str) -> list[str]:
    """Return what was assumed in taking a holding for the series `name`."""
    file_name = holding.panel.path.name
    column = holding.columns[0]
    remarks = []
    is_asked_by_heading = bool(column.heading) and name in (column.series, *column.aliases)
    if column.is_anonymous and not is_asked_by_heading:
        remarks.append(f"{file_name} does not say what it counts; it is taken to be {name}")
    if holding.region.parts:
        remarks.append(f"the sum of its {len(holding.region.parts)} rows in {file_name}")
    return remarks


def _read(holding: Holding, as_of: date | None, remarks: list[str]) -> _Rows:
    """Read one file's rows of a series, with its counts and its totals side by side."""
    panel, region, columns = holding
    if region.parts:
        return _read_sum_of_regions(holding, as_of, remarks)
    if panel.calendar is not None:
        return _count_line_list(holding, panel.calendar)
    by_column = [_read_column(panel, region, column, as_of, remarks) for column in columns]
    return reduce(_overlay, by_column)


def _read_sum_of_regions(holding: Holding, as_of: date | None, remarks: list[str]) -> _Rows:
    """Add up a region's parts. The sum is known only on the dates when all of them are."""
    parts = (holding._replace(region=holding.panel.regions[name]) for name in holding.region.parts)
    frames = (_by_date(_read(part, as_of, remarks)) for part in parts)
    return _from_frame(reduce(pd.DataFrame.add, frames))


def _count_line_list(holding: Holding, calendar: Dates) -> _Rows:
    """Count the rows that fall in each period of the calendar."""
    column = holding.columns[0]
    panel = holding.panel
    dates = panel.dates[panel.rows(holding.region, column)]
    counts = np.bincount(np.searchsorted(calendar, dates), minlength=len(calendar))
    return _Rows(calendar, _table(column, counts, panel.days, margins=0))


def _overlay(under: _Rows, over: _Rows) -> _Rows:
    """Merge two columns' rows. Where both have a figure, that of `over` is used."""
    if np.array_equal(under.dates, over.dates):
        return _Rows(under.dates, np.where(np.isnan(over.table), under.table, over.table))
    # Counts and totals are in rows of their own.
    stacked = _Rows(np.append(under.dates, over.dates), np.vstack([under.table, over.table]))
    return _from_frame(_by_date(stacked))


def _read_column(
    panel: Panel, region: Region, column: Column, as_of: date | None, remarks: list[str]
) -> _Rows:
    """Read a region's figures in one column: of each stratum its total, or else the sum of its parts."""
    rows = _standing_rows(panel, panel.rows(region, column), as_of)
    choice = choose(panel.strata, rows)
    values, margins = panel.read(column, choice.rows, remarks)
    # A censored count is the middle of its range, so it is the top of the range that is a whole number.
    has_fractions = (np.nan_to_num(values + margins) % 1).any()
    if choice.summed and (column.is_rate or is_rate(column.heading) or has_fractions):
        choice = choose(panel.strata, rows, adds_up=False)
    if choice.questions:
        subject = f"for {region.name}, " if region.name else ""
        raise OpenQuestion(f"{panel.path}: {subject}" + " Also, ".join(choice.questions))
    remarks += choice.remarks

    days = np.full(len(values), np.nan) if panel.days is None else panel.days[choice.rows]
    chosen = _Rows(panel.dates[choice.rows], _table(column, values, days, margins))
    if not choice.summed:
        return chosen
    with located(str(panel.path)):
        return _sum_strata(panel, column, choice, chosen, remarks)


def _standing_rows(panel: Panel, rows: Integers, as_of: date | None) -> Integers:
    """Return the rows that stood on `as_of`. A row stands until a later version has the same date and strata."""
    if panel.versions is None:
        return rows
    if as_of:
        rows = rows[panel.versions[rows] <= np.datetime64(as_of, "D")]
    keys = joint_codes(_date_codes(panel.dates[rows]), *(stratum.codes[rows] for stratum in panel.strata))
    versions = panel.versions[rows].view(np.int64)
    latest_by_key = np.full(len(rows), np.iinfo(np.int64).min)
    np.maximum.at(latest_by_key, keys, versions)
    return np.asarray(rows[versions == latest_by_key[keys]])


def _sum_strata(panel: Panel, column: Column, choice: Choice, chosen: _Rows, remarks: list[str]) -> _Rows:
    """Add up the parts on each date, without repeated rows or a part that is the total of the others."""
    slot = _slot(column)
    values = chosen.table[:, slot]
    parts = joint_codes(*_summed_codes(choice))
    is_first = _first_of_repeats(panel, choice, parts, values)
    if not is_first.all():
        remarks.append(f"repeated rows are counted once ({(~is_first).sum():,})")
    is_wanted, remarks_on_totals = without_unnamed_totals(choice, chosen.dates, np.where(is_first, values, 0))
    remarks += remarks_on_totals

    keep = is_wanted & is_first
    dates = chosen.dates[keep]
    table = chosen.table[keep]
    parts = parts[keep]
    sum_dates, sums, dates_missing, dates_with_zeros = add_up(
        dates, parts, table[:, [slot, _MARGIN]], absent=_rule_for_absent_parts(panel, column)
    )

    part_count = len(np.unique(parts))
    if part_count > 1:
        remarks.append(f"the sum of {part_count:,} parts by {_headings(choice)}; --where chooses among them")
    if dates_missing:
        remarks.append(f"on {dates_missing:,} date(s) a part has no value, so the sum is missing")
    if dates_with_zeros:
        remarks.append(f"on {dates_with_zeros:,} date(s) a small part has no row, and is taken to be zero")
    days = pd.Series(table[:, _DAYS]).groupby(dates).max().to_numpy()
    return _Rows(sum_dates, _table(column, sums[:, 0], days, margins=sums[:, 1]))


def _first_of_repeats(panel: Panel, choice: Choice, parts: Integers, values: Floats) -> Flags:
    """Flag the chosen rows that repeat no earlier one. Refuse two values for one part and date."""
    keys = joint_codes(parts, _date_codes(panel.dates[choice.rows]))
    _, first_rows = np.unique(joint_codes(keys, pd.factorize(values)[0]), return_index=True)
    is_first = np.zeros(len(keys), bool)
    is_first[first_rows] = True
    if count_repeats(keys[is_first]):
        row = choice.rows[is_first][pd.Series(keys[is_first]).duplicated().argmax()]
        raise InputError(
            f"{panel.unit} {panel.lines[row]} has the same date and {_headings(choice)} as an earlier one, "
            "but another value. Keep one of them, or add a column that tells them apart."
        )
    return is_first


def _rule_for_absent_parts(panel: Panel, column: Column) -> str:
    """Return how `add_up` is to judge a part that has no row on a date."""
    if column.form == "total" or column.series in LEVELS:
        return "levels"
    if panel.gaps == "zero":
        return "zero"
    return "counts"


def _summed_codes(choice: Choice) -> list[Integers]:
    """Return the chosen rows' labels in each stratum that is added up, as codes."""
    return [stratum.codes[choice.rows] for stratum in choice.summed]


def _headings(choice: Choice) -> str:
    """Name the strata that are added up."""
    return " and ".join(quoted(stratum.heading) for stratum in choice.summed)


def _date_codes(dates: Dates) -> Integers:
    """Number the distinct dates from 0."""
    return np.asarray(pd.factorize(dates.view(np.int64))[0])


def _slot(column: Column) -> int:
    """Return where a column's values go in a table of rows."""
    return _TOTAL if column.form == "total" else _COUNT


def _table(column: Column, values: Floats | Integers, days: Floats | None, margins: Floats | int) -> Floats:
    """Lay out one column's figures as `_Rows.table`."""
    table = np.full((len(values), 4), np.nan)
    table[:, _slot(column)] = values
    table[:, _DAYS] = days
    table[:, _MARGIN] = margins
    return table


def _by_date(rows: _Rows) -> pd.DataFrame:
    """Return a frame with one row for each date, which has the last known figure in each column."""
    return pd.DataFrame(rows.table, index=rows.dates).groupby(level=0).last()


def _from_frame(frame: pd.DataFrame) -> _Rows:
    return _Rows(frame.index.to_numpy().astype("datetime64[D]"), frame.to_numpy())
