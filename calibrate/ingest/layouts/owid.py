"""Our World in Data: the full and compact tables, and the vaccination files."""

from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import Layout, LongTable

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
_OWN_HEADINGS = {
    "totalcasespermillion",
    "newcasespermillion",
    "newcasessmoothed",
    "dailyvaccinations",
    "sourceurl",
}


def _matches(table: Table) -> bool:
    is_typical = bool(_OWN_HEADINGS & set(table.keys)) or table.has("isocode", "continent", "location")
    return is_typical and _TABLE.matches(table)


LAYOUTS = (Layout("Our World in Data", _matches, _TABLE.read),)
