"""covid19india, and incovid19, which continued it in the same layouts."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from calibrate.ingest.files.records import Records
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import (
    Layout,
    LongTable,
    blocks,
    row_dates,
    snapshot,
    split_by_series,
    stacked_panel,
)
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.places import find, place_key
from calibrate.ingest.regions import group_rows, name_regions
from calibrate.ingest.vocabulary import meaning

_RETIRED_CODES = {"un": "State Unassigned", "dd": "Daman and Diu"}

_NATIONAL = LongTable(
    dates=("dateymd", "date"),
    only_region="India",
    values={
        "dailyconfirmed": ("cases", "count"),
        "totalconfirmed": ("cases", "total"),
        "dailydeceased": ("deaths", "count"),
        "totaldeceased": ("deaths", "total"),
        "dailyrecovered": ("recovered", "count"),
        "totalrecovered": ("recovered", "total"),
    },
)
_STATES = LongTable(
    dates=("date",),
    region=("state",),
    scope="state",
    first_day=date(2020, 1, 30),
    values={
        "confirmed": ("cases", "total"),
        "deceased": ("deaths", "total"),
        "recovered": ("recovered", "total"),
        "other": ("other", "total"),
        "tested": ("tested", "total"),
        "vaccinated1": ("vaccinated", "total"),
        "vaccinated2": ("fully_vaccinated", "total"),
    },
)
_VACCINATIONS = LongTable(
    dates=("updatedon", "vaccinatedasof"),
    region=("state",),
    scope="state",
    date_order="dmy",
    values={
        "firstdoseadministered": ("vaccinated", "total"),
        "seconddoseadministered": ("fully_vaccinated", "total"),
        "totaldosesadministered": ("doses", "total"),
    },
)


def _with_active(panel: Panel) -> Panel:
    """Active = confirmed − recovered − deceased − other, which is the publisher's own definition."""
    totals = {column.series: column for column in panel.columns if column.form == "total"}
    panel.columns = [column for column in panel.columns if column.series != "other"]
    if {"cases", "recovered", "deaths"} <= set(totals):
        ended = tuple(totals[name] for name in ("recovered", "deaths", "other") if name in totals)
        remark = "" if "other" in totals else "computed as confirmed − recovered − deceased"
        panel.columns.append(replace(totals["cases"], series="active", less=ended, remark=remark))
    return panel


def _read_districts(table: Table, options: ReadOptions) -> Panel:
    panel = _with_active(_STATES.read(table, options))
    state, district = table.position("state"), table.position("district")
    cells = table.columns([state, district])
    panel.regions = name_regions(group_rows(cells[district] + ", " + cells[state]), "district")
    for region in panel.regions.values():
        region.spellings.add(place_key(cells[district][region.rows[0]]))
    return panel


def _read_state_columns(table: Table, options: ReadOptions) -> Panel:
    when, status = table.first("dateymd", "date"), table.position("status")
    assert when is not None
    states = [i for i, key in enumerate(table.keys) if key in _RETIRED_CODES or find(key, "state")]
    cells = table.columns([0, when, status, *states])
    dates = row_dates(table, when, cells, [cells[i] for i in states], options.date_order)
    labels = [_RETIRED_CODES.get(table.keys[i], table.header[i]) for i in states]
    regions = name_regions(
        blocks(labels, len(dates)),
        codes=np.repeat(np.array(table.keys, object)[states], len(dates)),
        scope="state",
    )
    column = Column("", "count", "", np.concatenate([cells[i] for i in states]))
    panel = stacked_panel(table, np.tile(dates, len(states)), regions, column)
    panel.columns = split_by_series(table, column, np.tile(cells[status], len(states)), meaning)
    return panel


def _national_records(document: Any) -> Records | None:
    return [dict(r) for r in document["cases_time_series"]] if "cases_time_series" in document else None


def _state_records(document: Any) -> Records | None:
    """The v4 time series, in which a total of zero is an absent key."""
    if not isinstance(document, dict) or not all(
        isinstance(s, dict) and "dates" in s for s in document.values()
    ):
        return None
    zeros = dict.fromkeys(("confirmed", "recovered", "deceased", "other"), 0)
    return [
        {"date": day, "state": _RETIRED_CODES.get(code.lower(), code), **zeros, **entry["total"]}
        for code, state in document.items()
        for day, entry in state["dates"].items()
        if "total" in entry
    ]


def _has_states(table: Table) -> bool:
    return table.has("date", "state", "confirmed", "recovered", "deceased", "other")


LAYOUTS = (
    Layout(
        "covid19india national",
        lambda t: (
            _NATIONAL.matches(t)
            and t.has("dailyconfirmed", "totalconfirmed", "dailydeceased")
            and not t.has("state")
        ),
        lambda t, options: _with_active(_NATIONAL.read(t, options)),
        _national_records,
    ),
    Layout("covid19india districts", lambda t: _has_states(t) and t.has("district"), _read_districts),
    Layout(
        "covid19india states",
        _has_states,
        lambda t, options: _with_active(_STATES.read(t, options)),
        _state_records,
    ),
    Layout(
        "covid19india daily by state",
        lambda t: t.has("status", "tt") and t.first("dateymd", "date") is not None,
        _read_state_columns,
    ),
    Layout("covid19india vaccinations", _VACCINATIONS.matches, _VACCINATIONS.read),
    Layout(
        "covid19india latest counts",
        lambda t: t.has("state", "lastupdatedtime", "confirmed"),
        snapshot(
            "covid19india's table of latest counts", "Use states.csv (calibrate fetch covid19india-states)"
        ),
    ),
)
