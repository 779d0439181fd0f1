"""Johns Hopkins CSSE: running totals, with a column for each date. Only the file's name says of what."""

from datetime import date

import numpy as np

from calibrate.ingest.dates import date_positions
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.layouts.build import Layout, date_columns_panel, header_dates
from calibrate.ingest.layouts.measures import unnamed_column
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.places import Place, find, place_key
from calibrate.ingest.regions import Region
from calibrate.ingest.words import printable

_FIRST_DAY = date(2020, 1, 22)  # of the publisher's series


def _matches(table: Table) -> bool:
    return table.has("provincestate", "countryregion") and bool(date_positions(table.header))


def _read(table: Table, options: ReadOptions) -> Panel:
    date_columns = date_positions(table.header)
    # The US files have counties in states where the others have provinces in countries.
    are_countries = not table.has("admin2")
    if are_countries:
        part_at = table.position("provincestate")
        whole_at = table.position("countryregion")
    else:
        part_at = table.position("admin2")
        whole_at = table.position("provincestate")
    population_at = table.first("population")
    cells = table.columns([part_at, whole_at, population_at, *date_columns])

    dates = header_dates(table, date_columns, options.date_order, "mdy")
    regions = _regions(cells[part_at], cells[whole_at], are_countries=are_countries)
    totals = [cells[position] for position in date_columns]
    panel = date_columns_panel(table, dates, totals, regions, unnamed_column(table, "total"))
    if population_at is not None:
        populations = np.tile(cells[population_at], len(dates))
        panel.population = Column("population", "unstated", "Population", populations)
    panel.opens_at_zero = bool(dates.min() <= np.datetime64(_FIRST_DAY))
    return panel


def _regions(parts: Cells, wholes: Cells, *, are_countries: bool) -> dict[str, Region]:
    """Return the regions of rows that each name a whole, such as a country, and perhaps a part of it.

    A country is its own row if it has one, without its territories, and else the sum of its provinces.
    """
    labels = [(printable(part), printable(whole)) for part, whole in zip(parts, wholes, strict=True)]
    if are_countries:  # a spreadsheet's user may have filled the empty provinces in with their country
        labels = [("" if place_key(part) == place_key(whole) else part, whole) for part, whole in labels]
    has_own_row = {whole for part, whole in labels if not part}

    regions: dict[str, Region] = {}
    for row, (part, whole) in enumerate(labels):
        if not whole:
            continue
        parent = _get_or_add(regions, whole, find(whole, "country" if are_countries else "us"))
        region = parent
        if part:
            # A territory, such as Greenland, may be a known place in its own right.
            place = find(part, "country") if are_countries else None
            region = _get_or_add(regions, part, place, within=parent.name)
            if whole not in has_own_row and not region.is_part and region is not parent:
                region.is_part = True
                parent.parts.append(region.name)
        region.rows = np.append(region.rows, row)
    return regions


def _get_or_add(regions: dict[str, Region], label: str, place: Place | None, within: str = "") -> Region:
    """Return the region that a label means, after adding it to `regions` if it is new."""
    if place:
        name = place.name
    elif within:
        name = f"{label}, {within}"
    else:
        name = label
    return regions.setdefault(name, Region(name, place, spellings={place_key(label), place_key(name)}))


LAYOUTS = (Layout("Johns Hopkins CSSE", _matches, _read),)
