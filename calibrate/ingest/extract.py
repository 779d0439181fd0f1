"""Panels → the reports of one region and series."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.regions import Region
from calibrate.ingest.reports import Reports
from calibrate.ingest.series import Dates, Floats, Note

Holding = tuple[
    Panel, Region, list[Column]
]  # a file's columns for one series: its counts, its totals or both


def extract(name: str, region: str, holdings: Sequence[Holding]) -> Reports:
    """Rows of later files come after those of earlier ones, so on the same date they win."""
    remarks: list[str] = []
    pieces = [_read(panel, where, columns, remarks) for panel, where, columns in holdings]
    dates, counts, totals = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    order = np.argsort(dates, kind="stable")
    columns = [column for _, _, columns in holdings for column in columns]
    remarks += [column.remark for column in columns if column.remark]
    for panel, where, (column, *_) in holdings:
        if column.is_anonymous and (not column.heading or name != column.series):
            remarks.append(f"{panel.path.name} does not say what it counts; it is taken to be {name}")
        if where.parts:
            remarks.append(f"the sum of its {len(where.parts)} rows in {panel.path.name}")
    notes = [Note(None, "", "", "file", remark) for panel, _, _ in holdings for remark in panel.remarks]
    notes += [Note(None, region, name, "assumption", remark) for remark in dict.fromkeys(remarks)]
    return Reports(
        name,
        region,
        files=" and ".join(str(panel.path) for panel, _, _ in holdings),
        dates=dates[order],
        counts=counts[order],
        totals=totals[order],
        is_unstated=all(column.form == "unstated" for column in columns),
        opens_at_zero=any(panel.opens_at_zero for panel, _, _ in holdings),
        notes=tuple(notes),
    )


def _read(
    panel: Panel, region: Region, columns: list[Column], remarks: list[str]
) -> tuple[Dates, Floats, Floats]:
    if region.parts:  # a sum is known only on dates when all of its parts are
        parts = (_read(panel, panel.regions[part], columns, remarks) for part in region.parts)
        frames = (
            pd.DataFrame({"count": c, "total": t}, index=d).groupby(level=0).last() for d, c, t in parts
        )
        total = reduce(pd.DataFrame.add, frames)
        return (
            total.index.to_numpy().astype("datetime64[D]"),
            total["count"].to_numpy(),
            total["total"].to_numpy(),
        )
    rows = [panel.rows(region, column) for column in columns]
    every = reduce(np.union1d, rows) if len(rows) > 1 else np.sort(rows[0])
    values = np.full((2, len(every)), np.nan)
    for column, own in zip(columns, rows, strict=True):
        values[int(column.form == "total"), np.searchsorted(every, own)] = panel.numbers(column, own, remarks)
    dates = panel.dates[every]
    if len(every) > max(map(len, rows)):  # counts and totals are in rows of their own: pair them by date
        paired = pd.DataFrame(values.T, index=dates).groupby(level=0).last()
        dates, values = paired.index.to_numpy().astype("datetime64[D]"), paired.to_numpy().T
    return dates, values[0], values[1]
