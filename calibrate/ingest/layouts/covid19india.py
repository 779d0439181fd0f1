"""covid19india, and incovid19, which continued it in the same layouts."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from calibrate.ingest.files.records import Records
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import (
    Layout,
    row_dates,
    snapshot,
    split_by_series,
    stacked_panel,
    stacked_rows,
)
from calibrate.ingest.layouts.long_table import LongTable
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.places import find, place_key
from calibrate.ingest.regions import group_rows, name_regions

# The publisher's codes that are not those of a present state.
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
    """Add active cases, by the publisher's own definition: confirmed − recovered − deceased − other."""
    totals = {column.series: column for column in panel.columns if column.form == "total"}
    panel.columns = [column for column in panel.columns if column.series != "other"]
    if {"cases", "recovered", "deaths"} <= set(totals):
        outcomes = tuple(totals[name] for name in ("recovered", "deaths", "other") if name in totals)
        remark = "" if "other" in totals else "computed as confirmed − recovered − deceased"
        panel.columns.append(replace(totals["cases"], series="active", less=outcomes, remark=remark))
    return panel


def _is_national(table: Table) -> bool:
    has_headings = table.has("dailyconfirmed", "totalconfirmed", "dailydeceased")
    return _NATIONAL.matches(table) and has_headings and not table.has("state")


def _read_national(table: Table, options: ReadOptions) -> Panel:
    return _with_active(_NATIONAL.read(table, options))


def _has_states(table: Table) -> bool:
    return table.has("date", "state", "confirmed", "recovered", "deceased", "other")


def _read_states(table: Table, options: ReadOptions) -> Panel:
    return _with_active(_STATES.read(table, options))


def _has_districts(table: Table) -> bool:
    return _has_states(table) and table.has("district")


def _read_districts(table: Table, options: ReadOptions) -> Panel:
    """Read districts as 'District, State', since their names recur. The bare name is another spelling."""
    panel = _read_states(table, options)
    state_at = table.position("state")
    district_at = table.position("district")
    cells = table.columns([state_at, district_at])
    districts = cells[district_at]
    panel.regions = name_regions(group_rows(districts + ", " + cells[state_at]), "district")
    for region in panel.regions.values():
        region.spellings.add(place_key(districts[region.rows[0]]))
    return panel


def _has_state_columns(table: Table) -> bool:
    # TT is the publisher's code for all of India.
    return table.has("status", "tt") and table.first("dateymd", "date") is not None


def _read_state_columns(table: Table, options: ReadOptions) -> Panel:
    """Read daily counts with a column for each state's code, and a column `Status` that names each row's series."""
    date_at = table.first("dateymd", "date")
    status_at = table.position("status")
    assert date_at is not None
    states = [i for i, key in enumerate(table.keys) if key in _RETIRED_CODES or find(key, "state")]
    # The first column may label a row of totals.
    cells = table.columns([0, date_at, status_at, *states])
    counts = [cells[i] for i in states]
    dates = row_dates(table, date_at, cells, counts, options.date_order)

    labels = [_RETIRED_CODES.get(table.keys[i], table.header[i]) for i in states]
    codes = np.repeat(np.array(table.keys, object)[states], len(dates))
    regions = name_regions(stacked_rows(labels, len(dates)), codes=codes, scope="state")
    column = Column(series="", form="count", heading="", cells=np.concatenate(counts))
    panel = stacked_panel(table, np.tile(dates, len(states)), regions, column)
    panel.columns = split_by_series(table, column, np.tile(cells[status_at], len(states)))
    return panel


def _national_records(document: Any) -> Records | None:
    """Return the national series of data.json as records, or None for any other JSON."""
    if "cases_time_series" not in document:
        return None
    return [dict(record) for record in document["cases_time_series"]]


def _state_records(document: Any) -> Records | None:
    """Return the v4 time series as a record for each state and date, or None for any other JSON."""
    if not isinstance(document, dict):
        return None
    if not all(isinstance(state, dict) and "dates" in state for state in document.values()):
        return None
    # The publisher leaves out a total of zero.
    zeros = dict.fromkeys(("confirmed", "recovered", "deceased", "other"), 0)
    records = []
    for code, state in document.items():
        label = _RETIRED_CODES.get(code.lower(), code)
        for day, entry in state["dates"].items():
            if "total" in entry:
                records.append({"date": day, "state": label, **zeros, **entry["total"]})
    return records


LAYOUTS = (
    Layout("covid19india national", _is_national, _read_national, _national_records),
    # A table of districts has all the columns of one of states, so it must be tried first.
    Layout("covid19india districts", _has_districts, _read_districts),
    Layout("covid19india states", _has_states, _read_states, _state_records),
    Layout("covid19india daily by state", _has_state_columns, _read_state_columns),
    Layout("covid19india vaccinations", _VACCINATIONS.matches, _VACCINATIONS.read),
    Layout(
        "covid19india latest counts",
        lambda table: table.has("state", "lastupdatedtime", "confirmed"),
        snapshot(
            "covid19india's table of latest counts", "Use states.csv (calibrate fetch covid19india-states)"
        ),
    ),
)
