"""Several rows of one date, which either repeat each other or disagree."""

import numpy as np

from calibrate.common.errors import InputError
from calibrate.ingest.options import COUNT_ROWS_OPTION, option
from calibrate.series.reports import Reports
from calibrate.series.series import Note, figure, where

# If rows disagree on more than one date in this many, they are probably of different things. Set by hand.
_DATES_PER_CONFLICT = 5


def drop_duplicates(reports: Reports, notes: list[Note]) -> Reports:
    """Keep one row for each date: the last that has a value. Refuse rows that disagree on many dates."""
    if not (reports.dates[1:] == reports.dates[:-1]).any():
        return reports
    values = np.where(np.isnan(reports.counts), reports.totals, reports.counts)
    # Within a date, the empty rows go first and the others keep their order.
    order = np.lexsort((~np.isnan(values), reports.dates))
    rows = reports.take(order)
    values = values[order]

    is_kept = np.append(rows.dates[1:] != rows.dates[:-1], True)
    date_numbers = np.cumsum(is_kept) - is_kept
    kept_row = np.flatnonzero(is_kept)[date_numbers]  # of each row's date
    # A count is not compared with a running total.
    is_same_form = np.isnan(rows.counts) == np.isnan(rows.counts[kept_row])
    is_comparable = ~is_kept & ~np.isnan(values) & is_same_form
    agrees = values == values[kept_row]

    conflicts = {kept_row[dropped]: dropped for dropped in where(is_comparable & ~agrees)}
    if len(conflicts) > max(1, is_kept.sum() / _DATES_PER_CONFLICT):
        raise InputError(
            f"{rows.files}: rows of {rows.subject} disagree on {len(conflicts)} dates, from "
            f"{rows.dates[min(conflicts)]}. If a column tells the rows apart, name it with "
            f"{option('region_column')}, --series-column or --where. If each row is a case, use "
            f"{COUNT_ROWS_OPTION}. Otherwise keep one row for each date."
        )
    for kept, dropped in conflicts.items():
        text = f"rows disagree ({figure(values[dropped])} and {figure(values[kept])}); the last is used"
        notes.append(rows.note(kept, "conflict", text))

    repeats = np.flatnonzero(is_comparable & agrees)
    if len(repeats):
        text = f"repeated rows are counted once ({len(repeats):,}, up to {rows.dates[repeats[-1]]})"
        notes.append(rows.note(repeats[0], "duplicate", text))
    return rows.take(is_kept)
