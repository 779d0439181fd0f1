"""Our World in Data: the full and compact tables, and the vaccination files."""

from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import Layout
from calibrate.ingest.layouts.long_table import LongTable

_TABLE = LongTable(
    dates=("date",),
    region=("location", "country"),
    code=("isocode", "code"),
    values={
        "newcases": ("cases", "count"),
        "totalcases": ("cases", "total"),
        "newdeaths": ("deaths", "count"),
        "totaldeaths": ("deaths", "total"),
        "peoplevaccinated": ("vaccinated", "total"),
        "peoplefullyvaccinated": ("fully_vaccinated", "total"),
        "totalvaccinations": ("doses", "total"),
        "hosppatients": ("hosp_patients", "unstated"),
        "icupatients": ("icu_patients", "unstated"),
        "population": ("population", "unstated"),
    },
)
# Headings such as `date` and `new_cases` are common in people's own tables, so it takes one of these to tell.
_DISTINCTIVE_HEADINGS = {
    "totalcasespermillion",
    "newcasespermillion",
    "newcasessmoothed",
    "dailyvaccinations",
    "sourceurl",
}


def _matches(table: Table) -> bool:
    has_distinctive_heading = not _DISTINCTIVE_HEADINGS.isdisjoint(table.keys)
    has_place_columns = table.has("isocode", "continent", "location")
    return (has_distinctive_heading or has_place_columns) and _TABLE.matches(table)


LAYOUTS = (Layout("Our World in Data", _matches, _TABLE.read),)
